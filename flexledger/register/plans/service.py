"""Declaring what a resource will do if it is not activated (BAS-2)."""

from sqlmodel import and_, or_, select

from flexledger.register.calendar import SLOT_S
from flexledger.register.caller import Caller
from flexledger.register.choices import Role
from flexledger.register.core import Core
from flexledger.register.documents import seal
from flexledger.register.metering.access import ALWAYS, Period
from flexledger.register.metering.readings import readable
from flexledger.register.paging import Paging, page
from flexledger.register.plans.models import NewPlan, Plan
from flexledger.register.plans.tables import PlanRow
from flexledger.register.plans.views import plan_view
from flexledger.register.resources.views import require_resource
from flexledger.register.units import seconds
from flexledger.register.values import Page


class Plans:
    def __init__(self, core: Core) -> None:
        self._core = core

    def declare(self, caller: Caller, gcp_id: str, plan: NewPlan) -> Plan:
        with self._core.db.read() as session:
            resource = require_resource(session, caller, gcp_id).on_ledger
        document = seal("plan", gcp_id=gcp_id, net_wh=plan.net_wh)
        start = seconds(plan.start)
        end = start + SLOT_S * len(plan.net_wh)
        call = self._core.contracts.call("Plans", "declare", resource, start, end, document.hash)
        number = self._core.write(caller, call, document).event("PlanDeclared")["plan"]
        with self._core.db.read() as session:
            return plan_view(gcp_id, session.get_one(PlanRow, number))

    def between(self, caller: Caller, gcp_id: str, window: Period, paging: Paging) -> Page[Plan]:
        """A plan tells as much as readings do, so it is for those who see the readings of all its slots."""
        with self._core.db.read() as session:
            resource, periods = readable(session, caller, gcp_id, ALWAYS)
            query = select(PlanRow).where(
                PlanRow.resource == resource,
                PlanRow.end > window[0],
                PlanRow.start < window[1],
                PlanRow.bsp == caller.party
                if caller.role == Role.BSP
                else or_(*(and_(PlanRow.start >= since, PlanRow.end <= until) for since, until in periods)),
            )
            return page(session, query, PlanRow.number, paging, lambda rows: [plan_view(gcp_id, row) for row in rows])
