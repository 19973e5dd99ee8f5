import json
import queue
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client
from pymodbus.client import ModbusTcpClient

from flexledger.devices.agent import Offer
from flexledger.devices.agent.config import EmsSettings, Listener, LocalBroker
from flexledger.devices.agent.ems import Outlets
from flexledger.devices.orders import parse_order
from tests.devices.agent.rig import setpoint
from tests.devices.agent.site import free_port
from tests.support.broker import Broker, wait_until

CURRENT = parse_order(setpoint(1, power_w=70_000, start=0x6A00_0001, end=0x6A00_0002))
NEXT = parse_order(setpoint(2, direction="down", power_w=5, start=0x6A00_0003, end=0x6A00_0004))


def test_rest_wants_its_token_and_answers_a_waiting_client_at_a_change():
    listener = Listener("127.0.0.1", free_port(), "secret")
    client = httpx.Client(base_url=f"http://127.0.0.1:{listener.port}", trust_env=False, timeout=60)
    with closing(Outlets(EmsSettings(rest=listener), print)) as outlets, client, ThreadPoolExecutor() as pool:
        outlets(Offer())
        assert client.get("/v1/setpoint", headers={"Authorization": "Bearer other"}).status_code == 401
        client.headers["Authorization"] = "Bearer secret"
        assert [client.get(path).status_code for path in ("/", "/v1/setpoint?wait_s=61")] == [404, 422]
        first = client.get("/v1/setpoint")
        assert first.json() == {"v": 1, "current": None, "upcoming": []}
        client.headers["If-None-Match"] = first.headers["ETag"]
        assert client.get("/v1/setpoint").status_code == 304
        waiting = pool.submit(client.get, "/v1/setpoint?wait_s=50")
        outlets(Offer(CURRENT))
        assert waiting.result().json()["current"].items() >= {"direction": "up", "power_w": 70_000}.items()


def test_modbus_shows_both_setpoints_and_takes_no_writes():
    listener = Listener("127.0.0.1", free_port())
    with closing(Outlets(EmsSettings(modbus=listener), print)) as outlets:
        outlets(Offer(CURRENT, (NEXT,)))
        with ModbusTcpClient("127.0.0.1", port=listener.port, timeout=30) as client:
            assert client.write_register(3, 1).isError()
            current, following = [1, 1, 4_464, 0x6A00, 1, 0x6A00, 2, 0, 1], [2, 0, 5, 0x6A00, 3, 0x6A00, 4, 0, 2]
            assert client.read_holding_registers(0, count=19).registers == [1, *current, *following]
            outlets(Offer())
            assert client.read_input_registers(0, count=19, device_id=255).registers == [1] + [0] * 18


def test_a_port_in_use_spoils_only_its_own_outlet_until_it_is_free():
    taken = socket.create_server(("127.0.0.1", 0))
    rest, modbus = Listener(*taken.getsockname()), Listener("127.0.0.1", free_port())
    with closing(Outlets(EmsSettings(rest=rest, modbus=modbus), print)) as outlets:
        with taken, pytest.raises(OSError, match=r"ems\.rest: cannot listen: Address already in use"):
            outlets(Offer(CURRENT))
        with ModbusTcpClient("127.0.0.1", port=modbus.port, timeout=30) as client:
            assert client.read_holding_registers(1).registers == [1]
        outlets(Offer(CURRENT))
        answer = httpx.get(f"http://127.0.0.1:{rest.port}/v1/setpoint", trust_env=False, timeout=60)
        assert answer.json()["current"]["serial"] == 1


def test_mqtt_retains_the_latest_offer_also_after_the_broker_was_away(tmp_path):
    broker, faults, messages = Broker(tmp_path / "broker"), [], queue.Queue()
    config = broker.folder / "mosquitto.conf"
    config.write_text(config.read_text().replace("retain_available false", "").replace("acl_file acl", ""))
    local = LocalBroker(broker.host, broker.port, "pgui/setpoint", broker.ca_file, "pgui", broker.add_user("pgui"))
    ems = Client(CallbackAPIVersion.VERSION2)
    ems.username_pw_set("ems", broker.add_user("ems"))
    ems.tls_set(broker.ca_file)
    ems.on_connect = lambda *_: ems.subscribe("pgui/setpoint")
    ems.on_message = lambda _client, _data, message: messages.put(json.loads(message.payload)["current"])
    with closing(Outlets(EmsSettings(mqtt=local), faults.append)) as outlets:
        outlets(Offer(NEXT))
        assert "Connection refused" in wait_until(lambda: faults)[0]
        outlets(Offer(CURRENT))
        with broker:
            wait_until(lambda: faults[-1] is None)
            ems.connect(broker.host, broker.port)
            ems.loop_start()
            assert messages.get(timeout=30)["serial"] == 1
            outlets(Offer())
            assert messages.get(timeout=30) is None
            ems.disconnect()
            ems.loop_stop()
