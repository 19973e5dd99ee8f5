import json

from tests.support.world import CODE, END, NOW, START, group_body, light_body, ok, pod, refused, resource_body, rome

PATH = f"/v1/resources/{pod(1)}"


def types(world, party, cursor=""):
    return [event["type"] for event in ok(world.party(party).get("/v1/events", params={"cursor": cursor}))["items"]]


def streamed(lines):
    fields = {}
    for line in lines:
        if line.startswith(("id: ", "data: ")):
            fields[line.split(":")[0]] = line.split(": ", 1)[1]
        elif fields:
            event = json.loads(fields.pop("data"))
            assert fields.pop("id") == event["id"]
            yield event


def test_history_has_every_version_with_its_author_and_transaction(world):
    registered = ok(world.bsp.post("/v1/resources", json=resource_body(1)))
    world.set_clock(NOW + 60)
    lit = ok(world.set_light(1, light_body()))
    world.set_clock(NOW + 120)
    changed = ok(world.bsp.patch(PATH, json={"flex_up_kw": "80.5"}))

    versions = world.all_items(world.tso, f"{PATH}/history", limit=2)

    assert [version["state"] for version in versions] == [registered, lit, changed]
    assert [version["ledger"] for version in versions] == [registered["ledger"], lit["ledger"], changed["ledger"]]
    assert [version["by"]["code"] for version in versions] == [CODE["bsp"], CODE["dso"], CODE["bsp"]]
    for time, state in ((NOW, registered), (NOW + 59, registered), (NOW + 60, lit), (NOW + 999, changed)):
        assert ok(world.dso.get(PATH, params={"as_of": time})) == state
    refused(world.dso.get(PATH, params={"as_of": NOW - 1}), 404)
    refused(world.other_bsp.get(f"{PATH}/history"), 404)
    refused(world.other_dso.get(PATH, params={"as_of": NOW}), 404)


def test_a_group_is_read_as_of_a_time(world):
    group = world.group("LA1", [world.resource(1)])
    world.set_clock(NOW + 60)
    ok(world.bsp.delete(f"/v1/groups/{group['id']}/members/{pod(1)}"))

    assert ok(world.dso.get(f"/v1/groups/{group['id']}", params={"as_of": NOW + 59})) == group
    versions = world.all_items(world.dso, f"/v1/groups/{group['id']}/history")
    assert [(v["state"]["status"], len(v["state"]["gcp_ids"])) for v in versions] == [
        *(("requested", 0), ("requested", 1)),
        *(("qualified", 1), ("qualified", 0)),
    ]
    refused(world.other_dso.get(f"/v1/groups/{group['id']}", params={"as_of": NOW}), 404)


def test_pty_3_each_party_hears_of_what_concerns_it_and_nothing_else(world):
    cursors = {name: world.all_items(world.party(name), "/v1/events")[-1]["id"] for name in world.stored.tokens}
    device = world.device(world.resource(1))
    ok(world.dynamic_light(0.05))
    result = ok(world.buy(world.group("GA1", [pod(1)]), 10))
    world.set_clock(END)
    world.meter(device, START, [0] * 4)
    ok(world.settle(result))

    on_the_grid = ["resource.registered", "resource.static_light_set", "device.enrolled", "light.set"]
    everything = [
        *on_the_grid,
        "group.created",
        "group.members_added",
        "group.status_set",
        "result.recorded",
        "result.settled",
    ]
    assert {name: types(world, name, cursor) for name, cursor in cursors.items()} == {
        **dict.fromkeys(("bsp", "tso", "auditor"), everything),
        "dso": [*on_the_grid, "result.recorded"],
        **{name: [] for name in ("other_bsp", "other_dso", "operator")},
    }


def test_the_feed_resumes_from_a_cursor_and_an_update_that_changes_nothing_is_not_in_it(world):
    cursor = ok(world.bsp.get("/v1/events"))["next_cursor"]
    assert ok(world.bsp.get("/v1/events", params={"cursor": cursor})) == {"items": [], "next_cursor": None}
    world.resource(1)
    ok(world.bsp.patch(PATH, json={"flex_up_kw": 100}))
    ok(world.bsp.patch(PATH, json={"dso_code": CODE["other_dso"]}))

    first = ok(world.bsp.get("/v1/events", params={"cursor": cursor, "limit": 1}))
    assert first["items"][0]["details"] == {"gcp_id": pod(1)}
    assert types(world, "bsp", first["next_cursor"]) == ["resource.static_light_set", "resource.changed"]
    assert (types(world, "dso")[-1], types(world, "other_dso")[-1]) == ("resource.left", "resource.changed")


def test_the_stream_goes_on_live_resumes_and_ends_with_its_token(world):
    listener = ok(world.bsp.post("/v1/tokens"))
    client, accept = world.client(listener["token"]), {"Accept": "text/event-stream"}
    with client.stream("GET", "/v1/events", headers=accept) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        events = streamed(response.iter_lines())
        assert next(events)["type"] == "party.admitted"
        world.resource(2, bsp="other_bsp")
        world.resource(1)
        registered = next(events)
        assert (registered["type"], registered["details"]) == ("resource.registered", {"gcp_id": pod(1)})

    with client.stream("GET", "/v1/events", headers=accept | {"Last-Event-ID": registered["id"]}) as response:
        events = streamed(response.iter_lines())
        assert next(events)["type"] == "resource.static_light_set"
        ok(world.bsp.post(f"/v1/tokens/{listener['id']}/revocation"))
        world.resource(3)
        assert list(events) == []


def test_the_work_list_holds_what_waits_until_it_is_done(world):
    def work(party):
        return [task["type"] for task in world.all_items(world.party(party), "/v1/work", limit=1)]

    world.resource(1)
    ok(world.bsp.post("/v1/resources", json=resource_body(2)))
    local, whole = (ok(world.bsp.post("/v1/groups", json=group_body(name))) for name in ("LA1", "GA1"))
    ok(world.bsp.post(f"/v1/groups/{local['id']}/members", json={"gcp_ids": [pod(1)]}))
    asked = {"bsp_code": CODE["other_bsp"], "gcp_id": pod(2), "start": rome("2026-06-11 00:00")}
    switch = ok(world.other_bsp.post("/v1/switches", json=asked))
    assert work("dso") == ["decide_switch", "qualify_group", "enrol_device", "validate_resource"]
    assert (work("tso"), work("bsp"), work("other_dso"), work("auditor")) == (["qualify_group"], [], [], [])

    ok(world.dso.patch(f"/v1/switches/{switch['id']}", json={"status": "rejected"}))
    ok(world.dso.patch(f"/v1/groups/{local['id']}/prequalification", json={"status": "qualified", "valid_until": END}))
    ok(world.tso.patch(f"/v1/groups/{whole['id']}/prequalification", json={"status": "info_requested"}))
    ok(world.set_light(2, light_body()))
    world.device(pod(1))
    assert (work("dso"), work("tso"), work("bsp")) == (
        ["renew_qualification"],
        [],
        ["renew_qualification", "answer_buyer"],
    )
