"""Configuration updates from the DSO: each is tried, and then kept or rolled back."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from flexledger.devices.agent.store import Store
from flexledger.devices.orders import Configuration, Issuer, Trust, parse_order
from flexledger.devices.parts import AckStatus

TRIAL_S = 120
TRIAL_READS = 3

log = logging.getLogger("pgui")

Answer = Callable[[str, AckStatus, str], None]
"""Queues the answer to an order: its id, the status and the reason."""


@dataclass(frozen=True, slots=True)
class Pace:
    """In seconds: between samples (0 for none), frames of samples, reports of health, and reads of the meter."""

    sample_step_s: int = 0
    send_interval_s: int = 60
    health_interval_s: int = 900
    meter_poll_s: int = 10

    def changed_by(self, settings: Mapping[str, Any]) -> "Pace":
        return replace(self, **{each.name: settings[each.name] for each in fields(self) if each.name in settings})


@dataclass(slots=True)
class Trial:
    order: Configuration
    began: int
    exchanges: int
    """How often the node had answered when it began."""
    failed_reads: int = 0
    meter_works: bool = False


class Updates:
    """An update's settings reach the disk only when it has passed, so a crash in its trial rolls it back."""

    def __init__(self, store: Store, answer: Answer) -> None:
        self.trial: Trial | None = None
        self._store = store
        self._answer = answer
        self._kept: dict[str, Any] = store.get("settings", {})
        if store.get("on_trial"):
            self.finish("rolled_back", "the agent stopped during the trial")

    @property
    def settings(self) -> Mapping[str, Any]:
        """Those in force: the kept ones, under those on trial."""
        return self._kept | dict(self.trial.order.settings) if self.trial else self._kept

    def trust(self, pinned: Trust) -> Trust:
        """A new BSP counts from the update's arrival, as its first setpoint may be right behind."""
        keys = [self._kept.get("bsp_key"), *(order.settings.get("bsp_key") for order in self._waiting())]
        latest = next((key for key in reversed(keys) if key), None)
        return replace(pinned, bsp=Issuer(**latest)) if latest else pinned

    def keep(self, order: Configuration) -> None:
        """Put it in line for its trial, in the caller's transaction."""
        self._store.put("updates", [*self._store.get("updates", []), order.jws.compact])
        self._store.put("last_version", order.version)

    def begin(self, now: int, exchanges: int) -> Trial | None:
        """Start the next trial, if one waits and none runs."""
        if self.trial is not None or not (waiting := self._waiting()):
            return None
        self._store.put("on_trial", True)
        self.trial = Trial(waiting[0], now, exchanges)
        return self.trial

    def finish(self, status: AckStatus, reason: str = "") -> None:
        with self._store.transaction():
            order, *others = self._waiting()
            kept = self._kept | dict(order.settings) if status == "accepted" else self._kept
            if status == "accepted":
                self._store.put("settings", kept)
                self._store.put("config_version", order.version)
            self._store.put("updates", [other.jws.compact for other in others])
            self._store.put("on_trial", False)
            self._answer(order.id, status, reason)
        self._kept, self.trial = kept, None
        log.info("configuration %d: %s", order.version, f"{status}, {reason}" if reason else status)

    def _waiting(self) -> list[Configuration]:
        orders = (parse_order(compact) for compact in self._store.get("updates", []))
        return [order for order in orders if isinstance(order, Configuration)]
