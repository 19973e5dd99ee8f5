"""The one writer to the chain. A write lands whole and once, or not at all, also across a crash.

It takes all writes that are waiting and, for the lot of them: rehearses each, so that a refused one
leaves no trace; stores the signed transactions with their documents; sends them; projects the events
and strikes the intents in one SQL transaction; answers. After a crash or a failed store it first
finishes the intents that it finds, and drops those that the ledger would no longer take.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field

import rlp
from sqlmodel import Field, Session, SQLModel, col, delete, select

from flexledger.ledger.contracts import Call
from flexledger.ledger.keystore import Keystore
from flexledger.ledger.port import Chain, InvalidTransaction, LedgerError, Receipt, Reverted
from flexledger.ledger.transactions import sign_transaction, transaction_hash
from flexledger.register import idempotency, vault
from flexledger.register.caller import Caller
from flexledger.register.columns import big
from flexledger.register.database import Database
from flexledger.register.documents import Document
from flexledger.register.errors import Conflict, Unavailable
from flexledger.register.projection import Projector

MAX_GROUP = 64

logger = logging.getLogger(__name__)


class IntentRow(SQLModel, table=True):
    __tablename__ = "intent"

    position: int | None = big(default=None, primary_key=True)
    last_tx_hash: bytes = Field(unique=True)
    transactions: bytes


@dataclass
class _Write:
    caller: Caller
    calls: Sequence[Call]
    documents: Sequence[Document]
    done: Future[Receipt] = field(default_factory=Future)
    transactions: list[bytes] = field(default_factory=list)


@dataclass
class _Task:
    run: Callable[[], None]
    done: Future[None] = field(default_factory=Future)


class Outbox:
    def __init__(self, db: Database, chain: Chain, keystore: Keystore, projector: Projector) -> None:
        self._db = db
        self._chain = chain
        self._keystore = keystore
        self._projector = projector
        self._waiting: deque[_Write | _Task] = deque()
        self._wake = threading.Condition()
        self._closed = False
        self._unfinished = True
        self._finish_stored()
        self._thread = threading.Thread(target=self._work, name="outbox", daemon=True)
        self._thread.start()

    def write(self, caller: Caller, calls: Sequence[Call], documents: Sequence[Document]) -> Receipt:
        """Land all of the calls or none, and return the last one's receipt. Raises Reverted."""
        write = _Write(caller, calls, documents)
        self._enqueue(write)
        return write.done.result()

    def landed_before(self, caller: Caller) -> Receipt | None:
        """The receipt of the write that an earlier try of this request made, if any."""
        if caller.request is None:
            return None
        self.finish_pending()
        with self._db.read() as session:
            row = idempotency.find(session, caller.party, caller.request)
        return self._chain.receipt(row.tx_hash) if row and row.tx_hash else None

    def between_writes(self, run: Callable[[], None]) -> None:
        task = _Task(run)
        self._enqueue(task)
        task.done.result()

    def finish_pending(self) -> None:
        """Make sure that no write which a failure cut short can still land later."""
        if self._unfinished:
            self.between_writes(lambda: None)

    def close(self) -> None:
        with self._wake:
            self._closed = True
            self._wake.notify()
        self._thread.join()

    def _enqueue(self, job: _Write | _Task) -> None:
        with self._wake:
            if self._closed:
                raise Unavailable("The node is stopping.")
            self._waiting.append(job)
            self._wake.notify()

    def _work(self) -> None:
        while jobs := self._take():
            try:
                self._finish_stored()
                if isinstance(jobs[0], _Task):
                    jobs[0].run()
                    self._projector.catch_up()
                    jobs[0].done.set_result(None)
                else:
                    self._commit([job for job in jobs if isinstance(job, _Write)])
            except Exception:
                logger.exception("a write to the ledger failed")
                self._unfinished = True
                self._chain.abandon()
                for job in jobs:
                    if not job.done.done():
                        job.done.set_exception(Unavailable("The node could not store the write; its log says why."))

    def _take(self) -> list[_Write | _Task]:
        """Single calls share a block. A write of several goes alone, as its refusal abandons the block."""
        with self._wake:
            self._wake.wait_for(lambda: self._waiting or self._closed)
            jobs = [self._waiting.popleft()] if self._waiting else []
            while self._waiting and len(jobs) < MAX_GROUP and _is_single(jobs[0]) and _is_single(self._waiting[0]):
                jobs.append(self._waiting.popleft())
            return jobs

    def _commit(self, writes: Sequence[_Write]) -> None:
        accepted = []
        refused: list[tuple[_Write, Exception]] = []
        for write in writes:
            try:
                self._rehearse(write)
                accepted.append(write)
            except Reverted as refusal:
                refused.append((write, refusal))
            except (LedgerError, InvalidTransaction) as error:
                logger.error("a write of party %d cannot be made: %s", write.caller.party, error)
                refused.append((write, Unavailable("The node could not sign the write; its log says why.")))
        if accepted:
            try:
                with self._db.write() as session:
                    for write in accepted:
                        _store(session, write)
            except Conflict as clash:
                # Another request took this write's idempotency key meanwhile. The others are rehearsed without it.
                self._chain.abandon()
                self._commit([other for other in writes if other is not write])
                write.done.set_exception(clash)
                return
            receipts = iter(self._send([write.transactions for write in accepted]))
            for write in accepted:
                _answer(write, [next(receipts) for _ in write.transactions])
        self._chain.abandon()
        # Only now, so that the loser of a race can read the write that beat it.
        for write, reason in refused:
            write.done.set_exception(reason)

    def _rehearse(self, write: _Write) -> None:
        key = self._keystore.key_of(write.caller.account)
        write.transactions = []
        for call in write.calls:
            nonce = self._chain.nonce(write.caller.account)
            write.transactions.append(sign_transaction(key, self._chain.chain_id, nonce, call.to, call.data))
            self._chain.rehearse(write.transactions[-1])

    def _finish_stored(self) -> None:
        if self._unfinished:
            with self._db.read() as session:
                stored = session.exec(select(IntentRow.transactions).order_by(col(IntentRow.position))).all()
            intents, dropped = [], []
            for intent in map(rlp.decode, stored):
                if self._can_finish(intent):
                    intents.append(intent)
                else:
                    dropped.append(transaction_hash(intent[-1]))
            self._send(intents, dropped)
            self._chain.abandon()
            self._unfinished = False

    def _can_finish(self, intent: Sequence[bytes]) -> bool:
        """A gate may have passed since it was stored, or its nonce be out of turn. Nobody was told that it landed."""
        if self._chain.receipt(transaction_hash(intent[0])):
            return True
        try:
            for transaction in intent:
                self._chain.rehearse(transaction)
        except (Reverted, InvalidTransaction) as error:
            logger.warning("an interrupted write is dropped, as the ledger no longer takes it: %s", error)
            return False
        return True

    def _send(self, intents: Sequence[Sequence[bytes]], dropped: Sequence[bytes] = ()) -> list[Receipt]:
        transactions = {transaction_hash(transaction): transaction for intent in intents for transaction in intent}
        known = {tx_hash: found for tx_hash in transactions if (found := self._chain.receipt(tx_hash))}
        if unsent := [transaction for tx_hash, transaction in transactions.items() if tx_hash not in known]:
            known |= {receipt.tx_hash: receipt for receipt in self._chain.send(unsent)}
        receipts = [known.get(tx_hash) or self._lost_receipt(tx_hash) for tx_hash in transactions]
        void = [*dropped, *(receipt.tx_hash for receipt in receipts if receipt.failure is not None)]
        with self._db.write() as session:
            caught_up = self._projector.step(session)
            session.exec(delete(IntentRow))
            idempotency.release(session, void)
        if not caught_up:
            self._projector.catch_up()
        return receipts

    def _lost_receipt(self, tx_hash: bytes) -> Receipt:
        if (receipt := self._chain.receipt(tx_hash)) is None:
            raise Unavailable(f"Transaction 0x{tx_hash.hex()} was sent and has no receipt.")
        return receipt


def _is_single(job: _Write | _Task) -> bool:
    return isinstance(job, _Write) and len(job.calls) == 1


def _store(session: Session, write: _Write) -> None:
    last = transaction_hash(write.transactions[-1])
    vault.store(session, write.caller.party, write.documents)
    session.add(IntentRow(last_tx_hash=last, transactions=rlp.encode(write.transactions)))
    if write.caller.request is not None:
        request = idempotency.claim(session, write.caller.party, write.caller.request)
        if request.tx_hash is not None:
            raise Conflict("A request under this Idempotency-Key was under way; ask again for its answer.")
        request.tx_hash = last


def _answer(write: _Write, receipts: Sequence[Receipt]) -> None:
    failure = next((receipt.failure for receipt in receipts if receipt.failure is not None), None)
    if failure is None:
        write.done.set_result(receipts[-1])
    else:
        write.done.set_exception(Reverted(failure))
