from datetime import date

import pytest

from flexledger.register.calendar import Calendar
from flexledger.register.settlement.baseline import historic_mean
from tests.register.settlement.meters import ROME, Meters, at


def baseline(meters, day, calendar=ROME):
    return historic_mean("A", date.fromisoformat(f"2026-{day}"), meters, calendar)


def used(result):
    return " ".join(f"{day:%m-%d}" for day in result.days_used)


def left_out(result):
    return {f"{day:%m-%d}": reason for day, reason in result.days_left_out}


def only_on(days):
    meters = Meters(A=None)
    for day, wh in days.items():
        meters.read_day("A", day, wh)
    return meters


def test_bas_1_a_working_day_takes_the_latest_ten_working_days():
    meters = Meters(A=1000).read("A", at("06-09 18:00"), [2000])
    for unused in ("06-10", "06-07", "06-02", "05-25"):
        meters.read_day("A", unused, 9999)
    result = baseline(meters, "06-10")
    assert used(result) == "06-09 06-08 06-05 06-04 06-03 06-01 05-29 05-28 05-27 05-26"
    assert left_out(result) == dict.fromkeys(["06-07", "06-06", "06-02", "05-31", "05-30"], "other_class")
    assert result.wh == (1000,) * 72 + (1100,) + (1000,) * 23


def test_bas_1_weekends_and_holidays_are_one_class_of_four_days():
    assert used(baseline(Meters(A=1000), "06-07")) == "06-06 06-02 05-31 05-30"
    assert used(baseline(Meters(A=1000), "06-02")) == "05-31 05-30 05-24 05-23"


def test_bas_1_a_gap_or_an_activation_leaves_a_day_out_but_a_zero_does_not():
    meters = Meters(A=1000).read("A", at("06-09 23:45"), [None]).read_day("A", "06-01", 0)
    meters.held = [("A", at("06-08 00:00"), at("06-08 00:15")), ("A", at("06-03 23:45"), at("06-05 00:00"))]
    result = baseline(meters, "06-10")
    assert {day: reason for day, reason in left_out(result).items() if reason != "other_class"} == {
        "06-09": "missing_readings",
        "06-08": "activated",
        "06-04": "activated",
        "06-03": "activated",
    }
    assert used(result) == "06-05 06-01 05-29 05-28 05-27 05-26 05-25 05-22 05-21 05-20"
    assert result.wh == (900,) * 96


@pytest.mark.parametrize(("day", "change"), [("04-04", "03-29"), ("10-31", "10-25")])
def test_bas_1_a_clock_change_day_is_left_out(day, change):
    result = baseline(Meters(A=1000).read_day("A", change, 9999), day)
    assert left_out(result)[change] == "clock_change"
    assert result.wh == (1000,) * 96


def test_bas_1_the_mean_follows_the_wall_clock_across_a_change():
    meters = Meters(A=0)
    for day in ("04-04", "03-28", "03-22", "03-21"):
        meters.read("A", at(f"{day} 18:00"), [800])
    assert baseline(meters, "04-05").wh == (0,) * 72 + (800,) + (0,) * 23


@pytest.mark.parametrize(
    ("day", "days"), [("06-10", ["06-09", "06-08", "05-12", "04-30", "04-14"]), ("06-07", ["06-06", "04-12"])]
)
def test_bas_1_five_working_or_two_other_days_are_the_least(day, days):
    assert baseline(only_on(dict.fromkeys(days, 70)), day).wh == (70,) * 96
    too_few = baseline(only_on(dict.fromkeys(days[1:], 70)), day)
    assert too_few.wh is None
    assert len(too_few.days_used) + len(too_few.days_left_out) == 60


def test_bas_1_the_sixtieth_day_counts_and_the_one_before_does_not():
    result = baseline(only_on({"06-01": 10, "04-04": 20, "04-03": 30}), "06-02", Calendar([(0, 7200)], []))
    assert used(result) == "06-01 04-03"
    assert used(baseline(only_on({"06-01": 10, "04-03": 30}), "06-03")) == "06-01"


@pytest.mark.parametrize(("first", "second", "mean"), [(0, 1, 1), (2, 3, 3), (0, -1, 0), (-1, -2, -1), (-2, -2, -2)])
def test_bas_1_a_half_rounds_towards_plus_infinity(first, second, mean):
    assert baseline(only_on({"06-06": first, "05-31": second}), "06-07").wh == (mean,) * 96


def test_bas_1_history_is_read_lazily_in_few_requests():
    whole, empty = Meters(A=1000), Meters(A=None)
    baseline(whole, "06-10")
    baseline(empty, "06-10")
    assert whole.requests == [(at("05-25"), at("06-10"))]
    assert len(empty.requests) == 4
    assert empty.requests[-1][0] == at("04-11")
