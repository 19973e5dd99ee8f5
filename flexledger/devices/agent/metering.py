"""The job that owns the meter: it reads on time, and puts configuration updates to their trial."""

from collections.abc import Callable, Mapping
from typing import Any

from flexledger.devices.agent.journal import Journal, Kind
from flexledger.devices.agent.recorder import Recorder
from flexledger.devices.agent.updates import TRIAL_READS, TRIAL_S, Pace, Trial, Updates
from flexledger.devices.frames import SLOT_S
from flexledger.devices.meters import Meter

METER_KEYS = {"meter_unit_id": "unit", "meter_map": "map"}

MeterOpener = Callable[[Mapping[str, Any]], Meter]
"""Gives the meter with these keys of `[meter]` changed, or raises ValueError."""


class Metering:
    def __init__(
        self,
        meter: Meter,
        reopen: MeterOpener | None,
        source: str,
        pace: Pace,
        recorder: Recorder,
        updates: Updates,
        journal: Journal,
    ) -> None:
        self.meter = meter
        self._reopen, self._source, self._pace = reopen, source, pace
        self._recorder, self._updates, self._journal = recorder, updates, journal
        self._changes: dict[str, Any] = {}
        self._follow_settings()

    @property
    def pace(self) -> Pace:
        return self._pace.changed_by(self._updates.settings)

    def tick(self, now: int, exchanges: int) -> bool:
        """Returns whether a frame may have been queued. `exchanges` counts the node's answers to frames."""
        begun = self._updates.begin(now, exchanges)
        try:
            self._follow_settings()
        except ValueError as error:
            if self._updates.trial is None:
                raise
            self._updates.finish("rejected", str(error))
            return True
        trial, pace = self._updates.trial, self.pace
        trying_meter = trial is not None and not trial.meter_works
        if trying_meter or self._recorder.is_due(now, pace):
            self._recorder.read(self.meter, f"{self._source} {self._changes}", now, pace)
        queued = self._recorder.commit(now, pace)
        if begun:
            # The link's trial is that the node answers a frame.
            self._journal.append(Kind.HEALTH, now - now % SLOT_S, health=self._recorder.health())
        return (trial is not None and self._judge(trial, now, exchanges)) or queued or begun is not None

    def _judge(self, trial: Trial, now: int, exchanges: int) -> bool:
        if not trial.meter_works:
            trial.meter_works = self._recorder.meter_state == "ok"
            trial.failed_reads += not trial.meter_works
        if trial.failed_reads >= TRIAL_READS:
            self._updates.finish("rolled_back", f"the meter is {self._recorder.meter_state} with these settings")
        elif trial.meter_works and exchanges > trial.exchanges:
            self._updates.finish("accepted")
        elif abs(now - trial.began) >= TRIAL_S and trial.meter_works:
            self._updates.finish("rolled_back", f"the node did not answer within {TRIAL_S} s")
        return self._updates.trial is None

    def _follow_settings(self) -> None:
        changes = meter_changes(self._updates.settings)
        if changes == self._changes:
            return
        if self._reopen is None:
            raise ValueError("this meter has no unit id or register map")
        meter = self._reopen(changes)
        self.meter.close()
        self.meter, self._changes = meter, changes


def meter_changes(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `[meter]` that the DSO's settings replace."""
    return {key: settings[name] for name, key in METER_KEYS.items() if name in settings}
