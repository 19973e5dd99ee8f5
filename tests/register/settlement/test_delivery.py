import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.register.settlement.delivery import measure, missing_readings
from flexledger.register.settlement.order import Hold, Order
from tests.register.settlement.meters import ROME, Meters, at, whole_day

START = at("06-10 18:00")


def order(members, quantity_w, *, slots=4, start=START, direction="up", price=25_000, availability=0):
    end = start + 900 * slots
    holds = [Hold(gcp_id, start, end) for gcp_id in members]
    return Order(1, direction, start, end, quantity_w, price, availability, holds)


def meters(**readings):
    """Resources with a baseline of 1,000 Wh and these readings from START."""
    history = Meters(**dict.fromkeys(readings, 1000))
    for gcp_id, values in readings.items():
        history.read(gcp_id, START, values)
    return history


def by_slot(report, name):
    return [slot[name] for slot in report["slots"]]


def by_resource(report, name):
    return {resource["gcp_id"]: resource[name] for resource in report["resources"]}


@pytest.mark.parametrize(
    ("readings", "moved_w", "delivered_wh", "cents", "waits_for"),
    [
        ([500, 500, 500, 500], [2000, 2000, 2000, 2000], 2000, 50, []),
        ([0, 750, 1000, 1200], [4000, 1000, 0, -800], 750, 19, []),
        ([500, None, 500, 500], [2000, 0, 2000, 2000], 1500, 38, [("A", START + 900)]),
    ],
)
def test_set_2_two_kilowatts_up_for_an_hour(readings, moved_w, delivered_wh, cents, waits_for):
    history = meters(A=readings)
    report = measure(order("A", 2000), [], history, ROME)
    assert by_slot(report, "moved_w") == moved_w
    assert (sum(by_slot(report, "delivered_w")), report["amount_cents"]) == (delivered_wh * 4, cents)
    assert missing_readings(order("A", 2000), [], history, ROME) == waits_for


def test_set_1_the_report_shows_every_input_and_flags_what_is_missing():
    start = at("06-01 18:00")
    history = Meters(A=1000, B=400).read("A", start, [500, None]).read("B", start, [500, 300])
    report = measure(order("BA", 2000, slots=2, start=start), [], history, ROME)
    baselines = [
        {
            "day": "2026-06-01",
            "days_used": [f"2026-05-{day}" for day in (29, 28, 27, 26, 25, 22, 21, 20, 19, 18)],
            "days_left_out": [{"day": f"2026-05-{day}", "reason": "other_class"} for day in (31, 30, 24, 23)],
        }
    ]
    assert json.loads(json.dumps(report)) == report
    assert report == {
        "baseline_method": "historic-mean/1",
        "payment_rule": "linear",
        "slots": [
            {"start": start, "baseline_wh": 1400, "actual_wh": 1000, "missing": []}
            | {"ordered_w": 2000, "drawn_earlier_w": 0, "moved_w": 1600, "delivered_w": 1600},
            {"start": start + 900, "baseline_wh": 400, "actual_wh": 300, "missing": ["A"]}
            | {"ordered_w": 2000, "drawn_earlier_w": 0, "moved_w": 400, "delivered_w": 400},
        ],
        "resources": [
            {"gcp_id": "A", "baseline_wh": [1000, 1000], "actual_wh": [500, None], "delivered_w": [1600, 0]}
            | {"amount_cents": 10, "flags": ["missing_readings"], "baselines": baselines},
            {"gcp_id": "B", "baseline_wh": [400, 400], "actual_wh": [500, 300], "delivered_w": [0, 400]}
            | {"amount_cents": 3, "flags": [], "baselines": baselines},
        ],
        "amount_cents": 13,
    }


def test_set_2_a_falling_load_and_a_rising_generator_add_up():
    history = Meters(load=1250, generator=-250).read("load", START, [750]).read("generator", START, [-750])
    report = measure(order(["load", "generator"], 10_000, slots=1), [], history, ROME)
    assert by_slot(report, "delivered_w") == [4000]
    assert by_resource(report, "delivered_w") == {"generator": [2000], "load": [2000]}


def test_set_2_down_is_more_withdrawal():
    report = measure(order("A", 2000, direction="down"), [], meters(A=[2000, 1250, 1000, 800]), ROME)
    assert by_slot(report, "moved_w") == [4000, 1000, 0, -800]
    assert by_slot(report, "delivered_w") == [2000, 1000, 0, 0]


def test_set_3_three_members_share_by_what_they_delivered():
    history = meters(A=[-250] * 4, B=[-250] * 4, C=[375] * 4)
    report = measure(order("ABC", 12_500, price=100_000), [], history, ROME)
    assert report["amount_cents"] == 1250
    assert by_resource(report, "amount_cents") == {"A": 500, "B": 500, "C": 250}


def test_bas_1_a_resource_without_a_baseline_moves_zero():
    history = Meters(A=1000, B=None).read("A", START, [750]).read("B", START, [5000])
    report = measure(order("AB", 2000, slots=1), [], history, ROME)
    assert (by_slot(report, "actual_wh"), by_slot(report, "moved_w")) == ([750], [1000])
    assert by_resource(report, "flags") == {"A": [], "B": ["no_baseline"]}
    assert by_resource(report, "baseline_wh") == {"A": [1000], "B": [None]}


@pytest.mark.parametrize(("day", "kwh"), [("03-29", 92), ("10-25", 100)])
def test_set_2_a_steady_four_kilowatts_on_a_clock_change_day(day, kwh):
    all_day = order("A", 4000, start=at(day), slots=len(whole_day(day)), price=100_000)
    report = measure(all_day, [], Meters(A=1000).read_day("A", day, 0), ROME)
    assert (sum(by_slot(report, "delivered_w")), report["amount_cents"]) == (kwh * 4000, kwh * 100)


def test_bas_1_both_passes_of_the_repeated_hour_have_its_baseline():
    history = Meters(A=0)
    for day in ("10-24", "10-18", "10-17", "10-11"):
        history.read("A", at(f"{day} 02:00"), [1, 2, 3, 4, 5])
    report = measure(order("A", 1000, start=at("10-25 01:45"), slots=10), [], history, ROME)
    assert by_slot(report, "baseline_wh") == [0, 1, 2, 3, 4, 1, 2, 3, 4, 5]


def test_bas_1_an_order_over_midnight_has_a_baseline_for_each_day():
    history = Meters(A=1000).read_day("A", "06-07", 200)
    report = measure(order("A", 1000, start=at("06-12 23:45"), slots=2), [], history, ROME)
    assert by_slot(report, "baseline_wh") == [1000, 800]
    assert [one["day"] for one in by_resource(report, "baselines")["A"]] == ["2026-06-12", "2026-06-13"]


def test_set_3_a_replaced_member_counts_and_earns_availability_only_while_held():
    holds = [Hold("A", START, START + 900), Hold("B", START + 900, START + 3600), Hold("C", START, START)]
    replaced = replace(order("", 2000, price=100_000, availability=200_000), holds=holds)
    history = meters(A=[500, None, 0, 0], B=[None, 1000, 1000, 750])
    report = measure(replaced, [], history, ROME)
    assert missing_readings(replaced, [], history, ROME) == []
    assert by_slot(report, "delivered_w") == [2000, 0, 0, 1000]
    assert by_resource(report, "actual_wh") == {"A": [500, None, None, None], "B": [None, 1000, 1000, 750]}
    assert by_resource(report, "flags") == {"A": [], "B": []}
    # Energy earns 50 and 25 cents; availability earns 400, split one slot to three.
    assert by_resource(report, "amount_cents") == {"A": 150, "B": 325}


@pytest.mark.parametrize(("direction", "reading"), [("up", 250), ("down", 1750)])
def test_set_2_an_earlier_result_draws_first_in_the_slots_that_it_covers(direction, reading):
    first = order("A", 2000, slots=2, start=START - 900, direction=direction)
    report = measure(order("A", 2000, slots=2, direction=direction), [first], meters(A=[reading] * 2), ROME)
    assert by_slot(report, "drawn_earlier_w") == [2000, 0]
    assert by_slot(report, "moved_w") == [1000, 3000]
    assert by_slot(report, "delivered_w") == [1000, 2000]


def test_set_2_an_earlier_result_draws_pro_rata_from_those_that_moved_its_way():
    # A, B and C move 3,000, 1,000 and -400 W. The first result takes 1,500 W of A and 500 W of B.
    history = meters(A=[250], B=[750], C=[1100])
    report = measure(order("BC", 2000, slots=1), [order("ABC", 2000, slots=1)], history, ROME)
    assert (by_slot(report, "drawn_earlier_w"), by_slot(report, "moved_w")) == ([500], [100])
    assert by_resource(report, "delivered_w") == {"B": [100], "C": [0]}


def test_set_2_a_draw_reaches_an_order_through_another_result():
    # Each moves 2,000 W. The first result leaves B 1,000, so the second takes 500 of B and 1,000 of C.
    earlier = [order("AB", 2000, slots=1), order("BC", 1500, slots=1)]
    report = measure(order("C", 2000, slots=1), earlier, meters(A=[500], B=[500], C=[500]), ROME)
    assert by_slot(report, "delivered_w") == [1000]


def test_set_1_it_waits_for_exactly_the_readings_that_can_change_it():
    history = Meters(**dict.fromkeys("ABCDE"))
    earlier = [order("AB", 1, slots=1), order("BC", 1, slots=2), order("D", 1), order("AE", 1)]
    waits_for = [("A", 0), ("B", 0), ("B", 1), ("C", 0), ("C", 1), ("C", 2)]
    assert missing_readings(order("C", 1, slots=3), earlier, history, ROME) == [
        (g, START + 900 * n) for g, n in waits_for
    ]


@pytest.mark.parametrize("change", [{"direction": "UP"}, {"start": START + 1}, {"end": START}, {"price_cents_mwh": -1}])
def test_an_impossible_order_is_refused(change):
    with pytest.raises(ValueError, match="result 1 "):
        replace(order("A", 1), **change)


quick = settings(derandomize=True, max_examples=40, deadline=None)
readings = st.fixed_dictionaries({gcp_id: st.integers(-500, 1500) for gcp_id in "ABC"})
orders = st.builds(
    order,
    st.sets(st.sampled_from("ABC"), min_size=1).map(sorted),
    st.integers(1, 8000),
    slots=st.just(1),
    price=st.integers(0, 10**6),
    availability=st.integers(0, 10**6),
)


@quick
@given(readings, st.lists(orders, min_size=2, max_size=4))
def test_set_2_no_wh_is_paid_twice_and_the_parts_add_up(actual_wh, recorded):
    history = meters(**{gcp_id: [wh] for gcp_id, wh in actual_wh.items()})
    left_w = {gcp_id: (1000 - wh) * 4 for gcp_id, wh in actual_wh.items()}
    for position, one in enumerate(recorded):
        report = measure(one, recorded[:position], history, ROME)
        parts_w = {gcp_id: part_w for gcp_id, (part_w,) in by_resource(report, "delivered_w").items()}
        moved_w = sum(left_w[gcp_id] for gcp_id in parts_w)
        assert by_slot(report, "moved_w") == [moved_w]
        assert by_slot(report, "delivered_w") == [sum(parts_w.values())] == [min(max(moved_w, 0), one.quantity_w)]
        assert sum(by_resource(report, "amount_cents").values()) == report["amount_cents"]
        for gcp_id, part_w in parts_w.items():
            assert 0 <= part_w <= max(left_w[gcp_id], 0)
            left_w[gcp_id] -= part_w


@quick
@given(readings, orders, st.integers(1, 1000))
def test_set_3_moving_more_never_pays_less(actual_wh, one, more_wh):
    less = meters(**{gcp_id: [wh] for gcp_id, wh in actual_wh.items()})
    more = meters(**{gcp_id: [wh - more_wh] for gcp_id, wh in actual_wh.items()})
    assert measure(one, [], less, ROME)["amount_cents"] <= measure(one, [], more, ROME)["amount_cents"]


def test_set_3_the_order_of_the_holds_does_not_change_a_report():
    history = meters(A=[500], B=[500], C=[500])
    reports = [measure(order(members, 1000, slots=1), [], history, ROME) for members in ("ABC", "CBA")]
    assert json.dumps(reports[0]) == json.dumps(reports[1])
    assert by_resource(reports[1], "delivered_w") == {"A": [334], "B": [333], "C": [333]}
