"""A statement as one flat table. Lines, shares and totals have columns of their own, so a column's sum is right."""

from collections.abc import Iterator
from typing import IO

from flexledger.adapters.sheets import Column, Locale, SheetFormat, columns_of, open_sheet
from flexledger.adapters.sheets.columns import Item
from flexledger.register.statements.models import BuyerTotal, Line, LineShare, Statement

HEADING = ("row", "bsp_code", "month")
FIGURES = [column for model in (Line, LineShare, BuyerTotal) for column in columns_of(model)]
COLUMNS = [
    *(Column((name,), str) for name in HEADING),
    *{column.name: column for column in FIGURES if column.name != "shares"}.values(),
    Column(("closed",), bool),
    Column(("digest",), str),
]


def write_statement(file: IO[bytes], statement: Statement, kind: SheetFormat, locale: Locale) -> None:
    heading = {"bsp_code": statement.bsp_code, "month": statement.month}
    sheet = open_sheet(file, COLUMNS, kind, locale)
    try:
        sheet.add({**row, **heading, "row": name} for name, row in _rows(statement.model_dump(mode="json")))
    finally:
        sheet.close()


def _rows(statement: Item) -> Iterator[tuple[str, Item]]:
    for line in statement["lines"]:
        yield "line", line
        for share in line["shares"]:
            yield "share", share | {name: line[name] for name in ("id", "result_id", "revision", "buyer_code")}
    yield from (("buyer", total) for total in statement["buyers"])
    yield from (("brp", total) for total in statement["balance_responsible_parties"])
    yield "total", statement
