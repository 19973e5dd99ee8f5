"""`GET /v1/setpoint`. With `If-None-Match` and `?wait_s=`, the answer waits for a change."""

import hashlib
import hmac
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from flexledger.devices.agent.config import Listener
from flexledger.devices.agent.ems import listen
from flexledger.devices.agent.setpoints import Offer

PATH = "/v1/setpoint"
MAX_WAIT_S = 60
MAX_CLIENTS = 16


class RestOutlet:
    def __init__(self, listener: Listener) -> None:
        self.listener = listener
        self._server: _Server | None = None
        self._changed = threading.Condition()
        self._tag, self._body = "", b""

    def show(self, offer: Offer) -> None:
        with self._changed:
            self._body = json.dumps(offer.as_json()).encode()
            self._tag = f'"{hashlib.sha256(self._body).hexdigest()[:16]}"'
            self._changed.notify_all()
        if self._server is None:
            self._server = _Server(self)
            threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self) -> None:
        if self._server is not None:
            self._server.shutdown()
            self._server.server_close()

    def latest(self, known_tag: str | None, wait_s: int) -> tuple[str, bytes]:
        with self._changed:
            self._changed.wait_for(lambda: self._tag != known_tag, wait_s)
            return self._tag, self._body


class _Server(ThreadingHTTPServer):
    def __init__(self, outlet: RestOutlet) -> None:
        listening = listen(outlet.listener, "ems.rest")
        super().__init__(listening.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listening
        self.outlet = outlet
        self._places = threading.BoundedSemaphore(MAX_CLIENTS)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        outlet, known_tag = self.server.outlet, self.headers.get("If-None-Match")
        token, shown = outlet.listener.token, self.headers.get("Authorization", "").encode("latin-1")
        path, _, query = self.path.partition("?")
        wait = re.fullmatch(r"wait_s=([0-9]{1,2})", query or "wait_s=0")
        if token and not hmac.compare_digest(shown, f"Bearer {token}".encode()):
            self._refuse(401, "Send the token as Authorization: Bearer.", {"WWW-Authenticate": "Bearer"})
        elif path != PATH:
            self._refuse(404, f"The only route is {PATH}.", {})
        elif wait is None or int(wait[1]) > MAX_WAIT_S:
            self._refuse(422, f"The only parameter is wait_s, from 0 to {MAX_WAIT_S}.", {})
        else:
            tag, body = outlet.latest(known_tag, int(wait[1]))
            if tag == known_tag:
                self._answer(304, b"", {"ETag": tag})
            else:
                self._answer(200, body, {"ETag": tag, "Content-Type": "application/json"})

    def log_message(self, format: str, *args: Any) -> None:
        """An EMS may ask every second."""

    def _refuse(self, status: int, detail: str, headers: dict[str, str]) -> None:
        body = json.dumps({"status": status, "detail": detail}).encode()
        self._answer(status, body, headers | {"Content-Type": "application/problem+json"})

    def _answer(self, status: int, body: bytes, headers: dict[str, str]) -> None:
        self.send_response(status)
        length = {"Content-Length": str(len(body))} if body else {}
        for name, value in (headers | length | {"Cache-Control": "no-store"}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
