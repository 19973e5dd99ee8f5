"""Yes and no, in Italian and English."""

from flexledger.tables.cells import Cell, as_text, quoted
from flexledger.tables.faults import Unreadable

_YES = ("sì", "sí", "si", "si'", "s", "vero", "v", "true", "t", "yes", "y", "1", "x")
_NO = ("no", "n", "falso", "false", "f", "0")
_WORDS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)


def read_boolean(cell: Cell) -> bool | Unreadable | None:
    if cell is None or isinstance(cell, Unreadable):
        return cell
    answer = _WORDS.get(as_text(cell).casefold())
    if answer is None:
        return Unreadable(f"{quoted(cell)} is neither yes nor no; write true or false")
    return answer
