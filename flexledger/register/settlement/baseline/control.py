"""`control-group/1`: `recent-mean/1`, scaled by how far that was off for resources that were not activated."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from flexledger.register.calendar import Calendar
from flexledger.register.settlement.baseline.correction import corrected, error_ppm
from flexledger.register.settlement.baseline.estimate import Correction, Estimate, History, Period, Window
from flexledger.register.settlement.baseline.recent import looked_at, recent_mean

METHOD = "control-group/1"
FEWEST = 5
"""A sum over fewer would say too much of one resource, and be mostly noise."""

_CAP_PERCENT = 30


@dataclass(frozen=True, slots=True)
class Observed:
    """One control resource's sums over a window."""

    baseline_wh: int
    actual_wh: int
    magnitude_wh: int


def idle(controls: Iterable[str], members: Collection[str], window: Window, history: History) -> list[str]:
    """The controls that count: no result held them in the window, so none is ever its own control."""
    return [
        gcp_id
        for gcp_id in controls
        if gcp_id not in members and not list(history.activations(gcp_id, window.start, window.end))
    ]


def avoided_for(members: Iterable[str], window: Window, history: History, calendar: Calendar) -> set[Period]:
    """The members' activations. A control skips the same slots of its past, so that both sides err alike."""
    first, end = looked_at(window, calendar)
    return {period for gcp_id in members for period in history.activations(gcp_id, first, end)}


def observe(
    gcp_id: str, window: Window, avoided: Iterable[Period], history: History, calendar: Calendar
) -> Observed | None:
    """None unless it has a reading in every slot for which it has a baseline, and there is such a slot."""
    own = history.activations(gcp_id, *looked_at(window, calendar))
    expected = recent_mean(gcp_id, window, history, calendar, [*avoided, *own]).wh
    return compare(expected, history.net_wh(gcp_id, window.start, window.end))


def compare(expected: dict[int, int], readings: Mapping[int, int]) -> Observed | None:
    if not expected or not all(slot in readings for slot in expected):
        return None
    return Observed(sum(expected.values()), sum(readings[slot] for slot in expected), sum(map(abs, expected.values())))


def correction_by(controls: Collection[Observed]) -> Correction | None:
    if len(controls) < FEWEST:
        return None
    baseline_wh = sum(control.baseline_wh for control in controls)
    actual_wh = sum(control.actual_wh for control in controls)
    ppm = error_ppm(actual_wh - baseline_wh, sum(control.magnitude_wh for control in controls), _CAP_PERCENT)
    return {"baseline_wh": baseline_wh, "actual_wh": actual_wh, "applied_ppm": ppm}


def controlled(own: Estimate, correction: Correction | None, resources: int) -> Estimate:
    """With too few controls, the resource's own estimate stands."""
    return Estimate(
        corrected(own.wh, correction["applied_ppm"] if correction else 0),
        [{**day, "control": correction, "control_resources": resources} for day in own.days],
    )
