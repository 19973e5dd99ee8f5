"""Settlements that need more than whole days of the BSP's own readings."""

from flexledger.audit.bsp.verify import verify_for_bsp
from flexledger.devices.frames import parse_frame
from flexledger.devices.parts import Samples
from tests.audit.bsp.bundles import exported, parts_of
from tests.audit.bsp.conftest import HOUR, NOON, SWITCH
from tests.support.world import CODE, START, ok, pod, rome

DAY = 24 * HOUR


def test_each_method_is_proven_or_says_what_it_cannot_show(world, out):
    controls = [world.resource(number, bsp="other_bsp") for number in range(11, 16)]
    device = world.device(world.resource(1, bsp="other_bsp"))
    world.steady_history(device)
    products = {
        "after": {"baseline": {"method": "meter-after/1"}},
        "recent": {"baseline": {"method": "recent-mean/1"}},
        "plan": {"baseline": {"method": "declared-plan/1"}},
        "control": {"baseline": {"method": "control-group/1", "control_gcp_ids": controls}},
        "reactive": {"baseline": {"method": "meter-before/1"}, "reactive": {"price_percent": 20}},
    }
    for name, terms in products.items():
        ok(world.dso.post("/v1/products", json={"name": name} | terms))
    old_group = world.group("LA9", [pod(1)], "other_bsp")
    ok(world.buy(old_group, 2, NOON, NOON + HOUR))
    results = [ok(world.buy(old_group, 2, SWITCH - HOUR, SWITCH, product="after", price_eur_mwh=250))]
    switch = ok(world.bsp.post("/v1/switches", json={"bsp_code": CODE["bsp"], "gcp_id": pod(1), "start": SWITCH}))
    ok(world.dso.patch(f"/v1/switches/{switch['id']}", json={"status": "confirmed"}))
    world.set_clock(SWITCH)
    world.node.switches.complete_due()
    group = world.group("LA1", [pod(1)])
    ok(world.bsp.post(f"/v1/resources/{pod(1)}/plans", json={"start": START + HOUR, "net_wh": [750] * 4}))
    for hours, name in enumerate(("recent", "plan", "control", "reactive")):
        start = START + hours * HOUR + (name == "reactive") * HOUR
        results.append(ok(world.buy(group, 2, start, start + HOUR, product=name, price_eur_mwh=250)))
    world.set_clock(START + 3 * DAY)
    morning = rome("2026-06-09 00:00")
    for start, hours, wh in ((morning, 12, 1_000), (NOON, 1, 1), (NOON + HOUR, 10, 1_000), (SWITCH - HOUR, 1, 500)):
        world.meter(device, start, [wh] * 4 * hours)
    world.meter(device, SWITCH, [1_000])
    world.meter(device, START, [500] * 12)
    world.post_frames(device.write(START + 4 * HOUR - 900, [0] * 5, import_varh=[900] + [400] * 4, export_varh=[0] * 5))
    for result in results:
        ok(world.settle(result))

    recent, plan, control, reactive = verify_for_bsp(exported(world, "bsp", out)).settlements
    assert [one.amount_cents for one in (recent, plan, control, reactive)] == [50, 25, 50, 10]
    assert (plan.caveat, reactive.caveat) == (None, None)
    assert recent.recomputed
    assert recent.caveat.startswith("2 activation(s) under an earlier BSP")
    assert not control.recomputed
    assert "control group" in control.caveat
    parts = parts_of(out)
    assert [gcp_id for gcp_id in controls if gcp_id in str(parts)] == []
    starts = {parse_frame(line["frame"]).start for line in parts["frames"]}
    assert starts >= {morning, NOON + HOUR}
    assert starts.isdisjoint({NOON, SWITCH - HOUR})

    # The reading after its last result is the new BSP's.
    (after,) = verify_for_bsp(exported(world, "other_bsp", out)).settlements
    assert (after.amount_cents, after.recomputed) == (50, False)
    assert parts_of(out)["frames"] == []


def test_set_6_a_frequency_reserve_is_proven_from_its_samples_alone(world, out):
    terms = {"kind": "frequency_reserve", "frequency": {"band_hz": 0.1, "tolerance_percent": 0}}
    ok(world.tso.post("/v1/products", json={"name": "p", "baseline": {"method": "zero/1"}} | terms))
    device, group = world.device(world.resource(1)), world.group("GA1", [pod(1)])
    result = ok(world.buy(group, 10, START, START + 900, "both", product="p", availability_price_eur_mw_h=1_000))
    world.set_clock(START + HOUR)
    for slot in (START, START + 900):
        samples = Samples(slot, 180, power_w=[-5_000] * 5, frequency_mhz=[49_950] * 5)
        world.post_frames(device.write(slot, [], samples=samples))
    ok(world.settle(result))

    verified = verify_for_bsp(exported(world, "bsp", out))
    assert (verified.proven_cents, verified.frames) == (250, 1)
