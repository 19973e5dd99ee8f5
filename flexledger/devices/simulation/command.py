"""`pgui simulate`. Its work is imported late, so that a real agent does not carry it."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from flexledger.devices.agent.clock import Clock
from flexledger.devices.agent.store import StateError
from flexledger.devices.signals import stop_on_signals

MAX_SITES = 100
_LIBRARIES = ("httpx", "stdnum")
_ROLES = {
    "operator": "admits an invented BSP and DSO where none is given, and moves a sandbox's clock",
    "bsp": "registers the sites",
    "dso": "validates them and enrols their devices",
}


def add_simulate(add_parser: Callable[..., ArgumentParser]) -> None:
    parser = add_parser("simulate", help=simulate.__doc__, description=simulate.__doc__)
    parser.set_defaults(command=simulate)
    parser.add_argument("--url", required=True, help="the node's address")
    parser.add_argument("--dir", type=Path, default="fleet", help="keeps the fleet between runs; default: fleet")
    parser.add_argument("--sites", type=_from_one_to(MAX_SITES), default=4, help="default: 4, one of each kind")
    parser.add_argument("--seed", type=_from_one_to(9999), default=1, help="sets the sites and their codes; default: 1")
    for role, use in _ROLES.items():
        parser.add_argument(f"--{role}-token-file", type=Path, metavar="FILE", help=f"its token {use}")
    parser.add_argument("--trial", action="store_true", help="buy the next hour, and send each site a setpoint")
    parser.add_argument("--advance", type=_from_one_to(8784), metavar="HOURS", help="move a sandbox on, then stop")


def simulate(options: Namespace, _clock: Clock) -> int:
    """Run made-up batteries, PV, chargers and households that obey setpoints."""
    if not all(map(find_spec, _LIBRARIES)):
        raise StateError("simulate needs libraries that a device's installation leaves out; run pip install .")
    from flexledger.devices.simulation import run
    from flexledger.devices.simulation.api import Api, SimulationError
    from flexledger.devices.simulation.fleet import kept_tokens, read_token

    given = {role: read_token(file) for role in _ROLES if (file := getattr(options, f"{role}_token_file"))}
    if not (tokens := kept_tokens(options.dir) | given):
        raise SimulationError("give --operator-token-file, or --bsp-token-file and --dso-token-file")
    plan = run.Plan(options.dir, options.sites, options.seed, options.advance, options.trial)
    with closing(Api(options.url, tokens)) as api:
        run.simulate(plan, api, stop_on_signals(), partial(print, flush=True))
    return 0


def _from_one_to(most: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not (text.isdecimal() and 1 <= int(text) <= most):
            raise ArgumentTypeError(f"must be a whole number from 1 to {most}")
        return int(text)

    return whole_number
