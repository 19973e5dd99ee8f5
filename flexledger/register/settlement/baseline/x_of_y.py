"""`high-x-of-y/1` and `middle-x-of-y/1`: the mean of some of the latest eligible days, chosen by rank (BAS-2)."""

from datetime import date

from flexledger.register.calendar import Calendar
from flexledger.register.settlement.baseline.days import Baseline, eligible_days, mean_of
from flexledger.register.settlement.baseline.estimate import History

HIGH = "high-x-of-y/1"
MIDDLE = "middle-x-of-y/1"


def x_of_y(method: str, x: int, y: int, gcp_id: str, day: date, history: History, calendar: Calendar) -> Baseline:
    """Days rank by their whole net withdrawal, and among equals the later is the higher. It needs all `y` days."""
    eligible, left_out = eligible_days(gcp_id, day, y, history, calendar)
    if len(eligible) < y:
        return Baseline(day, None, tuple(eligible), tuple(left_out))
    ranked = sorted(eligible, key=lambda one: (sum(eligible[one]), one), reverse=True)
    first = (y - x) // 2 if method == MIDDLE else 0
    used = sorted(ranked[first : first + x], reverse=True)
    left_out += [(one, "ranked_out") for one in eligible if one not in used]
    return Baseline(day, mean_of([eligible[one] for one in used]), tuple(used), tuple(sorted(left_out, reverse=True)))
