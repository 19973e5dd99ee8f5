"""One resource's baseline and readings over the slots that matter to an order."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Protocol

from flexledger.register.calendar import SLOT_S, SLOTS_PER_HOUR, Calendar
from flexledger.register.choices import ProductKind
from flexledger.register.settlement.baseline import Baselines, BaselineTerms, History, Window
from flexledger.register.settlement.baseline.estimate import BaselineDays, DeclaredPlan
from flexledger.register.settlement.order import Order
from flexledger.register.telemetry.series import Sample


class Evidence(History, Protocol):
    """All that was anchored when a settlement was made."""

    def net_varh(self, gcp_id: str, start: int, end: int) -> Mapping[int, int]:
        """As `net_wh`, for reactive energy."""

    def samples(self, gcp_id: str, start: int, end: int) -> Iterable[Sample]: ...

    def plans(self, gcp_id: str, start: int, end: int, result: int) -> Iterable[DeclaredPlan]:
        """Those that the result's BSP fixed before the result was recorded, in ledger order."""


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


class Metering:
    """`needed` has, for each resource whose move matters to the order, those slots: sorted, and not empty."""

    def __init__(
        self, order: Order, needed: Mapping[str, Sequence[int]], evidence: Evidence, calendar: Calendar
    ) -> None:
        self._order = order
        self._needed = needed
        self._evidence = evidence
        self.terms = BaselineTerms.model_validate(order.terms.baseline)
        self._windows = [
            (
                gcp_ids := {gcp_id for gcp_id, slots in needed.items() if any(slot in window.slots for slot in slots)},
                Baselines(self.terms, window, gcp_ids, _history(order, evidence), calendar, self._plans),
            )
            for window in _windows_of(order)
        ]

    def meter(self, gcp_id: str) -> Metered:
        slots = self._needed[gcp_id]
        estimates = [baselines.of(gcp_id) for gcp_ids, baselines in self._windows if gcp_id in gcp_ids]
        return Metered(
            baseline_wh={slot: one.wh[slot] for one in estimates for slot in slots if slot in one.wh},
            actual_wh=readings_of(self._order, gcp_id, slots, self._evidence),
            baselines=_once_each(day for one in estimates for day in one.days),
        )

    def missing_for_baselines(self) -> Iterator[tuple[str, int]]:
        for gcp_ids, baselines in self._windows:
            yield from baselines.missing_readings(gcp_ids)

    def _plans(self, gcp_id: str, start: int, end: int) -> Iterable[DeclaredPlan]:
        # A plan is of active energy.
        return () if self._order.terms.reactive else self._evidence.plans(gcp_id, start, end, self._order.result_id)


def _windows_of(order: Order) -> list[Window]:
    """Calls that touch or overlap are one window, which the BSP knew of from the earliest of them."""
    if order.terms.kind != ProductKind.CONDITIONAL:
        return [Window(order.start, order.end, order.learnt_at)]
    windows: list[Window] = []
    for call in sorted(order.calls, key=lambda call: call.start):
        if windows and call.start <= (last := windows[-1]).end:
            windows[-1] = Window(last.start, max(last.end, call.end), min(last.learnt_at, call.called_at))
        else:
            windows.append(Window(call.start, call.end, call.called_at))
    return windows


def _once_each(days: Iterable[BaselineDays]) -> list[BaselineDays]:
    """Two windows of one day can rest on the very same days."""
    return [day for day, _ in groupby(days)]


def _history(order: Order, evidence: Evidence) -> History:
    return _Reactive(evidence) if order.terms.reactive else evidence
