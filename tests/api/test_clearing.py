"""From a need to market results (LFM-3)."""

import threading
import time
from decimal import Decimal

import pytest

from flexledger.audit.bsp.verify import verify_for_bsp
from flexledger.cli.audit import download
from flexledger.register.needs import gate
from tests.audit.bundles import write
from tests.support.needs import GATE, clear, cleared, offer, path_of, publish
from tests.support.world import END, START, ok, pod, refused


@pytest.fixture(scope="module")
def four_groups(template, tmp_path_factory):
    """A and B have 4 MW in P1, C and D 5 MW in P2. A, B and C are metered, with a baseline of 1 MWh a slot each."""
    stored = template.copy_to(tmp_path_factory.mktemp("four") / "node")
    with stored.running() as world:
        sites = {"A": ([1], "P1", "bsp"), "B": ([2], "P1", "other_bsp"), "C": ([3, 4], "P2", "bsp")}
        sites["D"] = ([5, 6], "P2", "other_bsp")
        groups, devices = {}, []
        for name, (numbers, perimeter, bsp) in sites.items():
            gcp_ids = [
                world.resource(number, 4_000 if len(numbers) == 1 else 2_500, perimeter, bsp) for number in numbers
            ]
            groups[name] = world.group(f"LA{numbers[0]}", gcp_ids, bsp)
        for number in range(1, 5):
            devices.append(world.device(pod(number)))
            world.steady_history(devices[-1], 1_000_000)
        world.node.anchoring.anchor_pending()
    return stored, groups, devices


CASES = [
    (None, [4, 4, 2], 0, {"pay_as_bid": 180, "uniform": 300}),
    ({"P1": 6_000}, [4, 2, 4], 0, {"pay_as_bid": 200, "uniform": 300}),
    ({"P1": 5_000, "P2": 4_000}, [4, 1, 4], 1, {"pay_as_bid": 180, "uniform": 270}),
]


def test_the_worked_cases_clear_and_settle_in_both_pricings(four_groups, tmp_path):
    stored, groups, devices = four_groups
    cases = [(case, pricing) for case in CASES for pricing in case[3]]
    with stored.copy_to(tmp_path / "node").running() as world:
        for hour, ((caps_kw, awarded_mw, unmet_mw, paid_eur), pricing) in enumerate(cases):
            start = START - 6 * 3_600 + hour * 7_200
            need = ok(publish(world, 10_000, start=start, end=start + 3_600, caps_kw=caps_kw, pricing=pricing), 201)
            # They arrive dearest first, so only their prices can give the order.
            assert "60.00 EUR/MWh is above" in refused(offer(world, need, groups["D"], 5_000, 60), 422, "LFM-2")
            asked = (("C", 5_000, 30), ("B", 4_000, 20), ("A", 4_000, 10))
            offers = [ok(offer(world, need, groups[name], kw, price), 201) for name, kw, price in asked][::-1]

            world.set_clock(start - 900)
            clearing = ok(clear(world, need), 201)

            prices = ["10.00", "20.00", "30.00"] if pricing == "pay_as_bid" else ["30.00"] * 3
            assert clearing["unmet_kw"] == unmet_mw * 1_000
            assert [(a["offer_id"], a["quantity_kw"], a["price_eur_mwh"]) for a in clearing["awards"]] == [
                (made["id"], mw * 1_000, price) for made, mw, price in zip(offers, awarded_mw, prices, strict=True)
            ]
            assert ok(clear(world, need), 200) == clearing
            world.set_clock(start + 3_600)
            for device in devices:
                world.meter(device, start, [0] * 4, [0] * 4)
            results = [ok(world.dso.get(f"/v1/market-results/{a['result_id']}")) for a in clearing["awards"]]
            assert [result["request_id"] for result in results] == [made["id"] for made in offers]
            assert sum(Decimal(ok(world.settle(result))["amount_eur"]) for result in results) == paid_eur[pricing]
        verified = world.audit()
    assert (verified.clearings, verified.amount_cents) == (6, 143_000)


def two_groups(world, **changes):
    """Of 100 kW each in P1, one for each BSP."""
    first = world.group("LA1", [world.resource(1)], **changes)
    return first, world.group("LA2", [world.resource(2, bsp="other_bsp")], "other_bsp")


def test_a_need_without_offers_clears_as_unmet_once_and_not_before_its_gate(world):
    need = ok(publish(world))
    world.set_clock(GATE - 1)
    assert "closes at 2026-06-10T15:45:00Z" in refused(clear(world, need), 409, "LFM-3")
    refused(world.dso.get(f"/v1/needs/{need['id']}/clearing"), 404)
    assert cleared(world, need) == ({}, 100)
    head = world.head()
    assert ok(clear(world, need), 200) == ok(world.auditor.get(f"/v1/needs/{need['id']}/clearing"))
    assert world.head() == head


def test_equal_prices_go_by_arrival_and_a_change_loses_its_place(world):
    first, second = two_groups(world)
    need = ok(publish(world, 150))
    early, late = ok(offer(world, need, first, 99, 10)), ok(offer(world, need, second, 100, 10))
    head = world.head()
    assert ok(world.other_bsp.patch(path_of(late), json={"price_eur_mwh": "10.00"})) == late
    assert world.head() == head
    assert ok(world.bsp.patch(path_of(early), json={"quantity_kw": 100}))["price_eur_mwh"] == "10.00"
    assert cleared(world, need) == ({late["id"]: 100, early["id"]: 50}, 0)


def test_offers_of_one_group_share_its_power_and_none_is_awarded_below_its_minimum(world):
    first, second = two_groups(world, min_qualified_mw="0.02")
    need = ok(publish(world, 120, pricing="uniform"))
    steps = [ok(offer(world, need, first, kw, price)) for kw, price in ((60, 1), (30, 2), (30, 3))]
    other, spare = ok(offer(world, need, second, 100, 4)), ok(offer(world, need, second, 100, 5))
    assert cleared(world, need) == ({steps[0]["id"]: 60, steps[1]["id"]: 30, other["id"]: 30}, 0)
    assert "minimum" in ok(world.bsp.get(path_of(steps[2])))["reason"]
    assert ok(world.bsp.get(path_of(steps[0])))["award"]["price_eur_mwh"] == "4.00"
    assert "was met" in ok(world.other_bsp.get(path_of(spare)))["reason"]
    assert world.audit().clearings == 1


@pytest.mark.parametrize(
    ("cap_kw", "shares_kw"), [(80, {"P1": 80, "P2": 240}), (10, {"P2": 300}), (0, {"P2": 300})], ids=str
)
def test_a_group_that_spans_perimeters_stays_within_each_cap(world, cap_kw, shares_kw):
    group = world.group("LA1", [world.resource(1), world.resource(2, 300, "P2"), world.resource(3, 500, "P3")])
    need = ok(publish(world, 400, caps_kw={"P1": cap_kw}))
    made = ok(offer(world, need, group, 400, 10))
    assert cleared(world, need) == ({made["id"]: sum(shares_kw.values())}, 400 - sum(shares_kw.values()))
    result = ok(world.bsp.get("/v1/market-results/result-1"))
    assert {share["perimeter_id"]: share["quantity_kw"] for share in result["shares"]} == shares_kw
    assert pod(3) not in result["held_gcp_ids"]


def test_what_was_lost_since_the_offer_is_not_sold_and_stops_nobody_else(world):
    halved = world.group("LA1", [world.resource(1), world.resource(2)])
    struck, turned = world.group("LA3", [world.resource(3)]), world.group("LA4", [world.resource(4)])
    need = ok(publish(world, 500))
    offers = [ok(offer(world, need, *asked)) for asked in ((struck, 100, 1), (turned, 100, 2), (halved, 200, 3))]
    ok(world.buy(world.group("GA1", [pod(1)]), 1))
    ok(world.dso.patch(f"/v1/groups/{struck['id']}/prequalification", json={"status": "suspended", "reason": "Test"}))
    ok(world.buy(turned, 1, direction="down"))

    assert cleared(world, need) == ({offers[2]["id"]: 100}, 400)

    reasons = [ok(world.bsp.get(path_of(made)))["reason"] for made in offers]
    assert "its status is suspended" in reasons[0]
    assert "in the other direction" in reasons[1]
    assert world.audit().clearings == 1


def test_a_plan_that_another_write_overtakes_lands_nothing_and_is_made_again(world, monkeypatch):
    first, second = two_groups(world)
    need = ok(publish(world, 100, pricing="uniform"))
    cheap, dear = ok(offer(world, need, first, 100, 10)), ok(offer(world, need, second, 100, 20))
    true_clear, plans = gate.clear, []

    def overtaken(*arguments):
        plans.append(true_clear(*arguments))
        if len(plans) == 1:
            ok(world.buy(first, 70))
        return plans[-1]

    monkeypatch.setattr(gate, "clear", overtaken)
    assert cleared(world, need) == ({cheap["id"]: 30, dear["id"]: 70}, 0)
    results = world.all_items(world.dso, "/v1/market-results")
    assert [result["price_eur_mwh"] for result in results] == ["0.00", "20.00", "20.00"]


def test_a_book_of_many_transactions_clears_in_one_block(world, monkeypatch):
    monkeypatch.setattr(gate, "MAX_BATCH", 2)
    group = world.group("LA1", [world.resource(1)])
    need = ok(publish(world, 25))
    offers = [ok(offer(world, need, group, 10, price)) for price in (5, 4, 3, 2, 1)]
    assert cleared(world, need) == ({offers[4]["id"]: 10, offers[3]["id"]: 10, offers[2]["id"]: 5}, 0)
    # Three to rank, three to weigh and one to close.
    assert len(world.node.core.chain.blocks(world.head(), world.head())[0].transactions) == 7


def test_an_offer_that_is_not_revealed_lapses_after_five_minutes(world):
    first, second = two_groups(world)
    need = ok(publish(world))
    made, barred = ok(offer(world, need, first, 40, 10)), ok(offer(world, need, second, 100, 1))
    write(world, "bsp", "Market", "seal", 1, b"\x01" * 32)
    ok(world.operator.patch("/v1/parties/party-6/suspension", json={"reason": "Unpaid"}))
    world.set_clock(GATE + 299)
    assert "until 2026-06-10T15:50:00Z" in refused(clear(world, need), 409, "LFM-2")
    assert ok(world.dso.get(f"/v1/needs/{need['id']}"))["status"] == "closed"
    world.set_clock(GATE + 300)

    assert ok(clear(world, need), 201)["unmet_kw"] == 60

    own = world.all_items(world.bsp, f"/v1/needs/{need['id']}/offers")
    assert [(each["status"], each["quantity_kw"]) for each in own] == [("awarded", 40), ("lapsed", None)]
    assert ok(world.other_bsp.get(path_of(barred)))["status"] == "lapsed"
    assert [each["id"] for each in world.all_items(world.dso, f"/v1/needs/{need['id']}/offers")] == [made["id"]]
    assert world.audit().clearings == 1


def test_a_restart_clears_what_it_missed_and_what_has_started_is_unmet(template, tmp_path):
    stored = template.copy_to(tmp_path / "node")
    with stored.running() as world:
        group = world.group("LA1", [world.resource(1)])
        started, coming = ok(publish(world, start=START - 1_800, end=START)), ok(publish(world))
        too_late, in_time = (ok(offer(world, need, group, 60, 10)) for need in (started, coming))
        world.set_clock(START - 1)
    with stored.running(scheduler=True, rebuild=True) as world:
        deadline = time.monotonic() + 60
        while (answer := world.dso.get(f"/v1/needs/{coming['id']}/clearing")).is_error and time.monotonic() < deadline:
            time.sleep(0.05)
        assert [award["offer_id"] for award in ok(answer)["awards"]] == [in_time["id"]]
        assert ok(clear(world, started), 200)["unmet_kw"] == 100
        assert ok(world.bsp.get(path_of(too_late)))["status"] == "lapsed"
        refused(world.dso.get(path_of(too_late)), 404)


def test_a_clearing_begun_past_the_node_is_finished_by_it(world):
    first, second = two_groups(world)
    need = ok(publish(world, 150))
    offers = ok(offer(world, need, first, 100, 10)), ok(offer(world, need, second, 100, 20))
    write(world, "bsp", "Market", "seal", 1, b"\x01" * 32)
    world.set_clock(GATE)
    refused(clear(world, need), 409, "LFM-2")
    world.set_clock(GATE + 300)
    write(world, "dso", "Market", "rank", 1, 0, [1, 2], 0)
    write(world, "dso", "Market", "weigh", 1)

    world.node.gate.clear_due(threading.Event())

    awards = ok(clear(world, need), 200)["awards"]
    assert [(a["offer_id"], a["quantity_kw"]) for a in awards] == [(offers[0]["id"], 100), (offers[1]["id"], 50)]
    assert world.audit().clearings == 1


def test_a_conditional_need_reserves_at_its_availability_price(world, tmp_path):
    ok(world.dso.post("/v1/products", json={"name": "standby", "kind": "conditional", "min_power_kw": 30}))
    first, second = two_groups(world)
    need = ok(publish(world, 120, product="standby", availability_price_eur_mw_h=50))
    made = ok(offer(world, need, first, 100, 10))
    ok(offer(world, need, second, 100, 20))
    assert cleared(world, need) == ({made["id"]: 100}, 20)
    world.set_clock(END)
    assert ok(world.settle(ok(world.dso.get("/v1/market-results/result-1"))))["amount_eur"] == "5.00"
    download(world.url, world.stored.tokens["bsp"], tmp_path / "own.zip")
    assert verify_for_bsp(tmp_path / "own.zip").proven_cents == 500
