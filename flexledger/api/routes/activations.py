"""Calls on reserved power."""

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import BSP, BUYER, READER
from flexledger.api.routing import new_router
from flexledger.register.activations.models import Activation, Dispatch, Dispatched, NewActivation, Split
from flexledger.register.orders.models import Setpoint
from flexledger.register.values import Page

router = new_router("/v1", "market results")


@router.post("/market-results/{result_id}/activations", status_code=201, openapi_extra=BUYER)
def activate_result(result_id: str, activation: NewActivation, caller: Caller, node: Node) -> Activation:
    """Call on one reservation: inside its window, with the group's notice and recovery times."""
    return node.activations.activate(caller, result_id, activation)


@router.get("/market-results/{result_id}/activations", openapi_extra=READER)
def list_activations(result_id: str, paging: Paging, caller: Caller, node: Node) -> Page[Activation]:
    """The calls on a reservation."""
    return node.activations.of_result(caller, result_id, paging)


@router.post("/activations", status_code=201, openapi_extra=BUYER)
def dispatch(wanted: Dispatch, caller: Caller, node: Node) -> Dispatched:
    """Call for power from whichever reservations can serve it, the cheapest first."""
    return node.activations.dispatch(caller, wanted)


@router.post("/market-results/{result_id}/setpoints", status_code=201, openapi_extra=BSP)
def split_into_setpoints(result_id: str, caller: Caller, node: Node, split: Split | None = None) -> Page[Setpoint]:
    """Send each member its part of a scheduled result or of an activation, in proportion to its validated power."""
    return node.activations.split(caller, result_id, split or Split())
