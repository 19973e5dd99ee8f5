import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.devices.simulation.plants import PLANTS, Battery, Charger, Household, Solar
from tests.support.world import rome


def hours(plant, start, count, shift_w=0):
    """The Wh withdrawn in each hour."""
    first = rome(f"2026-06-10 {start}")
    return [
        sum(plant.run(first + 3600 * hour + 60 * minute, 60, shift_w) for minute in range(60)) / 3600
        for hour in range(count)
    ]


def test_a_battery_stops_when_it_is_empty_or_full():
    battery = Battery("1")
    assert hours(battery, "08:00", 3, -4000) == [-4000, -1000, 0]
    # 9 kW is cut to its 5 kW, and filling 10 kWh takes 10 / 0.9.
    assert hours(battery, "11:00", 4, 9000) == pytest.approx([5000, 5000, 1111.1, 0], abs=0.1)


def test_a_battery_returns_to_half_charge_at_night():
    battery = Battery("1")
    battery.level_ws = 3200 * 3600
    assert hours(battery, "00:00", 4) == pytest.approx([0, 1200, 800, 0], abs=0.01)


def test_pv_can_be_curtailed_and_not_raised():
    (usual,) = hours(Solar("1"), "13:00", 1)
    assert -6000 < usual < -2000
    assert hours(Solar("1"), "13:00", 1, 1000) == [pytest.approx(usual + 1000)]
    assert hours(Solar("1"), "13:00", 1, 6000) == [0]
    assert hours(Solar("1"), "13:00", 1, -1000) == [usual]
    assert hours(Solar("1"), "00:00", 3, 1000) == [0, 0, 0]


def test_a_car_takes_later_what_it_missed():
    usual, held = Charger("1"), Charger("1")
    assert hours(usual, "12:00", 1, 3000) == [0]
    assert hours(held, "19:00", 1, -2000) == [1700]
    assert 1700 + sum(hours(held, "20:00", 11)) == pytest.approx(sum(hours(usual, "19:00", 12)))


def test_a_household_sheds_at_most_half():
    (usual,) = hours(Household("1"), "20:00", 1)
    assert hours(Household("1"), "20:00", 1, -100) == [pytest.approx(usual - 100)]
    assert hours(Household("1"), "20:00", 1, -3000) == [pytest.approx(usual / 2, abs=1)]
    assert hours(Household("1"), "20:00", 1, 3000) == [pytest.approx(usual + 1200)]
    assert hours(Household("2"), "20:00", 1) != [usual]


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.sampled_from(PLANTS), st.integers(0, 365 * 24), st.lists(st.integers(-9000, 9000), max_size=30))
def test_no_plant_exceeds_its_rating(kind, hour, shifts):
    plant, time = kind("1"), rome("2026-01-01 00:00") + 3600 * hour
    for minute in range(10 * len(shifts)):
        assert abs(plant.run(time + 60 * minute, 60, shifts[minute // 10])) <= kind.rated_w * 60
        assert plant.level_ws >= 0
