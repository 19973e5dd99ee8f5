"""Gather instantaneous values on their grid, until they are cut into frames. No I/O."""

from collections.abc import Iterator

from flexledger.devices.meters import Observation
from flexledger.devices.parts import MAX_SAMPLES_SPAN_S, SAMPLE_RANGES, SAMPLES_THAT_FIT, Samples

# While nothing can be stored, memory must not fill up instead.
MAX_WAITING = 3_600

_Values = dict[str, int]


class SampleBuffer:
    """`latest` is the last second sampled. None up to it is taken again, as another value would contradict (MTR-3)."""

    def __init__(self, latest: int) -> None:
        self.latest = latest
        self._waiting: list[tuple[int, int, _Values]] = []

    def add(self, observation: Observation, step_s: int) -> None:
        late_s = observation.time % step_s
        second = observation.time - late_s
        # A mark more than a day ahead came from a wrong clock, and must not silence the samples until then.
        if late_s > max(2, step_s // 4) or 0 <= self.latest - second <= MAX_SAMPLES_SPAN_S:
            return
        values = {
            name: value
            for name, (low, high) in SAMPLE_RANGES.items()
            if (value := getattr(observation, name)) is not None and low <= value <= high
        }
        if values and len(self._waiting) < MAX_WAITING:
            self._waiting.append((second, step_s, values))
            self.latest = second

    def is_due(self, now: int, send_interval_s: int) -> bool:
        if not self._waiting:
            return False
        first, step_s, _ = self._waiting[0]
        return not 0 <= now - first < min(send_interval_s, step_s * SAMPLES_THAT_FIT) - step_s

    def runs(self) -> Iterator[Samples]:
        """All that waits, in pieces that each fit a frame."""
        run: dict[int, _Values] = {}
        start = step = 0
        for second, step_s, values in self._waiting:
            if run and not (step_s == step and 0 < second - start < min(step * SAMPLES_THAT_FIT, MAX_SAMPLES_SPAN_S)):
                yield _samples(run, step)
                run = {}
            if not run:
                start, step = second, step_s
            run[second] = values
        if run:
            yield _samples(run, step)

    def clear(self) -> None:
        self._waiting.clear()


def _samples(run: dict[int, _Values], step_s: int) -> Samples:
    seconds = range(min(run), max(run) + 1, step_s)
    names = {name for values in run.values() for name in values}
    return Samples(seconds[0], step_s, **{name: [run.get(at, {}).get(name) for at in seconds] for name in names})
