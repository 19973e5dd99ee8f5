"""What an order's resources delivered, and what that pays (SET-1 to 3, SET-6)."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from flexledger.register.calendar import SLOT_S, SLOTS_PER_HOUR, Calendar
from flexledger.register.choices import ProductKind
from flexledger.register.settlement import payment, tracking
from flexledger.register.settlement.metered import Evidence, Metered, Metering, readings_of
from flexledger.register.settlement.order import Order
from flexledger.register.settlement.report import Flag, Report, ResourceReport, SlotReport
from flexledger.register.settlement.shares import largest_remainder

WAIT_S = 48 * 3600
"""How long after its end a result waits for missing readings (SET-1)."""

_UNMETERED = Metered({}, {}, [])


def missing_readings(
    order: Order, earlier: Sequence[Order], evidence: Evidence, calendar: Calendar
) -> list[tuple[str, int]]:
    """The (gcp_id, slot start) pairs, sorted, that the settlement waits for (SET-1). `earlier` is as in `measure`."""
    needed = _slots_needed(order, earlier)
    missing = list(Metering(order, needed, evidence, calendar).missing_for_baselines())
    for gcp_id, slots in needed.items():
        if order.terms.kind == ProductKind.FREQUENCY_RESERVE:
            missing += ((gcp_id, slot) for slot in slots if _series(gcp_id, slot, evidence) is None)
        else:
            readings = readings_of(order, gcp_id, slots, evidence)
            missing += ((gcp_id, slot) for slot in slots if slot not in readings)
    return sorted(set(missing))


def measure(order: Order, earlier: Sequence[Order], evidence: Evidence, calendar: Calendar) -> Report:
    """Settle an order. A resource without a reading or a baseline moves zero, and is flagged.

    `earlier` are the group's results that were recorded before this one, overlap it and were not cancelled, in the
    order recorded. Each draws its own delivery first, so that no Wh is paid twice (SET-2).
    """
    needed = _slots_needed(order, earlier)
    metering = Metering(order, needed, evidence, calendar)
    metered = {gcp_id: metering.meter(gcp_id) for gcp_id in needed}
    slots: list[SlotReport] = []
    parts_w: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for slot in order.slots:
        if order.terms.kind == ProductKind.FREQUENCY_RESERVE:
            slot_report, drawn_w = _track_slot(order, slot, metered, evidence)
        else:
            slot_report, drawn_w = _measure_slot(order, earlier, slot, metered)
        slots.append(slot_report)
        for gcp_id in order.members(slot):
            parts_w[gcp_id][slot] = drawn_w.get(gcp_id, 0)

    members = sorted(parts_w)
    amount_cents = payment.amount_cents(order, [slot["moved_w"] for slot in slots])
    given = [payment.Contribution(list(parts_w[gcp_id].values()), len(parts_w[gcp_id])) for gcp_id in members]
    unread = {gcp_id for slot in slots for gcp_id in slot["missing"]}
    ordered = {slot["start"] for slot in slots if slot["ordered_w"]}
    return {
        "baseline_method": metering.terms.name,
        "payment_rule": order.terms.payment.value,
        "slots": slots,
        "resources": [
            _resource_report(
                gcp_id, order.slots, ordered, metered.get(gcp_id, _UNMETERED), parts_w[gcp_id], cents, gcp_id in unread
            )
            for gcp_id, cents in zip(members, payment.member_amounts_cents(amount_cents, order, given), strict=True)
        ],
        "amount_cents": amount_cents,
    }


def _bearing_on(order: Order, earlier: Sequence[Order], slot: int) -> tuple[list[Order], set[str]]:
    """The earlier results whose draw changes what is left to the order in a slot, and all resources involved.

    A draw depends only on those before it, so one pass from the last to the first finds the indirect ones too.
    """
    involved = set(order.members(slot)) if order.ordered_w(slot) else set()
    bearing = []
    for other in reversed(earlier):
        competes = other.ordered_w(slot) and other.terms.reactive == order.terms.reactive
        if competes and not involved.isdisjoint(members := other.members(slot)):
            involved.update(members)
            bearing.append(other)
    return bearing[::-1], involved


def _slots_needed(order: Order, earlier: Sequence[Order]) -> dict[str, list[int]]:
    """For each resource, in order of gcp_id, the slots in which its move matters to the order."""
    needed = defaultdict(list)
    for slot in order.slots:
        _, involved = _bearing_on(order, earlier, slot)
        for gcp_id in involved:
            needed[gcp_id].append(slot)
    return dict(sorted(needed.items()))


def _measure_slot(
    order: Order, earlier: Sequence[Order], slot: int, metered: Mapping[str, Metered]
) -> tuple[SlotReport, dict[str, int]]:
    """The slot's figures, and each held resource's part of the delivery."""
    bearing, involved = _bearing_on(order, earlier, slot)
    left_up_w = {gcp_id: metered[gcp_id].moved_up_w(slot) for gcp_id in involved}
    for other in bearing:
        _, drawn_w = _draw(other, slot, left_up_w)
        for gcp_id, part_w in drawn_w.items():
            left_up_w[gcp_id] -= other.sign * part_w
    moved_w, parts_w = _draw(order, slot, left_up_w) if involved else (0, {})

    counted = [metered[gcp_id] for gcp_id in parts_w if metered[gcp_id].counts(slot)]
    report = _slot_report(order, slot, counted, moved_w)
    report["drawn_earlier_w"] = order.sign * sum(member.moved_up_w(slot) for member in counted) - moved_w
    report["missing"] = [gcp_id for gcp_id in parts_w if slot not in metered[gcp_id].actual_wh]
    return report, parts_w


def _track_slot(
    order: Order, slot: int, metered: Mapping[str, Metered], evidence: Evidence
) -> tuple[SlotReport, dict[str, int]]:
    """A frequency reserve delivers all of a slot or nothing, and the members that were judged share it evenly."""
    sampled = {gcp_id: _series(gcp_id, slot, evidence) for gcp_id in order.members(slot)}
    judged = {gcp_id: series for gcp_id, series in sampled.items() if series and slot in metered[gcp_id].baseline_wh}
    baseline_w = {gcp_id: metered[gcp_id].baseline_wh[slot] * SLOTS_PER_HOUR for gcp_id in judged}
    tracked = tracking.track(order.quantity_w, order.terms, judged, baseline_w)
    counted = [metered[gcp_id] for gcp_id in judged if metered[gcp_id].counts(slot)]
    report = _slot_report(order, slot, counted, order.quantity_w if tracked["passed"] else 0)
    report["missing"] = [gcp_id for gcp_id, series in sampled.items() if series is None]
    report["tracking"] = tracked
    return report, dict(zip(judged, largest_remainder(report["delivered_w"], [1] * len(judged)), strict=True))


def _series(gcp_id: str, slot: int, evidence: Evidence) -> tracking.Series | None:
    return tracking.series_of(evidence.samples(gcp_id, slot, slot + SLOT_S), slot)


def _slot_report(order: Order, slot: int, counted: Sequence[Metered], moved_w: int) -> SlotReport:
    return {
        "start": slot,
        "ordered_w": order.ordered_w(slot),
        "baseline_wh": sum(member.baseline_wh[slot] for member in counted),
        "actual_wh": sum(member.actual_wh[slot] for member in counted),
        "drawn_earlier_w": 0,
        "moved_w": moved_w,
        "delivered_w": payment.delivered_w(moved_w, order.ordered_w(slot)),
        "missing": [],
    }


def _draw(order: Order, slot: int, left_up_w: Mapping[str, int]) -> tuple[int, dict[str, int]]:
    """The signed move left to an order, and its delivery shared among the members that moved the ordered way."""
    members = order.members(slot)
    moves_w = [order.sign * left_up_w[gcp_id] for gcp_id in members]
    delivered_w = payment.delivered_w(sum(moves_w), order.ordered_w(slot))
    parts_w = largest_remainder(delivered_w, [max(move_w, 0) for move_w in moves_w])
    return sum(moves_w), dict(zip(members, parts_w, strict=True))


def _resource_report(
    gcp_id: str,
    slots: range,
    ordered: set[int],
    metered: Metered,
    parts_w: Mapping[int, int],
    amount_cents: int,
    is_unread: bool,
) -> ResourceReport:
    """`parts_w` has an entry for exactly the slots in which the order held the resource."""
    asked = parts_w.keys() & ordered
    flags: list[Flag] = ["missing_readings"] if is_unread else []
    if not asked <= metered.baseline_wh.keys():
        flags.append("no_baseline")
    return {
        "gcp_id": gcp_id,
        "baseline_wh": [metered.baseline_wh.get(slot) if slot in asked else None for slot in slots],
        "actual_wh": [metered.actual_wh.get(slot) if slot in asked else None for slot in slots],
        "delivered_w": [parts_w.get(slot, 0) for slot in slots],
        "amount_cents": amount_cents,
        "flags": flags,
        "baselines": metered.baselines,
    }
