"""A long-term contract: the same result in a window that recurs, recorded as one result for each day (LFM-4)."""

from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from flexledger.register.calendar import Calendar
from flexledger.register.errors import Invalid
from flexledger.register.market.models import DayClass, NewResult, RecurringResults, Sale

MAX_DAYS = 366


def each_result(series: RecurringResults, zone: str, calendar: Calendar) -> list[NewResult]:
    """Each has the series' `request_id`, a slash and its day. An end not after the start is on the next day."""
    span = (series.last_day - series.first_day).days + 1
    if not 0 < span <= MAX_DAYS:
        raise Invalid(f"last_day must not be before first_day, and a series spans at most {MAX_DAYS} days.")
    sale = {field: getattr(series, field) for field in Sale.model_fields}
    overnight = timedelta(days=series.daily_end <= series.daily_start)
    results = []
    for day in (series.first_day + timedelta(days=n) for n in range(span)):
        if series.days == DayClass.ALL or calendar.is_working(day) == (series.days == DayClass.WORKING):
            start = datetime.combine(day, series.daily_start, ZoneInfo(zone))
            end = datetime.combine(day + overnight, series.daily_end, ZoneInfo(zone))
            own: dict[str, Any] = {"request_id": f"{series.request_id}/{day}", "start": start, "end": end}
            results.append(NewResult.model_construct(**sale | own))
    if not results:
        raise Invalid(f"There is no {series.days} day from first_day to last_day.")
    return results
