"""What the Italian operators' layouts share: kWh for each quarter-hour, by the date and the clock of Rome."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache

from flexledger.adapters.meter_files.series import settled
from flexledger.register.calendar import DAY_S, SLOT_S
from flexledger.register.dso_readings.options import OPTION_NAMES, Interval, Options, Stamp, Unit
from flexledger.register.units import instant
from flexledger.register.zones import rules_of
from flexledger.tables import Table

ROME = rules_of("Europe/Rome")
_AS_EXPORTED = re.compile(r"\d\d/(?:0\d|1[0-2])/\d{4}(?: 00:00(?::00)?)?", re.ASCII)
_MONTHS = 12


def refuse_contrary(options: Options) -> None:
    settled("unit", Unit.KWH, options.unit, "")
    settled("zone", ROME.key, options.zone, "")
    settled("stamp", Stamp.START, options.stamp, "")
    settled("interval", Interval.QUARTER_HOUR, options.interval, "")


def read_days(table: Table, column: str, options: Options) -> list[date | None]:
    """Dates that are still spelt as exported have the day first. Others must show their order, or be told it."""
    texts, day_first = table.texts(column), options.day_first
    if day_first is None and all(_AS_EXPORTED.fullmatch(text) for text in texts if text):
        day_first = True
    midnights = table.instants([column], zone=UTC, day_first=day_first)[column]
    for row, midnight in zip(table.rows, midnights, strict=True):
        if midnight is None or midnight % DAY_S:
            table.refuse(row, column, "a date is needed here, without a time")
    days = [None if midnight is None or midnight % DAY_S else instant(midnight).date() for midnight in midnights]
    if options.date_order is None and _look_swapped(days):
        cause = "the dates are a month apart, so a spreadsheet may have swapped day and month"
        table.refuse(table.rows[0], column, f"{cause}; use the original file, or give {OPTION_NAMES['day_first']}")
    return days


@lru_cache(4_096)
def slots_of(day: date) -> range:
    start, end = (int(datetime.combine(day + timedelta(days), time(), ROME).timestamp()) for days in (0, 1))
    return range(start, end, SLOT_S)


def _look_swapped(days: Sequence[date | None]) -> bool:
    distinct = {day for day in days if day is not None}
    return len(distinct) > 1 and len({(day.year, day.day) for day in distinct}) == 1 and min(distinct).day <= _MONTHS
