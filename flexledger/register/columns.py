"""Column types that the tables share."""

from typing import Any

from sqlalchemy import JSON, BigInteger, Integer
from sqlmodel import Field, SQLModel

from flexledger.ledger.contracts import Event
from flexledger.register.values import LedgerRef

# SQLite's integers are 64 bits anyway, and only under this name does a key become the row id.
BIG = BigInteger().with_variant(Integer(), "sqlite")


def big(**options: Any) -> Any:
    return Field(sa_type=BIG, **options)


def key() -> Any:
    """A primary key that the ledger or the code assigns, never the database."""
    return big(primary_key=True, sa_column_kwargs={"autoincrement": False})


def json(**options: Any) -> Any:
    return Field(sa_type=JSON, **options)


class Projected(SQLModel):
    """A table of the read model: `rebuild` empties it and fills it again."""


class Recorded(Projected):
    """A row that remembers the transaction which last changed it."""

    tx_hash: bytes = b""
    block_number: int = big(default=0)
    block_hash: bytes = b""
    changed_at: int = big(default=0)

    def stamp(self, event: Event) -> None:
        self.tx_hash = event.tx_hash
        self.block_number = event.block.number
        self.block_hash = event.block.hash
        self.changed_at = event.block.time

    @property
    def ledger(self) -> LedgerRef:
        return ledger_ref(self.tx_hash, self.block_number, self.block_hash)


def ledger_ref(tx_hash: bytes, block_number: int, block_hash: bytes) -> LedgerRef:
    return LedgerRef(tx_hash=f"0x{tx_hash.hex()}", block_number=block_number, block_hash=f"0x{block_hash.hex()}")
