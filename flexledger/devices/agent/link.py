"""What the agent needs of its way to the node."""

import json
import random
import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from flexledger.devices.parts import Ack

MAX_ANSWER_BYTES = 2 * 2**20
FIRST_WAIT_S = 1
LONGEST_WAIT_S = 120


class LinkError(Exception):
    """The node was not reached, or what answered was not the node. The text names the cause."""


@dataclass(frozen=True, slots=True)
class Result:
    """The node's own word on one frame."""

    frame_id: str
    status: str
    rule: str = ""
    detail: str = ""


class Link(Protocol):
    """One thread may send while another waits for orders. The only error is LinkError."""

    def send(self, frames: Sequence[str]) -> list[Result]:
        """The results that came back, which may be for only some of the frames."""

    def orders(self, wait_s: int) -> list[str]:
        """The node's orders, as soon as there are any, or none after about `wait_s`. Returning shows that it is up."""

    def close(self) -> None:
        """Also ends the waits in other threads."""


class Backoff:
    """Waits that double, each shortened at random so that a fleet does not return in step."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._ceiling_s = FIRST_WAIT_S

    def next_s(self) -> float:
        wait_s = random.uniform(self._ceiling_s / 2, self._ceiling_s)
        self._ceiling_s = min(2 * self._ceiling_s, LONGEST_WAIT_S)
        return wait_s


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """With a file, only its certificates are trusted; without, the system's."""
    return ssl.create_default_context(cafile=ca_file)


def read_object(data: bytes) -> dict[str, Any]:
    try:
        answer = json.loads(data) if len(data) <= MAX_ANSWER_BYTES else None
    except (ValueError, RecursionError):
        answer = None
    if not isinstance(answer, dict):
        raise LinkError("the answer is not a node's: it is no JSON object of at most 2 MiB")
    return answer


def read_results(answer: dict[str, Any]) -> list[Result]:
    items = answer.get("results")
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise LinkError("the answer is not a node's: it has no list of results")
    return [
        Result(item["frame_id"], item["status"], *(Ack.reason_from(item.get(key) or "") for key in ("rule", "detail")))
        for item in items
        if isinstance(item.get("frame_id"), str) and item.get("status") in ("accepted", "duplicate", "rejected")
    ]


def read_orders(answer: dict[str, Any]) -> list[str]:
    orders = answer.get("orders")
    if not isinstance(orders, list) or not all(isinstance(order, str) for order in orders):
        raise LinkError("the answer is not a node's: it has no list of orders")
    return orders
