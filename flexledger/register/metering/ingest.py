"""Taking in signed frames (MTR-2 to 5). A frame is on disk before it is called accepted."""

import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sqlalchemy import insert
from sqlmodel import Session, col, func, select

from flexledger.devices.frames import Frame, FrameError, parse_frame
from flexledger.devices.keys import load_public_key
from flexledger.register.core import Core
from flexledger.register.database import join_numbers
from flexledger.register.errors import Unavailable
from flexledger.register.ids import number_in
from flexledger.register.metering.anchoring import last_batch
from flexledger.register.metering.models import FrameResult
from flexledger.register.metering.projection import add_readings
from flexledger.register.metering.tables import DeviceRow, EvidenceRow, FrameRow
from flexledger.register.resources.tables import ResourceRow
from flexledger.register.settlement.late import note_readings
from flexledger.register.telemetry.index import PartsIndex
from flexledger.register.units import rfc3339

_public_key = lru_cache(50_000)(load_public_key)


@dataclass(frozen=True, slots=True)
class _Device:
    number: int
    resource: int
    gcp_id: str
    public_key: str


@dataclass(frozen=True, slots=True)
class _Signed:
    frame: Frame
    device: _Device


class Ingest:
    def __init__(self, core: Core) -> None:
        self._core = core
        # Held to store frames, and by whoever must anchor them all before a key changes (MTR-1).
        self.gate = threading.Lock()
        self._last_filled: dict[int, tuple[float, int]] = {}

    def receive(self, texts: Sequence[Any], senders: Sequence[str] | None = None) -> list[FrameResult]:
        """`senders` names the device behind each text, where the transport knows it; it may send only its own."""
        parsed = [_parse(text) for text in texts]
        if senders is not None:
            parsed = [_sent_by(sender, item) for sender, item in zip(senders, parsed, strict=True)]
        kids = {frame.kid for frame in parsed if isinstance(frame, Frame)}
        with self._core.db.read() as session:
            devices = _active_devices(session, kids)
        # Signatures take the most time, so they are checked outside the gate.
        checked = self._check(parsed, devices)
        with self.gate:
            self._core.outbox.finish_pending()
            with self._core.db.write() as session:
                if (current := _active_devices(session, kids)) != devices:
                    checked = self._check(parsed, current)
                intake = _Intake(session, checked, self._core.now_ms())
                results = [
                    intake.take(item) if isinstance(item, _Signed) else _refuse(session, text, item)
                    for text, item in zip(texts, checked, strict=True)
                ]
                intake.store()
                note_readings(session, intake.earliest, self._core.chain.now())
            filled_at = time.monotonic()
            self._last_filled.update({resource: (filled_at, start) for resource, start in intake.earliest.items()})
        return results

    def still_filling(self, resources: Iterable[int], before: int, quiet_s: float) -> bool:
        """Whether readings from before a time arrived just now: a device may be sending its backlog."""
        since = time.monotonic() - quiet_s
        arrivals = (self._last_filled[resource] for resource in resources if resource in self._last_filled)
        return any(filled_at > since and start < before for filled_at, start in arrivals)

    def _check(self, parsed: Sequence[Frame | FrameError], devices: dict[str, _Device]) -> list[_Signed | FrameError]:
        ledger_id, now = self._core.contracts.ledger_id, self._core.chain.now()

        def check(frame: Frame) -> _Signed | FrameError:
            if (device := devices.get(frame.kid)) is None:
                return FrameError("MTR-2", "kid names no active device", frame.id)
            try:
                frame.check(_public_key(device.public_key), ledger_id, device.gcp_id, now)
            except FrameError as error:
                return error
            return _Signed(frame, device)

        return [check(item) if isinstance(item, Frame) else item for item in parsed]


class _Intake:
    """One request's frames, set against those in the vault and against each other (MTR-3)."""

    def __init__(self, session: Session, checked: Sequence[_Signed | FrameError], now_ms: int) -> None:
        signed = [item for item in checked if isinstance(item, _Signed)]
        self._session = session
        self._now_ms = now_ms
        self._parts = PartsIndex(session)
        self._last = session.exec(select(func.max(FrameRow.number))).one() or 0
        if self._last < last_batch(session)[1]:
            raise Unavailable("The vault lacks frames that are anchored; the node must be restored from a backup.")
        ids = [bytes.fromhex(item.frame.id) for item in signed]
        self._stored = {found.hex() for found in session.exec(select(FrameRow.id).where(col(FrameRow.id).in_(ids)))}
        self._by_seq = _stored_sequences(session, signed)
        self._by_slot = _stored_readings(session, signed)
        self._frames: list[dict[str, Any]] = []
        self._readings: list[tuple[int, int, int, int, int]] = []
        self.earliest: dict[int, int] = {}

    def take(self, item: _Signed) -> FrameResult:
        frame, device = item.frame, item.device
        if frame.id in self._stored:
            return FrameResult(status="duplicate", frame_id=frame.id)
        if (other := self._by_seq.get((device.number, frame.seq))) is not None:
            return self._keep_as_evidence(item, other, f"another frame already has seq {frame.seq}")
        slots, known = list(frame.slots()), self._by_slot[device.resource]
        for start, imported, exported in slots:
            if start in known and known[start][:2] != (imported, exported):
                detail = f"the slot of {rfc3339(start)} already has another value"
                return self._keep_as_evidence(item, known[start][2], detail)
        if frame.has_parts and (value := self._parts.contradiction(frame, device.resource)):
            detail = f"{value.quantity} of {rfc3339(value.second)} already has another value"
            return self._keep_as_evidence(item, value.frame, detail)
        self._accept(item, [slot for slot in slots if slot[0] not in known])
        return FrameResult(status="accepted", frame_id=frame.id)

    def store(self) -> None:
        if self._frames:
            self._session.connection().execute(insert(FrameRow), self._frames)
        add_readings(self._session, self._readings)
        self._parts.store()

    def _accept(self, item: _Signed, new_slots: Sequence[tuple[int, int, int]]) -> None:
        frame, device = item.frame, item.device
        self._last += 1
        self._stored.add(frame.id)
        self._by_seq[device.number, frame.seq] = self._last
        self._frames.append(
            {
                "number": self._last,
                "id": bytes.fromhex(frame.id),
                "device": device.number,
                "seq": frame.seq,
                "compact": frame.jws.compact,
                "received_at_ms": self._now_ms,
            }
        )
        if frame.has_parts:
            self._parts.add(frame, self._last, device.number, device.resource)
        for start, imported, exported in new_slots:
            self._by_slot[device.resource][start] = imported, exported, self._last
            self._readings.append((device.resource, start, imported, exported, self._last))
        starts = [start for start, _, _ in new_slots[:1]]
        if frame.has_parts:
            starts += [start for start, _, _ in frame.reactive_slots()]
            starts += [frame.samples.start] if frame.samples else []
        if starts:
            self.earliest[device.resource] = min(*starts, self.earliest.get(device.resource, starts[0]))

    def _keep_as_evidence(self, item: _Signed, contradicts: int, detail: str) -> FrameResult:
        frame_id = bytes.fromhex(item.frame.id)
        if self._session.exec(select(EvidenceRow.number).where(EvidenceRow.id == frame_id)).first() is None:
            evidence = EvidenceRow(
                id=frame_id,
                device=item.device.number,
                compact=item.frame.jws.compact,
                contradicts=contradicts,
                detail=detail,
                received_at=self._now_ms // 1_000,
            )
            self._session.add(evidence)
        return FrameResult(status="rejected", frame_id=item.frame.id, rule="MTR-3", detail=detail)


def _refuse(session: Session, text: Any, error: FrameError) -> FrameResult:
    # A frame that was accepted under a key since replaced is still only a duplicate, if it is the very same text.
    if error.frame_id is not None:
        stored = session.exec(select(FrameRow.compact).where(FrameRow.id == bytes.fromhex(error.frame_id))).first()
        if stored == text:
            return FrameResult(status="duplicate", frame_id=error.frame_id)
    return FrameResult(status="rejected", frame_id=error.frame_id, rule=error.rule, detail=error.detail)


def _parse(text: Any) -> Frame | FrameError:
    if not isinstance(text, str):
        return FrameError("MTR-2", "a frame is a compact JWS, given as a string")
    try:
        return parse_frame(text)
    except FrameError as error:
        return error


def _sent_by(sender: str, item: Frame | FrameError) -> Frame | FrameError:
    if isinstance(item, Frame) and item.kid != sender:
        return FrameError("MTR-2", f"{sender} may send only its own frames", item.id)
    return item


def _active_devices(session: Session, kids: Collection[str]) -> dict[str, _Device]:
    numbers = {number_in("device", kid): kid for kid in kids}
    query = (
        select(DeviceRow.number, DeviceRow.resource, ResourceRow.gcp_id, DeviceRow.public_key)
        .join(ResourceRow, col(ResourceRow.number) == DeviceRow.resource)
        .where(col(DeviceRow.number).in_(numbers), col(DeviceRow.revoked_at).is_(None), DeviceRow.public_key != "")
    )
    return {numbers[row[0]]: _Device(*row) for row in session.exec(query)}


def _stored_sequences(session: Session, signed: Sequence[_Signed]) -> dict[tuple[int, int], int]:
    wanted = {(item.device.number, item.frame.seq) for item in signed}
    rows = join_numbers(
        session,
        "SELECT device, seq, number FROM wanted JOIN frame ON device = column1 AND seq = column2",
        wanted,
    )
    return {(device, seq): number for device, seq, number in rows}


def _stored_readings(session: Session, signed: Sequence[_Signed]) -> dict[int, dict[int, tuple[int, int, int]]]:
    """By resource and slot: import, export, and the frame that gave them."""
    wanted = {(item.device.resource, item.frame.start, item.frame.end) for item in signed}
    readings: dict[int, dict[int, tuple[int, int, int]]] = defaultdict(dict)
    for resource, start, imported, exported, frame in join_numbers(
        session,
        "SELECT resource, start, import_wh, export_wh, frame FROM wanted"
        " JOIN reading ON resource = column1 AND start >= column2 AND start < column3",
        wanted,
    ):
        readings[resource][start] = imported, exported, frame
    return readings
