"""A simulated site: to its agent it is both the meter and the EMS."""

import threading
from collections.abc import Mapping
from typing import Any

from flexledger.devices.agent.clock import Clock
from flexledger.devices.agent.setpoints import Offer
from flexledger.devices.meters import Observation
from flexledger.devices.orders import Setpoint, in_force
from flexledger.devices.simulation.plants import HOUR_S, Plant

STATE_VERSION = 1
_LONGEST_CATCH_UP_S = 7 * 86_400


class Site:
    def __init__(self, plant: Plant, clock: Clock, state: Mapping[str, Any] | None = None) -> None:
        """Without the `state()` of an earlier run, the site has a new meter, whose counters start at zero."""
        self.plant = plant
        self._clock = clock
        self._lock = threading.Lock()
        self._setpoints: list[Setpoint] = []
        self._time = self._now()
        self._serial = f"SIM-{self._time}"
        self._import_ws = self._export_ws = 0
        self._power_w: int | None = None
        if state and state["v"] == STATE_VERSION and 0 <= self._time - state["time"] <= _LONGEST_CATCH_UP_S:
            self._time, self._serial, plant.level_ws = state["time"], state["serial"], state["level_ws"]
            self._import_ws, self._export_ws = state["import_ws"], state["export_ws"]

    def read(self, now: int) -> Observation:
        with self._lock:
            self._run_until(now)
            counters = self._import_ws // HOUR_S, self._export_ws // HOUR_S
            return Observation(self._time, *counters, power_w=self._power_w, serial=self._serial)

    def close(self) -> None:
        pass

    def obey(self, offer: Offer) -> None:
        with self._lock:
            self._run_until(self._now())
            self._setpoints = [*filter(None, [offer.current]), *offer.upcoming]

    def state(self) -> dict[str, Any]:
        with self._lock:
            counters = {"import_ws": self._import_ws, "export_ws": self._export_ws, "level_ws": self.plant.level_ws}
            return {"v": STATE_VERSION, "time": self._time, "serial": self._serial, **counters}

    def _run_until(self, now: int) -> None:
        # Setpoints begin and end on quarter-hours, so none changes within a minute.
        while self._time < now:
            seconds = min(now - self._time, 60 - self._time % 60)
            drawn_ws = self.plant.run(self._time, seconds, _shift_w(in_force(self._setpoints, self._time)))
            self._import_ws += max(drawn_ws, 0)
            self._export_ws += max(-drawn_ws, 0)
            self._power_w = drawn_ws // seconds
            self._time += seconds

    def _now(self) -> int:
        return self._clock.now_ms() // 1000


def _shift_w(setpoint: Setpoint | None) -> int:
    if setpoint is None:
        return 0
    return -setpoint.power_w if setpoint.direction == "up" else setpoint.power_w
