"""The plans that BSPs declare as baselines."""

from flexledger.api.dependencies import Caller, Node, OpenWindow, Paging
from flexledger.api.routes import BSP, READER
from flexledger.api.routing import new_router
from flexledger.register.plans.models import NewPlan, Plan
from flexledger.register.values import GcpId, Page

router = new_router("/v1/resources/{gcp_id}/plans", "resources")


@router.post("", status_code=201, openapi_extra=BSP)
def declare_plan(gcp_id: GcpId, plan: NewPlan, caller: Caller, node: Node) -> Plan:
    """Fix what the resource will do if it is not activated. It counts for results recorded from now on."""
    return node.plans.declare(caller, gcp_id, plan)


@router.get("", openapi_extra=READER)
def list_plans(gcp_id: GcpId, window: OpenWindow, paging: Paging, caller: Caller, node: Node) -> Page[Plan]:
    """The plans that overlap a period, in the order declared."""
    return node.plans.between(caller, gcp_id, window, paging)
