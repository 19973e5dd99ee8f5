"""The baseline method `historic-mean/1` (BAS-1). A released method never changes: a change is a new version."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Protocol

from flexledger.register.calendar import SLOTS_PER_DAY, Calendar
from flexledger.register.settlement.report import Reason
from flexledger.register.settlement.shares import divide_half_up

METHOD = "historic-mean/1"
LOOK_BACK_DAYS = 60

_WORKING_DAYS_WANTED, _WORKING_DAYS_NEEDED = 10, 5
_OTHER_DAYS_WANTED, _OTHER_DAYS_NEEDED = 4, 2
_DAYS_A_REQUEST = 16


class History(Protocol):
    """What is known of resources' past. Periods are half-open, in UTC seconds."""

    def net_wh(self, gcp_id: str, start: int, end: int) -> Mapping[int, int]:
        """Import less export by slot start, only for the slots that have a reading."""

    def activations(self, gcp_id: str, start: int, end: int) -> Iterable[tuple[int, int]]:
        """The periods in which any result held the resource, as far as they overlap the one asked for."""


@dataclass(frozen=True, slots=True)
class Baseline:
    """One resource's baseline for one local day, with the days looked at, latest first."""

    day: date
    wh: tuple[int, ...] | None
    """Net withdrawal by wall-clock slot, from 0 to 95; None when `days_used` are too few."""
    days_used: tuple[date, ...]
    days_left_out: tuple[tuple[date, Reason], ...]


def historic_mean(gcp_id: str, day: date, history: History, calendar: Calendar) -> Baseline:
    """The mean, at each wall-clock time, of the latest eligible days before `day`."""
    working = calendar.is_working(day)
    wanted = _WORKING_DAYS_WANTED if working else _OTHER_DAYS_WANTED
    needed = _WORKING_DAYS_NEEDED if working else _OTHER_DAYS_NEEDED
    past = _Past(gcp_id, day, history, calendar)
    used: dict[date, list[int]] = {}
    left_out: list[tuple[date, Reason]] = []
    for days_back in range(1, LOOK_BACK_DAYS + 1):
        candidate = day - timedelta(days=days_back)
        if calendar.is_working(candidate) != working:
            left_out.append((candidate, "other_class"))
        elif len(slots := calendar.slots_of(candidate)) != SLOTS_PER_DAY:
            left_out.append((candidate, "clock_change"))
        elif (readings := past.whole_day(candidate, slots)) is None:
            left_out.append((candidate, "missing_readings"))
        elif past.was_activated(slots):
            left_out.append((candidate, "activated"))
        else:
            used[candidate] = readings
            if len(used) == wanted:
                break
    means = tuple(divide_half_up(sum(at_one_time), len(used)) for at_one_time in zip(*used.values(), strict=True))
    return Baseline(day, means if len(used) >= needed else None, tuple(used), tuple(left_out))


class _Past:
    """One resource's 60 days, fetched in stretches as they are asked for, which must be latest day first."""

    def __init__(self, gcp_id: str, day: date, history: History, calendar: Calendar) -> None:
        self._gcp_id = gcp_id
        self._history = history
        self._calendar = calendar
        self._first_day = day - timedelta(days=LOOK_BACK_DAYS)
        self._fetched_from = day
        self._net_wh: Mapping[int, int] = {}
        self._activations = list(
            history.activations(gcp_id, calendar.midnight(self._first_day), calendar.midnight(day))
        )

    def whole_day(self, day: date, slots: range) -> list[int] | None:
        if day < self._fetched_from:
            self._fetched_from = max(day - timedelta(days=_DAYS_A_REQUEST - 1), self._first_day)
            self._net_wh = self._history.net_wh(self._gcp_id, self._calendar.midnight(self._fetched_from), slots.stop)
        if not all(slot in self._net_wh for slot in slots):
            return None
        return [self._net_wh[slot] for slot in slots]

    def was_activated(self, slots: range) -> bool:
        return any(max(start, slots.start) < min(end, slots.stop) for start, end in self._activations)
