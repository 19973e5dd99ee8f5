from tests.support.world import CODE, light_body, ok, pod, refused, resource_body

PATH = f"/v1/resources/{pod(1)}"


def register(world, **changes):
    return world.bsp.post("/v1/resources", json=resource_body(1) | changes)


def test_res_1_a_resource_is_registered_and_read_back(world):
    spelt = {"gcp_id": pod(1).lower(), "gcp_type": "MIXED", "technology": "accumulo ELETTROCHIMICO"}
    created = ok(register(world, flex_down_kw="-100.0", **spelt), 201)

    assert {field: created[field] for field in resource_body(1)} == resource_body(1)
    assert (created["id"], created["static_traffic_light"]) == (pod(1), None)
    head = ok(world.bsp.get("/v1/ledger"))
    assert (created["ledger"]["block_number"], created["ledger"]["block_hash"]) == (
        head["block_number"],
        head["block_hash"],
    )
    assert ok(world.bsp.get(PATH.lower())) == created


def test_res_1_a_second_claim_is_refused_without_naming_the_holder(world):
    ok(register(world))
    response = world.other_bsp.post("/v1/resources", json=resource_body(1, bsp="other_bsp"))
    refused(response, 409, "RES-1")
    assert CODE["bsp"] not in response.text
    assert "Test bsp" not in response.text


def test_res_1_the_second_market_is_added_without_entering_anything_again(world):
    world.resource(1, global_market=False, generation_unit_id=None)
    refused(world.bsp.patch(PATH, json={"global_market": True}), 422, "RES-2")

    changed = ok(world.bsp.patch(PATH, json={"global_market": True, "generation_unit_id": "UP_1"}))

    assert (changed["local_market"], changed["global_market"], changed["flex_up_kw"]) == (True, True, 100)
    assert changed["static_traffic_light"]["colour_up"] == "green"


def test_res_1_and_res_2_what_a_declaration_must_hold(world):
    refused(register(world, local_market=False, global_market=False), 422, "RES-1")
    for code in (CODE["tso"], CODE["other_bsp"], "10000070010"):
        assert refused(register(world, dso_code=code), 422, "RES-1") == "dso_code does not name a DSO."
    refused(register(world, generation_unit_id=None), 422, "RES-2")
    detail = refused(register(world, gcp_type="consumption", flex_up_kw="100.001"), 422, "RES-2")
    assert "100.001 kW" in detail
    assert "100 kW" in detail
    refused(register(world, flex_down_kw="200.001"), 422, "RES-2")
    ok(register(world, flex_down_kw=200))


def test_res_3_what_the_dso_judged_voids_its_light(world):
    world.resource(1)
    assert ok(world.bsp.patch(PATH, json={"location": "001272"}))["static_traffic_light"] is not None
    for change in (
        {"contracted_power_kw": 150},
        {"flex_up_kw": 100.5},
        {"flex_down_kw": 101},
        {"gcp_type": "generation"},
        {"voltage_level": "MT 17-22 kV"},
        {"technology": "Solare"},
        {"dso_code": CODE["other_dso"]},
    ):
        ok(world.set_light(1, light_body(50, colour_up="yellow", colour_down="yellow", motivation="Weak line")))
        assert ok(world.bsp.patch(PATH, json=change))["static_traffic_light"] is None, change
    refused(world.dso.get(PATH), 404)
    ok(world.other_dso.get(PATH))


def test_an_update_that_changes_nothing_makes_no_event(world):
    world.resource(1, kw="120.5")
    before, head = ok(world.bsp.get(PATH)), world.head()

    assert ok(world.bsp.patch(PATH, json={"flex_up_kw": "120.50", "dso_code": "IT" + CODE["dso"]})) == before
    assert ok(world.set_light(1, light_body(120.5, motivation=""))) == before
    refused(world.set_light(1, light_body(120.5, bsp="other_bsp")), 422, "STL-1")
    assert world.head() == head


def test_an_update_cannot_blank_a_field_or_rename_the_resource(world):
    world.resource(1)
    assert "flex_up_kw cannot be null" in refused(world.bsp.patch(PATH, json={"flex_up_kw": None}), 422)
    refused(world.bsp.patch(PATH, json={"gcp_id": pod(2)}), 422, "RES-1")
    refused(world.bsp.patch(PATH, json={"bsp_code": CODE["other_bsp"]}), 403)


def test_stl_1_only_its_own_dso_sets_the_light(world):
    ok(register(world))
    refused(world.set_light(1, light_body(), "other_dso"), 404)
    refused(world.set_light(1, light_body(), "tso"), 403)
    light = ok(world.set_light(1, light_body()))["static_traffic_light"]
    assert light == light_body() | {"motivation": None}


def test_stl_2_to_stl_4_colours_match_their_figures(world):
    ok(register(world))

    def light(**changes):
        return world.set_light(1, light_body(**{"motivation": "Transformer at its limit"} | changes))

    detail = refused(light(validated_up_kw=120), 422, "STL-2")
    assert "120 kW" in detail
    assert "100 kW" in detail
    refused(light(validated_down_kw=99), 422, "STL-3")
    refused(light(colour_up="red"), 422, "STL-3")
    refused(light(colour_up="yellow", validated_up_kw=0), 422, "STL-3")
    refused(light(colour_up="yellow", validated_up_kw=50, motivation="  "), 422, "STL-3")
    refused(light(measurement_treatment="hourly_measurements_na"), 422, "STL-4")
    ok(light(colour_up="Yellow"))
    ok(light(kw=0, colour_up="red", colour_down="red", measurement_treatment="hourly_measurements_na"))


def test_pty_3_each_party_sees_its_own_resources(world):
    world.resource(1)
    world.resource(2, bsp="other_bsp", dso="other_dso")
    seen = {name: [item["gcp_id"][-1] for item in world.all_items(world.party(name), "/v1/resources")] for name in CODE}
    assert seen == {
        "bsp": ["1"],
        "dso": ["1"],
        "other_bsp": ["2"],
        "other_dso": ["2"],
        "tso": ["1", "2"],
        "auditor": ["1", "2"],
    }
    hidden, absent = world.other_bsp.get(PATH), world.other_bsp.get(f"/v1/resources/{pod(7)}")
    assert refused(hidden, 404) == refused(absent, 404).replace(pod(7), pod(1))
    refused(world.other_bsp.patch(PATH, json={"flex_up_kw": 1}), 404)


def test_a_resource_added_while_paging_neither_shifts_nor_repeats_the_others(world):
    for number in (5, 3, 9):
        ok(world.bsp.post("/v1/resources", json=resource_body(number)))
    first = ok(world.bsp.get("/v1/resources", params={"limit": 2}))
    ok(register(world))
    second = ok(world.bsp.get("/v1/resources", params={"limit": 2, "cursor": first["next_cursor"]}))

    assert [item["gcp_id"] for item in first["items"] + second["items"]] == [pod(5), pod(3), pod(9), pod(1)]
    assert second["next_cursor"] is None
    refused(world.bsp.get("/v1/resources", params={"limit": 1_001}), 422)
    refused(world.bsp.get("/v1/resources", params={"cursor": "x"}), 422)
