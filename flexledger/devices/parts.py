"""A frame's optional parts: samples, acknowledgements and health. `frames.FrameWriter.write` takes them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

from flexledger.devices.checks import MAX_INTEGER, MAX_TIME, is_digest, is_integer, is_text, shown

# The divisors of a slot, so that no sample's step straddles two slots.
SAMPLE_STEPS_S = tuple(step for step in range(1, 901) if 900 % step == 0)
SAMPLE_RANGES = {"power_w": (-(2**31) + 1, 2**31 - 1), "voltage_mv": (0, 2**31 - 1), "frequency_mhz": (0, 10**6)}
# Whatever their values, this many samples of all three quantities fit a frame.
SAMPLES_THAT_FIT = 300
MAX_SAMPLES_SPAN_S = 86_400
MAX_ACKS = 100
MAX_TEXT = 200
MAX_HEALTH_MEMBERS = 32

AckStatus = Literal["accepted", "rejected", "rolled_back"]
Series = Sequence[int | None]
Health = Mapping[str, int | str | bool | None]
"""Flat: at most 32 members with names like `queue_depth`; a text has at most 200 printable characters.

The node gives meaning to these, all optional: `queue_depth` and `queue_bound` (frames), `config_version` (of the update
in force, 0 for none), `meter` (`"ok"`, or a word for what is wrong) and `version` (of the software).
"""

_HEALTH_NAME = re.compile(r"[a-z][a-z0-9_]{0,31}")
_HEALTH_COUNTS = ("queue_depth", "queue_bound", "config_version")
_HEALTH_TEXTS = ("meter", "version")


@dataclass(frozen=True, slots=True)
class Samples:
    """Instantaneous values: position i is of the second `start + i * step_s`, and None is a gap.

    `step_s` divides 900 and `start` is a multiple of it. At least one series is given, and all that are given have one
    length, above zero. Withdrawal is positive. A second must never be sent again with another value (MTR-3).
    """

    start: int
    step_s: int
    power_w: Series | None = None
    voltage_mv: Series | None = None
    frequency_mhz: Series | None = None

    @property
    def series(self) -> dict[str, Series]:
        return {name: values for name in SAMPLE_RANGES if (values := getattr(self, name)) is not None}

    @property
    def last(self) -> int:
        """The second of the last position."""
        return self.start + self.step_s * (len(next(iter(self.series.values()))) - 1)

    def values(self) -> Iterator[tuple[int, str, int]]:
        """(second, quantity, value) of all that is no gap."""
        for name, values in self.series.items():
            for position, value in enumerate(values):
                if value is not None:
                    yield self.start + position * self.step_s, name, value

    def as_json(self) -> dict[str, Any]:
        return {"start": self.start, "step_s": self.step_s} | {name: list(each) for name, each in self.series.items()}


@dataclass(frozen=True, slots=True)
class Ack:
    """A device's answer to the order whose id is `order`, at `at_ms` Unix milliseconds on its own clock.

    `accepted`: a setpoint is offered to the EMS, or a configuration is in force. `rejected`: it was not taken.
    `rolled_back`: a configuration was tried and undone. Of several answers to one order, the last in the device's
    sequence stands. `reason` has at most 200 printable characters; `Ack.reason_from` makes any text fit.
    """

    order: str
    at_ms: int
    status: AckStatus
    reason: str = ""

    @staticmethod
    def reason_from(cause: object) -> str:
        return "".join(letter if letter.isprintable() else " " for letter in str(cause)[:MAX_TEXT])

    def as_json(self) -> dict[str, Any]:
        answer = {"order": self.order, "at_ms": self.at_ms, "status": self.status}
        return answer | {"reason": self.reason} if self.reason else answer


def fault_in_samples(samples: object) -> str | None:
    if not isinstance(samples, dict) or not samples.keys() <= {"start", "step_s", *SAMPLE_RANGES}:
        return f"samples must be an object with only start, step_s, {', '.join(SAMPLE_RANGES)}"
    start, step_s = samples.get("start"), samples.get("step_s")
    if type(step_s) is not int or step_s not in SAMPLE_STEPS_S:
        return f"samples.step_s must be an integer that divides 900, not {shown(step_s)}"
    if type(start) is not int or not 0 <= start <= MAX_TIME or start % step_s:
        return f"samples.start must be whole Unix seconds and a multiple of {step_s}, not {shown(start)}"
    series = {name: samples[name] for name in SAMPLE_RANGES if name in samples}
    if not series or not all(isinstance(values, list) and values for values in series.values()):
        return f"samples needs one or more of {', '.join(SAMPLE_RANGES)}, each a list that is not empty"
    lengths = {len(values) for values in series.values()}
    if len(lengths) > 1:
        return "the lists of samples differ in length"
    if lengths.pop() * step_s > MAX_SAMPLES_SPAN_S:
        return f"a frame's samples span at most {MAX_SAMPLES_SPAN_S} s"
    for name, values in series.items():
        low, high = SAMPLE_RANGES[name]
        for position, value in enumerate(values):
            if value is not None and (type(value) is not int or not low <= value <= high):
                return f"samples.{name}[{position}] must be null or an integer from {low} to {high}, not {shown(value)}"
    return None


def fault_in_acks(acks: object) -> str | None:
    if not isinstance(acks, list) or len(acks) > MAX_ACKS:
        return f"acks must be a list of at most {MAX_ACKS}"
    for position, ack in enumerate(acks):
        if not isinstance(ack, dict) or ack.keys() - {"reason"} != {"order", "at_ms", "status"}:
            return f"acks[{position}] must be an object with order, at_ms, status and perhaps reason"
        if not is_digest(ack["order"]):
            return f"acks[{position}].order must be an id of 64 lower-case hex digits, not {shown(ack['order'])}"
        if not is_integer(ack["at_ms"], 0, MAX_TIME * 1_000):
            return f"acks[{position}].at_ms must be whole Unix milliseconds, not {shown(ack['at_ms'])}"
        if ack["status"] not in get_args(AckStatus):
            return f"acks[{position}].status must be accepted, rejected or rolled_back, not {shown(ack['status'])}"
        if not is_text(ack.get("reason", ""), MAX_TEXT):
            return f"acks[{position}].reason must be at most {MAX_TEXT} printable characters"
    return None


def fault_in_health(health: object) -> str | None:
    if not isinstance(health, dict) or len(health) > MAX_HEALTH_MEMBERS:
        return f"health must be an object of at most {MAX_HEALTH_MEMBERS} members"
    for name, value in health.items():
        if not (isinstance(name, str) and _HEALTH_NAME.fullmatch(name)):
            return f"a name in health has at most 32 of a-z, 0-9 and _, and starts with a letter, unlike {shown(name)}"
        if value is None:
            continue
        if name in _HEALTH_COUNTS and not is_integer(value, 0, MAX_INTEGER):
            return f"health.{name} must be an integer that is not negative, not {shown(value)}"
        if name in _HEALTH_TEXTS and not isinstance(value, str):
            return f"health.{name} must be a string, not {shown(value)}"
        if not (type(value) is bool or is_integer(value, -MAX_INTEGER, MAX_INTEGER) or is_text(value, MAX_TEXT)):
            return f"health.{name} must be null, a boolean, an integer or at most {MAX_TEXT} printable characters"
    return None
