"""The time from a setpoint on the ledger to the EMS, beside one bare hop through Mosquitto."""

import json
import queue
import statistics
import time
from argparse import ArgumentParser
from pathlib import Path

from agent_site import EMS_TOPIC, Bench, bench
from harness import DIR_HELP, positive, progress, report
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.world import ok, pod

BARE_TOPIC = "bare"
# Lets the acknowledgement of one order pass before the next is timed.
PAUSE_S = 0.15


class Ems:
    """A subscriber to the site's broker, and a publisher for the bare hop."""

    def __init__(self, site: Bench) -> None:
        self.arrivals: queue.Queue[tuple[float, bytes]] = queue.Queue()
        self.subscriber, self.publisher = (self._connect(site, user) for user in ("ems", "publisher"))
        self.subscriber.on_message = lambda _, __, message: self.arrivals.put((time.perf_counter(), message.payload))
        self.subscriber.subscribe([(BARE_TOPIC, 0), (EMS_TOPIC, 0)])
        self.arrivals.get(timeout=30)

    def hop_us(self, payload: str) -> float:
        began = time.perf_counter()
        self.publisher.publish(BARE_TOPIC, payload)
        return (self.arrivals.get(timeout=30)[0] - began) * 1e6

    @staticmethod
    def _connect(site: Bench, user: str) -> Client:
        broker, client = site.local_broker, Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(user, broker.add_user(user))
        client.tls_set(broker.ca_file)
        client.connect(broker.host, broker.port)
        client.loop_start()
        return client


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=positive, default=5)
    parser.add_argument("--orders", type=positive, default=10, help="in each round")
    parser.add_argument("--dir", type=Path, default=Path(), help=DIR_HELP)
    options = parser.parse_args()
    orders_us, hops_us, on_ledger = [], [], []
    with bench(options.dir) as site, site.agent():
        world, ems = site.world, Ems(site)
        start = int(time.time()) // 3_600 * 3_600 + 2 * 86_400
        result = ok(world.buy(world.group("LA1", [pod(1)]), 50, start, start + 3_600))
        body = {"result_id": result["id"], "start": start, "end": start + 900, "direction": "up", "power_kw": 10}

        def timed_pair() -> tuple[float, float]:
            setpoint = ok(world.bsp.post(f"/v1/resources/{pod(1)}/setpoints", json=body))
            arrived, offer = ems.arrivals.get(timeout=30)
            assert json.loads(offer)["upcoming"][-1]["id"] == setpoint["order_id"]
            time.sleep(PAUSE_S)
            return (arrived - on_ledger.pop()) * 1e6, ems.hop_us(setpoint["order"])

        with world.node.inbox.listening(lambda _: on_ledger.append(time.perf_counter())):
            for number in range(options.rounds):
                progress(f"round {number + 1}")
                orders, hops = zip(*(timed_pair() for _ in range(options.orders)), strict=True)
                orders_us.append(statistics.median(orders))
                hops_us.append(statistics.median(hops))
    report("Microseconds, a round's median", {"ledger to EMS": orders_us, "a bare MQTT hop": hops_us})


if __name__ == "__main__":
    main()
