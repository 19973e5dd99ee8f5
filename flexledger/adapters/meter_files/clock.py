"""A time of day that stands in a column of its own."""

import re

from flexledger.register.calendar import DAY_S
from flexledger.tables import Table
from flexledger.tables.cells import quoted

_SPELT = re.compile(r"(\d\d?)[:.](\d\d)(?:[:.](\d\d))?(?: ?([ap])m)?", re.ASCII | re.IGNORECASE)
_PACKED = re.compile(r"(\d{1,6})(?:[.,]0+)?", re.ASCII)


def read_clock(table: Table, column: str, *, packed: bool) -> list[int | None]:
    """Seconds from midnight. `packed` also takes hhmmss, whose leading zeros a spreadsheet drops."""
    found = []
    for row, text in zip(table.rows, table.texts(column), strict=True):
        found.append(_seconds(text or "", packed))
        if found[-1] is None:
            table.refuse(row, column, f"{quoted(text)} is not a time like 18:15" if text else "the time is missing")
    return found


def _seconds(text: str, packed: bool) -> int | None:
    if packed and (digits := _PACKED.fullmatch(text)):
        text = "{}{}:{}{}:{}{}".format(*digits[1].zfill(6))
    if not (spelt := _SPELT.fullmatch(text)):
        return None
    hour, minute, second = (int(part or 0) for part in spelt.groups()[:3])
    if half := spelt[4]:
        hour = hour % 12 + (12 if half in "pP" else 0)
    seconds = hour * 3_600 + minute * 60 + second
    return seconds if minute < 60 and second < 60 and seconds <= DAY_S else None
