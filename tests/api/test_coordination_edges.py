"""Repeated writes, what a party still sees once a resource has left it, and the widest values of raw transactions."""

from tests.audit.bundles import write
from tests.support.world import CODE, END, START, TIMINGS, light_body, ok, pod, refused, rome

LIGHTS = "/v1/dynamic-traffic-lights"
HOUR = 3_600


def conflicts_told(world):
    return [e["details"]["light_id"] for e in world.all_items(world.bsp, "/v1/events") if e["type"] == "light.conflict"]


def test_the_same_lights_again_make_no_event_unless_others_came_between(world):
    first, head = ok(world.dynamic_light(0)), world.head()
    assert ok(world.dynamic_light(0)) == first
    assert world.head() == head
    ok(world.dynamic_light(1, START, END + HOUR))
    assert ok(world.dynamic_light(0))["id"] == "light-3"


def test_the_same_unavailability_again_makes_no_event_unless_it_was_withdrawn(world):
    path, period = f"/v1/resources/{world.resource(1)}/unavailabilities", {"start": START, "end": END}
    first, head = ok(world.bsp.post(path, json=period)), world.head()
    assert ok(world.bsp.post(path, json=period)) == first
    assert world.head() == head
    ok(world.bsp.delete(f"{path}/{first['id']}"))
    assert ok(world.bsp.post(path, json=period))["id"] != first["id"]


def test_dtl_5_a_conflict_is_not_laid_to_a_default_that_does_not_hold_in_its_slots(world):
    ok(world.buy(world.group("GA1", [world.resource(1)]), 50))
    red = ok(world.dynamic_light(0))
    default = {"perimeter_id": "P1", "direction": "up", "colour": "green"}
    assert ok(world.dso.put(f"{LIGHTS}/default", json=default))["conflicts"] == []
    assert conflicts_told(world) == [red["id"]]
    assert len(world.all_items(world.bsp, f"{LIGHTS}/conflicts")) == 1


def test_a_perimeter_without_lights_has_an_empty_history(world):
    world.resource(1)
    for party in (world.dso, world.bsp, world.tso):
        assert world.all_items(party, f"{LIGHTS}/history", perimeter_id="P1") == []
    refused(world.other_bsp.get(f"{LIGHTS}/history", params={"perimeter_id": "P1"}), 404)


def test_pty_3_the_history_of_lights_ends_for_a_bsp_where_its_resource_leaves(world):
    midnight = rome("2026-06-11 00:00")
    asked = {"bsp_code": CODE["other_bsp"], "gcp_id": world.resource(1), "start": midnight}
    switch = ok(world.other_bsp.post("/v1/switches", json=asked))
    ok(world.dso.patch(f"/v1/switches/{switch['id']}", json={"status": "confirmed"}))
    ok(world.dynamic_light(0, midnight - 2 * HOUR, midnight + 5 * HOUR))
    for _ in ("before the switch", "after it"):
        for party, points, end in ((world.bsp, 2, "2026-06-10T22:00:00Z"), (world.dso, 7, "2026-06-11T03:00:00Z")):
            (version,) = world.all_items(party, f"{LIGHTS}/history", perimeter_id="P1")
            assert (len(version["state"]["points"]), version["state"]["end"]) == (points, end)
        world.set_clock(midnight)


def test_pty_3_a_local_buyer_learns_nothing_of_a_member_that_moved_to_another_grid(world):
    group = world.group("LA1", [world.resource(1), world.resource(2, 40)])
    ok(world.bsp.patch(f"/v1/resources/{pod(1)}", json={"dso_code": CODE["other_dso"], "flex_up_kw": 77}))
    ok(world.set_light(1, light_body(77, "THEIRS", validated_down_kw=100), "other_dso"))
    shown = world.availability(group)
    assert (shown["validated_kw"], shown["available_kw"], shown["items"][0]["reductions_kw"]) == (40, 40, {})
    for guess in ("THEIRS", "NOBODYS"):
        refusal = refused(world.buy(group, 1, perimeter_ids=[guess]), 422, "MKT-4")
        assert refusal == f"The group has no member in perimeter {guess}."


def test_the_widest_figures_that_the_contracts_take_can_be_shown(world):
    world.resource(1)
    key, none = world.node.core.pseudonyms.of("perimeter", "P1"), bytes(32)
    write(world, "dso", "Lights", "set_lights", key, 2, START, END, HOUR, [9_999 * 10**6 - 1], True, none)
    most = dict.fromkeys(("min_w", "max_w"), 2**40 - 1) | {"services": 511, "aggregation_perimeter": 18, "timed": True}
    most["timings"] = dict.fromkeys(TIMINGS, 366 * 86_400)
    write(world, "bsp", "Groups", "create_group", 3, 1, 1, most, none)
    (light,) = world.all_items(world.dso, f"{LIGHTS}/history", perimeter_id="P1")
    (group,) = world.all_items(world.dso, "/v1/groups/group-1/history")
    assert light["state"]["points"][0]["capability_mw"] == -9_998.999_999
    assert group["state"]["timings"] == most["timings"]
