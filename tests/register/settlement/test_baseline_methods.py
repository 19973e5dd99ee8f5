from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from flexledger.register.settlement.baseline import Baselines, BaselineTerms, Window
from flexledger.register.settlement.baseline.estimate import DeclaredPlan
from tests.register.settlement.meters import ROME, Meters, at

CONTROLS = [f"IT001E0000000{number}" for number in range(1, 8)]
CONTROL_GROUP = {"method": "control-group/1", "control_gcp_ids": CONTROLS}
ADJUSTED = {"adjustment": {"slots": 2, "cap_percent": 20}}


def baselines(terms, meters, start="06-10 18:00", slots=2, learnt="06-09 18:00", members=("A",), **more):
    window = Window(at(start), at(start) + 900 * slots, at(learnt))
    return Baselines(BaselineTerms.model_validate(terms), window, members, meters, ROME, **more)


def wh(*arguments, **options):
    return list(baselines(*arguments, **options).of("A").wh.values())


def behind(*arguments, **options):
    return baselines(*arguments, **options).of("A").days[0]


def ranked_week():
    meters = Meters(A=9999)
    for day, level in {"06-09": 300, "06-08": 1000, "06-05": 100, "06-04": 401, "06-03": 200}.items():
        meters.read_day("A", day, level)
    return meters


def test_bas_2_high_x_of_y_takes_the_highest_days_and_lists_the_rest():
    terms = {"method": "high-x-of-y/1", "x": 2, "y": 5}
    assert wh(terms, ranked_week()) == [701, 701]
    days = behind(terms, ranked_week())
    assert days["days_used"] == ["2026-06-08", "2026-06-04"]
    assert [(left["day"][5:], left["reason"]) for left in days["days_left_out"]] == [
        ("06-09", "ranked_out"),
        ("06-07", "other_class"),
        ("06-06", "other_class"),
        ("06-05", "ranked_out"),
        ("06-03", "ranked_out"),
    ]


def test_bas_2_middle_x_of_y_drops_both_ends():
    assert wh({"method": "middle-x-of-y/1", "x": 3, "y": 5}, ranked_week()) == [300, 300]


def test_bas_2_days_rank_by_their_whole_energy_and_the_later_wins_a_tie():
    meters = Meters(A=100).read("A", at("06-08 18:00"), [150, 50])
    terms = {"method": "high-x-of-y/1", "x": 1, "y": 3}
    assert behind(terms, meters)["days_used"] == ["2026-06-09"]
    assert wh(terms, meters.read("A", at("06-08 03:00"), [101])) == [150, 50]


def test_bas_2_other_days_have_their_own_x_and_y_and_all_y_are_needed():
    meters = Meters(A=None).read_day("A", "06-06", 10).read_day("A", "06-02", 30)
    assert wh("high-x-of-y/1", meters, "06-07 18:00") == []
    assert wh("high-x-of-y/1", meters.read_day("A", "05-31", 50), "06-07 18:00") == [40, 40]


@pytest.mark.parametrize(
    ("method", "expected"),
    [("meter-before/1", [100, 100]), ("meter-after/1", [-400, -400]), ("meter-before-after/1", [-67, -233])],
)
def test_bas_2_the_meter_before_and_after(method, expected):
    assert wh(method, Meters(A=0).read("A", at("06-10 17:45"), [100, 7, 7, -400])) == expected


def test_bas_2_the_meter_is_read_outside_neighbouring_activations():
    meters = Meters(A=7).read("A", at("06-10 17:15"), [100]).read("A", at("06-10 18:45"), [700])
    meters.held = [("A", at("06-10 17:30"), at("06-10 18:00")), ("A", at("06-10 18:30"), at("06-10 18:45"))]
    assert wh("meter-before-after/1", meters) == [400, 500]
    assert behind("meter-before-after/1", meters)["slots_used"] == [at("06-10 17:15"), at("06-10 18:45")]
    meters.held = [("A", at("06-09 18:00"), at("06-10 18:00"))]
    assert (wh("meter-before/1", meters), wh("meter-before-after/1", meters)) == ([], [])


def test_bas_2_a_missing_reading_after_is_awaited_and_not_replaced_by_a_later_one():
    meters = Meters(A=7).read("A", at("06-10 18:30"), [None])
    assert baselines("meter-before/1", meters).missing_readings(["A"]) == []
    for method in ("meter-after/1", "meter-before-after/1"):
        assert baselines(method, meters).missing_readings(["A"]) == [("A", at("06-10 18:30"))]
        assert wh(method, meters) == []


def test_bas_2_the_last_plan_counts_in_each_slot():
    plans = [DeclaredPlan(3, at("06-10 17:45"), [1, 2, 3, 4]), DeclaredPlan(5, at("06-10 18:15"), [-30])]
    estimate = baselines("declared-plan/1", Meters(A=0), slots=4, plans=lambda *_: plans).of("A")
    assert estimate.wh == {at("06-10 18:00"): 2, at("06-10 18:15"): -30, at("06-10 18:30"): 4}
    assert estimate.days[0]["plans_used"] == [3, 5]


def test_zero_needs_no_history():
    assert wh("zero/1", Meters(A=None)) == [0, 0]


@pytest.mark.parametrize(
    ("usual", "read", "expected"),
    [(1000, [1050, 1150], 1100), (1000, [5000, 5000], 1200), (1000, [0, 0], 800), (-1000, [-1100] * 2, -1100)],
)
def test_bas_2_the_adjustment_is_capped_and_ignores_what_follows_the_notice(usual, read, expected):
    meters = Meters(A=usual).read("A", at("06-10 15:30"), [*read, 9999, 9999])
    assert wh(ADJUSTED, meters, learnt="06-10 16:14:59") == [expected] * 2


def test_bas_2_the_adjustment_skips_activated_slots_and_shows_its_figures():
    meters = Meters(A=1000).read("A", at("06-10 15:15"), [1100, 0, 1000])
    meters.held = [("A", at("06-10 15:30"), at("06-10 15:45"))]
    days = behind(ADJUSTED, meters, learnt="06-10 16:00")
    assert days["slots_used"] == [at("06-10 15:15"), at("06-10 15:45")]
    assert days["adjustment"] == {"baseline_wh": 2000, "actual_wh": 2100, "applied_ppm": 50_000}


def test_bas_2_there_is_no_adjustment_without_a_whole_window_on_the_same_day():
    meters = Meters(A=1000).read_day("A", "06-10", 1100).read("A", at("06-10 15:45"), [None])
    for learnt in ("06-09 18:00", "06-10 00:15", "06-10 16:00"):
        assert wh(ADJUSTED, meters, learnt=learnt) == [1000, 1000]
        assert behind(ADJUSTED, meters, learnt=learnt)["adjustment"] is None
    assert wh(ADJUSTED, meters, learnt="06-10 00:30") == [1100, 1100]
    assert baselines(ADJUSTED, meters, learnt="06-10 16:00").missing_readings(["A"]) == [("A", at("06-10 15:45"))]


def test_recent_mean_by_hand():
    # 3 to 9 June weigh 22 to 28, of which Saturday and Sunday have 25 and 26. Only the last is 2000, not 1000.
    # Working shape: 1000 + 1000 * 56 / 299 = 1187. Other shape: 1000 + 1000 * 28 / 226 = 1124.
    # Level, with weights 64 for the last, 32 + 4 + 2 + 1 for the other working days and 16 + 8 for the weekend:
    # (64 * 813 - 39 * 187 - 24 * 124) / (103 * 1187 + 24 * 1124) = 41763 / 149237, so 1187 becomes 1519.
    meters = Meters(A=None).read("A", at("06-03"), [1000] * 96 * 6).read_day("A", "06-09", 2000)
    assert wh("recent-mean/1", meters, learnt="06-10 00:00") == [1519, 1519]
    assert wh("recent-mean/1", meters.read("A", at("06-03 18:00"), [None]), learnt="06-10 00:00") == [1519]


def test_recent_mean_leaves_out_activated_slots_and_says_which_days_gave_nothing():
    meters = Meters(A=1000).read("A", at("04-08 18:00"), [0, 0]).read_day("A", "04-07", 0).read_day("A", "04-06", None)
    meters.held = [("A", at("04-08 18:00"), at("04-08 18:30")), ("A", at("04-07"), at("04-08"))]
    meters.read_day("A", "03-29", 9999)
    when = {"start": "04-10 18:00", "learnt": "04-09 18:00"}
    assert wh("recent-mean/1", meters, **when) == [1000, 1000]
    days = behind("recent-mean/1", meters, **when)
    assert {left["day"][5:]: left["reason"] for left in days["days_left_out"]} == {
        "04-07": "activated",
        "04-06": "missing_readings",
        "03-29": "clock_change",
    }
    assert (len(days["days_used"]), days["days_used"][0], days["days_used"][-1]) == (25, "2026-04-09", "2026-03-13")


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(-(10**9), 10**9), st.integers(0, 3 * 96), st.integers(-(10**6), 10**6))
def test_recent_mean_of_a_steady_resource_is_its_level_whatever_follows_the_notice(level, notice_slots, later):
    learnt = at("06-10 18:00") - 900 * notice_slots
    meters = Meters(A=level).read("A", learnt, [later] * (notice_slots + 2))
    window = Window(at("06-10 18:00"), at("06-10 18:30"), learnt + 899)
    estimate = Baselines(BaselineTerms(method="recent-mean/1"), window, ["A"], meters, ROME).of("A")
    assert list(estimate.wh.values()) == [level, level]


def with_controls(read, usual=1000):
    meters = Meters(A=usual, **dict.fromkeys(CONTROLS, 200))
    for gcp_id in CONTROLS:
        meters.read(gcp_id, at("06-10 18:00"), read)
    return meters


@pytest.mark.parametrize(("read", "expected"), [([150, 210], 900), ([0, 0], 700), ([900, 900], 1300)])
def test_the_control_group_scales_the_baseline_within_its_cap(read, expected):
    assert wh(CONTROL_GROUP, with_controls(read)) == [expected] * 2


def test_a_control_that_is_a_member_activated_or_unread_does_not_count_and_five_are_needed():
    meters = with_controls([180, 180])
    for gcp_id in CONTROLS[:2]:
        meters.read(gcp_id, at("06-10 18:00"), [0, 0])
    meters.held = [(CONTROLS[1], at("06-10 18:15"), at("06-10 19:00"))]
    members = ["A", CONTROLS[0]]
    days = behind(CONTROL_GROUP, meters, members=members)
    assert days["control"] == {"baseline_wh": 2000, "actual_wh": 1800, "applied_ppm": -100_000}
    assert days["control_resources"] == 5
    assert "IT001E" not in str(days)

    meters.read(CONTROLS[2], at("06-10 18:15"), [None])
    too_few = baselines(CONTROL_GROUP, meters, members=members)
    assert too_few.missing_readings(["A"]) == [(CONTROLS[2], at("06-10 18:15"))]
    assert (list(too_few.of("A").wh.values()), too_few.of("A").days[0]["control"]) == ([1000, 1000], None)


def test_the_controls_skip_the_slots_of_their_past_in_which_a_member_was_activated():
    meters = with_controls([200, 200])
    for back in range(2, 6):
        start = at(f"{date(2026, 6, 10) - timedelta(days=back):%m-%d} 18:00")
        meters.held.append(("A", start, start + 1800))
        for gcp_id in CONTROLS:
            meters.read(gcp_id, start, [5000, 5000])
    assert wh(CONTROL_GROUP, meters) == [1000, 1000]


def test_terms_state_every_setting_and_the_default_states_only_its_name():
    assert BaselineTerms().plain() == {"method": "historic-mean/1"}
    terms = BaselineTerms.model_validate({"method": " High-X-of-Y/1", "x": "4", "adjustment": {}})
    assert terms.name == "high-x-of-y/1+same-day/1"
    assert terms.plain() == {
        "method": "high-x-of-y/1",
        "x": 4,
        "y": 10,
        "other_x": 2,
        "other_y": 3,
        "adjustment": {"method": "same-day/1", "slots": 8, "cap_percent": 20},
    }


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("historic-mean/2", "must be one of historic-mean/1, high"),
        ({"x": 3}, "x is a setting of high-x-of-y/1 and middle-x-of-y/1, not of historic-mean/1"),
        ({"method": "high-x-of-y/1", "x": 11}, "cannot take 11 of 10 days"),
        ({"method": "high-x-of-y/1", "x": 0}, "greater than or equal to 1"),
        ({"method": "high-x-of-y/1", "x": 2.5}, "finer than 1"),
        ({"method": "middle-x-of-y/1", "other_x": 3}, "4 days have no middle 3"),
        ({"method": "zero/1", "adjustment": {}}, "not of zero/1"),
        ({"adjustment": {"cap_percent": 101}}, "between 0 and 100"),
        ({"method": "control-group/1", "control_gcp_ids": CONTROLS[:4] * 2}, "at least 5 different"),
    ],
)
def test_terms_that_make_no_sense_are_refused(terms, cause):
    with pytest.raises(ValidationError, match=cause):
        BaselineTerms.model_validate(terms)
