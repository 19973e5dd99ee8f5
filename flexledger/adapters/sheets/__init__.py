"""Write rows as CSV or XLSX, so that a spreadsheet shows them as they are and runs none of them."""

from typing import IO

from flexledger.adapters.sheets.columns import Column, Locale, SheetFormat, SheetWriter, columns_of
from flexledger.adapters.sheets.delimited import CsvWriter

__all__ = ["Column", "Locale", "SheetFormat", "columns_of", "open_sheet"]


def open_sheet(file: IO[bytes], columns: list[Column], kind: SheetFormat, locale: Locale) -> SheetWriter:
    """The file is whole once the writer is closed."""
    if kind is SheetFormat.CSV:
        return CsvWriter(file, columns, locale)
    from flexledger.adapters.sheets.workbook import XlsxWriter  # openpyxl is slow to import.

    return XlsxWriter(file, columns)
