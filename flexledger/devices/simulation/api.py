"""The calls that a simulation makes in the place of the operator, the BSP and the DSO."""

import hashlib
import json
import logging
from datetime import datetime
from typing import Any

import httpx

from flexledger.devices.agent import StateError

TIMEOUT_S = 120

# It would log every request.
logging.getLogger("httpx").setLevel(logging.WARNING)

Body = dict[str, Any]


class SimulationError(StateError):
    """The simulation cannot go on. The text says why."""


class RefusedError(SimulationError):
    def __init__(self, text: str, status: int) -> None:
        super().__init__(text)
        self.status = status


class Api:
    def __init__(self, url: str, tokens: dict[str, str]) -> None:
        """`tokens` are by role, and there is at least one."""
        self.url = url.rstrip("/")
        self.tokens = tokens
        try:
            # A proxy named in the environment must not see the tokens.
            self._http = httpx.Client(base_url=self.url, timeout=TIMEOUT_S, trust_env=False)
        except httpx.InvalidURL as error:
            raise SimulationError(f"--url: {error}") from None

    def close(self) -> None:
        self._http.close()

    def head(self) -> Body:
        """The ledger's description, with `now` in Unix seconds."""
        head = self.call(max(self.tokens), "GET", "/v1/ledger")  # Any will do; this is the operator's, if given.
        return head | {"now": int(datetime.fromisoformat(head["now"]).timestamp())}

    def once(self, role: str, method: str, path: str, body: Body) -> Body:
        """A write that a run which was cut short may repeat."""
        key = hashlib.sha256(json.dumps([method, path, body]).encode()).hexdigest()
        return self.call(role, method, path, body, {"Idempotency-Key": f"simulate-{key}"})

    def call(
        self, role: str, method: str, path: str, body: Body | None = None, headers: dict[str, str] | None = None
    ) -> Body:
        headers = {"Authorization": f"Bearer {self.tokens[role]}", **(headers or {})}
        try:
            response = self._http.request(method, path, json=body, headers=headers)
        except httpx.RequestError as error:
            raise SimulationError(f"cannot reach {self.url}: {error}") from None
        try:
            answer = response.json()
        except ValueError:
            answer = None
        if not isinstance(answer, dict):
            raise SimulationError(f"{self.url} is not a flexledger node: it answers {response.status_code}, not JSON")
        if not response.is_success:
            cause = f"{response.status_code} {answer.get('detail', '')}"
            raise RefusedError(f"the node refused {method} {path} with the {role} token: {cause}", response.status_code)
        return answer
