"""Plans, from the ledger's events and their documents."""

import logging

from flexledger.register.plans.statement import planned_wh
from flexledger.register.plans.tables import PlanRow
from flexledger.register.projection import Change, Handlers
from flexledger.register.resources.projection import resource_of

logger = logging.getLogger(__name__)


def declared(change: Change) -> None:
    event = change.event
    if (net_wh := planned_wh(event, change.document)) is None:
        logger.warning("plan %d does not count: its document does not give a value for each slot", event["plan"])
        return
    plan = PlanRow(
        number=event["plan"],
        resource=resource_of(change.session, event["resource"]).number,
        bsp=event.by,
        start=event["start"],
        end=event["end"],
        first_result=event["first_result"],
        net_wh=net_wh,
    )
    plan.stamp(event)
    change.session.add(plan)


HANDLERS: Handlers = {"PlanDeclared": declared}
