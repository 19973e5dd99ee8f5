"""DSOs' imports and every version of their readings. The vault's copy is each import's document."""

from flexledger.register.columns import Projected, Recorded, big, key


class ImportRow(Recorded, table=True):
    __tablename__ = "dso_import"

    # Imports and batches of frames are numbered in one series, so that one number bounds a settlement's inputs.
    batch: int = key()
    resource: int = big(index=True)
    dso: int = big()
    root: bytes
    document: bytes
    layout: str = ""
    file_sha256: str = ""


class DsoReadingRow(Projected, table=True):
    """One version of a slot. The one with the highest batch is in force."""

    __tablename__ = "dso_reading"
    __table_args__ = ({"sqlite_with_rowid": False},)

    resource: int = key()
    start: int = key()
    batch: int = key()
    import_wh: int | None = big(default=None)
    export_wh: int | None = big(default=None)
