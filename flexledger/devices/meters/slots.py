"""Turn counters into slot energies, or into gaps where they cannot be trusted (MTR-5). No I/O and no clock."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from flexledger.devices.frames import SLOT_S
from flexledger.devices.meters.observation import Observation

STATE_VERSION = 1
MAX_SLOTS_AT_ONCE = 96
_HOUR_S = 3600
# Meters refresh their counters in steps, so a minute's energy may show between two close reads.
_REFRESH_S = 60
# Below its starting current a meter may show a power and rightly count nothing.
_COUNTED_POWER_W = 50
_STALE_AFTER_WH = 10
_DRIFT_PER_SECONDS = 1000
_MAX_SPANS = 4

# Import and export in Wh, then in varh.
_Counters = tuple[int | None, ...]


class GapCause(StrEnum):
    STARTED = "started"
    UNOBSERVED = "unobserved"
    STALE = "stale"
    RESET_OR_WRAP = "reset_or_wrap"
    REPLACED = "replaced"
    IMPLAUSIBLE = "implausible"
    AGENT_CLOCK = "agent_clock"
    METER_CLOCK = "meter_clock"


@dataclass(frozen=True, slots=True)
class Slot:
    """A quarter-hour that has ended. Either `gap` is None and both energies are set, or all four are None.

    The reactive energies are also None where the meter has none, or where they alone cannot be trusted.
    """

    start: int
    import_wh: int | None = None
    export_wh: int | None = None
    import_varh: int | None = None
    export_varh: int | None = None
    gap: GapCause | None = None


@dataclass(frozen=True, slots=True)
class SlotLimits:
    max_power_w: int = 1_000_000
    """A counter that rises faster has jumped."""
    max_edge_distance_s: int = 60
    """How far from a slot's edge the nearest observation may be."""
    max_clock_step_s: int = 30
    """A clock that gains or loses more between two observations has jumped."""


class SlotBuilder:
    """Give it every observation, in the order of reading.

    The counters at a slot's edge are interpolated between the observations on either side, once, so a run of
    readings adds up exactly to the counters' difference. Slots come out in the order of time, except after the clock
    went back; even then, no slot that had a reading comes out again.
    """

    def __init__(self, limits: SlotLimits | None = None, state: Mapping[str, Any] | None = None) -> None:
        """`state` is an earlier `state()`. One of another version raises ValueError."""
        self._limits = limits or SlotLimits()
        self._last: Observation | None = None
        self._opening: _Counters | GapCause = GapCause.STARTED  # of the slot that `_last` is in
        self._suspect: GapCause | None = None
        self._uncounted_ws = 0
        self._spans: list[list[int]] = []  # that hold all readings given, the latest last
        self._booted_at: int | None = None
        self.stale = False
        """Whether the latest observation only repeated old values."""
        if state is not None:
            self._restore(state)

    def add(self, observation: Observation, booted_at: int | None = None) -> list[Slot]:
        """The slots that this observation closes, gaps too: mostly none. Of a long outage it gives at most 96, so
        consecutive slots need not touch.

        `booted_at` is the agent's time less its monotonic clock, in seconds. A change in it shows that the agent's
        clock was set. Leave it out on a simulated clock.
        """
        last, cause = self._last, None
        if booted_at is not None:
            if self._booted_at is not None and abs(booted_at - self._booted_at) > self._limits.max_clock_step_s:
                cause = GapCause.AGENT_CLOCK
            self._booted_at = booted_at
        if last is None:
            self._begin(observation, GapCause.STARTED)
            return []
        if cause is None and 0 <= last.time - observation.time <= self._limits.max_clock_step_s:
            return []  # The same second again, or a small correction that the next observations make up for.
        if cause is None and self._repeats(last, observation):
            self.stale = True
            return []
        cause = cause or self._break_between(last, observation)
        slots = self._skip(last, observation, cause) if cause or self._suspect else self._count(last, observation)
        self._last, self.stale = observation, False
        return [slot for slot in slots if self._is_new(slot)]

    def state(self) -> dict[str, Any]:
        """Under 1 kB as JSON. Store it in one transaction with the frame that holds the slots given so far.

        Resumed from that, the builder gives no slot twice, and a restart within a slot loses nothing.
        """
        return {
            "v": STATE_VERSION,
            "last": self._last and asdict(self._last),
            "opening": self._opening.value if isinstance(self._opening, GapCause) else list(self._opening),
            "suspect": self._suspect and self._suspect.value,
            "uncounted_ws": self._uncounted_ws,
            "spans": [list(span) for span in self._spans],
        }

    def _restore(self, state: Mapping[str, Any]) -> None:
        if state.get("v") != STATE_VERSION:
            raise ValueError(f"the meter's stored state has version {state.get('v')}; this reads {STATE_VERSION}")
        self._last = state["last"] and Observation(**state["last"])
        self._opening = GapCause(state["opening"]) if isinstance(state["opening"], str) else tuple(state["opening"])
        self._suspect = state["suspect"] and GapCause(state["suspect"])
        self._uncounted_ws = state["uncounted_ws"]
        self._spans = [list(span) for span in state["spans"]]

    def _repeats(self, last: Observation, new: Observation) -> bool:
        """Still counters are a true zero, unless the meter's clock stands too or its power says otherwise."""
        if (new.serial, new.import_wh, new.export_wh) != (last.serial, last.import_wh, last.export_wh):
            self._uncounted_ws = 0
            return False
        if new.time < last.time:
            return False
        # Some gateways show zeros for as long as they have lost their meter.
        if self._suspect or (new.meter_time is not None and new.meter_time == last.meter_time):
            return True
        allowed_ws = (_STALE_AFTER_WH + 3 * new.resolution_wh) * _HOUR_S
        power_w = min(abs(last.power_w or 0), abs(new.power_w or 0))
        if power_w >= _COUNTED_POWER_W and self._uncounted_ws <= allowed_ws:
            self._uncounted_ws += power_w * (new.time - last.time)
        return self._uncounted_ws > allowed_ws

    def _break_between(self, last: Observation, new: Observation) -> GapCause | None:
        elapsed = new.time - last.time
        if elapsed < 0:
            return GapCause.AGENT_CLOCK
        if new.serial != last.serial:
            return GapCause.REPLACED
        if new.meter_time is not None and last.meter_time is not None:
            step = abs(new.meter_time - last.meter_time - elapsed)
            if step > self._limits.max_clock_step_s + elapsed // _DRIFT_PER_SECONDS:
                return GapCause.STALE if self.stale else GapCause.METER_CLOCK
        return self._fall_or_leap(last, new)

    def _fall_or_leap(self, last: Observation, new: Observation) -> GapCause | None:
        rises = (new.import_wh - last.import_wh, new.export_wh - last.export_wh)
        if min(rises) < 0:
            return GapCause.RESET_OR_WRAP
        return GapCause.IMPLAUSIBLE if max(rises) > self._most_wh(last, new) else None

    def _most_wh(self, last: Observation, new: Observation) -> int:
        return self._limits.max_power_w * max(new.time - last.time, _REFRESH_S) // _HOUR_S + new.resolution_wh

    def _begin(self, observation: Observation, cause: GapCause) -> None:
        on_edge = observation.time % SLOT_S == 0 and not self._suspect
        self._last, self._opening = observation, _counters(observation) if on_edge else cause
        self._uncounted_ws = 0

    def _skip(self, last: Observation, new: Observation, cause: GapCause | None) -> list[Slot]:
        """Every slot that the time between the two touches is a gap."""
        reason = cause or self._suspect
        assert reason is not None
        # A counter that fell or leapt may be a bad read, so nothing counts until after it has moved again.
        if (new.import_wh, new.export_wh) != (last.import_wh, last.export_wh):
            self._suspect = self._fall_or_leap(last, new)
        self._begin(new, reason)
        return [Slot(edge - SLOT_S, gap=reason) for edge in _edges(last, new)]

    def _count(self, last: Observation, new: Observation) -> list[Slot]:
        most = self._most_wh(last, new)
        before = _counters(last)
        rises = [rise if rise is not None and 0 <= rise <= most else None for rise in _less(_counters(new), before)]
        self._forget_unless(rises)
        slots = []
        for edge in _edges(last, new):
            closing: _Counters | GapCause = GapCause.STALE if self.stale else GapCause.UNOBSERVED
            if min(edge - last.time, new.time - edge) <= self._limits.max_edge_distance_s:
                closing = tuple(
                    None if at is None or rise is None else at + rise * (edge - last.time) // (new.time - last.time)
                    for at, rise in zip(before, rises, strict=True)
                )
            slots.append(_slot(edge - SLOT_S, self._opening, closing))
            self._opening = closing
        return slots

    def _forget_unless(self, rises: list[int | None]) -> None:
        """A reactive counter that breaks spoils only its own value in the open slot."""
        if not isinstance(self._opening, GapCause):
            self._opening = tuple(None if rise is None else at for at, rise in zip(self._opening, rises, strict=True))

    def _is_new(self, slot: Slot) -> bool:
        """Whether the slot lies outside the times already given; if so, and it is a reading, it joins them.

        One high-water mark would silence the device for years after its clock had once been years ahead.
        """
        if any(start <= slot.start < end for start, end in self._spans):
            return False
        if slot.gap is None:
            if self._spans and 0 <= slot.start - self._spans[-1][1] <= MAX_SLOTS_AT_ONCE * SLOT_S:
                self._spans[-1][1] = slot.start + SLOT_S
            else:
                self._spans.append([slot.start, slot.start + SLOT_S])
            if len(self._spans) > _MAX_SPANS:
                oldest, second = self._spans[:2]
                joined = [min(oldest[0], second[0]), max(oldest[1], second[1])]
                self._spans[:2] = [joined if joined[1] <= slot.start else min(oldest, second)]
        return True


def _counters(observation: Observation) -> _Counters:
    return observation.import_wh, observation.export_wh, observation.import_varh, observation.export_varh


def _less(later: _Counters, earlier: _Counters) -> list[int | None]:
    return [None if high is None or low is None else high - low for high, low in zip(later, earlier, strict=True)]


def _edges(last: Observation, new: Observation) -> list[int]:
    """The edges after the one and up to the other. Of too many, the first may still close a reading, so it stays."""
    edges = range(last.time - last.time % SLOT_S + SLOT_S, new.time + 1, SLOT_S)
    return list(edges) if len(edges) <= MAX_SLOTS_AT_ONCE else [*edges[: MAX_SLOTS_AT_ONCE - 1], edges[-1]]


def _slot(start: int, opening: _Counters | GapCause, closing: _Counters | GapCause) -> Slot:
    if isinstance(opening, GapCause):
        return Slot(start, gap=opening)
    if isinstance(closing, GapCause):
        return Slot(start, gap=closing)
    import_wh, export_wh, import_varh, export_varh = _less(closing, opening)
    return Slot(start, import_wh, export_wh, import_varh, export_varh)
