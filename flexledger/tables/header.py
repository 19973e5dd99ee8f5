"""Find the header among the first rows, below any title."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from flexledger.tables.cells import Record, column_key, quoted
from flexledger.tables.faults import Fault, TableError

ROWS_SEARCHED = 50

# The columns by which a kind of file is recognised.
Layout = Collection[str]


class Header(NamedTuple):
    record: Record
    width: int


def find_header(records: Iterable[Record], layouts: Sequence[Layout]) -> Header | None:
    """The first of the widest rows that name all columns of a layout; a title may name one by chance."""
    wanted = [{column_key(name) for name in layout} for layout in layouts]
    best = None
    for record in records:
        keys = _keys(record)
        if any(names <= keys for names in wanted) and (best is None or len(keys) > best.width):
            best = Header(record, len(keys))
    return best


def no_header(records: Sequence[Record], layouts: Sequence[Layout]) -> TableError:
    """The refusal of a file without a header, which points at the row that comes nearest."""
    if not records:
        return TableError(Fault("the file is empty"))
    found, nearest, layout = 0, records[0], layouts[0]
    for record in records:
        keys = _keys(record)
        for candidate in layouts:
            if (count := sum(column_key(name) in keys for name in candidate)) > found:
                found, nearest, layout = count, record, candidate
    if found:
        missing = ", ".join(name for name in layout if column_key(name) not in _keys(nearest))
        return TableError(Fault(f"the header lacks these columns: {missing}", nearest.row))
    expected = "; or ".join(", ".join(layout) for layout in layouts)
    cause = f"none of the first {ROWS_SEARCHED} rows is a header with these columns: {expected}"
    first = next((cell for cell in nearest.cells if isinstance(cell, str)), None)
    return TableError(Fault(f"{cause} (row {nearest.row} begins {quoted(first)})" if first else cause))


def _keys(record: Record) -> set[str]:
    return {column_key(cell) for cell in record.cells if isinstance(cell, str)}
