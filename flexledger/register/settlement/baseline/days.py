"""The days that are eligible for a baseline (BAS-1), which the methods that average whole days share."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from flexledger.register.calendar import SLOTS_PER_DAY, Calendar
from flexledger.register.settlement.baseline.estimate import Estimate, History, Reason, days_behind
from flexledger.register.settlement.shares import divide_half_up

LOOK_BACK_DAYS = 60

_DAYS_A_REQUEST = 16


@dataclass(frozen=True, slots=True)
class Baseline:
    """One resource's baseline for one local day, with the days looked at, latest first."""

    day: date
    wh: tuple[int, ...] | None
    """Net withdrawal by wall-clock slot, from 0 to 95; None when `days_used` are too few."""
    days_used: tuple[date, ...]
    days_left_out: tuple[tuple[date, Reason], ...]


def eligible_days(
    gcp_id: str, day: date, wanted: int, history: History, calendar: Calendar
) -> tuple[dict[date, list[int]], list[tuple[date, Reason]]]:
    """The readings of the latest `wanted` eligible days before `day`, and the days passed over, latest first."""
    working = calendar.is_working(day)
    past = _Past(gcp_id, day, history, calendar)
    found: dict[date, list[int]] = {}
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
            found[candidate] = readings
            if len(found) == wanted:
                break
    return found, left_out


def mean_of(days: Collection[Sequence[int]]) -> tuple[int, ...]:
    """At each wall-clock time, rounded half up."""
    return tuple(divide_half_up(total, len(days)) for total in map(sum, zip(*days, strict=True)))


def day_by_day(slots: Iterable[int], baseline_of: Callable[[date], Baseline], calendar: Calendar) -> Estimate:
    """Each slot takes its own day's baseline, at its wall-clock time."""
    days = {slot: calendar.day_of(slot) for slot in slots}
    baselines = {day: baseline_of(day) for day in sorted(set(days.values()))}
    return Estimate(
        {slot: wh[calendar.wall_slot(slot)] for slot, day in days.items() if (wh := baselines[day].wh)},
        [days_behind(one.day, one.days_used, one.days_left_out) for one in baselines.values()],
    )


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
        try:
            return [self._net_wh[slot] for slot in slots]
        except KeyError:
            return None

    def was_activated(self, slots: range) -> bool:
        return any(max(start, slots.start) < min(end, slots.stop) for start, end in self._activations)
