"""What an order's resources delivered, and what that pays (SET-1, SET-2, SET-3)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from flexledger.register.calendar import SLOT_S, SLOTS_PER_HOUR, Calendar
from flexledger.register.settlement import baseline, payment
from flexledger.register.settlement.baseline import Baseline, History
from flexledger.register.settlement.report import BaselineDays, Flag, Report, ResourceReport, SlotReport
from flexledger.register.settlement.shares import largest_remainder

__all__ = ["WAIT_S", "History", "Hold", "Order", "measure", "missing_readings"]

WAIT_S = 48 * 3600
"""How long after its end a result waits for missing readings (SET-1)."""


@dataclass(frozen=True, slots=True)
class Hold:
    """A resource's part in an order: all of its slots, or some when a member was replaced."""

    gcp_id: str
    start: int
    end: int


@dataclass(frozen=True, slots=True)
class Order:
    """A market result, as far as its settlement needs it."""

    result_id: int
    direction: Literal["up", "down"]
    start: int
    end: int
    quantity_w: int
    price_cents_mwh: int
    availability_cents_mw_h: int
    holds: Sequence[Hold]

    def __post_init__(self) -> None:
        if self.direction not in ("up", "down"):
            raise ValueError(f"result {self.result_id} has the direction {self.direction!r}, not up or down")
        if self.start % SLOT_S or self.end % SLOT_S or self.start >= self.end:
            raise ValueError(f"result {self.result_id} does not cover one or more whole slots")
        if min(self.quantity_w, self.price_cents_mwh, self.availability_cents_mw_h) < 0:
            raise ValueError(f"result {self.result_id} has a negative quantity or price")

    @property
    def slots(self) -> range:
        return range(self.start, self.end, SLOT_S)

    @property
    def sign(self) -> int:
        return 1 if self.direction == "up" else -1

    def members(self, slot: int) -> list[str]:
        """The resources held in a slot, sorted, so that ties never depend on the order of the holds."""
        if not self.start <= slot < self.end:
            return []
        return sorted({hold.gcp_id for hold in self.holds if hold.start <= slot < hold.end})


@dataclass(frozen=True, slots=True)
class _Metered:
    """One resource over the slots that matter. A slot without a baseline or a reading is absent from that map."""

    baseline_wh: dict[int, int]
    actual_wh: dict[int, int]
    baselines: list[BaselineDays]

    def counts(self, slot: int) -> bool:
        return slot in self.baseline_wh and slot in self.actual_wh

    def moved_up_w(self, slot: int) -> int:
        return (self.baseline_wh[slot] - self.actual_wh[slot]) * SLOTS_PER_HOUR if self.counts(slot) else 0


def missing_readings(order: Order, earlier: Sequence[Order], history: History) -> list[tuple[str, int]]:
    """The (gcp_id, slot start) pairs, sorted, that the settlement waits for (SET-1). `earlier` is as in `measure`."""
    missing: list[tuple[str, int]] = []
    for gcp_id, slots in _slots_needed(order, earlier).items():
        readings = history.net_wh(gcp_id, slots[0], slots[-1] + SLOT_S)
        missing.extend((gcp_id, slot) for slot in slots if slot not in readings)
    return missing


def measure(order: Order, earlier: Sequence[Order], history: History, calendar: Calendar) -> Report:
    """Settle an order. A resource without a reading or a baseline moves zero, and is flagged.

    `earlier` are the group's results that were recorded before this one, overlap it and were not cancelled, in the
    order recorded. Each draws its own delivery first, so that no Wh is paid twice (SET-2).
    """
    metered = {
        gcp_id: _meter(gcp_id, slots, history, calendar) for gcp_id, slots in _slots_needed(order, earlier).items()
    }
    slots: list[SlotReport] = []
    parts_w: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for slot in order.slots:
        slot_report, drawn_w = _measure_slot(order, earlier, slot, metered)
        slots.append(slot_report)
        for gcp_id, part_w in drawn_w.items():
            parts_w[gcp_id][slot] = part_w

    members = sorted(parts_w)
    amount_cents = payment.amount_cents(
        [slot["delivered_w"] for slot in slots], order.quantity_w, order.price_cents_mwh, order.availability_cents_mw_h
    )
    amounts_cents = payment.member_amounts_cents(
        amount_cents,
        [payment.Contribution(list(parts_w[gcp_id].values()), len(parts_w[gcp_id])) for gcp_id in members],
        slots=len(slots),
        quantity_w=order.quantity_w,
        price_cents_mwh=order.price_cents_mwh,
        availability_cents_mw_h=order.availability_cents_mw_h,
    )
    return {
        "baseline_method": baseline.METHOD,
        "payment_rule": payment.RULE,
        "slots": slots,
        "resources": [
            _resource_report(gcp_id, order.slots, metered[gcp_id], parts_w[gcp_id], cents)
            for gcp_id, cents in zip(members, amounts_cents, strict=True)
        ],
        "amount_cents": amount_cents,
    }


def _bearing_on(order: Order, earlier: Sequence[Order], slot: int) -> tuple[list[Order], set[str]]:
    """The earlier results whose draw changes what is left to the order in a slot, and all resources involved.

    A draw depends only on those before it, so one pass from the last to the first finds the indirect ones too.
    """
    involved = set(order.members(slot))
    bearing = []
    for other in reversed(earlier):
        members = other.members(slot)
        if not involved.isdisjoint(members):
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


def _meter(gcp_id: str, slots: Sequence[int], history: History, calendar: Calendar) -> _Metered:
    readings = history.net_wh(gcp_id, slots[0], slots[-1] + SLOT_S)
    days = {slot: calendar.day_of(slot) for slot in slots}
    baselines = {day: baseline.historic_mean(gcp_id, day, history, calendar) for day in sorted(set(days.values()))}
    return _Metered(
        baseline_wh={slot: wh[calendar.wall_slot(slot)] for slot, day in days.items() if (wh := baselines[day].wh)},
        actual_wh={slot: readings[slot] for slot in slots if slot in readings},
        baselines=[_days_behind(one) for one in baselines.values()],
    )


def _measure_slot(
    order: Order, earlier: Sequence[Order], slot: int, metered: Mapping[str, _Metered]
) -> tuple[SlotReport, dict[str, int]]:
    """The slot's figures, and each held resource's part of the delivery."""
    bearing, involved = _bearing_on(order, earlier, slot)
    left_up_w = {gcp_id: metered[gcp_id].moved_up_w(slot) for gcp_id in involved}
    for other in bearing:
        _, drawn_w = _draw(other, slot, left_up_w)
        for gcp_id, part_w in drawn_w.items():
            left_up_w[gcp_id] -= other.sign * part_w
    moved_w, parts_w = _draw(order, slot, left_up_w)

    counted = [metered[gcp_id] for gcp_id in parts_w if metered[gcp_id].counts(slot)]
    report: SlotReport = {
        "start": slot,
        "baseline_wh": sum(member.baseline_wh[slot] for member in counted),
        "actual_wh": sum(member.actual_wh[slot] for member in counted),
        "drawn_earlier_w": order.sign * sum(member.moved_up_w(slot) for member in counted) - moved_w,
        "moved_w": moved_w,
        "delivered_w": sum(parts_w.values()),
        "missing": [gcp_id for gcp_id in parts_w if slot not in metered[gcp_id].actual_wh],
    }
    return report, parts_w


def _draw(order: Order, slot: int, left_up_w: Mapping[str, int]) -> tuple[int, dict[str, int]]:
    """The signed move left to an order, and its delivery shared among the members that moved the ordered way."""
    members = order.members(slot)
    moves_w = [order.sign * left_up_w[gcp_id] for gcp_id in members]
    moved_w = sum(moves_w)
    delivered_w = min(max(moved_w, 0), order.quantity_w)
    parts_w = largest_remainder(delivered_w, [max(move_w, 0) for move_w in moves_w])
    return moved_w, dict(zip(members, parts_w, strict=True))


def _resource_report(
    gcp_id: str, slots: range, metered: _Metered, parts_w: Mapping[int, int], amount_cents: int
) -> ResourceReport:
    """`parts_w` has an entry for exactly the slots in which the order held the resource."""
    held = parts_w.keys()
    return {
        "gcp_id": gcp_id,
        "baseline_wh": [metered.baseline_wh.get(slot) if slot in held else None for slot in slots],
        "actual_wh": [metered.actual_wh.get(slot) if slot in held else None for slot in slots],
        "delivered_w": [parts_w.get(slot, 0) for slot in slots],
        "amount_cents": amount_cents,
        "flags": _flags(metered, held),
        "baselines": metered.baselines,
    }


def _flags(metered: _Metered, held: Iterable[int]) -> list[Flag]:
    flags: set[Flag] = set()
    for slot in held:
        if slot not in metered.actual_wh:
            flags.add("missing_readings")
        if slot not in metered.baseline_wh:
            flags.add("no_baseline")
    return sorted(flags)


def _days_behind(one: Baseline) -> BaselineDays:
    return {
        "day": one.day.isoformat(),
        "days_used": [day.isoformat() for day in one.days_used],
        "days_left_out": [{"day": day.isoformat(), "reason": reason} for day, reason in one.days_left_out],
    }
