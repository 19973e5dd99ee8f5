"""`declared-plan/1`: what the BSP said that the resource would do, before it had the order (BAS-2)."""

from flexledger.register.calendar import SLOT_S, Calendar
from flexledger.register.settlement.baseline.estimate import Estimate, Plans, Window, days_behind

METHOD = "declared-plan/1"


def declared_plan(gcp_id: str, window: Window, plans: Plans, calendar: Calendar) -> Estimate:
    """In each slot the last plan that covers it."""
    in_force = {
        slot: (plan.number, wh)
        for plan in plans(gcp_id, window.start, window.end)
        for position, wh in enumerate(plan.net_wh)
        if window.start <= (slot := plan.start + position * SLOT_S) < window.end
    }
    behind = days_behind(calendar.day_of(window.start))
    behind["plans_used"] = sorted({number for number, _ in in_force.values()})
    return Estimate({slot: wh for slot, (_, wh) in in_force.items()}, [behind])
