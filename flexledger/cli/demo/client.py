"""Every HTTP call that the demo makes."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import httpx

from flexledger.cli.demo.invented import Body
from flexledger.cli.failure import Failure

TIMEOUT_S = 600


class Refused(Failure):
    def __init__(self, request: str, response: httpx.Response) -> None:
        problem = response.json() if "json" in response.headers.get("content-type", "") else {}
        rule = f" ({problem['rule']})" if problem.get("rule") else ""
        detail = problem.get("detail", response.reason_phrase)
        super().__init__(f"the node answered {request} with {response.status_code}{rule}: {detail}")
        self.status = response.status_code


class Client:
    """One party's connection to a node on this machine. Devices have no token."""

    def __init__(self, url: str, token: str | None = None) -> None:
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        # A proxy named in the environment could not reach this machine's loopback, and must not see the token.
        self._http = httpx.Client(base_url=url, headers=headers, timeout=TIMEOUT_S, trust_env=False)

    def close(self) -> None:
        self._http.close()

    def head(self) -> Body:
        return self._call("GET", "/v1/ledger")

    def set_clock(self, now: int) -> Body:
        return self._call("POST", "/v1/sandbox/clock", {"now": now})

    def admit(self, party: Body) -> Body:
        return self._call("POST", "/v1/parties", party)

    def register(self, resource: Body) -> Body:
        return self._call("POST", "/v1/resources", resource)

    def set_static_light(self, gcp_id: str, light: Body) -> Body:
        return self._call("PATCH", f"/v1/resources/{gcp_id}/static-traffic-light", light)

    def create_group(self, group: Body) -> Body:
        return self._call("POST", "/v1/groups", group)

    def add_members(self, group_id: str, gcp_ids: Sequence[str]) -> Body:
        return self._call("POST", f"/v1/groups/{group_id}/members", {"gcp_ids": gcp_ids})

    def qualify(self, group_id: str) -> Body:
        return self._call("PATCH", f"/v1/groups/{group_id}/prequalification", {"status": "qualified"})

    def record_result(self, result: Body) -> Body:
        return self._call("POST", "/v1/market-results", result)

    def enrol_device(self, gcp_id: str, public_key: str) -> Body:
        return self._call("POST", "/v1/devices", {"gcp_id": gcp_id, "public_key": public_key})

    def post_frames(self, frames: Sequence[str]) -> list[str]:
        """The frames' ids. Each must be accepted."""
        results = self._call("POST", "/v1/frames", {"frames": frames})["results"]
        for result in results:
            if result["status"] != "accepted":
                raise Failure(f"the node did not accept a frame: {result.get('detail') or result['status']}")
        return [result["frame_id"] for result in results]

    def proof(self, frame_id: str) -> Body | None:
        """None until the frame is anchored."""
        try:
            return self._call("GET", f"/v1/frames/{frame_id}/proof")
        except Refused as refused:
            if refused.status == httpx.codes.CONFLICT:
                return None
            raise

    def settle(self, result_id: str) -> Body:
        return self._call("POST", f"/v1/market-results/{result_id}/settlement")

    def _call(self, method: str, path: str, body: Body | None = None) -> Body:
        try:
            response = self._http.request(method, path, json=body)
        except httpx.TransportError as error:
            raise Failure(f"the node did not answer {method} {path}: {error}") from None
        if not response.is_success:
            raise Refused(f"{method} {path}", response)
        answer: dict[str, Any] = response.json(parse_float=Decimal)
        return answer
