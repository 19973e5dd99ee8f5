"""What stands behind a simulated meter. Made up from a seed: plausible, and fitted to no measurement."""

import random
from abc import ABC, abstractmethod
from datetime import datetime
from typing import ClassVar
from zoneinfo import ZoneInfo

from flexledger.devices.frames import SLOT_S

HOUR_S = 3600
_ZONE = ZoneInfo("Europe/Rome")


class Plant(ABC):
    """Energies are in watt-seconds, and withdrawal is positive."""

    kind: ClassVar[str]
    technology: ClassVar[str]
    gcp_type: ClassVar[str]
    rated_w: ClassVar[int]
    flex_w: ClassVar[dict[str, int]]

    def __init__(self, seed: str) -> None:
        self._seed = seed
        self.level_ws = 0
        """All that a plant remembers: a battery's charge, or what a car has taken since it came."""

    @abstractmethod
    def run(self, time: int, seconds: int, shift_w: int) -> int:
        """The energy of a span within one minute, as near to the usual power plus `shift_w` as the plant can go."""

    def _chance(self, period: object, low: int, high: int) -> int:
        """The same for one period however the time is stepped through."""
        return random.Random(f"{self._seed} {period}").randint(low, high)


class Battery(Plant):
    """Idle until it is called. It loses a tenth when charging, and returns to half charge between 01:00 and 06:00."""

    kind, technology, gcp_type = "battery", "Accumulo elettrochimico", "mixed"
    rated_w = 5000
    flex_w: ClassVar = {"up": 5000, "down": 5000}
    _CAPACITY_WS = 10_000 * HOUR_S
    _RESTORING_W = 1200

    def __init__(self, seed: str) -> None:
        super().__init__(seed)
        self.level_ws = self._CAPACITY_WS // 2

    def run(self, time: int, seconds: int, shift_w: int) -> int:
        wanted_ws = _within(shift_w, -self.rated_w, self.rated_w) * seconds
        if not shift_w and 1 <= _local(time).hour < 6:
            most_ws = self._RESTORING_W * seconds
            wanted_ws = _within(self._CAPACITY_WS // 2 - self.level_ws, -most_ws, most_ws)
        drawn_ws = _within(wanted_ws, -self.level_ws, (self._CAPACITY_WS - self.level_ws) * 10 // 9)
        self.level_ws += drawn_ws - max(drawn_ws, 0) // 10
        return drawn_ws


class Solar(Plant):
    """A roof that yields all it can, so it can only be curtailed."""

    kind, technology, gcp_type = "pv", "Solare", "generation"
    rated_w = 6000
    flex_w: ClassVar = {"up": 0, "down": 6000}
    _DAYLIGHT_MINUTES = (570, 630, 720, 800, 870, 910, 890, 830, 750, 670, 590, 550)

    def run(self, time: int, seconds: int, shift_w: int) -> int:
        local = _local(time)
        half_day = self._DAYLIGHT_MINUTES[local.month - 1] // 2
        from_noon = time % 86_400 // 60 - 670  # The sun is highest over Rome at about 11:10 UTC.
        clear_w = self.rated_w * max(half_day**2 - from_noon**2, 0) // 480**2
        available_w = clear_w * self._chance(local.date(), 50, 100) * self._chance(time // SLOT_S, 90, 100) // 100**2
        return _within(shift_w - available_w, -available_w, 0) * seconds


class Charger(Plant):
    """A car stays from the evening until 07:00 and takes half the rated power. What it misses, it takes later."""

    kind, technology, gcp_type = "charger", "Prelievi stazioni di ricarica per EV", "consumption"
    rated_w = 7400
    flex_w: ClassVar = {"up": 3700, "down": 3700}

    def run(self, time: int, seconds: int, shift_w: int) -> int:
        local = _local(time)
        evening = local.toordinal() - (local.hour < 7)
        if 7 * 60 <= local.hour * 60 + local.minute < self._chance(f"arrival {evening}", 17 * 60, 19 * 60):
            self.level_ws = 0
            return 0
        needed_ws = max(self._chance(f"need {evening}", 10, 25) * 1000 * HOUR_S - self.level_ws, 0)
        drawn_ws = min(_within(self.rated_w // 2 + shift_w, 0, self.rated_w) * seconds, needed_ws)
        self.level_ws += drawn_ws
        return drawn_ws


class Household(Plant):
    """It can shed half of its load, or switch a water heater on."""

    kind, technology, gcp_type = "household", "Prelievi utenza BT", "consumption"
    rated_w = 3000
    flex_w: ClassVar = {"up": 300, "down": 1200}
    _EVERY_TWO_HOURS_W = (200, 150, 150, 380, 350, 280, 400, 330, 380, 750, 850, 420)

    def run(self, time: int, seconds: int, shift_w: int) -> int:
        typical_w = self._EVERY_TWO_HOURS_W[_local(time).hour // 2] * self._chance("size", 80, 130) // 100
        usual_w = typical_w * self._chance(time // SLOT_S, 85, 115) // 100
        return (usual_w + _within(shift_w, -(usual_w // 2), self.flex_w["down"])) * seconds


PLANTS: tuple[type[Plant], ...] = (Battery, Solar, Charger, Household)


def _local(time: int) -> datetime:
    return datetime.fromtimestamp(time, _ZONE)


def _within(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)
