"""The BSPs' monthly statements."""

from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import Annotated

from fastapi import Depends, Request, Response

from flexledger.adapters.sheets import Locale, SheetFormat
from flexledger.adapters.statement_files import write_statement
from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.exports import FILES, JSON, download, wanted_format
from flexledger.api.routes import BSP, READER
from flexledger.api.routing import new_router
from flexledger.register.statements.models import Acceptance, Month, Statement, StatementFilter, StatementSummary
from flexledger.register.values import Page, PartyCode

router = new_router("/v1/statements", "statements")

FORMAT = {"name": "format", "in": "query", "schema": {"type": "string", "enum": [JSON, *SheetFormat]}}
AS_FILES = {"parameters": [FORMAT], "responses": {"200": {"content": FILES}}}


@router.get("", openapi_extra=READER)
def list_statements(
    wanted: Annotated[StatementFilter, Depends()], paging: Paging, caller: Caller, node: Node
) -> Page[StatementSummary]:
    """Each BSP and month with a line that the caller may see, by month."""
    return node.statements.search(caller, wanted, paging)


@router.get("/{bsp_code}/{month}", response_model=Statement, openapi_extra=READER | AS_FILES)
def get_statement(
    bsp_code: PartyCode,
    month: Month,
    request: Request,
    response: Response,
    caller: Caller,
    node: Node,
    locale: Locale = Locale.EN,
) -> Statement | Response:
    """A line for each revision of a settlement that was recorded in the month. A buyer gets only its own."""
    kind = wanted_format(request)
    statement = node.statements.get(caller, bsp_code, month)
    if kind is None:
        response.headers.add_vary_header("Accept")
        return statement
    with ExitStack() as on_failure:
        file = on_failure.enter_context(TemporaryFile())
        write_statement(file, statement, kind, locale)
        on_failure.pop_all()
    return download(file, f"statement-{statement.bsp_code}-{month}", kind)


@router.post("/{bsp_code}/{month}/acceptance", openapi_extra=BSP)
def accept_statement(
    bsp_code: PartyCode, month: Month, acceptance: Acceptance, caller: Caller, node: Node
) -> Statement:
    """Accept every line that is not superseded: all of them, or none. 409 if the digest is not the statement's."""
    return node.statements.accept(caller, bsp_code, month, acceptance)
