"""Bounds on the time and memory that one file can take."""

from flexledger.tables.faults import Fault, TableTooLargeError

MAX_BYTES = 50 * 2**20
MAX_LINE_CHARACTERS = 2**20
MAX_COLUMNS = 2**14
MAX_CELLS = 20_000_000
# A whole sheet of them: spreadsheets save empty rows that were once formatted.
MAX_EMPTY_ROWS = 2**20


def check_size(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise TableTooLargeError(Fault(f"{what} is larger than the limit of {MAX_BYTES // 2**20} MiB"))


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise TableTooLargeError(Fault(f"the file has more than the limit of {limit:,} {what}"))
