"""Groups, their members and their qualification."""

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import BSP, BUYER, READER
from flexledger.api.routing import new_router
from flexledger.register.groups.models import Group, GroupUpdate, Members, NewGroup, Prequalification
from flexledger.register.values import GcpId, Page

router = new_router("/v1/groups", "groups")


@router.post("", status_code=201, openapi_extra=BSP)
def create_group(group: NewGroup, caller: Caller, node: Node) -> Group:
    """Form a group for one market and one buyer, and request its qualification."""
    return node.groups.create(caller, group)


@router.get("", openapi_extra=READER)
def list_groups(paging: Paging, caller: Caller, node: Node) -> Page[Group]:
    """The groups that the caller may see."""
    return node.groups.search(caller, paging)


@router.get("/{group_id}", openapi_extra=READER)
def get_group(group_id: str, caller: Caller, node: Node) -> Group:
    """A group with its members."""
    return node.groups.get(caller, group_id)


@router.patch("/{group_id}", openapi_extra=BSP)
def update_group(group_id: str, update: GroupUpdate, caller: Caller, node: Node) -> Group:
    """Change a group. New powers, timings or services return it to `requested`."""
    return node.groups.update(caller, group_id, update)


@router.post("/{group_id}/members", openapi_extra=BSP)
def add_members(group_id: str, members: Members, caller: Caller, node: Node) -> Group:
    """Add resources: all of them, or none."""
    return node.groups.add_members(caller, group_id, members)


@router.delete("/{group_id}/members/{gcp_id}", openapi_extra=BSP)
def remove_member(group_id: str, gcp_id: GcpId, caller: Caller, node: Node) -> Group:
    """Take out a member that no unfinished result of the group holds."""
    return node.groups.remove_member(caller, group_id, gcp_id)


@router.patch("/{group_id}/prequalification", openapi_extra=BUYER)
def set_prequalification(group_id: str, decision: Prequalification, caller: Caller, node: Node) -> Group:
    """The buyer's decision on a group."""
    return node.groups.set_status(caller, group_id, decision)
