"""Months in the market's zone, from the ledger's own calendar."""

from datetime import date, timedelta

from flexledger.register.calendar import Calendar


def month_of(calendar: Calendar, time: int) -> str:
    return f"{calendar.day_of(time):%Y-%m}"


def bounds(calendar: Calendar, month: str) -> tuple[int, int]:
    """Its first second, and the first of the next month."""
    first = date.fromisoformat(f"{month}-01")
    return calendar.midnight(first), calendar.midnight((first + timedelta(days=31)).replace(day=1))
