"""The frame: a run of meter readings that a device signs."""

import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey

from flexledger.devices.jws import Jws, JwsError, parse, sign
from flexledger.devices.keys import Signer

VERSION = 1
SLOT_S = 900
STEPS_S = (900, 1800, 3600)
CLOCK_SKEW_S = 60
MAX_WH = 2**31 - 1
MAX_SEQ = 2**53 - 1
MAX_START = 2**33

_FRAME_ID = re.compile(r"[0-9a-f]{64}")
_REQUIRED = ("v", "ledger", "gcp_id", "seq", "prev", "start", "step_s")

Readings = tuple[int | None, ...]


class FrameError(ValueError):
    """A frame is refused. `frame_id` is None when the text is not even a JWS."""

    def __init__(self, rule: str, detail: str, frame_id: str | None = None) -> None:
        super().__init__(rule, detail, frame_id)
        self.rule = rule
        self.detail = detail
        self.frame_id = frame_id

    def __str__(self) -> str:
        return f"{self.rule}: {self.detail}"


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame that is well formed. It counts only once `check` returns.

    `gcp_id` is upper-cased and a list that was absent is zeros here; `jws` keeps what was signed.
    """

    jws: Jws
    id: str
    kid: str
    ledger: str
    gcp_id: str
    seq: int
    prev: str
    start: int
    step_s: int
    import_wh: Readings
    export_wh: Readings

    @property
    def end(self) -> int:
        return self.start + self.step_s * len(self.import_wh)

    def slots(self) -> Iterator[tuple[int, int, int]]:
        """(slot start, import Wh, export Wh) of each slot that has a reading; longer steps are split (MTR-5)."""
        parts = self.step_s // SLOT_S
        steps = range(self.start, self.end, self.step_s)
        for step_start, imported, exported in zip(steps, self.import_wh, self.export_wh, strict=True):
            if imported is None or exported is None:
                continue
            for part in range(parts):
                # Rounding up by less each time leaves the remainder in the first slots.
                rounding = parts - 1 - part
                yield step_start + part * SLOT_S, (imported + rounding) // parts, (exported + rounding) // parts

    def check(self, public_key: EllipticCurvePublicKey, ledger_id: str, gcp_id: str, now: int) -> None:
        """Raise FrameError unless that key signed the frame for this ledger and GCP, about time that has passed."""
        try:
            self.jws.verify(public_key)
        except JwsError as error:
            raise FrameError("MTR-2", str(error), self.id) from None
        if self.ledger != ledger_id:
            raise FrameError("MTR-2", f"the frame is for another ledger, {_shown(self.ledger)}", self.id)
        if self.gcp_id != gcp_id.upper():
            raise FrameError("MTR-2", f"the device is not enrolled for the GCP {_shown(self.gcp_id)}", self.id)
        if self.end > now + CLOCK_SKEW_S:
            detail = f"the readings end {self.end - now} s in the future; the limit is {CLOCK_SKEW_S} s"
            raise FrameError("MTR-4", detail, self.id)


def parse_frame(compact: str) -> Frame:
    """Read a frame without checking its signature. Whatever the input, the only error is FrameError."""
    try:
        jws = parse(compact)
    except JwsError as error:
        raise FrameError("MTR-2", str(error)) from None
    payload = jws.payload
    imported, exported = _validate(payload, jws.id)
    return Frame(
        jws=jws,
        id=jws.id,
        kid=jws.kid,
        ledger=payload["ledger"],
        gcp_id=payload["gcp_id"].upper(),
        seq=payload["seq"],
        prev=payload["prev"],
        start=payload["start"],
        step_s=payload["step_s"],
        import_wh=imported,
        export_wh=exported,
    )


class FrameWriter:
    """Signs one device's frames in sequence. `seq` and `prev` are the number and id of the last one written."""

    def __init__(
        self, signer: Signer, device_id: str, ledger_id: str, gcp_id: str, seq: int = 0, prev: str = ""
    ) -> None:
        self.signer = signer
        self.device_id = device_id
        self.ledger_id = ledger_id
        self.gcp_id = gcp_id
        self.seq = seq
        self.prev = prev

    def write(
        self,
        start: int,
        import_wh: Sequence[int | None] | None,
        export_wh: Sequence[int | None] | None = None,
        step_s: int = SLOT_S,
    ) -> str:
        """The next frame, in compact form. On FrameError nothing is signed and no sequence number is spent."""
        payload: dict[str, Any] = {
            "v": VERSION,
            "ledger": self.ledger_id,
            "gcp_id": self.gcp_id,
            "seq": self.seq + 1,
            "prev": self.prev,
            "start": start,
            "step_s": step_s,
        }
        for name, readings in (("import_wh", import_wh), ("export_wh", export_wh)):
            if readings is not None:
                payload[name] = list(readings)
        _validate(payload, None)
        try:
            compact = sign(payload, self.device_id, self.signer)
        except JwsError as error:
            raise FrameError("MTR-2", str(error)) from None
        self.seq, self.prev = self.seq + 1, parse(compact).id
        return compact


def _validate(payload: Mapping[str, Any], frame_id: str | None) -> tuple[Readings, Readings]:
    """The import and export readings of a payload that is a frame."""
    if detail := _fault_in_form(payload):
        raise FrameError("MTR-2", detail, frame_id)
    if detail := _fault_in_readings(payload):
        raise FrameError("MTR-4", detail, frame_id)
    imported, exported = tuple(payload.get("import_wh", ())), tuple(payload.get("export_wh", ()))
    return imported or (0,) * len(exported), exported or (0,) * len(imported)


def _fault_in_form(payload: Mapping[str, Any]) -> str | None:
    for name in _REQUIRED:
        if name not in payload:
            return f"the payload has no {name}"
    # `type(...) is int` throughout: True and 1.0 both equal 1.
    if type(payload["v"]) is not int or payload["v"] != VERSION:
        return f"v must be {VERSION}, not {_shown(payload['v'])}"
    for name in ("ledger", "gcp_id"):
        text = payload[name]
        if not (isinstance(text, str) and text and text.isascii() and text.isprintable()):
            return f"{name} must be a string of printable ASCII, not {_shown(text)}"
    seq, prev = payload["seq"], payload["prev"]
    if type(seq) is not int or not 1 <= seq <= MAX_SEQ:
        return f"seq must be an integer from 1 to {MAX_SEQ}, not {_shown(seq)}"
    if prev != "" and seq == 1:
        return "prev must be an empty string when seq is 1"
    if prev != "" and not (isinstance(prev, str) and _FRAME_ID.fullmatch(prev)):
        return f"prev must be empty or a frame id of 64 lower-case hex digits, not {_shown(prev)}"
    if type(payload["start"]) not in (int, float, Decimal):
        return f"start must be a number of Unix seconds, not {_shown(payload['start'])}"
    lists = [payload[name] for name in ("import_wh", "export_wh") if name in payload]
    if not lists:
        return "the payload has neither import_wh nor export_wh"
    if not isinstance(lists[0], list) or not isinstance(lists[-1], list):
        return "import_wh and export_wh must be lists where they are present"
    if len(lists[0]) != len(lists[-1]):
        return f"import_wh has {len(lists[0])} readings and export_wh has {len(lists[-1])}"
    return None


def _fault_in_readings(payload: Mapping[str, Any]) -> str | None:
    start, step_s = payload["start"], payload["step_s"]
    if type(start) is not int or not 0 <= start <= MAX_START:
        return f"start must be whole Unix seconds from 0 to {MAX_START}, not {_shown(start)}"
    if start % SLOT_S:
        return f"start {start} is {start % SLOT_S} s past a quarter-hour"
    if type(step_s) is not int or step_s not in STEPS_S:
        return f"step_s must be 900, 1800 or 3600, not {_shown(step_s)}"
    for name in ("import_wh", "export_wh"):
        for position, wh in enumerate(payload.get(name, ())):
            if wh is not None and (type(wh) is not int or not 0 <= wh <= MAX_WH):
                return f"{name}[{position}] must be null or an integer from 0 to {MAX_WH}, not {_shown(wh)}"
    return None


def _shown(value: object) -> str:
    """A sender's value, short and escaped, for an error."""
    return f"{value!s:.30}" if isinstance(value, Decimal) else reprlib.repr(value)
