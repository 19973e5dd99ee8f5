"""The TSO and a DSO on the same resources. A is 1, B is 2 and C is 3."""

import pytest

from tests.support.world import CODE, END, NOW, START, ok, pod, refused, rome

HOUR = 3600


@pytest.fixture(scope="module")
def prepared(template, tmp_path_factory):
    stored = template.copy_to(tmp_path_factory.mktemp("two_markets") / "node")
    with stored.running() as world:
        return stored, world.two_markets()


@pytest.fixture
def world(prepared, tmp_path):
    with prepared[0].copy_to(tmp_path / "node").running() as running:
        running.local, running.whole = prepared[1]
        yield running


def has(world, kw, limited_by=None, group=None, **window):
    """The route gives this figure for each slot and for the window, and the contract takes not a watt more."""
    group = group or world.whole
    availability = world.availability(group, **window)
    assert availability["available_kw"] == kw
    assert {slot["available_kw"] for slot in availability["items"]} == {kw}
    assert limited_by is None or {slot["limited_by"] for slot in availability["items"]} == {limited_by}
    refused(world.buy(group, max(kw + 0.001, 1), **window), 409)
    if kw:
        cancel(world, ok(world.buy(group, kw, **window)))
    return True


def cancel(world, result):
    return ok(world.party(result["buyer_code"]).post(f"/v1/market-results/{result['id']}/cancellation"))


def name(world, result, *numbers):
    body = {"gcp_ids": [pod(number) for number in numbers]}
    return world.bsp.post(f"/v1/market-results/{result['id']}/activated-gcps", json=body)


def replace(world, result, failing, joining):
    body = {"failing_gcp_ids": [pod(failing)], "replacement_gcp_ids": [pod(joining)]}
    return world.bsp.post(f"/v1/market-results/{result['id']}/replacement", json=body)


def shares(result):
    return {share["perimeter_id"]: share["quantity_kw"] for share in result["shares"]}


def test_mkt_3_with_nothing_sold(world):
    assert has(world, 550, "validated_power")


def test_dtl_4_a_yellow_light_caps_the_tso_and_not_the_dso(world):
    ok(world.dynamic_light(0.2), 201)
    assert has(world, 500, "dynamic_light")
    assert has(world, 250, group=world.local)
    for kw in (520, 900):
        detail = refused(world.buy(world.whole, kw, START - HOUR), 409, "DTL-4")
        assert f"{kw} kW was asked and 500 kW is available" in detail
        assert "2026-06-10T16:00:00Z" in detail


def test_dtl_4_a_red_light_leaves_its_perimeter_out_in_one_direction(world):
    ok(world.dynamic_light(0))
    assert has(world, 300, "dynamic_light")
    assert has(world, 600, direction="down")
    assert ok(world.buy(world.whole, 10))["held_gcp_ids"] == [pod(3)]
    assert has(world, 250, group=world.local)


def test_mkt_2_and_mkt_5_a_local_result_and_the_naming_of_its_gcps(world):
    result = ok(world.buy(world.local, 80))
    assert has(world, 300, "other_group")
    assert has(world, 550, start=END, end=END + HOUR)
    refused(world.bsp.delete(f"/v1/groups/{world.local['id']}/members/{pod(1)}"), 409, "MKT-2")

    named = ok(name(world, result, 1), 200)

    assert (named["held_gcp_ids"], named["gcps_named"], shares(named)) == ([pod(1)], True, {"P1": 80})
    assert has(world, 450)
    refused(name(world, result, 1), 409, "MKT-5")


def test_mkt_5_the_gcps_named_must_cover_the_result(world):
    result = ok(world.buy(world.local, 120))
    detail = refused(name(world, result, 1), 409, "MKT-5")
    assert "120 kW" in detail
    assert "100 kW" in detail
    refused(name(world, result, 3), 409, "MKT-5")
    assert has(world, 300)

    ok(world.buy(world.local, 31, START + 1800, END + HOUR))
    assert "119 kW left for it in the slot of 2026-06-10T16:30:00Z" in refused(name(world, result, 2), 409, "MKT-5")
    world.set_clock(START)
    assert "before the start" in refused(name(world, result, 1, 2), 409, "MKT-5")


def test_mkt_2_a_global_result_holds_every_member(world):
    result = ok(world.buy(world.whole, 50))
    assert has(world, 500, "own_results")
    for direction in ("up", "down"):
        assert has(world, 0, "other_group", world.local, direction=direction)
        assert world.availability(world.local, direction=direction)["obstacle"]["rule"] == "MKT-2"
    assert has(world, 0, "other_direction", direction="down")
    refused(name(world, result, 1), 409, "MKT-5")


def test_mkt_4_shares_under_a_yellow_light(world):
    ok(world.dynamic_light(0.2))
    assert shares(ok(world.buy(world.whole, 100))) == {"P1": 40, "P2": 60}
    assert has(world, 400)
    assert world.availability(world.whole)["items"][0]["reductions_kw"] == {"own_results": 100, "dynamic_light": 50}


def test_dtl_4_all_groups_in_a_perimeter_share_its_capability(world):
    rival = world.group("GA1", [world.resource(4, bsp="other_bsp")], bsp="other_bsp")
    ok(world.dynamic_light(0.2))
    first = ok(world.buy(world.whole, 160, perimeter_ids=["P1"]))
    assert has(world, 40, "dynamic_light", rival)
    cancel(world, first)
    assert has(world, 100, group=rival)


def test_mkt_3_one_result_can_take_less_than_every_slot_has(world):
    ok(world.dynamic_light(0.1, START, END, "P1"))
    ok(world.dynamic_light(0.15, END, END + HOUR, "P2"))
    availability = world.availability(world.whole, end=END + HOUR)
    assert ({slot["available_kw"] for slot in availability["items"]}, availability["available_kw"]) == ({400}, 250)


def test_mkt_6_the_buyer_cancels_before_the_start(world):
    result, late = ok(world.buy(world.local, 80)), ok(world.buy(world.local, 80, END, END + HOUR))
    path = f"/v1/market-results/{result['id']}/cancellation"
    refused(world.tso.post(path), 403)

    cancelled = ok(world.dso.post(path, json={"reason": "Forecast revised"}))

    assert (cancelled["status"], cancelled["held_gcp_ids"]) == ("cancelled", [])
    assert has(world, 550)
    refused(world.dso.post(path), 409, "MKT-6")
    world.set_clock(END)
    refused(world.dso.post(f"/v1/market-results/{late['id']}/cancellation"), 409, "MKT-6")
    assert "cancelled" in refused(world.settle(result), 409, "SET-1")


def test_mkt_6_a_member_is_replaced_for_the_remaining_slots_and_settled_so(world):
    devices = world.device(pod(1)), world.device(pod(2))
    for device in devices:
        world.steady_history(device)
    result = ok(name(world, ok(world.buy(world.local, 4, price_eur_mwh=1_000)), 1))
    world.set_clock(START + 901)

    replaced = ok(replace(world, result, 1, 2))

    assert replaced["held_gcp_ids"] == [pod(2)]
    assert [(hold["start"][11:16], hold["end"][11:16]) for hold in replaced["partial_holds"]] == [
        ("16:00", "16:30"),
        ("16:30", "17:00"),
    ]
    assert has(world, 400, start=START + 1800)
    world.set_clock(END)
    refused(replace(world, result, 2, 1), 409, "MKT-6")
    world.meter(devices[0], START, [750, 750])
    world.meter(devices[1], START, [0, 0, 500, 500])
    assert [slot["delivered_kw"] for slot in ok(world.settle(result))["slots"]] == [1, 1, 2, 2]
    assert world.audit().amount_cents == 150


def test_mkt_6_a_replacement_must_be_free_and_strong_enough(world):
    result = ok(name(world, ok(world.buy(world.local, 120)), 2))
    assert "120 kW, and its members would have 100 kW" in refused(replace(world, result, 2, 1), 409, "MKT-6")
    refused(replace(world, result, 1, 2), 409, "MKT-6")
    refused(replace(world, result, 2, 3), 409, "MKT-6")
    ok(world.buy(world.whole, 10))
    assert "free" in refused(replace(world, result, 2, 1), 409, "MKT-6")


def test_mkt_6_a_replacement_in_another_perimeter_moves_the_share_under_its_light(world):
    ok(world.dynamic_light(0.1, perimeter="P1"))
    result = ok(world.buy(world.whole, 90, perimeter_ids=["P2"]))
    assert shares(ok(replace(world, result, 3, 2))) == {"P1": 90, "P2": 0}
    assert has(world, 310)


def test_mkt_2_the_dsos_can_be_given_the_first_choice(world):
    assert ok(world.tso.get("/v1/ledger/settings"))["global_results_from_hour"] is None
    ok(world.operator.patch("/v1/ledger/settings", json={"global_results_from_hour": 14}))
    world.set_clock(rome("2026-06-09 14:00") - 1)
    assert "until 2026-06-09T12:00:00Z" in refused(world.buy(world.whole, 10), 409, "MKT-2")
    assert world.availability(world.whole)["available_kw"] == 0
    ok(world.buy(world.local, 10))
    ok(world.buy(world.whole, 10, rome("2026-06-09 23:00"), rome("2026-06-10 00:00")))

    world.set_clock(rome("2026-06-09 14:00"))
    ok(world.buy(world.whole, 10))
    refused(world.buy(world.whole, 10, rome("2026-06-10 23:00"), rome("2026-06-11 00:15")), 409, "MKT-2")
    ok(world.operator.patch("/v1/ledger/settings", json={"global_results_from_hour": None}))
    ok(world.buy(world.whole, 10, rome("2026-06-10 23:00"), rome("2026-06-11 00:15")))


def test_dtl_5_a_tighter_light_cancels_nothing_and_all_three_are_told(world):
    rival = world.group("GA1", [world.resource(4, bsp="other_bsp")], bsp="other_bsp")
    result = ok(world.buy(world.whole, 100, perimeter_ids=["P1"]))
    ok(world.buy(rival, 30, END, END + HOUR))
    assert ok(world.dynamic_light(0.1, end=END + HOUR))["conflicts"] == []

    (conflict,) = ok(world.dynamic_light(0.06, end=END + HOUR))["conflicts"]

    assert (conflict["result_id"], conflict["start"], conflict["slots"]) == (result["id"], "2026-06-10T16:00:00Z", 4)
    assert (conflict["capability_kw"], conflict["sold_kw"]) == (60, 100)
    assert ok(world.bsp.get(f"/v1/market-results/{result['id']}")) == result

    def told(path, kind=None):
        found = {name: world.all_items(world.party(name), path) for name in CODE}
        return {name for name, items in found.items() if any(item.get("type") == kind for item in items)}

    assert told("/v1/events", "light.conflict") == {"bsp", "dso", "tso", "auditor"}
    assert told("/v1/work", "resolve_conflict") == {"bsp", "dso", "tso"}
    assert told("/v1/dynamic-traffic-lights/conflicts") == {"bsp", "dso", "tso", "auditor"}
    assert world.all_items(world.bsp, "/v1/dynamic-traffic-lights/conflicts")[0]["sold_kw"] is None
    cancel(world, result)
    assert told("/v1/dynamic-traffic-lights/conflicts") == set()


def test_availability_says_why_no_result_would_be_taken(world):
    assert world.availability(world.whole, NOW, NOW + HOUR)["obstacle"]["rule"] == "MKT-1"
    ok(world.bsp.patch(f"/v1/groups/{world.whole['id']}", json={"max_qualified_mw": 0.4}))
    availability = world.availability(world.whole)
    assert (availability["available_kw"], availability["validated_kw"]) == (0, 550)
    assert "not qualified" in availability["obstacle"]["detail"]
    ok(world.tso.patch(f"/v1/groups/{world.whole['id']}/prequalification", json={"status": "qualified"}))
    assert has(world, 400, "max_qualified")
    assert world.availability(world.whole, perimeter_ids=["P2"])["available_kw"] == 300
    for window in ({"start": START + 1, "end": END}, {"start": END, "end": START}, {"start": START, "end": END * 2}):
        refused(world.tso.get(f"/v1/groups/{world.whole['id']}/availability", params=window | {"direction": "up"}), 422)


def test_pty_1_nothing_is_bought_from_a_suspended_bsp(world):
    ok(world.operator.patch(f"/v1/parties/{CODE['bsp']}/suspension", json={}))
    refused(world.buy(world.whole, 10), 409, "PTY-1")
