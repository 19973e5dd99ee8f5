"""The code that this verifier knows: the contracts that it ships, and those of earlier releases."""

import json
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import Any

from flexledger.ledger.abi import artifact
from flexledger.ledger.contracts import NAMES

PROXY = "Proxy"
# `contracts/build.py --release` appends to it.
RELEASES = files("flexledger.audit").joinpath("releases.json")


def fingerprint(code: bytes) -> dict[str, Any]:
    """The length tells where a constructor's arguments begin."""
    return {"bytes": len(code), "sha256": sha256(code).hexdigest()}


def identify(data: bytes) -> tuple[str, bytes] | None:
    """The contract whose creation code a transaction's data is, and the constructor's arguments."""
    for release in known_releases():
        for contract, known in release.items():
            code, arguments = data[: known["bytes"]], data[known["bytes"] :]
            if (contract == PROXY or not arguments) and fingerprint(code) == known:
                return contract, arguments
    return None


@cache
def known_releases() -> list[Mapping[str, Mapping[str, Any]]]:
    return [_current(), *(release["code"] for release in json.loads(RELEASES.read_text())["releases"])]


def record_release(path: Path, version: str) -> bool:
    """Append the current code to a list of releases, unless it is there. No entry ever changes: ledgers ran it."""
    listed = json.loads(path.read_text())
    if any(release["code"] == _current() for release in listed["releases"]):
        return False
    listed["releases"].append({"version": version, "code": _current()})
    path.write_text(json.dumps(listed, indent=1) + "\n")
    return True


def _current() -> dict[str, dict[str, Any]]:
    return {name: fingerprint(artifact(name).bytecode) for name in (PROXY, *NAMES)}
