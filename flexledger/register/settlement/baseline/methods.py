"""From a product's terms to the baselines of one order's resources."""

from collections.abc import Collection, Iterable
from datetime import date
from functools import cached_property, partial

from flexledger.register.calendar import SLOT_S, Calendar
from flexledger.register.settlement.baseline import control, declared, historic, meter, recent, same_day, x_of_y, zero
from flexledger.register.settlement.baseline.days import Baseline, day_by_day
from flexledger.register.settlement.baseline.estimate import Correction, Estimate, History, Plans, Window
from flexledger.register.settlement.baseline.terms import METER_METHODS, BaselineTerms


class Baselines:
    """`members` are all the resources that the order holds in the window."""

    def __init__(
        self,
        terms: BaselineTerms,
        window: Window,
        members: Collection[str],
        history: History,
        calendar: Calendar,
        plans: Plans = lambda *_: (),
    ) -> None:
        self._terms = terms
        self._window = window
        self._members = members
        self._history = history
        self._calendar = calendar
        self._plans = plans

    def of(self, gcp_id: str) -> Estimate:
        method, window, history, calendar = self._terms.method, self._window, self._history, self._calendar
        if method == zero.METHOD:
            return zero.zero(window)
        if method == declared.METHOD:
            return declared.declared_plan(gcp_id, window, self._plans, calendar)
        if method in METER_METHODS:
            return meter.meter(method, gcp_id, window, history, calendar)
        if method == recent.METHOD:
            return recent.recent_mean(gcp_id, window, history, calendar)
        if method == control.METHOD:
            return control.controlled(recent.recent_mean(gcp_id, window, history, calendar), *self._control)
        by_days = partial(self._by_days, gcp_id)
        if (adjustment := self._terms.adjustment) is None:
            return by_days(window.slots)
        reference = self._reference_slots(gcp_id)
        return same_day.adjusted(by_days, reference, adjustment.cap_percent, gcp_id, window, history)

    def missing_readings(self, gcp_ids: Iterable[str]) -> list[tuple[str, int]]:
        """The (gcp_id, slot start) pairs beyond their own in the window that these resources' baselines wait for."""
        needed = {gcp_id: self._reference_slots(gcp_id) for gcp_id in gcp_ids}
        needed |= {gcp_id: list(self._window.slots) for gcp_id in self._idle_controls}
        missing: list[tuple[str, int]] = []
        for gcp_id, slots in needed.items():
            readings = self._history.net_wh(gcp_id, slots[0], slots[-1] + SLOT_S) if slots else {}
            missing.extend((gcp_id, slot) for slot in slots if slot not in readings)
        return missing

    def _by_days(self, gcp_id: str, slots: Iterable[int]) -> Estimate:
        return day_by_day(slots, partial(self._of_day, gcp_id), self._calendar)

    def _of_day(self, gcp_id: str, day: date) -> Baseline:
        if self._terms.method == historic.METHOD:
            return historic.historic_mean(gcp_id, day, self._history, self._calendar)
        x, y = self._terms.x_of_y(self._calendar.is_working(day))
        return x_of_y.x_of_y(self._terms.method, x, y, gcp_id, day, self._history, self._calendar)

    def _reference_slots(self, gcp_id: str) -> list[int]:
        if self._terms.method in METER_METHODS:
            return meter.reference_slots(self._terms.method, gcp_id, self._window, self._history)
        if adjustment := self._terms.adjustment:
            return same_day.reference_slots(adjustment.slots, gcp_id, self._window, self._history, self._calendar)
        return []

    @cached_property
    def _idle_controls(self) -> list[str]:
        return control.idle(self._terms.control_gcp_ids or (), self._members, self._window, self._history)

    @cached_property
    def _control(self) -> tuple[Correction | None, int]:
        window, history, calendar = self._window, self._history, self._calendar
        avoided = control.avoided_for(self._members, window, history, calendar)
        observed = (control.observe(gcp_id, window, avoided, history, calendar) for gcp_id in self._idle_controls)
        counted = [one for one in observed if one]
        return control.correction_by(counted), len(counted)
