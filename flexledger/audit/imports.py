"""The readings that DSOs imported: each import checked against its event, and every version kept (MTR-6)."""

from array import array
from collections.abc import Iterator
from itertools import groupby

from flexledger.audit.failure import AuditFailure, Step
from flexledger.audit.scratch import Scratch
from flexledger.audit.view import Document, LedgerView
from flexledger.ledger.contracts import Event
from flexledger.register.calendar import DAY_S
from flexledger.register.dso_readings.statement import Slot, Statement, StatementError
from flexledger.register.ids import public_id
from flexledger.register.units import rfc3339

# For each version: batch, start, import, export.
WIDTH = 4
UNKNOWN = -1


class Imports:
    """A GCP's versions of one UTC day lie together in the scratch file, in the order of their batches."""

    def __init__(self, scratch: Scratch) -> None:
        self._shelf = scratch.shelf("imports")
        self._gcp_ids: set[str] = set()

    def add(self, event: Event, document: Document, view: LedgerView) -> None:
        try:
            statement = Statement.read(document)
            statement.check(event, view.gcp_ids[event["resource"]])
            self.keep(statement, event["batch"])
        except StatementError as error:
            item = f"{public_id('import', event['batch'])} of block {event.block.number}"
            raise AuditFailure(Step.FRAMES, item, str(error)) from None

    def keep(self, statement: Statement, batch: int) -> None:
        for day, slots in groupby(statement.slots, key=lambda slot: slot.start // DAY_S):
            self._extend(statement.gcp_id, day, slots, batch)
        self._gcp_ids.add(statement.gcp_id)

    def net_wh(self, gcp_id: str, start: int, end: int, last_batch: int) -> dict[int, int]:
        """Import less export by slot, of the latest version up to `last_batch`, where that has both flows."""
        if gcp_id not in self._gcp_ids:
            return {}
        return {
            slot: imported - exported
            for day in range(start // DAY_S, (end - 1) // DAY_S + 1)
            for batch, slot, imported, exported in _versions(self._page(gcp_id, day))
            if batch <= last_batch and start <= slot < end and UNKNOWN not in (imported, exported)
        }

    def _extend(self, gcp_id: str, day: int, slots: Iterator[Slot], batch: int) -> None:
        page = self._page(gcp_id, day)
        in_force = {start: flows for _, start, *flows in _versions(page)}
        for slot in slots:
            flows = [UNKNOWN if wh is None else wh for wh in (slot.import_wh, slot.export_wh)]
            before = in_force.get(slot.start, [UNKNOWN, UNKNOWN])
            if any(wh == UNKNOWN != known for wh, known in zip(flows, before, strict=True)):
                raise StatementError(f"it withdraws a value from the slot of {rfc3339(slot.start)} (MTR-6)")
            page.extend((batch, slot.start, *flows))
        self._shelf[_key(gcp_id, day)] = page.tobytes()

    def _page(self, gcp_id: str, day: int) -> "array[int]":
        return array("q", self._shelf.get(_key(gcp_id, day), b""))


def _key(gcp_id: str, day: int) -> bytes:
    return f"{day} {gcp_id}".encode()


def _versions(page: "array[int]") -> Iterator[tuple[int, ...]]:
    return zip(*(page[field::WIDTH] for field in range(WIDTH)), strict=True)
