from tests.support.world import CODE, END, NOW, TIMINGS, group_body, light_body, ok, pod, refused, resource_body


def create(world, name, **changes):
    return world.bsp.post("/v1/groups", json=group_body(name) | changes)


def add(world, group, *numbers):
    return world.bsp.post(f"/v1/groups/{group['id']}/members", json={"gcp_ids": [pod(n) for n in numbers]})


def test_grp_1_names_and_buyers(world):
    group = ok(create(world, "la1"), 201)
    assert (group["name"], group["status"], group["timings"], group["gcp_ids"]) == ("LA1", "requested", TIMINGS, [])
    refused(create(world, "LA1"), 409, "GRP-1")
    ok(world.other_bsp.post("/v1/groups", json=group_body("LA1", "other_bsp")), 201)
    for name in ("LA", "LAx", "LA" + "1" * 49):
        refused(create(world, name), 422, "GRP-1")
    refused(world.bsp.post("/v1/groups", json=group_body("LA2") | {"name": "GA2"}), 422, "GRP-1")
    refused(create(world, "LA2", buyer_code=CODE["tso"]), 422, "GRP-1")
    refused(create(world, "GA1", buyer_code=CODE["dso"]), 422, "GRP-1")


def test_grp_2_what_each_market_must_state(world):
    refused(create(world, "LA1", timings=None), 422, "GRP-2")
    assert "recovery_s" in refused(create(world, "LA1", timings=TIMINGS | {"recovery_s": -1}), 422)
    refused(create(world, "LA1", min_qualified_mw=11), 422, "GRP-2")
    refused(create(world, "GA1", services=[]), 422, "GRP-2")
    refused(create(world, "GA1", aggregation_perimeter=None), 422, "GRP-2")
    assert "SARDEGNA" in refused(create(world, "GA1", aggregation_perimeter="ATLANTIS"), 422, "GRP-2")

    group = ok(create(world, "GA1", aggregation_perimeter="sicilia", services=["h", "A", "H"], max_qualified_mw=0.55))
    assert (group["aggregation_perimeter"], group["services"], group["max_qualified_mw"]) == (
        "SICILIA",
        ["A", "H"],
        0.55,
    )
    assert ok(create(world, "LA1", aggregation_perimeter="Quartiere Nord"))["aggregation_perimeter"] == "Quartiere Nord"


def test_grp_3_who_can_be_a_member(world):
    world.resource(1)
    ok(world.bsp.post("/v1/resources", json=resource_body(2)))
    world.resource(3)
    ok(world.set_light(3, light_body(0, colour_up="red", colour_down="red", motivation="No room")))
    world.resource(4, local_market=False)
    world.resource(5, dso="other_dso")
    world.resource(6, bsp="other_bsp")
    local, second, whole = (ok(create(world, name)) for name in ("LA1", "LA2", "GA1"))

    for number in (2, 3, 4, 5):
        assert pod(number) in refused(add(world, local, 1, number), 409, "GRP-3")
    refused(add(world, local, 1, 6), 404)
    assert ok(world.bsp.get(f"/v1/groups/{local['id']}"))["gcp_ids"] == []

    assert ok(add(world, local, 1, 1), 200)["gcp_ids"] == [pod(1)]
    head = world.head()
    assert ok(add(world, local, 1))["gcp_ids"] == [pod(1)]
    assert world.head() == head
    refused(add(world, second, 1), 409, "GRP-3")
    assert ok(add(world, whole, 1, 4, 5))["gcp_ids"] == [pod(1), pod(4), pod(5)]
    refused(world.bsp.patch(f"/v1/resources/{pod(1)}", json={"local_market": False}), 409, "GRP-3")

    assert ok(world.bsp.delete(f"/v1/groups/{local['id']}/members/{pod(1)}"))["gcp_ids"] == []
    ok(add(world, second, 1))


def test_grp_4_the_buyer_sets_the_status_and_a_change_returns_it(world):
    group = world.group("LA1", [world.resource(1)])
    path = f"/v1/groups/{group['id']}"
    refused(world.tso.patch(f"{path}/prequalification", json={"status": "rejected"}), 403, "GRP-4")
    refused(world.other_dso.patch(f"{path}/prequalification", json={"status": "rejected"}), 404)
    for status in ("info_requested", "rejected", "suspended", "requested"):
        decided = ok(world.dso.patch(f"{path}/prequalification", json={"status": status, "reason": "Why"}))
        assert (decided["status"], decided["reason"]) == (status, "Why")
        assert status in refused(world.buy(group, 10), 409, "MKT-1")

    for change in ({"max_qualified_mw": 5}, {"timings": TIMINGS | {"recovery_s": 60}}, {"services": ["I"]}):
        ok(world.dso.patch(f"{path}/prequalification", json={"status": "qualified"}))
        head = world.head()
        ok(world.dso.patch(f"{path}/prequalification", json={"status": "qualified"}))
        assert ok(world.bsp.patch(path, json={"min_qualified_mw": "0.0010"}))["status"] == "qualified"
        assert world.head() == head
        assert ok(world.bsp.patch(path, json=change))["status"] == "requested"


def test_grp_4_a_qualification_expires(world):
    group = world.group("LA1", [world.resource(1)])
    path = f"/v1/groups/{group['id']}/prequalification"
    refused(world.dso.patch(path, json={"status": "qualified", "valid_until": NOW}), 422, "GRP-4")
    decided = ok(world.dso.patch(path, json={"status": "qualified", "valid_until": END}))
    assert decided["valid_until"] == "2026-06-10T17:00:00Z"

    refused(world.buy(group, 10, end=END + 900), 409, "GRP-4")
    ok(world.buy(group, 10))


def test_pty_3_a_group_is_seen_by_its_bsp_its_buyer_the_tso_and_the_auditor(world):
    group = world.group("LA1", [world.resource(1)])
    seeing = {name for name in CODE if world.all_items(world.party(name), "/v1/groups")}
    assert seeing == {"bsp", "dso", "tso", "auditor"}
    refused(world.other_bsp.get(f"/v1/groups/{group['id']}"), 404)
    refused(world.other_bsp.post(f"/v1/groups/{group['id']}/members", json={"gcp_ids": [pod(1)]}), 404)
