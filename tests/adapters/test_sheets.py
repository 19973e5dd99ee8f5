import csv
import io
from contextlib import closing

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.escape import unescape
from pydantic import BaseModel

from flexledger.adapters.sheets import Locale, SheetFormat, columns_of, open_sheet, workbook
from flexledger.adapters.sheets.delimited import defuse, restore
from flexledger.register.errors import Invalid
from flexledger.register.values import Money

TRICKY = st.text("=+-@'\" ,;\t\r\n1a", max_size=8)


class Line(BaseModel):
    text: str | None = None
    amount: Money | None = None
    count: int | None = None
    names: list[str] | None = None


def written(items, kind=SheetFormat.CSV, locale=Locale.EN):
    file = io.BytesIO()
    with closing(open_sheet(file, columns_of(Line), kind, locale)) as sheet:
        sheet.add(items)
    return file.getvalue().decode("utf-8-sig") if kind is SheetFormat.CSV else openpyxl.load_workbook(file)


@settings(derandomize=True, max_examples=500, deadline=None)
@given(TRICKY, st.sampled_from(Locale), st.sampled_from(",;\t"))
def test_no_cell_begins_a_formula_whatever_separator_the_spreadsheet_expects(text, locale, separator):
    rows = csv.reader(io.StringIO(written([{"text": text}], locale=locale), newline=""), delimiter=separator)
    assert not [cell for row in rows for cell in row if cell.startswith(("=", "+", "-", "@"))]
    assert restore(defuse(text)) == text


def test_numbers_and_lists_in_csv():
    items = [{"amount": "-12.50", "count": 2**53 + 1, "names": ["a", "b"]}, {"amount": "1.234", "names": ["a,b"]}]
    assert written(items, locale=Locale.IT).splitlines()[1:] == [
        ";-12,50;9007199254740993;a, b",
        ';1,2340;;"[""a,b""]"',
    ]


def test_a_workbook_loses_nothing(monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 2)
    items = [{"text": "\x01\r_x0041_", "count": 2**53 + 1}, {"text": "#N/A", "amount": "-0.07"}]
    first, second = (sheet[2] for sheet in written(items, SheetFormat.XLSX))
    assert (unescape(first[0].value), first[2].value) == ("\x01\r_x0041_", "9007199254740993")
    assert (second[0].data_type, second[1].value) == ("s", -0.07)
    with pytest.raises(Invalid, match="format=csv"):
        written([{"text": "x" * 32_768}], SheetFormat.XLSX)
