"""`historic-mean/1`, the default (BAS-1)."""

from datetime import date

from flexledger.register.calendar import Calendar
from flexledger.register.settlement.baseline.days import Baseline, eligible_days, mean_of
from flexledger.register.settlement.baseline.estimate import History

METHOD = "historic-mean/1"

_WORKING_DAYS_WANTED, _WORKING_DAYS_NEEDED = 10, 5
_OTHER_DAYS_WANTED, _OTHER_DAYS_NEEDED = 4, 2


def historic_mean(gcp_id: str, day: date, history: History, calendar: Calendar) -> Baseline:
    """The mean, at each wall-clock time, of the latest eligible days before `day`."""
    working = calendar.is_working(day)
    wanted = _WORKING_DAYS_WANTED if working else _OTHER_DAYS_WANTED
    needed = _WORKING_DAYS_NEEDED if working else _OTHER_DAYS_NEEDED
    used, left_out = eligible_days(gcp_id, day, wanted, history, calendar)
    return Baseline(day, mean_of(used.values()) if len(used) >= needed else None, tuple(used), tuple(left_out))
