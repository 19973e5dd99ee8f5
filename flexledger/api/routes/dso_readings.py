"""The readings that DSOs import from their meter files."""

from functools import partial
from typing import Annotated

from fastapi import Query, Response

from flexledger.adapters.meter_files import read_meter_file
from flexledger.api.dependencies import Caller, File, Node, OpenWindow, Paging
from flexledger.api.routes import DSO, READER
from flexledger.api.routing import TABLES, new_router, with_file
from flexledger.register.dso_readings.models import Import, SlotVersions, VersionProof
from flexledger.register.dso_readings.options import ImportQuery
from flexledger.register.units import seconds
from flexledger.register.values import GcpId, Page, SlotTime

router = new_router("/v1/resources/{gcp_id}/readings", "metering")


@router.post(
    "/import",
    status_code=201,
    responses={200: {"model": Import, "description": "Nothing was written."}},
    openapi_extra=with_file(DSO, *TABLES, "application/xml"),
)
def import_readings(
    gcp_id: GcpId, query: Annotated[ImportQuery, Query()], file: File, response: Response, caller: Caller, node: Node
) -> Import:
    """Import a meter file, recognised by its content: all of it or nothing. A changed value is a new version."""
    read = partial(read_meter_file, file, options=query)
    answer = node.dso_imports.take(caller, gcp_id, read, query.other_flow, query.dry_run)
    response.status_code = 200 if answer.id is None else 201
    return answer


@router.get("/versions", openapi_extra=READER)
def list_versions(gcp_id: GcpId, window: OpenWindow, paging: Paging, caller: Caller, node: Node) -> Page[SlotVersions]:
    """The slots that a DSO has imported, each with all its versions and with the device's reading."""
    return node.dso_versions.between(caller, gcp_id, window, paging)


@router.get("/proof", openapi_extra=READER)
def get_version_proof(
    gcp_id: GcpId, start: SlotTime, caller: Caller, node: Node, version: Annotated[int | None, Query(ge=1)] = None
) -> VersionProof:
    """A DSO's reading of one slot, by default the latest, and the path from it to a root on the ledger."""
    return node.dso_versions.proof(caller, gcp_id, seconds(start), version)
