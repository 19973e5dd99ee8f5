"""The BSPs' monthly statements. A month is written like `2026-06`."""

from pathlib import Path

from flexledger.client.connection import Connection
from flexledger.client.files import Locale
from flexledger.client.listing import Listing
from flexledger.client.wire import fields, path
from flexledger.register.statements.models import Acceptance, Statement, StatementFilter, StatementSummary


class Statements(Connection):
    def list_statements(self, wanted: StatementFilter | None = None) -> Listing[StatementSummary]:
        return self._list(StatementSummary, "/v1/statements", **fields(wanted))

    def get_statement(self, bsp_code: str, month: str) -> Statement:
        return self._get(Statement, path("/v1/statements/{}/{}", bsp_code, month))

    def export_statement(self, bsp_code: str, month: str, out: Path, *, locale: Locale = "en") -> None:
        """Save it as a `.csv` or `.xlsx` file."""
        self._export(path("/v1/statements/{}/{}", bsp_code, month), out, locale)

    def accept_statement(self, bsp_code: str, month: str, acceptance: Acceptance) -> Statement:
        """Accept all its lines, unless it has changed since you read its digest."""
        return self._write(Statement, "POST", path("/v1/statements/{}/{}/acceptance", bsp_code, month), acceptance)
