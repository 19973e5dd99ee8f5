"""Results of each kind of product and payment rule, from award to audited amount."""

import csv

import pytest

from flexledger.devices.parts import Samples
from tests.support.world import END, START, TIMINGS, ok, pod, refused, rome

HOUR = 3600


def product(world, buyer="dso", **terms):
    return ok(world.party(buyer).post("/v1/products", json={"name": "p"} | terms), 201)


def metered_group(world, kw, baseline_wh, name="LA1", **changes):
    device = world.device(world.resource(1, kw))
    world.steady_history(device, baseline_wh)
    return device, world.group(name, [pod(1)], **changes)


def call(world, result, start, end, kw):
    return world.dso.post(
        f"/v1/market-results/{result['id']}/activations", json={"start": start, "end": end, "power_kw": kw}
    )


def settle_all(world, results):
    """The amounts, which the audit must arrive at too."""
    amounts = [ok(world.settle(result))["amount_eur"] for result in results]
    assert world.audit().amount_cents == sum(int(amount.replace(".", "")) for amount in amounts)
    return amounts


def slot_by_slot(world, device, group, readings_wh, kw, price):
    starts = range(START, START + 900 * len(readings_wh), 900)
    results = [ok(world.buy(group, kw, start, start + 900, price_eur_mwh=price, product="p")) for start in starts]
    world.set_clock(END + HOUR)
    world.meter(device, START, readings_wh)
    return settle_all(world, results)


def test_set_4_penalty_gives_the_uftp_example(world, shared_data):
    with (shared_data / "uftp" / "settlement_example.csv").open() as file:
        rows = list(csv.DictReader(file))
    # Its prices are for a MW in one period, which here is a quarter of an hour.
    product(world, payment={"rule": "penalty", "penalty_eur_mwh": 11 * 4})
    device, group = metered_group(world, 11_000, 10 * 250_000)
    amounts = slot_by_slot(world, device, group, [int(row["allocation_mw"]) * 250_000 for row in rows], 2_000, 7 * 4)
    assert amounts == ["14.00", "14.00", "-4.00", "-22.00", "-33.00"]


@pytest.mark.parametrize(
    ("payment", "amounts"),
    [
        ({"rule": "grace", "tolerance_percent": 5, "multiple": 3}, ["100.00", "50.00", "0.00"]),
        ({"rule": "threshold", "threshold_percent": 80}, ["95.00", "80.00", "0.00"]),
    ],
)
def test_set_4_deliveries_of_95_80_and_63_percent(world, payment, amounts):
    assert {name: value for name, value in product(world, payment=payment)["payment"].items() if value} == payment
    device, group = metered_group(world, 400, 100_000)
    assert slot_by_slot(world, device, group, [5_000, 20_000, 37_000], 400, 1_000) == amounts


def test_a_product_s_settings_must_fit_its_rule_and_kind(world):
    frequency = {"band_hz": 0.1, "tolerance_percent": 10}
    for terms in (
        {"payment": {"rule": "grace", "tolerance_percent": 5}},
        {"payment": {"rule": "linear", "multiple": 3}},
        {"payment": {"rule": "threshold", "threshold_percent": 101}},
        {"kind": "frequency_reserve"},
        {"frequency": frequency},
        {"kind": "frequency_reserve", "frequency": frequency, "directions": ["up"]},
        {"baseline": {"method": "guesswork/1"}},
    ):
        refused(world.dso.post("/v1/products", json={"name": "p"} | terms), 422)


@pytest.mark.parametrize(
    ("reactive", "is_called", "amount"),
    [(None, False, "150.00"), (None, True, "300.00"), ({"price_percent": 20}, True, "180.00")],
)
def test_lfm_4_and_set_6_three_mw_reserved_for_an_hour(world, reactive, is_called, amount):
    product(world, kind="conditional", reactive=reactive)
    device, group = world.device(world.resource(1, 4_000)), world.group("LA1", [pod(1)])

    def meter(start, values):
        idle = [0] * len(values)
        parts = {"import_varh": values, "export_varh": idle} if reactive else {}
        assert world.post_frames(device.write(start, idle if reactive else values, **parts))[0]["status"] == "accepted"

    for day in range(rome("2026-06-01 00:00"), rome("2026-06-09 00:00"), 86_400):
        meter(day, [750_000] * 96)
    result = ok(world.buy(group, 3_000, product="p", availability_price_eur_mw_h=50, price_eur_mwh=100))
    if is_called:
        ok(call(world, result, START + 900, START + 2_700, 3_000), 201)
    world.set_clock(END)
    if is_called:
        refused(world.settle(result), 409, "SET-1")
        meter(START + 900, [0, 0])

    assert settle_all(world, [result]) == [amount]


def test_lfm_4_what_a_call_must_be(world):
    product(world, kind="conditional")
    group = world.group("LA1", [world.resource(1)], timings=TIMINGS | {"recovery_s": 1_800})
    result = ok(world.buy(group, 50, end=END + 2 * HOUR, product="p"))
    refused(call(world, ok(world.buy(group, 10)), START, END, 10), 409, "LFM-4")
    assert "reservation from 2026-06-10T16:00:00Z" in refused(call(world, result, START - 900, END, 10), 409, "LFM-4")
    assert "50.001 kW was called" in refused(call(world, result, START, END, 50.001), 409, "LFM-4")
    refused(call(world, result, START + 60, END, 10), 422, "LFM-4")
    world.set_clock(START - 899)
    assert "900 s of notice" in refused(call(world, result, START, END, 10), 409, "LFM-4")

    ok(call(world, result, END, END + 900, 50))

    assert "already called" in refused(call(world, result, END - 900, END + 900, 10), 409, "LFM-4")
    for start in (END - 1_800, END + 1_800):
        assert "leaves 900 s" in refused(call(world, result, start, start + 900, 10), 409, "LFM-4")
    for start in (END + 900, END + 3_600, END - 2_700):
        ok(call(world, result, start, start + 900, 10))
    assert len(world.all_items(world.bsp, f"/v1/market-results/{result['id']}/activations")) == 4
    assert world.all_items(world.bsp, "/v1/events")[-1]["type"] == "result.activated"


def test_lfm_4_the_cheapest_reservations_go_first_and_a_call_is_split_among_members(world):
    product(world, kind="conditional")
    dear = world.group("LA1", [world.resource(1, perimeter="P2")])
    cheap = world.group("LA2", [world.resource(2, 30), world.resource(3, 10)])
    slow = world.group("LA3", [world.resource(4)], timings=TIMINGS | {"activation_s": 2 * 86_400})
    results = [
        ok(world.buy(group, 40, product="p", price_eur_mwh=price))
        for group, price in ((dear, 90), (cheap, 50), (slow, 1))
    ]

    def dispatch(kw, start, **more):
        wanted = {"direction": "up", "start": start, "end": start + 900, "power_kw": kw}
        return world.dso.post("/v1/activations", json=wanted | more)

    def served(answer):
        return [(one["result_id"], one["power_kw"]) for one in answer["activations"]], answer["unmet_kw"]

    first = ok(dispatch(50, START), 201)
    assert served(first) == ([(results[1]["id"], 40), (results[0]["id"], 10)], 0)
    assert served(ok(dispatch(50, START + 900, perimeter_ids=["P2"]))) == ([(results[0]["id"], 40)], 10)
    refused(dispatch(1, END), 409, "LFM-4")

    path = f"/v1/market-results/{results[1]['id']}/setpoints"
    refused(world.bsp.post(path), 422, "LFM-4")
    setpoints = ok(world.bsp.post(path, json={"activation_id": first["activations"][0]["id"]}), 201)["items"]
    assert [(one["gcp_id"], one["power_kw"], one["end"]) for one in setpoints] == [
        (pod(2), 30, "2026-06-10T16:15:00Z"),
        (pod(3), 10, "2026-06-10T16:15:00Z"),
    ]


def test_lfm_4_a_long_term_contract_recurs_and_only_called_days_leave_the_baseline(world):
    product(world, kind="conditional")
    device, group = metered_group(world, 100, 1_000)
    series = {"bsp_code": group["bsp_code"], "group_id": group["id"], "request_id": "summer", "product": "p"}
    series |= {"direction": "up", "quantity_kw": 2, "price_eur_mwh": 250, "availability_price_eur_mw_h": 100}
    series |= {"first_day": "2026-06-09", "last_day": "2026-06-15", "days": "working"}
    series |= {"daily_start": "18:00", "daily_end": "19:00"}
    clash = ok(world.buy(group, 99, rome("2026-06-15 18:45"), rome("2026-06-15 19:00")))
    head = world.head()
    assert "2026-06-15T16:45:00Z" in refused(world.dso.post("/v1/market-results/recurring", json=series), 409, "MKT-3")
    assert world.head() == head
    ok(world.dso.post(f"/v1/market-results/{clash['id']}/cancellation"))

    results = ok(world.dso.post("/v1/market-results/recurring", json=series), 201)["items"]

    assert [result["start"] for result in results] == [f"2026-06-{day}T16:00:00Z" for day in ("09", 10, 11, 12, 15)]
    assert world.all_items(world.bsp, "/v1/market-results", series="summer") == results
    for result, start in ((results[1], START), (results[2], START + 86_400)):
        ok(call(world, result, start, start + HOUR, 2))
    world.set_clock(END + 86_400)
    for day in ("09", "10"):
        world.meter(device, rome(f"2026-06-{day} 00:00"), [1_000] * 96)
    world.meter(device, START + 86_400, [500] * 4)
    assert settle_all(world, results[:3]) == ["0.20", "0.20", "0.70"]
    (days,) = ok(world.settle(results[2]))["resources"][0]["baselines"]
    assert (days["days_used"][0], days["days_left_out"][0]) == (
        "2026-06-09",
        {"day": "2026-06-10", "reason": "activated"},
    )


def reserve(world, kw, tolerance_percent):
    product(world, "tso", kind="frequency_reserve", frequency={"band_hz": 0.1, "tolerance_percent": tolerance_percent})
    device, group = metered_group(world, 100, 0, "GA1")
    return device, group, ok(world.buy(group, kw, direction="both", product="p", availability_price_eur_mw_h=1_000))


def sample(world, device, slot, frequency_mhz, injected_w):
    samples = Samples(slot, 180, power_w=[-power_w for power_w in injected_w], frequency_mhz=frequency_mhz)
    assert world.post_frames(device.write(slot, [], samples=samples))[0]["status"] == "accepted"


def test_set_6_a_reserve_is_asked_in_proportion_and_paid_for_the_slots_that_it_tracked(world):
    device, _, result = reserve(world, 15, 0)
    world.set_clock(END)
    frequency_mhz, asked_w = [49_950, 49_800, 50_050, 50_000, 50_300], [7_500, 15_000, -7_500, 0, -15_000]
    sample(world, device, START, frequency_mhz, asked_w)
    sample(world, device, START + 900, frequency_mhz, [7_501, *asked_w[1:]])
    sample(world, device, START + 1_800, [50_000] * 5, [0] * 5)
    sample(world, device, START + 2_700, frequency_mhz[:3], asked_w[:3])
    assert "2026-06-10T16:45:00Z" in refused(world.settle(result), 409, "SET-1")
    world.set_clock(END + 48 * HOUR)

    assert settle_all(world, [result]) == ["7.50"]
    assert [slot["tracking"]["passed"] for slot in ok(world.settle(result))["slots"]] == [True, False, True, False]


def test_set_6_the_tracking_error_of_the_worked_case(world):
    device, _, result = reserve(world, 20, "8.75")
    world.set_clock(END + 48 * HOUR)
    sample(world, device, START, [50_000, 49_950, 49_950, 49_900, 50_000], [1_000, 9_000, 10_500, 18_000, 0])
    assert ok(world.settle(result))["slots"][0]["tracking"] == {
        "samples": 3,
        "error_percent": 8.75,
        "mean_error_kw": -0.8333,
        "min_error_kw": -2,
        "max_error_kw": 0.5,
        "passed": True,
    }


def test_set_6_a_reserve_takes_room_both_ways_and_shares_its_slots_with_nothing(world):
    _, group, result = reserve(world, 15, 10)
    for direction, named in (("up", None), ("down", None), ("both", "p")):
        refused(world.buy(group, 1, direction=direction, product=named), 409, "MKT-3")
    refused(world.buy(group, 1, END, END + HOUR, direction="both"), 422, "MKT-1")
    refused(world.buy(group, 1, END, END + HOUR, product="p"), 422, "SET-6")

    rival = world.group("GA1", [world.resource(2, bsp="other_bsp")], bsp="other_bsp")
    ok(world.dynamic_light(-0.02, START, END + HOUR, direction="down"))
    assert world.availability(rival, direction="down")["items"][0]["available_kw"] == 5
    assert world.availability(rival, direction="down")["available_kw"] == 5
    refused(world.buy(group, 21, END, END + HOUR, direction="both", product="p"), 409, "DTL-4")
    (conflict,) = ok(world.dynamic_light(0.01))["conflicts"]
    assert (conflict["result_id"], conflict["direction"]) == (result["id"], "up")
    assert len(world.all_items(world.tso, "/v1/dynamic-traffic-lights/conflicts")) == 1
