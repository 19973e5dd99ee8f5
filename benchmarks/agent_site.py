"""What the agent's benchmarks share: a node, Mosquitto, a Modbus meter, and a device with every outlet on."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from flexledger.adapters.mqtt import BrokerAccess, bridged
from flexledger.devices.wire import NODE_USER
from tests.devices.agent.site import Site, free_port
from tests.support.broker import Broker, wait_until
from tests.support.modbus import ModbusMeterServer
from tests.support.world import World, make_template

EMS_TOPIC = "pgui/setpoint"


@dataclass(frozen=True)
class Bench:
    world: World
    site: Site
    local_broker: Broker

    @contextmanager
    def agent(self) -> Iterator[int]:
        """`pgui run` on the real clock, once it has sent all that it had. Gives its process id."""
        command = [sys.executable, "-m", "flexledger.devices.agent", "run", "--config", self.site.config]
        with (self.site.folder / "log").open("a") as log, subprocess.Popen(command, stderr=log) as process:
            try:
                wait_until(self._has_caught_up, "the agent", 300)
                yield process.pid
                if troubles := self.site.status["troubles"]:
                    sys.exit(f"the agent is in trouble: {troubles}")
            finally:
                process.terminate()

    def _has_caught_up(self) -> bool:
        status = self.site.status
        return status["running"] and status["delivered_at"] and not status["queue"]["frames"]


@contextmanager
def bench(inside: Path) -> Iterator[Bench]:
    """The node is on real time, in this process."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="flexledger-bench-", dir=inside))).absolute()
        broker, local = stack.enter_context(Broker(folder / "broker")), Broker(folder / "local")
        config = local.folder / "mosquitto.conf"
        config.write_text(config.read_text().replace("retain_available false", "").replace("acl_file acl", ""))
        stack.enter_context(local)
        world = stack.enter_context(make_template(folder / "node", sandbox=None).running(scheduler=True))
        access = BrokerAccess.read(broker.url, NODE_USER, broker.ca_file, broker.node_password_file)
        stack.enter_context(bridged(world.node, access))
        meter = stack.enter_context(ModbusMeterServer())
        meter.show_sdm630(import_wh=1_000_000)

        site = Site(folder / "site")
        (site.folder / "local.password").write_text(local.add_user("pgui"))
        mqtt = {
            "port": local.port,
            "ca_file": str(local.ca_file),
            "username": "pgui",
            "password_file": "local.password",
        }
        ems = {"rest": {"port": free_port()}, "modbus": {"port": free_port()}, "mqtt": mqtt | {"topic": EMS_TOPIC}}
        world.resource(1)
        site.enrol(world, meter=meter.settings(), ems=ems, reporting={"sample_step_s": 1, "send_interval_s": 5})
        site.use_broker(broker)
        yield Bench(world, site, local)
