"""One resource's baseline and readings over the slots that matter to an order."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from flexledger.register.calendar import SLOT_S, SLOTS_PER_HOUR, Calendar
from flexledger.register.settlement import baseline
from flexledger.register.settlement.baseline import Baseline, History
from flexledger.register.settlement.order import Order
from flexledger.register.settlement.report import BaselineDays
from flexledger.register.telemetry.series import Sample


class Evidence(History, Protocol):
    """All that was anchored when a settlement was made."""

    def net_varh(self, gcp_id: str, start: int, end: int) -> Mapping[int, int]:
        """As `net_wh`, for reactive energy."""

    def samples(self, gcp_id: str, start: int, end: int) -> Iterable[Sample]: ...


@dataclass(frozen=True, slots=True)
class _Reactive:
    """Reactive power settles like active power (SET-6), so the methods see its energy in the place of that."""

    evidence: Evidence

    def net_wh(self, gcp_id: str, start: int, end: int) -> Mapping[int, int]:
        return self.evidence.net_varh(gcp_id, start, end)

    def activations(self, gcp_id: str, start: int, end: int) -> Iterable[tuple[int, int]]:
        return self.evidence.activations(gcp_id, start, end)


@dataclass(frozen=True, slots=True)
class Metered:
    """A slot without a baseline or a reading is absent from that map."""

    baseline_wh: dict[int, int]
    actual_wh: dict[int, int]
    baselines: list[BaselineDays]

    def counts(self, slot: int) -> bool:
        return slot in self.baseline_wh and slot in self.actual_wh

    def moved_up_w(self, slot: int) -> int:
        return (self.baseline_wh[slot] - self.actual_wh[slot]) * SLOTS_PER_HOUR if self.counts(slot) else 0


def readings_of(order: Order, gcp_id: str, slots: Sequence[int], evidence: Evidence) -> dict[int, int]:
    readings = _history(order, evidence).net_wh(gcp_id, slots[0], slots[-1] + SLOT_S)
    return {slot: readings[slot] for slot in slots if slot in readings}


def meter(order: Order, gcp_id: str, slots: Sequence[int], evidence: Evidence, calendar: Calendar) -> Metered:
    """`slots` are sorted, and not empty."""
    history = _history(order, evidence)
    days = {slot: calendar.day_of(slot) for slot in slots}
    baselines = {day: baseline.historic_mean(gcp_id, day, history, calendar) for day in sorted(set(days.values()))}
    return Metered(
        baseline_wh={slot: wh[calendar.wall_slot(slot)] for slot, day in days.items() if (wh := baselines[day].wh)},
        actual_wh=readings_of(order, gcp_id, slots, evidence),
        baselines=[_days_behind(one) for one in baselines.values()],
    )


def _history(order: Order, evidence: Evidence) -> History:
    return _Reactive(evidence) if order.terms.reactive else evidence


def _days_behind(one: Baseline) -> BaselineDays:
    return {
        "day": one.day.isoformat(),
        "days_used": [day.isoformat() for day in one.days_used],
        "days_left_out": [{"day": day.isoformat(), "reason": reason} for day, reason in one.days_left_out],
    }
