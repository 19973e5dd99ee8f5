"""Everything that happened, in ledger order, and whom it concerns. History and the event feed both read this."""

from typing import Any

from sqlalchemy import Index

from flexledger.register.columns import Projected, Recorded, big, json, key


class EntryRow(Recorded, table=True):
    __tablename__ = "journal_entry"
    __table_args__ = (Index("ix_journal_entry_subject", "subject", "position"),)

    # Made from the block's number, so that a client's cursor outlives a rebuild.
    position: int = key()
    type: str
    subject: str
    by: int = big()
    details: dict[str, Any] = json()
    # The object as it then stood, where the entry made a new version of one.
    version: str | None = None
    for_tso: bool
    for_auditor: bool


class AudienceRow(Projected, table=True):
    __tablename__ = "journal_audience"
    __table_args__ = ({"sqlite_with_rowid": False},)

    party: int = key()
    position: int = key()
