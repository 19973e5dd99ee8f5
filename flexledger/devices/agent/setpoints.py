"""The setpoints that were taken, and what the EMS is told of them."""

import threading
from bisect import insort
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from flexledger.devices.agent.store import Store
from flexledger.devices.orders import Setpoint, in_force, parse_order


@dataclass(frozen=True, slots=True)
class Offer:
    """The setpoint in force, and the future ones that will apply at some time. In an overlap the higher serial does."""

    current: Setpoint | None = None
    upcoming: tuple[Setpoint, ...] = ()

    def as_json(self) -> dict[str, Any]:
        return {
            "v": 1,
            "current": self.current and _as_json(self.current),
            "upcoming": [_as_json(setpoint) for setpoint in self.upcoming],
        }


Ems = Callable[[Offer], None]
"""Called at the start and at every change. It must not wait, and is called again if it raises."""


def stored_setpoints(store: Store) -> list[Setpoint]:
    orders = (parse_order(compact) for compact in store.get("setpoints", []))
    return [order for order in orders if isinstance(order, Setpoint)]


def offer_at(setpoints: list[Setpoint], now: int) -> Offer:
    upcoming = (each for each in _not_superseded(setpoints) if each.start > now)
    return Offer(in_force(setpoints, now), tuple(sorted(upcoming, key=lambda each: (each.start, each.serial))))


def _not_superseded(setpoints: list[Setpoint]) -> Iterator[Setpoint]:
    """An EMS must not prepare for a setpoint that later ones cover whole, as a release does after a cancellation."""
    later: list[tuple[int, int]] = []
    for setpoint in sorted(setpoints, key=lambda each: -each.serial):
        covered_until = setpoint.start
        for start, end in later:
            if start <= covered_until < end:
                covered_until = end
        if covered_until < setpoint.end:
            insort(later, (setpoint.start, setpoint.end))
            yield setpoint


class Setpoints:
    def __init__(self, store: Store, ems: Ems) -> None:
        self._store = store
        self._ems = ems
        self._lock = threading.Lock()
        self._taken = stored_setpoints(store)
        self._offered: Offer | None = None

    def keep(self, setpoint: Setpoint, now: int) -> None:
        """Store it, in the caller's transaction. Once that is committed, `reload` lets it act."""
        live = [each.jws.compact for each in stored_setpoints(self._store) if each.end > now]
        self._store.put("setpoints", [*live, setpoint.jws.compact])
        self._store.put("last_serial", setpoint.serial)

    def reload(self) -> None:
        self._taken = stored_setpoints(self._store)

    def offer(self, now: Callable[[], int]) -> None:
        # The time is read under the lock, or a slow thread could bring back a setpoint that has ended.
        with self._lock:
            offer = offer_at(self._taken, now())
            if offer != self._offered:
                self._offered = None  # If the call fails, nobody knows what the EMS has.
                self._ems(offer)
                self._offered = offer


def _as_json(setpoint: Setpoint) -> dict[str, Any]:
    names = ("id", "serial", "result_id", "start", "end", "direction", "power_w")
    return {name: getattr(setpoint, name) for name in names}
