"""Running the settlement's own baseline methods on one group, in one window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flexledger.cli.backtest.meters import Meters
from flexledger.register.calendar import Calendar
from flexledger.register.settlement.baseline import Baselines, BaselineTerms, Estimate, Window, control, recent


@dataclass(frozen=True, slots=True)
class Outcome:
    """As in a settlement, a home counts in the slots in which it has both a baseline and a reading."""

    excess_wh: list[int]
    """For each slot, the group's baseline less its readings."""
    baseline_wh: int
    actual_wh: int
    home_error_wh: int
    counted: int
    possible: int


class Trial:
    def __init__(self, window: Window, controls: Sequence[str], meters: Meters, calendar: Calendar) -> None:
        self._window = window
        self._controls = controls
        self._meters = meters
        self._calendar = calendar
        self._recent: dict[str, Estimate] = {}
        self._observed: dict[str, control.Observed | None] = {}

    def outcome(self, terms: BaselineTerms, homes: Sequence[str]) -> Outcome:
        excess_wh = dict.fromkeys(self._window.slots, 0)
        baseline_wh = actual_wh = home_error_wh = counted = 0
        for home in homes:
            readings = self._readings(home)
            for slot, wh in self.estimate(terms, home).wh.items():
                if slot in readings:
                    excess_wh[slot] += wh - readings[slot]
                    baseline_wh += wh
                    actual_wh += readings[slot]
                    home_error_wh += abs(wh - readings[slot])
                    counted += 1
        possible = len(homes) * len(excess_wh)
        return Outcome(list(excess_wh.values()), baseline_wh, actual_wh, home_error_wh, counted, possible)

    def estimate(self, terms: BaselineTerms, home: str) -> Estimate:
        """A control home is corrected by the others only. Each home's own estimate is made once for all of them."""
        if terms.method == recent.METHOD:
            return self._recent_mean(home)
        if terms.method == control.METHOD:
            others = [observed for other in self._controls if other != home and (observed := self._observe(other))]
            return control.controlled(self._recent_mean(home), control.correction_by(others), len(others))
        return Baselines(terms, self._window, [home], self._meters, self._calendar).of(home)

    def _recent_mean(self, home: str) -> Estimate:
        if home not in self._recent:
            self._recent[home] = recent.recent_mean(home, self._window, self._meters, self._calendar)
        return self._recent[home]

    def _observe(self, home: str) -> control.Observed | None:
        if home not in self._observed:
            self._observed[home] = control.compare(self._recent_mean(home).wh, self._readings(home))
        return self._observed[home]

    def _readings(self, home: str) -> Mapping[int, int]:
        return self._meters.net_wh(home, self._window.start, self._window.end)
