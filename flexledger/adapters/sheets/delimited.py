"""CSV as Excel expects it: UTF-8 with a byte-order mark, CRLF, and the separator of its regional settings."""

import codecs
import csv
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import IO

from flexledger.adapters.sheets.columns import Column, Item, Locale, Value

_SIGN = "[=+\\-@\uff1d\uff0b\uff0d\uff20]"
# Also after a separator: a spreadsheet with other settings splits the line elsewhere, whatever the quotes.
_AT_START, _INSIDE = rf"""(?=['"\s]*{_SIGN}|'*[\t\r])""", rf"""(?=['"]*{_SIGN})"""
_FORMULA = re.compile(rf"^{_AT_START}|(?<=[,;\t\r\n]){_INSIDE}")
_DEFUSED = re.compile(rf"^'{_AT_START}|(?<=[,;\t\r\n])'{_INSIDE}")


def defuse(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet could see the start of a formula."""
    return _FORMULA.sub("'", text)


def restore(text: str) -> str:
    """Undo `defuse`."""
    return _DEFUSED.sub("", text) if "'" in text else text


class CsvWriter:
    def __init__(self, file: IO[bytes], columns: list[Column], locale: Locale) -> None:
        self._columns = columns
        self._italian = locale is Locale.IT
        self._rows = csv.writer(codecs.getwriter("utf-8-sig")(file), delimiter=";" if self._italian else ",")
        self._rows.writerow(column.name for column in columns)

    def add(self, items: Iterable[Item]) -> None:
        self._rows.writerows([self._cell(column.value_in(item)) for column in self._columns] for item in items)

    def close(self) -> None:
        """Each row is written as it comes."""

    def _cell(self, value: Value) -> str:
        if isinstance(value, bool):
            return (("FALSO", "VERO") if self._italian else ("false", "true"))[value]
        if isinstance(value, Decimal):
            return _unambiguous(value).replace(".", "," if self._italian else ".")
        return defuse(value or "")


def _unambiguous(number: Decimal) -> str:
    """1.234 could be read as thousands, and 1.2340 cannot."""
    text = f"{number:f}"
    return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
