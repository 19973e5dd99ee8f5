"""One populated ledger. Its indicators are worked out by hand in the comments of `populate`."""

import json

import pytest

from flexledger.audit.failure import AuditFailure
from flexledger.audit.indicators import indicators_of
from flexledger.devices.parts import Ack, Samples
from tests.support.process import run
from tests.support.world import END, NOW, START, group_body, light_body, ok, pod, refused, resource_body

DAY = 86_400
PERIOD = {"start": NOW, "end": NOW + 10 * DAY}
RED = {"colour_up": "red", "colour_down": "red", "motivation": "Weak feeder"}


def prequalify(world):
    """Lights take 100 s, and 300 s four times; one is red, and is asked for again. Groups take 0 s, but one 600 s."""
    owners = {1: ("bsp", "dso"), 2: ("bsp", "dso"), 3: ("other_bsp", "dso"), 4: ("other_bsp", "other_dso")}
    for number, (bsp, dso) in (owners | {5: ("bsp", "dso")}).items():
        ok(world.party(bsp).post("/v1/resources", json=resource_body(number, 100, bsp, dso)))
    world.set_clock(NOW + 100)
    ok(world.set_light(1, light_body(perimeter="P0")))
    world.set_clock(NOW + 300)
    for number, (bsp, dso) in owners.items():  # the first one's second light answers no request
        ok(world.set_light(number, light_body(bsp=bsp), dso))
    ok(world.set_light(5, light_body(0, **RED)))
    ok(world.bsp.patch(f"/v1/resources/{pod(5)}", json={"flex_up_kw": 10}))
    slow = f"/v1/groups/{ok(world.bsp.post('/v1/groups', json=group_body('LA9')))['id']}"
    world.set_clock(NOW + 400)
    ok(world.dso.patch(f"{slow}/prequalification", json={"status": "info_requested", "reason": "Timings?"}))
    ok(world.bsp.patch(slow, json={"max_qualified_mw": 9}))
    world.set_clock(NOW + 900)
    ok(world.dso.patch(f"{slow}/prequalification", json={"status": "rejected", "reason": "Too slow"}))
    return world.group("LA1", [pod(1)]), world.group("LA2", [pod(3)], "other_bsp"), world.group("GA1", [pod(2)])


def populate(world):
    cheap, dear, wide = prequalify(world)
    devices = {number: world.device(pod(number)) for number in (1, 2, 3)}
    for number, device in devices.items():
        world.steady_history(device, 0 if number == 2 else 1_000)

    def need(kw, direction="up", day=0, **more):
        window = {"start": START + day * DAY, "end": END + day * DAY, "direction": direction}
        body = window | {"quantity_kw": kw, "max_price_eur_mwh": 300, "perimeter_ids": ["P1"]} | more
        return f"/v1/needs/{ok(world.dso.post('/v1/needs', json=body))['id']}"

    def offer(path, group, kw, price):
        body = {"group_id": group["id"], "quantity_kw": kw, "price_eur_mwh": price}
        ok(world.party(group["bsp_code"]).post(f"{path}/offers", json=body))

    ok(world.dso.post("/v1/products", json={"name": "var", "reactive": {"price_percent": 20}}))
    reserve = {"name": "fcr", "kind": "frequency_reserve", "frequency": {"band_hz": 0.1, "tolerance_percent": 10}}
    ok(world.tso.post("/v1/products", json=reserve))
    cleared = need(5)
    offer(cleared, cheap, 2, 100)
    offer(cleared, dear, 4, 200)
    offer(need(7, "down", 5), cheap, 7, 10)  # stays sealed
    ok(world.dso.post(f"{need(11, day=5)}/cancellation"))
    need(8, "down", 6, product="var")
    ok(world.buy(cheap, 6, END + 6 * DAY, END + 6 * DAY + 1_800, "down", product="var"))
    ok(world.dso.post(f"/v1/market-results/{ok(world.buy(cheap, 13, END, END + 900))['id']}/cancellation"))
    held = ok(world.buy(wide, 20, START, START + 900, "both", product="fcr", availability_price_eur_mw_h=1_000))
    world.set_clock(START - 900)
    first, second = (award["result_id"] for award in ok(world.dso.post(f"{cleared}/clearing"))["awards"])

    # Answered after 1,200 ms (and again later), never, 5 ms too early, and 400 ms.
    for number, result_id, delays_ms in (
        (1, first, [9_000, 1_200]),
        (1, first, []),
        (1, first, [-5]),
        (3, second, [400]),
    ):
        body = {"result_id": result_id, "start": START, "end": END, "direction": "up", "power_kw": 2}
        bsp = world.bsp if number == 1 else world.other_bsp
        order_id = ok(bsp.post(f"/v1/resources/{pod(number)}/setpoints", json=body))["order_id"]
        if acks := [Ack(order_id, (START - 900) * 1_000 + delay_ms, "accepted") for delay_ms in delays_ms]:
            assert world.post_frames(devices[number].write(START - 900, [], acks=acks))[0]["status"] == "accepted"

    world.set_clock(END + 2 * DAY)
    # 2 kW are ordered, and in the end 2, 2, 4 and -1 kW move: 1.5 kWh for 0.15 EUR, with errors of 2 and 3 kW.
    world.meter(devices[1], START, [500, None, 0, 1_250])
    ok(world.dso.post(f"/v1/market-results/{first}/settlement"))
    world.meter(devices[1], START + 900, [500])
    # 3 kW are ordered and move: 3 kWh for 0.60 EUR.
    world.meter(devices[3], START, [250] * 4)
    # Setpoints of 0, 10, 10, 20 and 0 kW meet 1, 9, 10.5, 18 and 0: 3.5 of 40. A quarter-hour of 20 kW pays 5.00 EUR.
    frequency_mhz = [50_000, 49_950, 49_950, 49_900, 50_000]
    samples = Samples(START, 180, power_w=[-1_000, -9_000, -10_500, -18_000, 0], frequency_mhz=frequency_mhz)
    world.post_frames(devices[2].write(START, [], samples=samples))
    for buyer, result_id in ((world.dso, first), (world.dso, second), (world.tso, held["id"])):
        ok(buyer.post(f"/v1/market-results/{result_id}/settlement"), 201)


def volumes(requested=(0, 0, 0), offered=(0, 0, 0), awarded=(0, 0, 0), settled=(0, 0, 0, 0, None, "0.00", None, None)):
    names = "needs requested_kw requested_kwh offers offered_kw offered_kwh results awarded_kw awarded_kwh settled "
    names += "ordered_kwh delivered_kw delivered_kwh delivered_percent cost_eur cost_eur_mwh tracking_error_percent"
    return dict(zip(names.split(), (*requested, *offered, *awarded, *settled), strict=True))


def spread(mean, median, most):
    return {"mean": mean, "median": median, "p95": most, "max": most}


def decisions(*figures):
    return dict(zip(("requested", "decided", "passed", "success_percent", "duration_s"), figures, strict=True))


BY_HAND = {
    "start": "2026-06-09T08:00:00Z",
    "end": "2026-06-19T08:00:00Z",
    "static_lights": decisions(6, 5, 4, 80, spread(260, 300, 300)),
    "group_qualifications": decisions(4, 4, 3, 75, spread(150, 0, 600)),
    "participants": {"buyers": 2, "bsps": 2, "groups": 3, "resources": 3},
    "active": {
        "up": volumes((1, 5, 5), (2, 6, 6), (2, 5, 5), (2, 5, 4.5, 4.5, 90, "0.75", "166.67", 25)),
        "down": volumes((1, 7, 7)),
        "both": volumes(awarded=(1, 20, 5), settled=(1, 5, 20, 5, 100, "5.00", "1000.00", 8.75)),
    },
    "reactive": {"up": None, "down": volumes((1, 8, 8), awarded=(1, 6, 3)), "both": None},
    "cost_eur": "5.75",
    "response": {"setpoints": 4, "answered": 3, "answered_before_issue": 1, "time_ms": spread(800, 800, 1_200)},
}


@pytest.fixture(scope="module")
def world(template, tmp_path_factory):
    with template.copy_to(tmp_path_factory.mktemp("indicators") / "node").running() as running:
        populate(running)
        yield running


def seen_by(client, **period):
    return ok(client.get("/v1/indicators", params=PERIOD | period))


def test_the_node_and_its_bundle_both_give_the_figures_worked_out_by_hand(world, tmp_path):
    bundle = tmp_path / "bundle.zip"
    bundle.write_bytes(world.auditor.get("/v1/audit/bundle").content)
    done = run("audit", "indicators", bundle, "--start", str(NOW), "--end", "2026-06-19T10:00:00+02:00")

    assert seen_by(world.auditor) == BY_HAND
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == BY_HAND
    with pytest.raises(AuditFailure):
        indicators_of(bundle, NOW, END, head=f"0x{'1' * 64}")


def test_pty_3_each_party_counts_only_what_it_may_see(world):
    bsp, dso, tso, stranger = (seen_by(party) for party in (world.bsp, world.dso, world.tso, world.other_dso))

    assert bsp["static_lights"] == decisions(4, 3, 2, 66.67, spread(233.3, 300, 300))
    assert bsp["active"]["up"] == volumes((1, 5, 5), (1, 2, 2), (1, 2, 2), (1, 2, 1.5, 1.5, 75, "0.15", "100.00", 62.5))
    assert bsp["active"]["down"] == volumes((1, 7, 7))  # not even its own sealed offer
    assert (bsp["participants"]["bsps"], bsp["response"]["setpoints"], bsp["cost_eur"]) == (1, 3, "5.15")
    assert dso["active"] == BY_HAND["active"] | {"both": volumes(awarded=(1, 20, 5))}
    assert (dso["group_qualifications"]["decided"], dso["cost_eur"]) == (3, "0.75")
    assert tso["active"] == BY_HAND["active"] | {"up": volumes((1, 5, 5), (2, 6, 6), (2, 5, 5))}
    assert stranger["static_lights"] == decisions(1, 1, 1, 100, spread(300, 300, 300))
    assert {*stranger["active"].values(), *stranger["reactive"].values()} == {None}
    assert {*stranger["participants"].values(), stranger["response"]["setpoints"]} == {0}


def test_a_period_is_half_open_and_a_duration_reaches_back_before_it(world):
    between = seen_by(world.auditor, start=NOW + 300, end=START)
    assert between["static_lights"] == decisions(1, 4, 3, 75, spread(300, 300, 300))
    assert between["active"]["up"] is None
    assert seen_by(world.auditor, start=START, end=START + 1)["active"]["up"] == BY_HAND["active"]["up"]
    for end in (NOW, NOW + 367 * DAY):
        assert "366 days" in refused(world.auditor.get("/v1/indicators", params={"start": NOW, "end": end}), 422)
