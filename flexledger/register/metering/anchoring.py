"""Committing accepted frames to the ledger in batches, and proving that one is in its batch."""

import re
import threading
from functools import lru_cache

from sqlmodel import Session, col, func, select

from flexledger.devices.frames import parse_frame
from flexledger.ledger import merkle
from flexledger.register.caller import Caller
from flexledger.register.core import Core
from flexledger.register.dso_readings.tables import ImportRow
from flexledger.register.errors import Conflict, NotFound, Unavailable
from flexledger.register.metering.access import may_read
from flexledger.register.metering.models import Proof
from flexledger.register.metering.tables import BatchRow, DeviceRow, FrameRow
from flexledger.register.resources.tables import ResourceRow

# A proof is made by hashing its batch again, so a batch stays small enough for that to be quick.
MAX_BATCH_FRAMES = 8_192
FRAME_ID = re.compile(r"[0-9a-fA-F]{64}")


class Anchoring:
    def __init__(self, core: Core, operator: Caller) -> None:
        self._core = core
        self._operator = operator
        self._lock = threading.Lock()
        self._anchored_leaves = lru_cache(8)(self._leaves)

    def anchor_pending(self) -> None:
        """Return once every frame that was accepted before this call is anchored."""
        with self._lock:
            self._core.outbox.finish_pending()
            with self._core.db.read() as session:
                anchored = last_batch(session)[1]
                accepted = session.exec(select(func.max(FrameRow.number))).one() or 0
            for first in range(anchored + 1, accepted + 1, MAX_BATCH_FRAMES):
                leaves = self._leaves(first, min(first + MAX_BATCH_FRAMES - 1, accepted))
                call = self._core.contracts.call("Metering", "anchor", merkle.root(leaves), first, len(leaves))
                self._core.write(self._operator, call)

    def proof(self, caller: Caller, frame_id: str) -> Proof:
        with self._core.db.read() as session:
            frame = _visible_frame(session, caller, frame_id)
            query = select(BatchRow).where(BatchRow.last_frame >= frame.number).order_by(col(BatchRow.last_frame))
            batch = session.exec(query.limit(1)).first()
        if batch is None:
            raise Conflict("The frame is accepted and not yet anchored; that takes at most 5 s.")
        leaves, index = self._anchored_leaves(batch.first_frame, batch.last_frame), frame.number - batch.first_frame
        path = merkle.inclusion_path(leaves, index)
        try:
            merkle.verify_inclusion(merkle.leaf_hash(frame.compact.encode()), index, len(leaves), path, batch.root)
        except merkle.ProofError:
            raise Unavailable(f"The vault's frames do not match the root of batch {batch.number}.") from None
        return Proof(
            frame=frame.compact,
            batch=batch.number,
            leaf_index=index,
            tree_size=len(leaves),
            path=[node.hex() for node in path],
            root=batch.root.hex(),
            ledger_id=self._core.contracts.ledger_id,
            ledger=batch.ledger,
        )

    def _leaves(self, first: int, last: int) -> list[bytes]:
        with self._core.db.read() as session:
            return [merkle.leaf_hash(compact.encode()) for compact in frames_between(session, first, last)]


def last_batch(session: Session) -> tuple[int, int]:
    """The numbers of the last batch, which may be a DSO's import, and of the last anchored frame; or zeros."""
    query = select(BatchRow.number, BatchRow.last_frame).order_by(col(BatchRow.number).desc()).limit(1)
    batch, frame = session.exec(query).first() or (0, 0)
    return max(batch, session.exec(select(func.max(ImportRow.batch))).one() or 0), frame


def frames_between(session: Session, first: int, last: int) -> list[str]:
    query = select(FrameRow.compact).where(col(FrameRow.number).between(first, last)).order_by(col(FrameRow.number))
    return list(session.exec(query))


def _visible_frame(session: Session, caller: Caller, frame_id: str) -> FrameRow:
    wanted = bytes.fromhex(frame_id) if FRAME_ID.fullmatch(frame_id) else b""
    if row := session.exec(select(FrameRow).where(FrameRow.id == wanted)).first():
        frame = parse_frame(row.compact)
        resource = session.get_one(ResourceRow, session.get_one(DeviceRow, row.device).resource)
        if may_read(session, caller, resource, *frame.span):
            return row
    raise NotFound("There is no such frame.")
