"""XLSX, written row by row. Text is stored as text, so it needs no defusing."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import IO, Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from flexledger.adapters.sheets.columns import Column, Item, Value
from flexledger.register.errors import Invalid

SHEET_ROWS = 2**20
CELL_CHARACTERS = 32_767
EXACT_DIGITS = 15
TEXT_FORMAT = "@"
LEAST_WIDTH = 18
# What XML cannot hold or would change, and text that looks like the escape for it.
_TO_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


class XlsxWriter:
    def __init__(self, file: IO[bytes], columns: list[Column]) -> None:
        self._file = file
        self._columns = columns
        self._workbook = Workbook(write_only=True)
        self._begin_sheet()

    def add(self, items: Iterable[Item]) -> None:
        for item in items:
            if self._rows == SHEET_ROWS:
                self._begin_sheet()
            self._sheet.append([self._cell(column.value_in(item)) for column in self._columns])
            self._rows += 1

    def close(self) -> None:
        self._workbook.save(self._file)

    def _begin_sheet(self) -> None:
        self._sheet: Any = self._workbook.create_sheet(f"Sheet{len(self._workbook.worksheets) + 1}")
        self._sheet.freeze_panes = "A2"
        for number, column in enumerate(self._columns, 1):
            letter = get_column_letter(number)
            whole_column = self._sheet.column_dimensions[letter]
            whole_column.width = max(LEAST_WIDTH, *(len(text) + 2 for text in (column.name, *column.offered)))
            if not column.is_number and column.kind is not bool:
                # So that a code typed below the last row keeps its leading zeros too.
                whole_column.number_format = TEXT_FORMAT
            if column.offered:
                offer = DataValidation(type="list", formula1=f'"{",".join(column.offered)}"', allow_blank=True)
                offer.add(f"{letter}2:{letter}{SHEET_ROWS}")
                self._sheet.data_validations.append(offer)
        headings = [self._text(column.name) for column in self._columns]
        for heading in headings:
            heading.font = Font(bold=True)
        self._sheet.append(headings)
        self._rows = 1

    def _cell(self, value: Value) -> Any:
        if isinstance(value, str):
            return self._text(value)
        if not isinstance(value, Decimal):
            return value
        cell = WriteOnlyCell(self._sheet, f"{value:f}")
        # Given as digits, since openpyxl would pass a number through a float. A longer one would be rounded.
        cell.data_type = "n" if len(value.as_tuple().digits) <= EXACT_DIGITS else "s"
        return cell

    def _text(self, text: str) -> Any:
        escaped = _TO_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
        if len(escaped) > CELL_CHARACTERS:
            raise Invalid(f"A value is longer than the {CELL_CHARACTERS:,} characters of a cell; ask for format=csv.")
        cell = WriteOnlyCell(self._sheet, escaped)
        cell.data_type = "s"
        cell.number_format = TEXT_FORMAT
        return cell
