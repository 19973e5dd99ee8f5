"""Imports of resources and of static lights, and the templates for them."""

from collections.abc import Iterable
from contextlib import closing
from io import BytesIO
from typing import Annotated, Any

from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field
from starlette.requests import Request as HttpRequest

from flexledger.adapters.resource_files import read_sheet
from flexledger.adapters.resource_templates import light_columns, resource_columns
from flexledger.adapters.sheets import Column, Locale, SheetFormat, open_sheet
from flexledger.api.dependencies import Caller, File, Node
from flexledger.api.exports import FILES, download, wanted_format
from flexledger.api.routes import BSP, DSO
from flexledger.api.routing import TABLES, new_router, with_file
from flexledger.register.dso_readings.options import Mark
from flexledger.register.resources.imports import LightOfGcp
from flexledger.register.resources.models import BulkImport, NewResource
from flexledger.register.values import Request

DRY_RUN: dict[int | str, dict[str, Any]] = {200: {"model": BulkImport, "description": "A dry run found no fault."}}
TEMPLATE: dict[str, Any] = {"response_class": StreamingResponse, "responses": {200: {"content": FILES}}}

router = new_router("/v1/resources", "bulk")


class BulkQuery(Request):
    dry_run: bool = Field(False, description="Check the whole file, also against the ledger, and store nothing.")
    decimal_mark: Mark | None = Field(None, description="For a file whose numbers, such as 1.234, do not show it.")


class TemplateQuery(Request):
    format: SheetFormat | None = Field(None, description="By default as Accept asks, or else CSV.")
    locale: Locale = Locale.EN


class LightTemplateQuery(TemplateQuery):
    prefilled: bool = Field(False, description="With a row for each resource that waits for the caller's light.")


@router.post("/import", status_code=201, responses=DRY_RUN, openapi_extra=with_file(BSP, *TABLES))
def import_resources(
    query: Annotated[BulkQuery, Query()], file: File, response: Response, caller: Caller, node: Node
) -> BulkImport:
    """Register every row of a CSV or XLSX file, or none. A refusal lists each fault by row and column."""
    response.status_code = 200 if query.dry_run else 201
    sheet = read_sheet(file, NewResource, query.decimal_mark)
    return node.resource_imports.register(caller, sheet, dry_run=query.dry_run)


@router.post("/static-traffic-lights/import", status_code=201, responses=DRY_RUN, openapi_extra=with_file(DSO, *TABLES))
def import_static_lights(
    query: Annotated[BulkQuery, Query()], file: File, response: Response, caller: Caller, node: Node
) -> BulkImport:
    """Set the static light of every row of a CSV or XLSX file, or of none. One that is in force makes no event."""
    response.status_code = 200 if query.dry_run else 201
    sheet = read_sheet(file, LightOfGcp, query.decimal_mark)
    return node.resource_imports.set_static_lights(caller, sheet, dry_run=query.dry_run)


@router.get("/import/template", openapi_extra=BSP, **TEMPLATE)
def get_resource_template(query: Annotated[TemplateQuery, Query()], request: HttpRequest) -> StreamingResponse:
    """An empty file with the columns that an import of resources reads."""
    return _template("resources-template", resource_columns(), [], request, query.locale)


@router.get("/static-traffic-lights/import/template", openapi_extra=DSO, **TEMPLATE)
def get_static_light_template(
    query: Annotated[LightTemplateQuery, Query()], request: HttpRequest, caller: Caller, node: Node
) -> StreamingResponse:
    """A file with the columns that an import of static lights reads."""
    waiting = node.resource_imports.awaiting_light(caller) if query.prefilled else ()
    rows = (resource.model_dump(mode="json") for resource in waiting)
    return _template("static-lights-template", light_columns(prefilled=query.prefilled), rows, request, query.locale)


def _template(
    name: str, columns: list[Column], rows: Iterable[dict[str, Any]], request: HttpRequest, locale: Locale
) -> StreamingResponse:
    file, kind = BytesIO(), wanted_format(request) or SheetFormat.CSV
    with closing(open_sheet(file, columns, kind, locale)) as sheet:
        sheet.add(rows)
    return download(file, name, kind)
