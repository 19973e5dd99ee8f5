"""Exact numbers, written with a decimal point or a decimal comma."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Literal

from flexledger.tables.cells import Cell, Filled, quoted
from flexledger.tables.conventions import settle
from flexledger.tables.faults import Unreadable

DecimalMark = Literal[".", ","]

_MAX_CHARACTERS = 60
_PLAIN_SIGNS = str.maketrans("\u2212\u2019", "-'")


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{thousands} '])\d{{3}}(?:(?P=group)\d{{3}})*(?:[{mark}]\d+)?"
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,2}})?"
    return re.compile(rf"[+-]?(?:{grouped}|{plain})", re.ASCII)


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def read_decimals(
    columns: Sequence[Sequence[Cell]], decimal_mark: DecimalMark | None
) -> list[list[Decimal | Unreadable | None]]:
    return settle(columns, decimal_mark, _readings, _refusal)


def _readings(cell: Filled) -> dict[DecimalMark, Decimal]:
    if isinstance(cell, Decimal):
        return dict.fromkeys(_PATTERNS, cell)
    if not isinstance(cell, str) or len(cell) > _MAX_CHARACTERS:
        return {}
    text = cell.translate(_PLAIN_SIGNS)
    readings = {}
    for mark, pattern in _PATTERNS.items():
        if number := pattern.fullmatch(text):
            digits = text.replace(number["group"], "") if number["group"] else text
            readings[mark] = Decimal(digits.replace(mark, "."))
    return readings


def _refusal(cell: Filled, readings: Mapping[DecimalMark, Decimal]) -> Unreadable:
    if not readings:
        return Unreadable(f"{quoted(cell)} is not a number")
    if len(readings) == 1:
        return Unreadable(f"{quoted(cell)} is not written with the decimal mark that was given")
    fraction, thousands = sorted(readings.values(), key=abs)
    cause = f"{quoted(cell)} is ambiguous, as its mark may set off thousands or decimals"
    return Unreadable(f"{cause}; write {thousands} or {fraction}0", "decimal_mark")
