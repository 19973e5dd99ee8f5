"""Files of resources and of static lights, read into the requests that a single row would be."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from flexledger.adapters.sheets import Column, columns_of
from flexledger.adapters.sheets.delimited import restore
from flexledger.register.dso_readings.options import OPTION_NAMES, Mark
from flexledger.register.resources.imports import MAX_ROWS, Row, Sheet
from flexledger.register.resources.models import Resource
from flexledger.register.resources.screening import RowFault
from flexledger.register.values import fault_message
from flexledger.tables import Table, TableError, open_table

# What an exported list has beside the fields of a request.
READ_ONLY = {column.name for column in columns_of(Resource)}
# Codes that a spreadsheet takes for numbers: their digits, and the fewest that can be left of one.
CODE_DIGITS = {"location": (6, 4), "bsp_code": (11, 5), "dso_code": (11, 5), "brp_code": (11, 5)}
_WHOLE_NUMBER = re.compile(r"([0-9]+)(?:[.,]0{1,2})?")
_ROUNDED_NUMBER = re.compile(r"[0-9](?:[.,][0-9]+)?[Ee]\+[0-9]+")


def read_sheet(data: bytes, model: type[Row], decimal_mark: Mark | None) -> Sheet[Row]:
    """Raises TableError if the file holds no such table. The faults of its rows are in the sheet."""
    required = [name for name, field in model.model_fields.items() if field.is_required()]
    rows = None
    try:
        with open_table(data, required, max_rows=MAX_ROWS, option_names=OPTION_NAMES) as table:
            ignored = _unknown_columns(table, model)
            values = _values(table, columns_of(model), decimal_mark, defused=not data.startswith(b"PK"))
            _refuse_repeats(table, values["gcp_id"])
            rows = _requests(table, model, values)
    except TableError:
        if rows is None:
            raise
    faults = [RowFault(fault.row, fault.column, fault.cause) for fault in table.faults]
    # An unreadable optional cell reads as empty, and the ledger must not be asked about such a row.
    for fault in faults:
        rows.pop(fault.row or 0, None)
    return Sheet(rows, faults, table.columns, ignored)


def _unknown_columns(table: Table, model: type[Row]) -> list[str]:
    """Refuses one that resembles a field which the file lacks, and returns the others."""
    lacking = [name for name in model.model_fields if name not in table.columns]
    unknown = [key for key in table.columns if key not in model.model_fields and key not in READ_ONLY]
    for key in unknown:
        if meant := get_close_matches(key, lacking, 1) or [name for name in lacking if key in name.split("_")[:1]]:
            table.refuse(table.header_row, key, f"is not a known column; name it {meant[0]}, or delete it")
    return [table.columns[key] for key in unknown]


def _values(table: Table, columns: list[Column], mark: Mark | None, *, defused: bool) -> dict[str, Sequence[Any]]:
    numbers = [column.name for column in columns if column.is_number]
    values: dict[str, Sequence[Any]] = {**table.decimals(numbers, decimal_mark=mark.character if mark else None)}
    for column in columns:
        if column.kind is bool:
            values[column.name] = table.booleans(column.name)
        elif column.name in CODE_DIGITS:
            values[column.name] = _codes(table, column.name)
        elif not column.is_number:
            values[column.name] = [restore(text) if text and defused else text for text in table.texts(column.name)]
    return values


def _codes(table: Table, column: str) -> list[str | None]:
    """With the leading zeros that a spreadsheet dropped."""
    digits, fewest = CODE_DIGITS[column]
    texts = table.texts(column)
    whole: dict[str | None, str] = {
        text: number[1].zfill(digits)
        for text in set(texts)
        if text and (number := _WHOLE_NUMBER.fullmatch(text)) and len(number[1]) >= fewest
    }
    for row, text in zip(table.rows, texts, strict=True):
        if text and text not in whole and _ROUNDED_NUMBER.fullmatch(text):
            table.refuse(
                row, column, "a spreadsheet has rounded this code; format the column as text and type it again"
            )
    return [whole.get(text, text) for text in texts]


def _refuse_repeats(table: Table, gcp_ids: Sequence[str | None]) -> None:
    first_rows: dict[str, int] = {}
    for row, gcp_id in zip(table.rows, gcp_ids, strict=True):
        if gcp_id and (first := first_rows.setdefault(gcp_id.upper(), row)) != row:
            table.refuse(row, "gcp_id", f"repeats the GCP of row {first}")


def _requests(table: Table, model: type[Row], values: dict[str, Sequence[Any]]) -> dict[int, Row]:
    if not table.rows:
        table.refuse(table.header_row, None, "there are no rows below the header")
    requests = {}
    for row, cells in zip(table.rows, zip(*values.values(), strict=True), strict=True):
        try:
            filled = {name: cell for name, cell in zip(values, cells, strict=True) if cell is not None}
            requests[row] = model.model_validate(filled)
        except ValidationError as error:
            for fault in error.errors(include_url=False, include_input=False):
                table.refuse(row, str(fault["loc"][0]), fault_message(fault))
    return requests
