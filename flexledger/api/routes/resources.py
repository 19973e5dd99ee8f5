"""Resources and their static lights."""

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import BSP, DSO, READER
from flexledger.api.routing import new_router
from flexledger.register.resources.models import NewResource, NewStaticLight, Resource, ResourceUpdate
from flexledger.register.values import GcpId, Page

router = new_router("/v1/resources", "resources")


@router.post("", status_code=201, openapi_extra=BSP)
def register_resource(resource: NewResource, caller: Caller, node: Node) -> Resource:
    """Register a GCP for the local market, the global one or both."""
    return node.resources.register(caller, resource)


@router.get("", openapi_extra=READER)
def list_resources(paging: Paging, caller: Caller, node: Node) -> Page[Resource]:
    """The resources that the caller may see, in order of registration."""
    return node.resources.search(caller, paging)


@router.get("/{gcp_id}", openapi_extra=READER)
def get_resource(gcp_id: GcpId, caller: Caller, node: Node) -> Resource:
    """A resource with its static light."""
    return node.resources.get(caller, gcp_id)


@router.patch("/{gcp_id}", openapi_extra=BSP)
def update_resource(gcp_id: GcpId, update: ResourceUpdate, caller: Caller, node: Node) -> Resource:
    """Change a resource. A new power, type, voltage, technology or DSO voids its static light."""
    return node.resources.update(caller, gcp_id, update)


@router.patch("/{gcp_id}/static-traffic-light", openapi_extra=DSO)
def set_static_light(gcp_id: GcpId, light: NewStaticLight, caller: Caller, node: Node) -> Resource:
    """Record how much of the declared power the grid can take."""
    return node.resources.set_static_light(caller, gcp_id, light)
