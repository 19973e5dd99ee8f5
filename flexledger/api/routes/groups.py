"""Groups, their members and their qualification."""

from typing import Annotated

from fastapi import Depends, Query

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import BSP, BUYER, READER
from flexledger.api.routing import new_router
from flexledger.register.groups.models import Group, GroupFilter, GroupUpdate, Members, NewGroup, Prequalification
from flexledger.register.ids import number_in, public_id
from flexledger.register.journal.models import Version
from flexledger.register.market.availability import Wanted
from flexledger.register.market.models import Availability
from flexledger.register.units import seconds
from flexledger.register.values import GcpId, Instant, Page, PerimeterIds

router = new_router("/v1/groups", "groups")


@router.post("", status_code=201, openapi_extra=BSP)
def create_group(group: NewGroup, caller: Caller, node: Node) -> Group:
    """Form a group for one market and one buyer, and request its qualification."""
    return node.groups.create(caller, group)


@router.get("", openapi_extra=READER)
def list_groups(wanted: Annotated[GroupFilter, Depends()], paging: Paging, caller: Caller, node: Node) -> Page[Group]:
    """The groups that the caller may see."""
    return node.groups.search(caller, wanted, paging)


@router.get("/{group_id}", openapi_extra=READER)
def get_group(group_id: str, caller: Caller, node: Node, as_of: Instant | None = None) -> Group:
    """A group with its members; with `as_of`, as the ledger had it then."""
    if as_of is not None:
        group = node.journal.as_of(caller, public_id("group", number_in("group", group_id)), Group, seconds(as_of))
        return group.model_copy(update={"expired": group.valid_until is not None and group.valid_until <= as_of})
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


@router.get("/{group_id}/history", openapi_extra=READER)
def list_group_history(group_id: str, paging: Paging, caller: Caller, node: Node) -> Page[Version[Group]]:
    """Every version of a group, with who made it."""
    return node.journal.history(caller, node.groups.get(caller, group_id).id, Group, paging)


@router.get("/{group_id}/availability", openapi_extra=READER)
def get_availability(
    group_id: str,
    wanted: Annotated[Wanted, Depends()],
    caller: Caller,
    node: Node,
    perimeter_ids: Annotated[PerimeterIds | None, Query()] = None,
) -> Availability:
    """What the group can sell in each slot and what limits it, and the most that one result can take."""
    return node.availabilities.of(caller, group_id, wanted, perimeter_ids)
