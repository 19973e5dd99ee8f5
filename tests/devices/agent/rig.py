"""An agent in the test's own thread, with a meter, a clock and a link that the test moves."""

from flexledger.devices.agent import Agent, LinkError, ManualClock, Result, Store
from flexledger.devices.agent.journal import depth
from flexledger.devices.frames import parse_frame
from flexledger.devices.keys import SoftwareSigner
from flexledger.devices.meters import MeterError, Observation
from flexledger.devices.orders import Issuer, Trust, sign_order
from tests.support.world import NOW, pod

BSP, DSO = SoftwareSigner.generate(), SoftwareSigner.generate()
ISSUERS = Issuer("party-2", DSO.public_key_pem()), Issuer("party-4", BSP.public_key_pem())
TRUST = Trust("ledger-1", pod(1), "device-1", *ISSUERS)


class SteadyMeter:
    """3,600 W, which is 1 Wh a second and 900 Wh a slot; and half as much reactive power."""

    def __init__(self, offset_wh=0, works=True):
        self.offset_wh, self.works = offset_wh, works

    def read(self, now):
        if not self.works:
            raise MeterError("no answer")
        return Observation(now, now + self.offset_wh, 7, now // 2, 0, 3_600, 230_000, 50_000)

    def close(self):
        pass


class Recording:
    """A link that keeps what it is sent, and gives the orders put in `inbox`."""

    def __init__(self):
        self.frames, self.inbox, self.up = [], [], True

    def send(self, frames):
        self._reach()
        parsed = [parse_frame(frame) for frame in frames]
        self.frames += parsed
        return [Result(frame.id, "accepted") for frame in parsed]

    def orders(self, wait_s):
        self._reach()
        orders, self.inbox = self.inbox, []
        return orders

    def close(self):
        pass

    def _reach(self):
        if not self.up:
            raise LinkError("no route")

    @property
    def acks(self):
        return [ack for frame in self.frames for ack in frame.acks]

    @property
    def slots(self):
        return [slot for frame in self.frames for slot in frame.slots()]


class Rig:
    def __init__(self, folder, link=None, trust=TRUST, signer=None, now=NOW, **options):
        self.path, self.trust, self.options = folder / "state.db", trust, options
        self.link, self.signer = link or Recording(), signer or SoftwareSigner.generate()
        self.clock, self.meter, self.offers, self.store = ManualClock(now), SteadyMeter(), [], None
        self.restart()

    def restart(self):
        """As after a power cut: the agent has no chance to put anything away."""
        if self.store:
            self.store.close()
        self.store = Store(self.path, create=True)
        parts = self.trust, self.store, self.meter, self.signer, self.link, self.clock, self.offers.append
        self.agent = Agent(*parts, **self.options)

    def pass_time(self, seconds, step_s=900, job="step"):
        getattr(self.agent, job)()
        for _ in range(seconds // step_s):
            self.clock.now += step_s
            getattr(self.agent, job)()

    def order(self, *orders):
        self.link.inbox += orders
        self.agent.step()

    @property
    def depth(self):
        return depth(self.store)

    @property
    def troubles(self):
        return {subject: trouble["detail"] for subject, trouble in self.store.get("troubles").items()}


def setpoint(serial=1, signer=BSP, party="party-4", **changes):
    members = {"ledger": "ledger-1", "gcp_id": pod(1), "issued_at_ms": NOW * 1000, "expires_at": NOW + 1_800}
    members |= {"serial": serial, "result_id": "result-1", "start": NOW, "end": NOW + 1_800}
    return sign_order("setpoint", signer, party, **members | {"direction": "up", "power_w": 5_000} | changes)


def update(version=1, **settings):
    members = {"ledger": "ledger-1", "gcp_id": pod(1), "issued_at_ms": NOW * 1000, "expires_at": NOW + 86_400}
    return sign_order(
        "configuration", DSO, "party-2", **members, device_id="device-1", version=version, settings=settings
    )
