"""Read users' CSV and XLSX files as people really save them.

    with open_table(data, ["start", "power_kw"], max_rows=100_000) as table:
        starts = table.instants(["start"], zone=rome)["start"]
        powers = table.decimals(["power_kw"])["power_kw"]
        for row, power in zip(table.rows, powers, strict=True):
            if power is None:
                table.refuse(row, "power_kw", "the power is missing")

An empty cell reads as None, and so does a faulty one. Leaving the block raises one `TableError` with every
fault found, so act on the values only after it.
"""

from flexledger.tables.cells import column_key
from flexledger.tables.faults import Fault, TableError, TableTooLargeError
from flexledger.tables.limits import MAX_BYTES
from flexledger.tables.reader import open_table
from flexledger.tables.table import Table

__all__ = ["MAX_BYTES", "Fault", "Table", "TableError", "TableTooLargeError", "column_key", "open_table"]
