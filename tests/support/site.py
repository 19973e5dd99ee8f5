"""A resource with a device and a result that holds it, and the device's half of the protocol."""

from flexledger.devices import wire
from flexledger.devices.jws import parse
from flexledger.devices.orders import Issuer, Trust
from flexledger.devices.parts import Ack
from tests.support.world import END, NOW, START, ok


class Site:
    def __init__(self, world, number=1):
        self.world = world
        self.gcp_id = world.resource(number)
        self.writer = world.device(self.gcp_id)
        self.id = self.writer.device_id
        self.path = f"/v1/devices/{self.id}"
        self.result = ok(world.buy(world.group(f"LA{number}", [self.gcp_id]), 50))
        self.challenge, self.cursor = "", 0

    @property
    def trust(self):
        device = ok(self.world.dso.get(self.path))
        keys = Issuer(**device["dso_key"]), Issuer(**device["bsp_key"])
        return Trust(device["ledger_id"], device["gcp_id"], device["id"], *keys)

    def setpoint(self, kw=10, by="bsp", headers=None, **changes):
        body = {"result_id": self.result["id"], "start": START, "end": END, "direction": "up", "power_kw": kw}
        return self.world.party(by).post(f"/v1/resources/{self.gcp_id}/setpoints", json=body | changes, headers=headers)

    def configure(self, by="dso", **update):
        return self.world.party(by).post(f"{self.path}/configurations", json=update)

    def answer(self, order, status="accepted", reason="", at_ms=NOW * 1_000):
        return self.writer.write(NOW, acks=[Ack(parse(order).id, at_ms, status, reason)])

    def send(self, start=NOW, **parts):
        (result,) = self.world.post_frames(self.writer.write(start, **parts))
        return result

    def request(self, wait_s=0):
        ledger_id = self.world.ledger_id
        return wire.inbox_request(self.writer.signer, self.id, ledger_id, self.challenge, self.cursor, wait_s)

    def ask(self, request):
        return self.world.anyone.post(wire.inbox_path(self.id), json={"request": request})

    def poll(self, wait_s=0):
        answer = ok(self.ask(self.request(wait_s)))
        self.challenge, self.cursor = answer["challenge"], answer["cursor"]
        return answer["orders"]
