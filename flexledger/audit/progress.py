"""Telling the auditor how far a long step has come."""

import time
from collections.abc import Callable

INTERVAL_S = 2.0


class Progress:
    def __init__(self, report: Callable[[str], None], total: int, unit: str) -> None:
        self._report = report
        self._total = total
        self._unit = unit
        self._done = 0
        self._due = time.monotonic() + INTERVAL_S

    def advance(self, count: int = 1) -> None:
        self._done += count
        if time.monotonic() >= self._due:
            self._report(f"      {self._done:,} of {self._total:,} {self._unit}")
            self._due = time.monotonic() + INTERVAL_S
