"""The agent's one source of time. Only waits for the network are in real seconds."""

import time
from typing import Protocol


class Clock(Protocol):
    def now_ms(self) -> int:
        """Unix milliseconds."""

    def booted_at(self) -> int | None:
        """The time less the machine's uptime, which changes when the clock is set; None if that is unknown."""

    def pause_s(self) -> float:
        """The real seconds after which it is worth looking at this clock again."""


class SystemClock:
    def now_ms(self) -> int:
        return time.time_ns() // 1_000_000

    def booted_at(self) -> int | None:
        return round(time.time() - time.monotonic())

    def pause_s(self) -> float:
        return (1_002 - self.now_ms() % 1_000) / 1_000


class ManualClock:
    """Stands at `now`, in Unix seconds, until that is set: for a simulation."""

    def __init__(self, now: int) -> None:
        self.now = now

    def now_ms(self) -> int:
        return self.now * 1_000

    def booted_at(self) -> int | None:
        return None

    def pause_s(self) -> float:
        return 0.005
