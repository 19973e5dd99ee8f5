import pytest

from flexledger.audit.failure import AuditFailure
from flexledger.register.documents import seal
from tests.support.world import CODE, END, NOW, START, ok, pod, refused, rome


def define(world, baseline, buyer="dso", **more):
    return world.party(buyer).post("/v1/products", json={"name": "evening", "baseline": baseline} | more)


def scene(world, baseline, **more):
    """One resource in a group, and the buyer's product."""
    device = world.device(world.resource(1))
    ok(define(world, baseline, **more), 201)
    return device, world.group("LA1", [pod(1)])


def buy(world, group, **window):
    return ok(world.buy(group, 4, product="evening", price_eur_mwh=1000, **window), 201)


def declare(world, net_wh, start=START, by="bsp"):
    return world.party(by).post(f"/v1/resources/{pod(1)}/plans", json={"start": start, "net_wh": net_wh})


def member(settlement):
    return settlement["resources"][0]


def test_bas_2_only_plans_fixed_before_the_result_count_though_all_share_a_second(world):
    device, group = scene(world, "declared-plan/1")
    first = ok(declare(world, [900, 900, -100]), 201)
    second = ok(declare(world, [700], START + 900), 201)
    result = buy(world, group)
    late = ok(declare(world, [987_654_321] * 4), 201)
    assert first["declared_at"] == late["declared_at"]
    world.set_clock(END)
    world.meter(device, START, [0] * 4, [0, 0, 300, 0])

    settlement = ok(world.settle(result), 201)

    assert member(settlement)["baseline_wh"] == [900, 700, -100, None]
    assert member(settlement)["baselines"][0]["plans_used"] == [first["id"], second["id"]]
    assert (settlement["amount_eur"], settlement["flags"]) == ("1.80", ["no_baseline"])
    assert world.all_items(world.dso, f"/v1/resources/{pod(1)}/plans") == [first, second, late]
    assert world.all_items(world.bsp, f"/v1/resources/{pod(1)}/plans", start=END - 900) == [late]
    refused(world.tso.get(f"/v1/resources/{pod(1)}/plans"), 404)
    chain = world.node.core.chain
    sent = b"".join(tx for block in chain.blocks(0, chain.head().number) for tx in block.transactions)
    assert (987_654_321).to_bytes(4) not in sent
    assert b"987654321" not in sent
    world.audit()


def test_bas_2_a_former_bsps_plan_neither_binds_its_successor_nor_is_shown_to_it(world):
    device = world.device(world.resource(1))
    ok(define(world, "declared-plan/1"))
    ok(declare(world, [900] * 4))
    asked = {"bsp_code": CODE["other_bsp"], "gcp_id": pod(1), "start": rome("2026-06-10 00:00")}
    switch = ok(world.other_bsp.post("/v1/switches", json=asked))
    ok(world.dso.patch(f"/v1/switches/{switch['id']}", json={"status": "confirmed"}))
    world.set_clock(asked["start"])
    world.node.switches.complete_due()
    own = ok(declare(world, [500], by="other_bsp"))
    result = buy(world, world.group("LA1", [pod(1)], bsp="other_bsp"))
    world.set_clock(END)
    world.meter(device, START, [0] * 4, [0] * 4)

    assert member(ok(world.settle(result)))["baseline_wh"] == [500, None, None, None]
    assert world.all_items(world.other_bsp, f"/v1/resources/{pod(1)}/plans") == [own]
    world.audit()


def test_bas_2_bad_plans_and_products_are_refused(world):
    world.resource(1)
    assert "quarter-hour" in refused(declare(world, [1], START + 60), 422, "BAS-2")
    assert "it is now 2026-06-09T08:00:00Z" in refused(declare(world, [1], NOW - 900), 409, "BAS-2")
    assert "finer than 1 Wh" in refused(declare(world, [0.5]), 422)
    assert "676" in refused(declare(world, [1] * 677), 422)
    refused(declare(world, [None]), 422)
    assert "cannot take 6 of 5" in refused(define(world, {"method": "high-x-of-y/1", "x": 6, "y": 5}), 422)
    assert "active energy" in refused(define(world, "declared-plan/1", reactive={"price_percent": 20}), 422)
    assert world.all_items(world.bsp, f"/v1/resources/{pod(1)}/plans") == []


def test_bas_2_the_settlement_waits_for_the_reading_after(world):
    device, group = scene(world, "meter-before-after/1")
    result = buy(world, group)
    world.set_clock(END + 900)
    world.meter(device, START - 900, [1000, 500, 500, 500, 500])
    assert "in the slot of 2026-06-10T17:00:00Z" in refused(world.settle(result), 409, "SET-1")
    world.meter(device, END, [1500])

    settlement = ok(world.settle(result), 201)

    assert (member(settlement)["baseline_wh"], settlement["amount_eur"]) == ([1100, 1200, 1300, 1400], "3.00")
    assert member(settlement)["baselines"][0]["slots_used"] == ["2026-06-10T15:45:00Z", "2026-06-10T17:00:00Z"]
    behind = world.all_items(world.bsp, f"/v1/market-results/{result['id']}/settlement/readings/{pod(1)}")
    assert [reading["import_wh"] for reading in behind] == [1000, 500, 500, 500, 500, 1500]
    world.audit()


def test_bas_2_each_call_is_adjusted_by_what_came_before_the_bsp_learnt_of_it(world):
    baseline = {"method": "middle-x-of-y/1", "adjustment": {"slots": 1}}
    device, group = scene(world, baseline, kind="conditional")
    world.steady_history(device)
    result = buy(world, group)
    for called, start in ((START - 3600, START), (START - 2700, START + 900), (START - 1800, END - 900)):
        world.set_clock(called)
        call = {"start": start, "end": start + 900, "power_kw": 2 if start != START + 900 else 1}
        ok(world.dso.post(f"/v1/market-results/{result['id']}/activations", json=call))
    world.set_clock(END)
    world.meter(device, START - 4500, [1100, 9000, 900, 9000, 9000, 0, 0, 0, 0])

    settlement = ok(world.settle(result), 201)

    assert settlement["baseline_method"] == "middle-x-of-y/1+same-day/1"
    assert member(settlement)["baseline_wh"] == [1100, 1100, None, 900]
    assert [day["adjustment"]["applied_ppm"] for day in member(settlement)["baselines"]] == [100_000, -100_000]
    world.audit()


def test_a_control_group_corrects_the_baseline_and_shows_the_bsp_only_its_sums(world):
    controls = [world.resource(number, bsp="other_bsp") for number in range(11, 16)]
    foreign = world.resource(20, dso="other_dso")
    baseline = {"method": "control-group/1", "control_gcp_ids": controls}
    assert foreign in refused(define(world, baseline | {"control_gcp_ids": [*controls, foreign]}), 422, "BAS-2")
    refused(define(world, baseline, "tso"), 422, "BAS-2")
    device, group = scene(world, baseline)
    devices = [world.device(gcp_id) for gcp_id in controls]
    for one in (device, *devices):
        world.steady_history(one)
    result = buy(world, group)
    world.set_clock(END)
    for one in (device, *devices[1:]):
        world.meter(one, START, [500] * 4 if one is device else [800] * 4)
    assert controls[0] in refused(world.settle(result), 409, "SET-1")
    world.meter(devices[0], START, [1300] * 4)

    settlement = ok(world.settle(result), 201)

    assert (member(settlement)["baseline_wh"], settlement["amount_eur"]) == ([900] * 4, "1.60")
    (days,) = member(settlement)["baselines"]
    assert days["control"] == {"baseline_wh": 20_000, "actual_wh": 18_000, "applied_ppm": -100_000}
    assert world.all_items(world.dso, "/v1/products")[0]["baseline"] == baseline | {"control_resources": 5}
    for path in (
        "/v1/products",
        "/v1/products/product-1",
        "/v1/events",
        f"/v1/market-results/{result['id']}/settlement",
    ):
        assert not any(gcp_id in str(ok(world.bsp.get(path))) for gcp_id in controls)
    world.audit()


def test_a_plan_whose_document_lacks_slots_counts_for_nothing_and_fails_the_audit(world):
    world.resource(1)
    core, document = world.node.core, seal("plan", gcp_id=pod(1), net_wh=[1, 2, 3])
    bsp = world.node.parties.acting_as(int(ok(world.bsp.get("/v1/parties/me"))["id"].removeprefix("party-")))
    resource = core.pseudonyms.of("gcp", pod(1))
    core.write(bsp, core.contracts.call("Plans", "declare", resource, START, END, document.hash), document)
    assert world.all_items(world.bsp, f"/v1/resources/{pod(1)}/plans") == []
    with pytest.raises(AuditFailure, match="net_wh is not a whole number of Wh for each slot"):
        world.audit()
