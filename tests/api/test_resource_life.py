from tests.support.world import CODE, END, NOW, START, ok, pod, refused, rome

PATH = f"/v1/resources/{pod(1)}"
MIDNIGHT = rome("2026-06-11 00:00")
HOUR = 3600


def available(world, group, *window):
    availability = world.availability(group, *window)
    return availability["available_kw"], [slot["available_kw"] for slot in availability["items"]]


def ask(world, start=MIDNIGHT, bsp="other_bsp", **changes):
    return world.party(bsp).post(
        "/v1/switches", json={"bsp_code": CODE[bsp], "gcp_id": pod(1), "start": start} | changes
    )


def decide(world, switch, status, party="dso"):
    return world.party(party).patch(f"/v1/switches/{switch['id']}", json={"status": status})


def test_res_5_a_suspended_or_retired_resource_counts_as_zero_for_new_results(world):
    group = world.group("LA1", [world.resource(1), world.resource(2, 30)])
    standing = ok(world.buy(group, 120, END, END + HOUR))
    refused(world.other_dso.patch(f"{PATH}/suspension", json={}), 404)

    for client, route, flag in ((world.dso, "suspension", "suspended"), (world.bsp, "retirement", "retired")):
        changed = ok(client.patch(f"{PATH}/{route}", json={"reason": "Faulty inverter"}))
        assert (changed[flag], changed[f"{route}_reason"]) == (True, "Faulty inverter")
        head = world.head()
        assert (ok(client.patch(f"{PATH}/{route}", json={})), world.head()) == (changed, head)
        assert available(world, group) == (30, [30] * 4)
        assert ok(world.bsp.get(f"/v1/market-results/{standing['id']}")) == standing
        ok(client.patch(f"{PATH}/{route}", json={flag: False}))
        assert available(world, group) == (130, [130] * 4)


def test_res_5_a_period_of_unavailability_touches_only_its_slots(world):
    group = world.group("LA1", [world.resource(1), world.resource(2, 30)])
    refused(world.bsp.post(f"{PATH}/unavailabilities", json={"start": NOW - HOUR, "end": NOW}), 422, "RES-5")
    period = ok(world.bsp.post(f"{PATH}/unavailabilities", json={"start": START + 1000, "end": START + 1800}), 201)

    assert available(world, group) == (30, [130, 30, 130, 130])
    assert available(world, group, START + 1800, END)[0] == 130
    assert world.all_items(world.dso, f"{PATH}/unavailabilities") == [period]

    refused(world.bsp.delete(f"/v1/resources/{pod(2)}/unavailabilities/{period['id']}"), 404)
    assert ok(world.bsp.delete(f"{PATH}/unavailabilities/{period['id']}"))["withdrawn"]
    assert available(world, group) == (130, [130] * 4)


def test_res_4_a_switch_is_asked_for_a_future_local_midnight(world):
    world.resource(1)
    for start in (MIDNIGHT + 2 * HOUR, rome("2026-06-09 00:00")):
        refused(ask(world, start), 422, "RES-4")
    refused(ask(world, bsp="bsp"), 409, "RES-4")
    refused(ask(world, gcp_id=pod(2)), 404, "RES-4")
    asked = ask(world)
    switch = ok(asked, 201)
    assert CODE["bsp"] not in asked.text
    refused(ask(world), 409, "RES-4")
    refused(decide(world, switch, "confirmed", "other_bsp"), 403, "RES-4")
    refused(decide(world, switch, "completed"), 422, "RES-4")
    for party in ("bsp", "other_dso"):
        refused(decide(world, switch, "rejected", party), 404)

    world.set_clock(MIDNIGHT)
    assert ok(world.dso.get(f"/v1/switches/{switch['id']}"))["status"] == "lapsed"
    refused(decide(world, switch, "confirmed"), 409, "RES-4")
    assert ok(world.bsp.get(PATH))["bsp_code"] == CODE["bsp"]


def test_res_4_no_result_may_hold_the_resource_past_the_switch(world):
    group = world.group("LA1", [world.resource(1)])
    result = ok(world.buy(group, 10, MIDNIGHT - HOUR, MIDNIGHT + 900))
    switch = ok(ask(world))
    assert "until 2026-06-10T22:15:00Z" in refused(decide(world, switch, "confirmed"), 409, "RES-4")
    ok(world.dso.post(f"/v1/market-results/{result['id']}/cancellation"))

    ok(decide(world, switch, "confirmed"))

    assert ok(world.bsp.get(PATH))["leaves_at"] == "2026-06-10T22:00:00Z"
    assert available(world, group, MIDNIGHT - 900, MIDNIGHT + 900) == (0, [100, 0])
    ok(world.buy(group, 10, MIDNIGHT - HOUR, MIDNIGHT))
    ok(decide(world, switch, "withdrawn", "other_bsp"))
    assert available(world, group, MIDNIGHT, MIDNIGHT + 900)[0] == 100
    assert CODE["other_bsp"] not in world.bsp.get("/v1/events").text + world.bsp.get(f"{PATH}/history").text


def test_res_4_and_pty_3_each_bsp_sees_its_own_time(world):
    device = world.device(world.resource(1, brp_code="OLD-BRP"))
    groups = world.group("LA1", [pod(1)]), world.group("GA1", [pod(1)])
    world.steady_history(device)
    result = ok(world.buy(groups[0], 2, price_eur_mwh=250))
    ok(decide(world, ok(ask(world, brp_code="NEW-BRP")), "confirmed"))
    refused(world.other_bsp.get(PATH), 404)

    world.set_clock(MIDNIGHT + HOUR)
    before, after = world.meter(device, START, [500] * 4), world.meter(device, MIDNIGHT, [7] * 4)
    ok(world.dynamic_light(0, MIDNIGHT + 20 * HOUR, MIDNIGHT + 21 * HOUR))
    settlement = ok(world.settle(result))

    resource = ok(world.other_bsp.get(PATH))
    assert (resource["bsp_code"], resource["brp_code"]) == (CODE["other_bsp"], "NEW-BRP")
    assert resource["static_traffic_light"]["validated_up_kw"] == 100
    assert [ok(world.bsp.get(f"/v1/groups/{group['id']}"))["gcp_ids"] for group in groups] == [[], []]
    assert ok(world.bsp.get(f"/v1/market-results/{result['id']}/settlement")) == settlement
    assert settlement["resources"][0]["brp_code"] == "OLD-BRP"
    refused(world.bsp.get(PATH), 404)
    refused(world.bsp.patch(PATH, json={"flex_up_kw": 1}), 404)
    assert ok(world.bsp.get(PATH, params={"as_of": END}))["bsp_code"] == CODE["bsp"]
    refused(world.other_bsp.get(PATH, params={"as_of": END}), 404)

    def seen(bsp):
        client = world.party(bsp)
        window = {"start": MIDNIGHT - 7 * HOUR, "end": MIDNIGHT + 21 * HOUR}
        return (
            {reading["import_wh"] for reading in world.all_items(client, f"{PATH}/readings", **window)},
            [client.get(f"/v1/frames/{frame_id}/proof").status_code for frame_id in (before, after)],
            {
                light["colour"]
                for light in world.all_items(client, "/v1/dynamic-traffic-lights", perimeter_id="P1", **window)
            },
            {version["state"]["bsp_code"] for version in world.all_items(client, f"{PATH}/history")},
        )

    assert seen("bsp") == ({500}, [200, 404], {"green"}, {CODE["bsp"]})
    assert seen("other_bsp") == ({7}, [404, 200], {"green", "red"}, {CODE["other_bsp"]})
    world.group("LA1", [pod(1)], bsp="other_bsp")
    assert world.audit().settlements == 1
