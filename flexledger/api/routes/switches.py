"""Switches of BSP."""

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import BSP, READER
from flexledger.api.routing import new_router, only
from flexledger.register.choices import Role
from flexledger.register.resources.models import NewSwitch, Switch, SwitchDecision
from flexledger.register.values import Page

router = new_router("/v1/switches", "resources")


@router.post("", status_code=201, openapi_extra=BSP)
def request_switch(switch: NewSwitch, caller: Caller, node: Node) -> Switch:
    """Ask for a GCP that another BSP holds, from a future local midnight."""
    return node.switches.request(caller, switch)


@router.get("", openapi_extra=READER)
def list_switches(paging: Paging, caller: Caller, node: Node) -> Page[Switch]:
    """A BSP's own requests, or those on a DSO's grid."""
    return node.switches.search(caller, paging)


@router.get("/{switch_id}", openapi_extra=READER)
def get_switch(switch_id: str, caller: Caller, node: Node) -> Switch:
    """A switch and its status."""
    return node.switches.get(caller, switch_id)


@router.patch("/{switch_id}", openapi_extra=only(Role.BSP, Role.DSO))
def decide_switch(switch_id: str, decision: SwitchDecision, caller: Caller, node: Node) -> Switch:
    """Before its start, the DSO confirms or rejects a switch, or the BSP that asked withdraws it."""
    return node.switches.decide(caller, switch_id, decision)
