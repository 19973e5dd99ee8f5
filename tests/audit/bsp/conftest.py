from types import SimpleNamespace

import pytest

from flexledger.devices.keys import SoftwareSigner
from flexledger.devices.rotation import rotation_request
from flexledger.register.settlement import service
from tests.audit.bsp.bundles import exported, parts_of
from tests.audit.bundles import key_of
from tests.support.meter_files import plain, post_file
from tests.support.world import CODE, END, START, ok, pod, rome

HOUR = 3_600
SWITCH = rome("2026-06-10 00:00")
NOON = rome("2026-06-09 12:00")


def with_history(world, number, bsp):
    device = world.device(world.resource(number, bsp=bsp))
    world.steady_history(device)
    return device


def first_day(world, moving, spanning):
    """`other_bsp` delivers with two resources, which go to `bsp` at midnight. One frame spans that."""
    groups = [world.group(f"LA90{n}", [device.gcp_id], "other_bsp") for n, device in enumerate((moving, spanning))]
    at_noon = ok(world.buy(groups[0], 2, NOON, NOON + HOUR, price_eur_mwh=777, request_id="of-the-other"))
    at_night = ok(world.buy(groups[1], 2, SWITCH - HOUR, SWITCH, price_eur_mwh=777))
    for device in (moving, spanning):
        asked = {"bsp_code": CODE["bsp"], "gcp_id": device.gcp_id, "start": SWITCH}
        switch = ok(world.bsp.post("/v1/switches", json=asked))
        ok(world.dso.patch(f"/v1/switches/{switch['id']}", json={"status": "confirmed"}))
    world.set_clock(SWITCH + HOUR)
    world.node.switches.complete_due()
    world.meter(moving, rome("2026-06-09 00:00"), [1_000] * 48 + [500] * 4 + [1_000] * 44)
    world.meter(spanning, SWITCH - HOUR, [500] * 4 + [1_234] * 4)
    for result in (at_noon, at_night):
        ok(world.settle(result))


@pytest.fixture(scope="session")
def market(template, tmp_path_factory):
    """The bundles of two BSPs, of a node that has stopped. `dishonest` is a later one, with a wrong settlement."""
    folder = tmp_path_factory.mktemp("bsps")
    with template.copy_to(folder / "node").running() as world, pytest.MonkeyPatch.context() as patch:
        own, moving, spanning = (with_history(world, *one) for one in ((1, "bsp"), (5, "other_bsp"), (6, "other_bsp")))
        foreign = with_history(world, 7, "other_bsp")
        read_by_dso = world.resource(2)
        history = plain(rome("2026-06-01 00:00"), import_wh=[1_000] * 96 * 8, export_wh=[0] * 96 * 8)
        ok(post_file(world, history, gcp_id=read_by_dso))
        first_day(world, moving, spanning)

        ok(world.dso.post("/v1/products", json={"name": "reserve", "kind": "conditional"}))
        group, taken_over = world.group("LA1", [pod(1)]), world.group("LA3", [pod(5)])
        linear, second = (ok(world.buy(group, 2, price_eur_mwh=250)) for _ in range(2))
        prices = {"price_eur_mwh": 100, "availability_price_eur_mw_h": 50}
        reserved = ok(world.buy(world.group("LA2", [read_by_dso]), 4, product="reserve", **prices))
        call = {"start": START, "end": START + HOUR // 2, "power_kw": 4}
        ok(world.dso.post(f"/v1/market-results/{reserved['id']}/activations", json=call))
        switched = ok(world.buy(taken_over, 2, price_eur_mwh=250))
        wronged = ok(world.buy(group, 2, END, END + HOUR, price_eur_mwh=250))

        successor = SoftwareSigner.generate()
        request = rotation_request(own.signer, own.device_id, world.ledger_id, 1, successor.public_key_pem())
        ok(world.anyone.post(f"/v1/devices/{own.device_id}/rotation", json={"request": request}))
        own.signer = successor
        world.set_clock(END + HOUR)
        world.meter(own, START, [250] * 4)
        world.meter(foreign, START, [4_321] * 4)
        world.meter(moving, START, [750] * 4)
        ok(post_file(world, plain(START, import_wh=[500] * 2, export_wh=[0] * 2), gcp_id=read_by_dso))
        for result in (linear, second, reserved, switched):
            ok(world.settle(result))
        ok(post_file(world, plain(START, import_wh=[0] * 2, export_wh=[0] * 2), gcp_id=read_by_dso))
        ok(world.settle(reserved), 201)
        answer = {"revision": 1, "status": "accepted"}
        ok(world.bsp.patch(f"/v1/market-results/{linear['id']}/settlement", json=answer))
        paths = {name: exported(world, name, folder / f"{name}.zip") for name in ("bsp", "other_bsp")}

        world.meter(own, END, [500] * 4)
        true_net_wh = service.Inputs.net_wh
        with patch.context() as lying:
            lying.setattr(
                service.Inputs,
                "net_wh",
                lambda *window: {slot: 750 if slot >= END else wh for slot, wh in true_net_wh(*window).items()},
            )
            ok(world.settle(wronged))
        keys = {"operator_key": key_of(world, "operator"), "bsp_key": key_of(world, "bsp")}
        return SimpleNamespace(**paths, **keys, dishonest=exported(world, "bsp", folder / "dishonest.zip"))


@pytest.fixture
def parts(market):
    return parts_of(market.bsp)
