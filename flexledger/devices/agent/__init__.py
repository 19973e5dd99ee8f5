"""The PGUI: it reads a meter, signs on the device, loses nothing, and hands setpoints to the site's EMS.

with closing(Store(folder / "state.db", create=True)) as store:
    agent = Agent(trust, store, meter, signer, HttpLink(url, signer, trust), ManualClock(now), ems=print)
    agent.step()  # everything once, in this thread; `run(stop)` does it for ever, a thread for each job
"""

from flexledger.devices.agent.agent import Agent
from flexledger.devices.agent.clock import Clock, ManualClock, SystemClock
from flexledger.devices.agent.http_link import HttpLink
from flexledger.devices.agent.link import Link, LinkError, Result
from flexledger.devices.agent.setpoints import Offer
from flexledger.devices.agent.store import StateError, Store
from flexledger.devices.agent.updates import Pace

__all__ = [
    "Agent",
    "Clock",
    "HttpLink",
    "Link",
    "LinkError",
    "ManualClock",
    "Offer",
    "Pace",
    "Result",
    "StateError",
    "Store",
    "SystemClock",
]
