"""Dynamic traffic lights."""

from typing import Annotated

from fastapi import Depends

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import DSO, READER
from flexledger.api.routing import new_router
from flexledger.register.journal.models import Version
from flexledger.register.lights.models import Light, LightConflict, NewDefault, NewLights, RecordedLights, SentLights
from flexledger.register.lights.service import LightFilter
from flexledger.register.values import Label, Page, PartyCode

router = new_router("/v1/dynamic-traffic-lights", "dynamic traffic lights")


@router.post("", status_code=201, openapi_extra=DSO)
def set_lights(lights: NewLights, caller: Caller, node: Node) -> RecordedLights:
    """Set a perimeter's lights. The answer says from when they apply, and which results they conflict with."""
    return node.lights.set_lights(caller, lights)


@router.put("/default", openapi_extra=DSO)
def set_default_light(default: NewDefault, caller: Caller, node: Node) -> RecordedLights:
    """Set what holds where no light was sent, from the next gate's hour. Green takes a default away."""
    return node.lights.set_default(caller, default)


@router.get("", openapi_extra=READER)
def list_lights(wanted: Annotated[LightFilter, Depends()], paging: Paging, caller: Caller, node: Node) -> Page[Light]:
    """The light in force for each slot and direction; with `as_of`, as the ledger had it then."""
    return node.lights.in_force(caller, wanted, paging)


@router.get("/history", openapi_extra=READER)
def list_light_history(
    perimeter_id: Label, paging: Paging, caller: Caller, node: Node, dso_code: PartyCode | None = None
) -> Page[Version[SentLights]]:
    """Every light and default sent for a perimeter, late ones too."""
    return node.lights.history(caller, perimeter_id, dso_code, paging)


@router.get("/conflicts", openapi_extra=READER)
def list_conflicts(paging: Paging, caller: Caller, node: Node) -> Page[LightConflict]:
    """The results that stand although a light has since tightened below what is sold."""
    return node.lights.conflicts(caller, paging)
