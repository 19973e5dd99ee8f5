"""Needs, and offers while they are sealed (LFM-1, LFM-2)."""

from zipfile import ZipFile

from flexledger.audit.verify import verify
from tests.audit.bundles import exported
from tests.support.needs import GATE, clear, cleared, offer, path_of, publish
from tests.support.world import END, NOW, START, ok, refused


def market_events(world, party):
    events = world.all_items(world.party(party), "/v1/events")
    return [event["type"] for event in events if event["type"].startswith(("need.", "offer."))]


def wanted_offers(world, party):
    return [task["need_id"] for task in world.all_items(world.party(party), "/v1/work") if task["type"] == "make_offer"]


def test_a_need_has_its_defaults_and_is_shown_to_the_bsps_on_that_grid(world):
    group = world.group("LA1", [world.resource(1)])
    world.resource(2, bsp="other_bsp", dso="other_dso")
    need = ok(publish(world, caps_kw={"P2": "12.5"}), 201)

    assert (need["gate_closure"], need["status"]) == ("2026-06-10T15:45:00Z", "open")
    assert (need["pricing"], need["product"], need["caps_kw"]) == ("pay_as_bid", "congestion", {"P2": 12.5})
    for party in ("dso", "bsp", "tso", "auditor"):
        assert world.all_items(world.party(party), "/v1/needs", status="open") == [need]
        assert market_events(world, party) == ["need.published"]
    for party in ("other_dso", "other_bsp"):
        refused(world.party(party).get(f"/v1/needs/{need['id']}"), 404)
        assert world.all_items(world.party(party), "/v1/needs") == market_events(world, party) == []
    for nothing in ({"status": "closed"}, {"start": END}, {"end": START}):
        assert world.all_items(world.dso, "/v1/needs", **nothing) == []
    assert [wanted_offers(world, party) for party in ("bsp", "other_bsp", "tso")] == [[need["id"]], [], []]
    made = ok(offer(world, need, group, 1, 1))
    assert wanted_offers(world, "bsp") == []
    ok(world.bsp.delete(path_of(made)))
    assert wanted_offers(world, "bsp") == [need["id"]]
    world.set_clock(GATE)
    assert wanted_offers(world, "bsp") == []


def test_a_bad_need_is_refused_with_its_cause(world):
    frequency = {"band_hz": "0.1", "tolerance_percent": 10}
    ok(world.dso.post("/v1/products", json={"name": "fcr", "kind": "frequency_reserve", "frequency": frequency}))
    head = world.head()
    for changes, rule, cause in (
        ({"gate_closure": NOW}, "LFM-1", "must lie after now"),
        ({"gate_closure": START}, "LFM-1", "before the start, 2026-06-10T16:00:00Z"),
        ({"end": END + 60}, "LFM-1", "whole quarter-hours"),
        ({"quantity_kw": 0}, "LFM-1", "0 kW is below"),
        ({"perimeter_ids": ["P1", "P1"]}, "LFM-1", "each once"),
        ({"product": "fcr"}, "LFM-1", "frequency reserve"),
        ({"product": "none"}, "GRP-5", "no product none"),
        ({"caps_kw": {"P9": 1}}, None, "P9, which is not among"),
        ({"caps_kw": {"P1": -1}}, None, "must lie between"),
    ):
        assert cause in refused(publish(world, **changes), 422, rule)
    assert world.head() == head


def test_a_late_dear_or_too_large_offer_is_refused_with_the_figures(world):
    group = world.group("LA1", [world.resource(1, 80), world.resource(2, 500, "P3")])
    need = ok(publish(world))
    detail = refused(offer(world, need, group, 120, 10), 409, "LFM-2")
    assert "120 kW was offered, and the group has 80 kW" in detail
    assert "2026-06-10T16:00:00Z" in detail
    detail = refused(offer(world, need, group, 80, "50.01"), 422, "LFM-2")
    assert detail == "A price of 50.01 EUR/MWh is above the need's limit of 50.00 EUR/MWh."
    refused(offer(world, need, world.group("GA1", []), 1, 1), 422, "LFM-2")
    world.set_clock(GATE - 1)
    keyed = {"headers": {"Idempotency-Key": "once"}}
    made = ok(offer(world, need, group, 80, 50, **keyed), 201)
    refused(world.bsp.patch(path_of(made), json={"quantity_kw": 81}), 409, "LFM-2")
    refused(world.bsp.patch(path_of(made), json={"quantity_kw": None}), 422)
    world.set_clock(GATE)
    for late in (
        offer(world, need, group, 1, 1),
        world.bsp.patch(path_of(made), json={"price_eur_mwh": 1}),
        world.bsp.delete(path_of(made)),
    ):
        assert refused(late, 409, "LFM-2") == "The gate closed at 2026-06-10T15:45:00Z; it is now 2026-06-10T15:45:00Z."
    assert ok(offer(world, need, group, 80, 50, **keyed), 201) == made == ok(world.bsp.get(path_of(made)))
    refused(world.dso.post(f"/v1/needs/{need['id']}/cancellation"), 409, "LFM-1")


def test_a_cancelled_need_takes_no_offer_and_is_never_cleared(world):
    group = world.group("LA1", [world.resource(1)])
    need = ok(publish(world))
    made = ok(offer(world, need, group, 10, 10))
    ended = ok(world.dso.post(f"/v1/needs/{need['id']}/cancellation", json={"reason": "Mild weather"}))
    assert (ended["status"], ended["cancellation_reason"]) == ("cancelled", "Mild weather")
    refused(offer(world, need, group, 10, 10), 409, "LFM-1")
    world.set_clock(GATE)
    refused(clear(world, need), 409, "LFM-1")
    assert ok(world.bsp.get(path_of(made)))["status"] == "lapsed"
    assert market_events(world, "dso") == ["need.published", "need.cancelled"]
    assert world.audit().clearings == 0


def traces(world, tmp_path, *figures):
    """Those of the figures that are in the chain's files or in a bundle, as bytes, in hex or in decimal."""
    bundle = exported(world, tmp_path / "bundle.zip")
    verify(bundle)
    with ZipFile(bundle) as archive:
        found = b"".join(archive.read(name) for name in archive.namelist())
    found += b"".join(path.read_bytes() for path in world.stored.folder.glob("chain.db*"))
    spellings = {n: (n.to_bytes(8), n.to_bytes(8).hex().encode(), f":{n}".encode()) for n in figures}
    return [figure for figure in figures if any(spelling in found for spelling in spellings[figure])]


def test_nobody_else_sees_an_offer_before_the_gate_or_ever_if_it_was_withdrawn(world, tmp_path):
    group = world.group("LA1", [world.resource(1)])
    rival = world.group("LA2", [world.resource(2, bsp="other_bsp")], "other_bsp")
    need = ok(publish(world, max_price_eur_mwh=100_000, pricing="uniform"))
    lists = ("/v1/needs", f"/v1/needs/{need['id']}/offers", "/v1/events", "/v1/work", "/v1/market-results")
    others = (world.dso, world.tso, world.auditor, world.other_bsp)
    before = [world.all_items(party, path) for party in others for path in lists]
    kept, dropped = ok(offer(world, need, group, "71.113", "31234.57")), ok(offer(world, need, group, 1, "41234.59"))
    ok(world.bsp.patch(path_of(kept), json={"price_eur_mwh": "21234.53"}))
    assert ok(world.bsp.delete(path_of(dropped)))["status"] == "withdrawn"
    refused(world.bsp.patch(path_of(dropped), json={}), 409, "LFM-2")
    figures = (71_113, 2_123_453, 3_123_457, 4_123_459)

    assert [world.all_items(party, path) for party in others for path in lists] == before
    assert {party.get(path_of(kept)).status_code for party in others} == {404}
    assert traces(world, tmp_path, *figures) == []

    rivals = ok(offer(world, need, rival, 100, 30_000))
    assert cleared(world, need) == ({kept["id"]: 71.113, rivals["id"]: 28.887}, 0)

    assert traces(world, tmp_path, *figures) == [71_113, 2_123_453]
    assert [party.get(path_of(kept)).status_code for party in others] == [200, 200, 200, 404]
    assert {party.get(path_of(dropped)).status_code for party in others} == {404}
    outcome = ok(world.other_bsp.get(f"/v1/needs/{need['id']}/clearing"))
    assert (outcome["unmet_kw"], [award["offer_id"] for award in outcome["awards"]]) == (None, [rivals["id"]])
    own_story = ["need.published", "offer.sealed", "offer.revealed", "offer.awarded", "need.cleared"]
    assert market_events(world, "other_bsp") == own_story
    whole_story = ["need.published", *["offer.revealed"] * 2, *["offer.awarded"] * 2, "need.cleared"]
    assert market_events(world, "dso") == market_events(world, "auditor") == whole_story
