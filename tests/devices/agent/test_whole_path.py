"""A Modbus meter, the agent as a process, Mosquitto and a node as a process."""

import httpx
import jwt
import pytest
from pymodbus.client import ModbusTcpClient

from flexledger.ledger import merkle
from tests.devices.agent.site import free_port
from tests.support.broker import wait_until
from tests.support.process import ServedNode
from tests.support.world import NOW, START, ok, pod

WEEK_S = 7 * 86_400


@pytest.fixture
def served(template, broker, tmp_path):
    with ServedNode(template.copy_to(tmp_path / "node"), options=broker.serve_options) as node:
        yield node


def readings(world):
    return world.all_items(world.dso, f"/v1/resources/{pod(1)}/readings", limit=1_000)


def order(world, result, kw):
    body = {"result_id": result["id"], "start": START, "end": START + 900, "direction": "up", "power_kw": kw}
    return ok(world.bsp.post(f"/v1/resources/{pod(1)}/setpoints", json=body))


def answered(world, path):
    return wait_until(lambda: ok(world.bsp.get(path))["acknowledgements"], "an answer", 60)


def test_from_setpoint_to_acknowledgement_to_reading_to_proof(served, broker, site, meter):
    world, rest, modbus = served.world, free_port(), free_port()
    result = ok(world.buy(world.group("LA1", [world.resource(1)]), 50))
    ems = {"rest": {"port": rest}, "modbus": {"port": modbus}}
    site.enrol(world, meter=meter.settings(), ems=ems, reporting={"sample_step_s": 900})
    site.use_broker(broker)
    # The node may not have reached the broker yet.
    wait_until(lambda: site.pgui("check")[0] == 0, "a good check", 60)
    out = site.pgui("check")[1]
    assert ("1000000 Wh in, 2000 Wh out" in out, "the node answers" in out) == (True, True), out

    def offered():
        return httpx.get(f"http://127.0.0.1:{rest}/v1/setpoint", trust_env=False, timeout=60).json()["current"]

    world.set_clock(START)
    site.now = START
    site.start()
    setpoint = order(world, result, 40)
    (ack,) = answered(world, f"/v1/setpoints/{setpoint['id']}")
    assert ack["status"] == "accepted"
    assert wait_until(offered).items() >= {"id": setpoint["order_id"], "direction": "up", "power_w": 40_000}.items()
    with ModbusTcpClient("127.0.0.1", port=modbus, timeout=30) as client:
        wait_until(lambda: client.read_holding_registers(1, count=3).registers == [1, 0, 40_000])

    # 40 kW injected for a quarter-hour is 10 kWh.
    meter.show_sdm630(import_wh=1_000_000, export_wh=12_000, power_w=-40_000)
    world.set_clock(START + 900)
    site.move_to(START + 900)
    wait_until(lambda: offered() is None)
    (reading,) = wait_until(lambda: readings(world))
    assert (reading["start"], reading["import_wh"], reading["export_wh"]) == ("2026-06-10T16:00:00Z", 0, 10_000)

    wait_until(lambda: world.bsp.get(f"/v1/frames/{reading['frame_id']}/proof").status_code == 200)
    proof = ok(world.bsp.get(f"/v1/frames/{reading['frame_id']}/proof"))
    leaf, path = merkle.leaf_hash(proof["frame"].encode()), [bytes.fromhex(step) for step in proof["path"]]
    merkle.verify_inclusion(leaf, proof["leaf_index"], proof["tree_size"], path, bytes.fromhex(proof["root"]))
    assert jwt.decode(proof["frame"], site.enrolment["public_key"], algorithms=["ES256"])["export_wh"] == [10_000]
    world.audit()


def test_every_frame_arrives_once_though_each_part_is_killed_and_a_week_passes_offline(served, broker, site, meter):
    world = served.world
    world.resource(1)
    site.enrol(world, meter=meter.settings())
    site.use_broker(broker)
    site.now = began = NOW - WEEK_S - 4 * 900
    site.start()
    expected, counter_wh = [], 1_000_000

    def measure(wh):
        nonlocal counter_wh
        counter_wh += wh
        meter.show_sdm630(import_wh=counter_wh, export_wh=2_000)
        site.move_to(site.now + 900)
        expected.append(wh)

    def delivered():
        wait_until(lambda: site.status["queue"]["frames"] == 0, "an empty queue", 120)
        assert [reading["import_wh"] for reading in readings(world)] == expected

    measure(1)
    site.kill()
    site.start()
    measure(2)
    delivered()

    # The broker takes this frame, but no node does.
    served.kill()
    logged_before = len(site.log)
    measure(3)
    broker.kill()
    assert site.status["queue"]["frames"] == 1
    for slot in range(WEEK_S // 900):
        measure(10 + slot % 96)
    assert site.status["queue"]["frames"] == 673
    assert site.log[logged_before:].count("WARNING sending") == 1

    site.kill()
    broker.start()
    served.start()
    site.start()
    # Killed while its backlog is under way.
    wait_until(lambda: site.status["queue"]["frames"] < 673, "the first results", 120)
    site.kill()
    site.start()
    delivered()

    broker.kill()
    measure(4)
    broker.start()
    delivered()

    assert len(expected) == (NOW - began) // 900 == 676
    assert len({reading["frame_id"] for reading in readings(world)}) == 676
    for faults in ("gaps", "evidence"):
        assert ok(world.dso.get(f"/v1/devices/{site.id}/{faults}"))["items"] == []


def test_orders_and_updates_over_http(world, site, meter):
    result = ok(world.buy(world.group("LA1", [world.resource(1)]), 50))
    site.enrol(world, meter=meter.settings())
    assert site.pgui("check")[0] == 0
    path = f"/v1/devices/{site.id}/configurations"
    site.start()
    for settings in ({"meter_unit_id": 9}, {"meter_map": "unknown"}, {"sample_step_s": 60}):
        ok(world.dso.post(path, json={"settings": settings}))
    assert answered(world, f"/v1/setpoints/{order(world, result, 1)['id']}")[0]["status"] == "accepted"
    wait_until(lambda: ok(world.dso.get(path))["items"][-1]["state"] != "pending")
    assert [update["state"] for update in ok(world.dso.get(path))["items"]] == ["rolled_back", "rejected", "accepted"]
    assert (site.status["config_version"], site.status["settings"]) == (3, {"sample_step_s": 60})
