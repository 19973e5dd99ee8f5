"""A clearing that awards two BSPs in one block."""

import json

from flexledger.audit.bsp.verify import verify_for_bsp
from tests.audit.bsp.bundles import exported, parts_of
from tests.support.needs import cleared, offer, publish
from tests.support.world import END, START, ok, pod


def test_each_bsp_proves_its_award_and_sees_no_other_price(world, out):
    prices = {"bsp": 31, "other_bsp": 47}
    devices = [world.device(world.resource(number, bsp=bsp)) for number, bsp in enumerate(prices, 1)]
    need = ok(publish(world, 200, perimeter_ids=["P1"]))
    for number, (bsp, price) in enumerate(prices.items(), 1):
        ok(offer(world, need, world.group("LA1", [pod(number)], bsp), 100, price))
    cleared(world, need)
    world.set_clock(END)
    for device in devices:
        world.steady_history(device, 25_000)
        world.meter(device, START, [0] * 4)
    for number in (1, 2):
        ok(world.dso.post(f"/v1/market-results/result-{number}/settlement"))

    for bsp, price in prices.items():
        assert verify_for_bsp(exported(world, bsp, out)).proven_cents == 10 * price
        text = json.dumps(parts_of(out))
        assert [one for one in prices.values() if (100 * one).to_bytes(32).hex() in text] == [price]
