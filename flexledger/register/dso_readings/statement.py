"""What a DSO signs in an import: a new version of each slot that changes (MTR-6). The node and the audit share it."""

import hmac
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from flexledger.devices.frames import CLOCK_SKEW_S, MAX_WH
from flexledger.ledger import merkle
from flexledger.ledger.contracts import Event
from flexledger.register.calendar import SLOT_S
from flexledger.register.documents import Document, canonical, seal
from flexledger.register.units import rfc3339

KIND = "dso_readings"
LEAF_VERSION = 1
# Above five years, which is the most that a portal exports.
MAX_SLOTS = 200_000


class Slot(NamedTuple):
    """None is a flow that no file has given yet. Only a slot with both is a reading."""

    start: int
    import_wh: int | None
    export_wh: int | None


class StatementError(ValueError):
    pass


@dataclass(frozen=True, slots=True)
class Statement:
    gcp_id: str
    slots: Sequence[Slot]
    leaf_key: str

    @classmethod
    def new(cls, gcp_id: str, slots: Sequence[Slot]) -> Self:
        return cls(gcp_id, slots, secrets.token_hex(16))

    @classmethod
    def read(cls, document: Mapping[str, Any]) -> Self:
        gcp_id, slots, leaf_key = (document.get(name) for name in ("gcp_id", "slots", "leaf_key"))
        if not (isinstance(gcp_id, str) and isinstance(slots, list) and isinstance(leaf_key, str)):
            raise StatementError("it lacks gcp_id, slots or leaf_key")
        return cls(gcp_id, [_slot(position, slot) for position, slot in enumerate(slots)], leaf_key)

    def sealed(self, layout: str, file_sha256: str) -> Document:
        return seal(
            KIND, gcp_id=self.gcp_id, slots=self.slots, leaf_key=self.leaf_key, layout=layout, file_sha256=file_sha256
        )

    def check(self, event: Event, gcp_id: str) -> None:
        """Raise StatementError unless these are the readings of that GCP that the event commits to, and obey MTR-4."""
        if self.gcp_id != gcp_id:
            raise StatementError(f"its readings are of {self.gcp_id}, and the ledger has them for {gcp_id} (MTR-6)")
        if len(self.slots) != event["size"]:
            raise StatementError(f"it has {len(self.slots)} slot(s), and the chain commits to {event['size']}")
        previous = -1
        for start, _, _ in self.slots:
            if start <= previous:
                raise StatementError(f"the slot of {start} is out of order or repeated (MTR-6)")
            previous = start
        if previous + SLOT_S > event.block.time + CLOCK_SKEW_S:
            raise StatementError(f"its readings had not ended at {rfc3339(event.block.time)} (MTR-4)")
        if merkle.root(self.leaf_hashes()) != event["root"]:
            raise StatementError(f"its slots do not have the root 0x{event['root'].hex()}")

    def leaf(self, slot: Slot) -> bytes:
        """Each has a salt of its own, or a proof's path would let its holder guess the neighbouring readings."""
        salt = hmac.digest(self.leaf_key.encode(), b"%d" % slot.start, "sha256")[:16].hex()
        return canonical({"v": LEAF_VERSION, "gcp_id": self.gcp_id, "salt": salt, **slot._asdict()})

    def leaf_hashes(self) -> list[bytes]:
        return [merkle.leaf_hash(self.leaf(slot)) for slot in self.slots]


def _slot(position: int, stated: object) -> Slot:
    if not isinstance(stated, list) or len(stated) != len(Slot._fields):
        raise StatementError(f"slots[{position}] is not a start, an import and an export")
    slot = Slot(*stated)
    if type(slot.start) is not int or slot.start < 0 or slot.start % SLOT_S:
        raise StatementError(f"slots[{position}] does not start on a quarter-hour (MTR-4)")
    given = [wh for wh in slot[1:] if wh is not None]
    if not given or any(type(wh) is not int or not 0 <= wh <= MAX_WH for wh in given):
        raise StatementError(f"slots[{position}] does not hold whole Wh from 0 to {MAX_WH} (MTR-4)")
    return slot
