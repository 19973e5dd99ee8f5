"""The agent's peak resident memory, beside a Python that has only loaded `cryptography` and made a key."""

import re
import subprocess
import sys
import threading
import time
from argparse import ArgumentParser
from pathlib import Path

from agent_site import Bench, bench
from harness import DIR_HELP, positive, progress, report

from flexledger.devices.agent import ManualClock, service
from flexledger.devices.agent.config import load_config

LIMIT_KB = 60_000
BARE = "from flexledger.devices.keys import SoftwareSigner as S; S.generate(); print(open('/proc/self/status').read())"


def peak_kb(status: str) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1.024


def queue_days(site: Bench, days: int) -> None:
    now, clock = int(time.time()) // 900 * 900, ManualClock(0)
    with service.assembled(load_config(site.site.config), clock, threading.Event()) as agent:
        for clock.now in range(now - days * 86_400, now + 1, 900):
            agent.measure()
        agent.close()


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=positive, default=5)
    parser.add_argument("--days", type=positive, default=7, help="of backlog, sent in the first round")
    parser.add_argument("--seconds", type=positive, default=10, help="of sampling in each round")
    parser.add_argument("--dir", type=Path, default=Path(), help=DIR_HELP)
    options = parser.parse_args()
    agent_kb, bare_kb = [], []
    with bench(options.dir) as site:
        queue_days(site, options.days)
        for number in range(options.rounds):
            progress(f"round {number + 1}")
            with site.agent() as pid:
                time.sleep(options.seconds)
                agent_kb.append(peak_kb(Path(f"/proc/{pid}/status").read_text()))
            bare_kb.append(peak_kb(subprocess.check_output([sys.executable, "-c", BARE], text=True)))
    report("Peak resident memory, kB", {"pgui run": agent_kb, "Python with cryptography": bare_kb})
    if max(agent_kb) >= LIMIT_KB:
        sys.exit("the agent is over its limit of 60 MB")


if __name__ == "__main__":
    main()
