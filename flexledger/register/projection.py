"""Bringing the read model up to the chain's head, event by event."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import inspect
from sqlmodel import Session

from flexledger.ledger.contracts import Contracts, Event
from flexledger.ledger.port import Chain
from flexledger.register import vault
from flexledger.register.columns import Projected, big, key
from flexledger.register.database import Database
from flexledger.register.errors import NodeError
from flexledger.register.journal.writer import JournalWriter, News

BLOCKS_A_STEP = 200

logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Change:
    """An event with its document. That is empty if the transaction came past this node, which then never got it."""

    session: Session
    event: Event
    document: Mapping[str, Any]
    journal: JournalWriter

    def tell(self, news: News) -> None:
        self.journal.add(self.event, news)

    def as_if_by(self, party: int) -> "Change":
        return replace(self, event=replace(self.event, fields={**self.event.fields, "by": party}))


Handlers = Mapping[str, Callable[[Change], None]]


class CursorRow(Projected, table=True):
    __tablename__ = "projection_cursor"

    id: int = key()
    block_number: int = big()
    block_hash: bytes


class Projector:
    def __init__(self, db: Database, chain: Chain, contracts: Contracts, handlers: Handlers) -> None:
        self._db = db
        self._chain = chain
        self._contracts = contracts
        self._handlers = handlers

    def check_chain(self) -> None:
        """Refuse a chain that is not the one the database was made from."""
        with self._db.read() as session:
            has_cursor = inspect(session.connection()).has_table(CursorRow.__tablename__)
            cursor = session.get(CursorRow, 1) if has_cursor else None
        if cursor is not None:
            blocks = self._chain.blocks(cursor.block_number, cursor.block_number)
            if not blocks or blocks[0].hash != cursor.block_hash:
                raise NodeError(
                    f"the chain no longer holds block {cursor.block_number} (0x{cursor.block_hash.hex()}), "
                    "which the database was built on; restore both from one backup"
                )

    def catch_up(self) -> None:
        caught_up = False
        while not caught_up:
            with self._db.write() as session:
                caught_up = self.step(session)

    def step(self, session: Session) -> bool:
        """Project the next blocks in the caller's transaction, and say whether the head was reached."""
        head = self._chain.head()
        cursor = session.get(CursorRow, 1) or CursorRow(id=1, block_number=0, block_hash=b"")
        last = min(head.number, cursor.block_number + BLOCKS_A_STEP)
        events = list(self._contracts.events(self._chain.logs(cursor.block_number + 1, last)))
        hashes = [event.document_hash or b"" for event in events]
        documents = vault.load(session, set(hashes) - {b""})
        journal = JournalWriter()
        for event, document_hash in zip(events, hashes, strict=True):
            document = documents.get((event.by, document_hash), {})
            if document_hash and not document:
                logger.warning(
                    "the vault lacks document 0x%s of %s in block %d",
                    document_hash.hex(),
                    event.name,
                    event.block.number,
                )
            if handler := self._handlers.get(event.name):
                handler(Change(session, event, document, journal))
        journal.flush(session)
        cursor.block_number = last
        cursor.block_hash = head.hash if last == head.number else self._chain.blocks(last, last)[0].hash
        session.add(cursor)
        return last == head.number
