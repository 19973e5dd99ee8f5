"""The real `pgui run`, on a clock that follows the times written to its standard input, a slot at a time."""

import os
import sys
import threading

from flexledger.devices.agent import Agent, ManualClock
from flexledger.devices.agent.cli import main


def follow(clock, measured):
    for line in sys.stdin:
        while True:
            with measured:
                measured.wait_for(lambda: measured.at == clock.now)
            if clock.now == int(line):
                break
            clock.now = min(int(line), clock.now // 900 * 900 + 900)
        print(clock.now, flush=True)
    os._exit(1)  # The test is gone.


def launch(now, config):
    clock, measured, measure = ManualClock(int(now)), threading.Condition(), Agent.measure
    measured.at = None

    def measure_and_tell(agent):
        began_at = clock.now
        measure(agent)
        with measured:
            measured.at = began_at
            measured.notify()

    Agent.measure = measure_and_tell
    threading.Thread(target=follow, args=(clock, measured), daemon=True).start()
    os._exit(main(["run", "--config", config], clock))


if __name__ == "__main__":
    launch(*sys.argv[1:])
