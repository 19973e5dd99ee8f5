"""Resources and their static lights."""

from typing import Annotated

from fastapi import Depends

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import BSP, DSO, READER
from flexledger.api.routing import new_router
from flexledger.register.journal.models import Version
from flexledger.register.parties.models import Suspension
from flexledger.register.resources.models import (
    NewResource,
    NewStaticLight,
    NewUnavailability,
    Resource,
    ResourceFilter,
    ResourceUpdate,
    Retirement,
    Unavailability,
)
from flexledger.register.units import seconds
from flexledger.register.values import GcpId, Instant, Page

router = new_router("/v1/resources", "resources")


@router.post("", status_code=201, openapi_extra=BSP)
def register_resource(resource: NewResource, caller: Caller, node: Node) -> Resource:
    """Register a GCP for the local market, the global one or both."""
    return node.resources.register(caller, resource)


@router.get("", openapi_extra=READER)
def list_resources(
    wanted: Annotated[ResourceFilter, Depends()], paging: Paging, caller: Caller, node: Node
) -> Page[Resource]:
    """The resources that the caller may see, in order of registration.

    `colour` and `min_free_kw` look at `direction`, or at either. Free power is validated power that no result holds and
    that is available from `start` to `end`, by default in the next slot.
    """
    return node.resources.search(caller, wanted, paging)


@router.get("/{gcp_id}", openapi_extra=READER)
def get_resource(gcp_id: GcpId, caller: Caller, node: Node, as_of: Instant | None = None) -> Resource:
    """A resource with its static light; with `as_of`, as the ledger had it then."""
    if as_of is not None:
        return node.journal.as_of(caller, gcp_id, Resource, seconds(as_of))
    return node.resources.get(caller, gcp_id)


@router.patch("/{gcp_id}", openapi_extra=BSP)
def update_resource(gcp_id: GcpId, update: ResourceUpdate, caller: Caller, node: Node) -> Resource:
    """Change a resource. A new power, type, voltage, technology or DSO voids its static light."""
    return node.resources.update(caller, gcp_id, update)


@router.patch("/{gcp_id}/static-traffic-light", openapi_extra=DSO)
def set_static_light(gcp_id: GcpId, light: NewStaticLight, caller: Caller, node: Node) -> Resource:
    """Record how much of the declared power the grid can take."""
    return node.resources.set_static_light(caller, gcp_id, light)


@router.get("/{gcp_id}/history", openapi_extra=READER)
def list_resource_history(gcp_id: GcpId, paging: Paging, caller: Caller, node: Node) -> Page[Version[Resource]]:
    """Every version of a resource and its static light, from the time in which it was the caller's to see."""
    return node.journal.history(caller, gcp_id, Resource, paging)


@router.patch("/{gcp_id}/suspension", openapi_extra=DSO)
def suspend_resource(gcp_id: GcpId, suspension: Suspension, caller: Caller, node: Node) -> Resource:
    """Keep a resource out of new results, or lift that."""
    return node.resource_life.set_suspended(caller, gcp_id, suspension)


@router.patch("/{gcp_id}/retirement", openapi_extra=BSP)
def retire_resource(gcp_id: GcpId, retirement: Retirement, caller: Caller, node: Node) -> Resource:
    """Retire a resource, or bring it back. Results already recorded stand."""
    return node.resource_life.set_retired(caller, gcp_id, retirement)


@router.post("/{gcp_id}/unavailabilities", status_code=201, openapi_extra=BSP)
def declare_unavailability(gcp_id: GcpId, period: NewUnavailability, caller: Caller, node: Node) -> Unavailability:
    """Keep a resource out of new results that overlap a period."""
    return node.resource_life.declare_unavailable(caller, gcp_id, period)


@router.get("/{gcp_id}/unavailabilities", openapi_extra=READER)
def list_unavailabilities(gcp_id: GcpId, paging: Paging, caller: Caller, node: Node) -> Page[Unavailability]:
    """The periods for which a resource was declared unavailable."""
    return node.resource_life.unavailabilities(caller, gcp_id, paging)


@router.delete("/{gcp_id}/unavailabilities/{unavailability_id}", openapi_extra=BSP)
def withdraw_unavailability(gcp_id: GcpId, unavailability_id: str, caller: Caller, node: Node) -> Unavailability:
    """Withdraw a period that has not ended."""
    return node.resource_life.withdraw_unavailability(caller, gcp_id, unavailability_id)
