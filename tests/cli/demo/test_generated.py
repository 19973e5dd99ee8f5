from datetime import datetime
from statistics import mean
from zoneinfo import ZoneInfo

import pytest

from flexledger.cli.demo.generated import generate

ROME = ZoneInfo("Europe/Rome")


def test_the_seed_decides_the_readings_and_is_stated():
    assert generate(7) == generate(7)
    assert generate(7).homes != generate(8).homes
    assert "Generated" in generate(7).description
    assert "seed 7" in generate(7).description


def test_three_weeks_of_plausible_homes_with_one_gap_before_the_events():
    dataset = generate()
    assert (len(dataset.homes), len(dataset.responding), dataset.step_s) == (8, 4, 900)
    for series in dataset.homes.values():
        assert len(series) == 21 * 96
        assert 4_000 < sum(filter(None, series)) / 21 < 16_000
    gaps = [index for series in dataset.homes.values() for index, wh in enumerate(series) if wh is None]
    assert gaps == list(range(gaps[0], gaps[0] + 8))
    assert dataset.start + gaps[-1] * 900 < dataset.events[0].start
    assert [event.direction for event in dataset.events] == ["up", "down", "up"]
    for event in dataset.events:
        assert datetime.fromtimestamp(event.start, ROME).weekday() < 5
        assert 3600 <= event.end - event.start <= 7200


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_only_the_responding_homes_move(seed):
    dataset = generate(seed)

    def moved_w(homes, event):
        slots = range((event.start - dataset.start) // 900, (event.end - dataset.start) // 900)

        def power_w(days_before):
            return 4 * mean(sum(dataset.homes[home][slot - days_before * 96] for home in homes) for slot in slots)

        return (power_w(14) - power_w(0)) * (1 if event.direction == "up" else -1)

    for event in dataset.events:
        assert moved_w(dataset.responding, event) > 1000
        assert abs(moved_w(dataset.homes.keys() - dataset.responding, event)) < 600
