import pytest

from tests.support.world import CODE, END, NOW, START, make_template, ok, refused, rome

PATH = "/v1/dynamic-traffic-lights"
DAY, NEXT_DAY = rome("2026-06-10 00:00"), rome("2026-06-11 00:00")


def in_force(world, start=DAY, end=NEXT_DAY, party="dso", perimeter="P1", **params):
    window = {"perimeter_id": perimeter, "start": start, "end": end, "direction": "up"}
    return world.all_items(world.party(party), PATH, **window | params)


def colours(world, *window, **params):
    return "".join(light["colour"][0] for light in in_force(world, *window, **params))


def default(world, mw, **changes):
    light = {"colour": {0: "red", 9999: "green"}.get(mw, "yellow"), "capability_mw": mw, "motivation": "Summer"}
    return world.dso.put(f"{PATH}/default", json={"perimeter_id": "P1", "direction": "up"} | light | changes)


def test_dtl_2_each_gate_is_inclusive_and_a_late_light_is_kept(world):
    for number, (received, applies_from) in enumerate(
        [
            *(("06-09 16:00:00", 0), ("06-09 16:00:01", 4), ("06-09 23:00:00", 4), ("06-09 23:00:01", 8)),
            *(("06-10 03:00:00", 8), ("06-10 03:00:01", 12), ("06-10 07:00:00", 12), ("06-10 09:30:00", 16)),
            *(("06-10 11:00:00", 16), ("06-10 11:00:01", 20), ("06-10 15:00:00", 20), ("06-10 15:00:01", 24)),
        ]
    ):
        world.set_clock(rome(f"2026-{received}"))
        answer = ok(world.dynamic_light(0, DAY, NEXT_DAY, f"P{number}"), 201)
        lights = in_force(world, perimeter=f"P{number}")
        assert [light["colour"] for light in lights] == ["green"] * 4 * applies_from + ["red"] * 4 * (24 - applies_from)
        assert answer["effective_from"] == (lights[4 * applies_from]["start"] if applies_from < 24 else None)
    (kept,) = world.all_items(world.dso, f"{PATH}/history", perimeter_id="P11")
    assert (len(kept["state"]["points"]), kept["by"]["code"]) == (24, CODE["dso"])


def test_dtl_2_earlier_slots_keep_their_value_on_the_ledger_too(world):
    group = world.group("GA1", [world.resource(1)])
    ok(world.dynamic_light(0.05, DAY, NEXT_DAY))
    world.set_clock(rome("2026-06-10 09:30"))
    ok(world.dynamic_light(9999, DAY, NEXT_DAY))

    assert colours(world) == "y" * 64 + "g" * 32
    assert colours(world, as_of=rome("2026-06-10 09:29")) == "y" * 96
    for start, kw in (("15:45", 50), ("16:00", 100)):
        slot = rome(f"2026-06-10 {start}")
        assert world.availability(group, slot, slot + 900)["available_kw"] == kw


@pytest.mark.parametrize(
    ("day", "next_day", "slots", "gates"),
    [
        # Received at, in UTC; applies from, in UTC. Summer time begins at 01:00Z, which is the 03:00 gate itself.
        ("03-29", "03-30", 92, [("28T15:00:01", "29T02"), ("29T01:00:00", "29T06"), ("29T01:00:01", "29T10")]),
        # It ends at 01:00Z, so 03:00 comes at 02:00Z.
        ("10-25", "10-26", 100, [("24T14:00:01", "25T03"), ("25T02:00:00", "25T07"), ("25T02:00:01", "25T11")]),
    ],
)
def test_dtl_1_and_dtl_2_on_the_days_of_a_clock_change(tmp_path, day, next_day, slots, gates):
    start, end = rome(f"2026-{day} 00:00"), rome(f"2026-{next_day} 00:00")
    point = {"colour": "red", "motivation": "Works"}
    with make_template(tmp_path / "node", sandbox=start - 86_400).running() as world:
        wrong = world.dynamic_light(0, start, end, resolution="PT15M", points=[point] * 96)
        assert refused(wrong, 422, "DTL-1") == f"96 points were given, and the period has {slots} steps."
        ok(world.dynamic_light(0, start, end, resolution="PT15M", points=[point] * slots), 201)
        assert colours(world, start - 900, end + 900) == "g" + "r" * slots + "g"
        for received, applies_from in gates:
            world.set_clock(f"2026-{day[:3]}{received}Z")
            assert ok(world.dynamic_light(0, start, end))["effective_from"] == f"2026-{day[:3]}{applies_from}:00:00Z"


def test_dtl_1_colour_capability_and_motivation_must_agree(world):
    head = world.head()
    for direction, point in (
        ("up", {"colour": "yellow", "capability_mw": -0.2, "motivation": "x"}),
        ("down", {"colour": "yellow", "capability_mw": 0.2, "motivation": "x"}),
        ("up", {"colour": "yellow", "capability_mw": 0, "motivation": "x"}),
        ("up", {"colour": "yellow", "capability_mw": 9999, "motivation": "x"}),
        ("up", {"colour": "yellow", "motivation": "x"}),
        ("up", {"colour": "green", "capability_mw": 5}),
        ("up", {"colour": "red", "capability_mw": 5, "motivation": "x"}),
        ("up", {"colour": "red", "capability_mw": 0}),
        ("up", {"colour": "yellow", "capability_mw": 0.2, "motivation": " "}),
    ):
        refused(world.dynamic_light(0, direction=direction, points=[point]), 422, "DTL-1")
    refused(world.dynamic_light(0, START + 900, END + 900), 422, "DTL-1")
    assert "seven days" in refused(world.dynamic_light(0, START, START + 8 * 86_400), 422)
    assert world.head() == head

    ok(world.dynamic_light("-0.25", direction="A02", resolution="pt60m"))
    both = world.all_items(world.dso, PATH, perimeter_id="P1", start=START, end=START + 1800, limit=3)
    assert [(light["direction"], light["capability_mw"], light["source"]) for light in both] == [
        ("up", 9999, "none"),
        ("down", -0.25, "sent"),
    ] * 2


def test_dtl_3_a_default_holds_where_nothing_was_sent_under_the_same_gates(world):
    group = world.group("GA1", [world.resource(1)])
    assert ok(default(world, 0.03), 200)["effective_from"] == "2026-06-09T14:00:00Z"
    head = world.head()
    ok(default(world, "0.030"))
    assert world.head() == head
    ok(world.dynamic_light(9999))
    world.set_clock(rome("2026-06-10 15:00"))
    ok(default(world, 0))

    assert colours(world, NOW, NEXT_DAY) == "g" * 24 + "y" * (32 + 72) + "g" * 4 + "y" * 4 + "r" * 16
    hours = [
        world.availability(group, start, start + 3600)["available_kw"]
        for start in (START - 3600, START, END, END + 3600)
    ]
    assert hours == [30, 100, 30, 0]
    ok(default(world, 9999))
    assert world.availability(group, END + 3600, END + 7200)["available_kw"] == 100


def test_dtl_1_and_pty_3_a_perimeter_id_belongs_to_its_dso(world):
    group = world.group("GA1", [world.resource(1)])
    window = {"perimeter_id": "P1", "start": START, "end": END}
    assert {name for name in CODE if world.party(name).get(PATH, params=window).is_success} == {
        "dso",
        "bsp",
        "tso",
        "auditor",
    }

    ok(world.dynamic_light(0, dso="other_dso"))

    assert world.availability(group)["available_kw"] == 100
    assert (colours(world, START, END, party="bsp"), colours(world, START, END, party="other_dso")) == ("gggg", "rrrr")
    assert "dso_code" in refused(world.tso.get(PATH, params=window), 422)
    assert colours(world, START, END, party="tso", dso_code=CODE["other_dso"]) == "rrrr"
    refused(world.bsp.get(PATH, params=window | {"dso_code": CODE["other_dso"]}), 404)
