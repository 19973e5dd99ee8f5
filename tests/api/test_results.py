from concurrent.futures import ThreadPoolExecutor

from tests.support.world import CODE, END, NOW, START, ok, pod, refused

HOUR = 3600


def test_mkt_1_a_result_is_recorded_by_group_name_or_id(world):
    local, _ = world.two_markets()
    times = {"start": "2026-06-10T18:00:00+02:00", "end": str(END)}
    result = ok(world.buy(local, "80.5", direction="A01", group_id=None, group_name="la1", price_eur_mwh=99.9, **times))

    assert (result["group_id"], result["direction"], result["quantity_kw"]) == (local["id"], "up", 80.5)
    assert (result["start"], result["end"]) == ("2026-06-10T16:00:00Z", "2026-06-10T17:00:00Z")
    assert (result["price_eur_mwh"], result["availability_price_eur_mw_h"]) == ("99.90", "0.00")
    assert (result["product"], result["held_gcp_ids"]) == ("congestion", [pod(1), pod(2)])
    assert ok(world.bsp.get(f"/v1/market-results/{result['id']}")) == result


def test_mkt_1_what_a_result_must_be(world):
    local, _ = world.two_markets()
    head = world.head()
    refused(world.buy(local, 10, START + 40, END), 422, "MKT-1")
    refused(world.buy(local, 10, END, START), 422, "MKT-1")
    refused(world.buy(local, 10, NOW, END - 24 * HOUR), 409, "MKT-1")
    assert "25.25 hours" in refused(world.buy(local, 10, START, START + 25 * HOUR + 900), 422, "MKT-1")
    assert "0.999 kW" in refused(world.buy(local, "0.999"), 422, "MKT-1")
    refused(world.buy(local, 10, bsp_code=CODE["other_bsp"]), 422, "MKT-1")
    refused(world.buy(local, 10, group_name="GA1"), 422, "MKT-1")
    refused(world.buy(local, 10, group_id=None), 422)
    refused(world.buy(local, 10, product="unheard of"), 422, "GRP-5")
    refused(world.buy(local | {"buyer_code": CODE["tso"]}, 10), 403, "MKT-1")
    refused(world.buy(local | {"buyer_code": CODE["other_dso"]}, 10), 404)
    assert world.head() == head

    ok(world.buy(local, 10, START, START + 25 * HOUR, request_id="once"))
    refused(world.buy(local, 10, request_id="once"), 409, "MKT-1")


def test_mkt_2_a_local_result_leaves_the_tso_the_rest(world):
    local, whole = world.two_markets()
    ok(world.buy(local, 80))

    detail = refused(world.buy(whole, 301, START - HOUR, END), 409, "MKT-2")
    assert "301 kW was asked and 300 kW is available" in detail
    assert "2026-06-10T16:00:00Z" in detail
    assert ok(world.buy(whole, 300))["held_gcp_ids"] == [pod(3)]
    ok(world.buy(whole, 550, END, END + HOUR))


def test_mkt_2_a_global_result_blocks_the_local_group_both_ways(world):
    local, whole = world.two_markets()
    ok(world.buy(whole, 50))
    for direction in ("up", "down"):
        refused(world.buy(local, 1, direction=direction), 409, "MKT-2")


def test_mkt_2_a_held_member_leaves_only_after_the_result(world):
    local, _ = world.two_markets()
    ok(world.buy(local, 80))
    member = f"/v1/groups/{local['id']}/members/{pod(1)}"
    assert pod(1) in refused(world.bsp.delete(member), 409, "MKT-2")
    world.set_clock(END)
    ok(world.bsp.delete(member))


def test_mkt_2_of_two_buyers_who_race_one_wins(world):
    local, whole = world.two_markets()
    with ThreadPoolExecutor(2) as pool:
        for start in range(START, START + 6 * HOUR, HOUR):
            racing = [
                pool.submit(world.buy, group, kw, start, start + HOUR) for group, kw in ((local, 80), (whole, 400))
            ]
            assert sorted(attempt.result().status_code for attempt in racing) == [201, 409]


def test_mkt_3_a_refusal_gives_both_figures_and_the_slot(world):
    group = world.group("LA1", [world.resource(1)])
    ok(world.buy(group, 20, START + 1800, END))
    detail = refused(world.buy(group, 120), 409, "MKT-3")
    assert detail == "120 kW was asked and 80 kW is available in the slot of 2026-06-10T16:30:00Z."
    assert "other direction" in refused(world.buy(group, 1, direction="down"), 409, "MKT-3")


def test_mkt_3_the_maximum_qualified_power_caps_the_sum(world):
    group = world.group("LA1", [world.resource(1)], max_qualified_mw=0.05)
    ok(world.buy(group, 30))
    assert "20 kW of the group's maximum" in refused(world.buy(group, 21), 409, "MKT-3")
    ok(world.buy(group, 20))


def test_mkt_4_shares_follow_the_rooms_and_perimeters_can_be_named(world):
    local, whole = world.two_markets()
    shares = ok(world.buy(whole, 100))["shares"]
    assert [(share["perimeter_id"], share["quantity_kw"]) for share in shares] == [("P1", 45.455), ("P2", 54.545)]

    later = {"start": END, "end": END + HOUR}
    refused(world.buy(whole, 10, perimeter_ids=["P3"], **later), 422, "MKT-4")
    refused(world.buy(whole, 301, perimeter_ids=["P2"], **later), 409, "MKT-3")
    assert ok(world.buy(whole, 300, perimeter_ids=["P2"], **later))["held_gcp_ids"] == [pod(3)]
    ok(world.buy(local, 250, **later))


def test_res_3_results_stand_when_a_light_is_voided(world):
    group = world.group("LA1", [world.resource(1)])
    result = ok(world.buy(group, 50))
    ok(world.bsp.patch(f"/v1/resources/{pod(1)}", json={"flex_up_kw": 10}))

    assert ok(world.dso.get(f"/v1/market-results/{result['id']}")) == result
    assert "0 kW is available" in refused(world.buy(group, 1, END, END + HOUR), 409, "MKT-3")


def test_pty_3_a_dso_sees_of_a_global_result_only_what_is_on_its_grid(world):
    group = world.group("GA1", [world.resource(1), world.resource(2, dso="other_dso")])
    result = ok(world.buy(group, 100, price_eur_mwh=300))

    seen = ok(world.other_dso.get(f"/v1/market-results/{result['id']}"))

    assert (seen["held_gcp_ids"], seen["price_eur_mwh"]) == ([pod(2)], None)
    assert seen["shares"] == [{"dso_code": CODE["other_dso"], "perimeter_id": "P1", "quantity_kw": 50}]
    refused(world.other_bsp.get(f"/v1/market-results/{result['id']}"), 404)
    assert world.all_items(world.other_bsp, "/v1/market-results") == []
