"""`recent-mean/1`: four weeks' daily shape at the last days' level, from before the BSP learnt of the order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from operator import mul, sub

from flexledger.register.calendar import SLOT_S, SLOTS_PER_DAY, Calendar
from flexledger.register.settlement.baseline.correction import corrected, error_ppm
from flexledger.register.settlement.baseline.estimate import (
    Estimate,
    History,
    Period,
    Reason,
    Window,
    days_behind,
    slots_in,
)

METHOD = "recent-mean/1"

_DAYS = 28
_READINGS_NEEDED = 7
_OWN_CLASS_WEIGHT = 2
_LEVEL_DAYS = 7
_LEVEL_CAP_PERCENT = 50


@dataclass(frozen=True, slots=True)
class _Day:
    day: date
    age: int
    working: bool
    wh: list[int]
    """By wall-clock slot, and zero in the `holes`."""
    holes: list[int]


def recent_mean(
    gcp_id: str, window: Window, history: History, calendar: Calendar, avoided: Iterable[Period] | None = None
) -> Estimate:
    """It leaves out single slots, not their days: those without a reading, and those `avoided` or else activated."""
    first, end = looked_at(window, calendar)
    readings = dict(history.net_wh(gcp_id, first, end))
    activated = slots_in(history.activations(gcp_id, first, end) if avoided is None else avoided, first, end)
    for slot in activated:
        readings.pop(slot, None)
    used, left_out = _days(readings, activated, calendar.day_of(end - 1), calendar)
    shapes = _shapes(used)
    days = {slot: calendar.day_of(slot) for slot in window.slots}
    shaped = {slot: shapes[calendar.is_working(day)][calendar.wall_slot(slot)] for slot, day in days.items()}
    return Estimate(
        corrected({slot: wh for slot, wh in shaped.items() if wh is not None}, _level_ppm(used, shapes)),
        [days_behind(day, (one.day for one in used), left_out) for day in sorted(set(days.values()))],
    )


def looked_at(window: Window, calendar: Calendar) -> Period:
    end = window.unaware_until
    return calendar.midnight(calendar.day_of(end - 1) - timedelta(days=_DAYS - 1)), end


def _days(
    readings: dict[int, int], activated: set[int], last: date, calendar: Calendar
) -> tuple[list[_Day], list[tuple[date, Reason]]]:
    used: list[_Day] = []
    left_out: list[tuple[date, Reason]] = []
    end = calendar.slots_of(last).stop
    for age in range(_DAYS):
        day = last - timedelta(days=age)
        slots = range(calendar.midnight(day), end, SLOT_S)
        end = slots.start
        if len(slots) != SLOTS_PER_DAY:
            left_out.append((day, "clock_change"))
            continue
        try:
            wh, holes = list(map(readings.__getitem__, slots)), []
        except KeyError:
            wh = [readings.get(slot, 0) for slot in slots]
            holes = [position for position, slot in enumerate(slots) if slot not in readings]
        if len(holes) < SLOTS_PER_DAY:
            used.append(_Day(day, age, calendar.is_working(day), wh, holes))
        else:
            left_out.append((day, "missing_readings" if activated.isdisjoint(slots) else "activated"))
    return used, left_out


def _shapes(days: Sequence[_Day]) -> dict[bool, list[int | None]]:
    """For working days and the others, the weighted mean at each wall-clock time that has enough readings."""
    columns = list(zip(*(day.wh for day in days), strict=True)) or [()] * SLOTS_PER_DAY
    counts = _less_holes(days, [1] * len(days))
    shapes = {}
    for working in (True, False):
        weights = [(_DAYS - day.age) * (_OWN_CLASS_WEIGHT if day.working == working else 1) for day in days]
        shapes[working] = [
            (2 * sum(map(mul, column, weights)) + weight) // (2 * weight) if count >= _READINGS_NEEDED else None
            for column, weight, count in zip(columns, _less_holes(days, weights), counts, strict=True)
        ]
    return shapes


def _less_holes(days: Sequence[_Day], weights: Sequence[int]) -> list[int]:
    """At each wall-clock time, the weight of the days that have a reading."""
    totals = [sum(weights)] * SLOTS_PER_DAY
    for day, weight in zip(days, weights, strict=True):
        for position in day.holes:
            totals[position] -= weight
    return totals


def _level_ppm(days: Sequence[_Day], shapes: dict[bool, list[int | None]]) -> int:
    """How far the last week lay above its shape, each day counting twice as much as the one before."""
    excess_wh = magnitude_wh = 0
    for day in days:
        if day.age >= _LEVEL_DAYS:
            break
        # Where either side is unknown, both are zero.
        shape = shapes[day.working]
        expected = [wh or 0 for wh in shape]
        for position in day.holes:
            expected[position] = 0
        actual = [0 if usual is None else wh for wh, usual in zip(day.wh, shape, strict=True)]
        weight = 2 ** (_LEVEL_DAYS - 1 - day.age)
        excess_wh += weight * sum(map(sub, actual, expected))
        magnitude_wh += weight * sum(map(abs, expected))
    return error_ppm(excess_wh, magnitude_wh, _LEVEL_CAP_PERCENT)
