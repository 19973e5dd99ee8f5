"""All that the register asks of a chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol


class Reverted(Exception):
    """A contract refused. The reason is the contract's own, or says that gas ran out."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class InvalidTransaction(Exception):
    """No block can hold this: it is malformed, out of turn, or signed for another chain."""


class LedgerError(Exception):
    """The chain or its keys cannot be opened. The text is fit to show."""


@dataclass(frozen=True, slots=True)
class Head:
    number: int
    hash: bytes
    time: int


@dataclass(frozen=True, slots=True)
class Log:
    block: Head
    tx_hash: bytes
    address: bytes
    topics: tuple[bytes, ...]
    data: bytes


@dataclass(frozen=True, slots=True)
class Receipt:
    block: Head
    tx_hash: bytes
    gas_used: int
    failure: str | None
    logs: tuple[Log, ...]


@dataclass(frozen=True, slots=True)
class Block:
    """A block as it was hashed: the RLP of its header and of each transaction."""

    number: int
    hash: bytes
    header: bytes
    transactions: tuple[bytes, ...]


class Chain(Protocol):
    """Any thread may read. `nonce`, `rehearse`, `abandon` and `send` belong to one writer."""

    @property
    def chain_id(self) -> int: ...

    def head(self) -> Head: ...

    def now(self) -> int:
        """The time that a block made now would carry."""

    def call(self, sender: bytes, to: bytes, data: bytes) -> bytes:
        """Run a call on the head's state and keep nothing. Raises Reverted."""

    def nonce(self, account: bytes) -> int:
        """The account's next nonce, counting what has been rehearsed."""

    def rehearse(self, transaction: bytes) -> None:
        """Raise Reverted if this would fail after those rehearsed so far, so that refusals stay off the chain."""

    def abandon(self) -> None:
        """Forget what has been rehearsed."""

    def send(self, transactions: Sequence[bytes]) -> list[Receipt]:
        """Return once these are durably in blocks, in this order, whether they succeeded or not."""

    def receipt(self, tx_hash: bytes) -> Receipt | None: ...

    def logs(self, first_block: int, last_block: int) -> list[Log]: ...

    def blocks(self, first_block: int, last_block: int) -> list[Block]: ...

    def close(self) -> None: ...
