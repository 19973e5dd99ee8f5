"""The readings that a settlement uses. A large group has millions, so they go from the driver straight into a dict."""

from contextlib import closing

from sqlmodel import Session

# A last batch and a last frame that leave nothing out.
EVERYTHING = (2**63 - 1, 2**63 - 1)


def net_wh(session: Session, resource: int, start: int, end: int, last_batch: int, last_frame: int) -> dict[int, int]:
    """Import less export by slot, as anchored up to a batch: the device's, or else the DSO's latest (MTR-6)."""
    # Drivers differ in their placeholders, and integers need none.
    window = f"resource = {resource:d} AND start >= {start:d} AND start < {end:d}"
    with closing(session.connection().connection.cursor()) as cursor:
        cursor.execute(
            f"SELECT start, import_wh - export_wh FROM dso_reading WHERE {window} AND batch <= {last_batch:d}"
            " AND import_wh IS NOT NULL AND export_wh IS NOT NULL ORDER BY start, batch"
        )
        found: dict[int, int] = dict(cursor.fetchall())
        cursor.execute(f"SELECT start, import_wh - export_wh FROM reading WHERE {window} AND frame <= {last_frame:d}")
        found.update(cursor.fetchall())
    return found
