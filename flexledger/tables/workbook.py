"""Read the sheet of an XLSX workbook that holds the header."""

import io
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import cached_property
from itertools import chain, islice
from typing import Any

import openpyxl
from openpyxl.utils.escape import unescape

from flexledger.tables.cells import Cell, Record, clean_text, quoted, without_trailing_empties
from flexledger.tables.faults import Fault, TableError, Unreadable
from flexledger.tables.header import ROWS_SEARCHED, Layout, find_header, no_header
from flexledger.tables.limits import MAX_CELLS, MAX_EMPTY_ROWS, check_count, check_size

_FIX = "save it as .xlsx or as CSV"
_NOT_CALCULATED = Unreadable("the formula has no saved value; open the file in a spreadsheet and save it again")
# Spreadsheets keep 15 significant digits; the rest of a float is noise.
_SPREADSHEET_DIGITS = ".15g"
_VALUE_IN_XML = re.compile(rb"<[vt]>[^<]")


def read_workbook(data: bytes, layouts: Sequence[Layout], max_rows: int) -> Iterator[Record]:
    """The header, then every row below it that is not empty. Hidden sheets are passed over."""
    with _damage_refused():
        _check_archive(data)
        workbook = _Workbook(data)
        tables: dict[str, Iterator[Record]] = {}
        seen: list[Record] = []
        for name in workbook.visible_sheets():
            records = workbook.records(name)
            head = list(islice(records, ROWS_SEARCHED))
            if header := find_header(head, layouts):
                titles = head.index(header.record)
                if len(head) == ROWS_SEARCHED:
                    check_count(workbook.filled_rows(name) - titles - 1, max_rows, "rows")
                tables[name] = chain(head[titles:], records)
            seen += head
        if not tables:
            raise no_header(seen, layouts)
        if len(tables) > 1:
            names = ", ".join(quoted(name) for name in tables)
            raise TableError(Fault(f"several sheets have the header ({names}); delete or hide all but one"))
        yield from tables.popitem()[1]


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except (TableError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error type of its own: a damaged part can raise anything.
        raise TableError(Fault(f"the workbook is damaged or incomplete; {_FIX} again")) from error


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        check_size(sum(part.file_size for part in parts), "the unpacked workbook")
        names = set(archive.namelist())
        if "mimetype" in names:
            raise TableError(Fault(f"the file is an OpenDocument file (.ods); {_FIX}"))
        if "xl/workbook.bin" in names:
            raise TableError(Fault(f"the file is a binary Excel workbook (.xlsb); {_FIX}"))
        if "[Content_Types].xml" not in names or not any(name.startswith("xl/") for name in names):
            raise TableError(Fault("the file is a ZIP archive but no workbook; give the CSV or .xlsx file itself"))
        for part in parts:
            _check_part(archive, part)


def _check_part(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
    """Refuse a part that unpacks to more than it declares, before openpyxl unpacks it in one piece."""
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile("a compression that workbooks do not use")
    declared = part.file_size
    part.file_size += 1
    with archive.open(part) as stream:
        if len(stream.read(part.file_size)) > declared:
            raise zipfile.BadZipFile("a part is longer than declared")


class _Workbook:
    """openpyxl shows either formulas or their saved values, and only both tell an empty cell from an unsaved one."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._formulas = self._load(data_only=False)
        self._cells_read = 0
        self._empty_rows = 0

    @cached_property
    def _values(self) -> openpyxl.Workbook:
        return self._load(data_only=True)

    def _load(self, *, data_only: bool) -> openpyxl.Workbook:
        return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    def visible_sheets(self) -> list[str]:
        return [sheet.title for sheet in self._formulas.worksheets if sheet.sheet_state == "visible"]

    def filled_rows(self, sheet: str) -> int:
        """A quick count from the raw XML, since parsing a sheet only to find it too long takes many seconds."""
        worksheet: Any = self._formulas[sheet]
        with worksheet._get_source() as source:
            return sum(1 for row in source.read().split(b"</row>")[:-1] if _VALUE_IN_XML.search(row))

    def records(self, sheet: str) -> Iterator[Record]:
        saved_rows = None
        for number, row in _numbered_rows(self._formulas[sheet]):
            self._cells_read += len(row)
            check_count(self._cells_read, MAX_CELLS, "cells")
            if any(cell.data_type == "f" for cell in row):
                saved_rows = saved_rows or _numbered_rows(self._values[sheet])
                saved = next(cells for saved_number, cells in saved_rows if saved_number == number)
                cells = [_cell(value, formula=cell.data_type == "f") for cell, value in zip(row, saved, strict=True)]
            else:
                cells = [_cell(cell, formula=False) for cell in row]
            if without_trailing_empties(cells):
                yield Record(number, cells)
            else:
                self._empty_rows += 1
                check_count(self._empty_rows, MAX_EMPTY_ROWS, "empty rows")


def _numbered_rows(sheet: Any) -> Iterator[tuple[int, Sequence[Any]]]:
    sheet.reset_dimensions()  # Some programs declare too small a range, and openpyxl would stop at it.
    return enumerate(sheet.iter_rows(), start=1)


def _cell(cell: Any, *, formula: bool) -> Cell:
    value = cell.value
    if value is None:
        # A formula whose result is the empty text is saved with the type "str".
        return _NOT_CALCULATED if formula and cell.data_type != "str" else None
    if cell.data_type == "e":
        return Unreadable(f"the cell shows the error {quoted(value)}")
    return _typed(value)


def _typed(value: object) -> Cell:
    match value:
        case bool():
            return value
        case int():
            return Decimal(value)
        case float() if math.isfinite(value):
            return Decimal(format(value, _SPREADSHEET_DIGITS))
        case datetime():
            # Dates are fractions of a day, so a series filled down drifts by milliseconds.
            return (value + timedelta(milliseconds=500)).replace(microsecond=0)
        case date():
            return datetime.combine(value, time())
        case _:
            return clean_text(unescape(str(value)))
