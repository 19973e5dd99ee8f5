import json
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from flexledger.client import Client, connection, journal


@pytest.fixture
def connect(world):
    """Gives a party's client of the test's node."""
    with ExitStack() as stack:
        yield lambda party, url=world.url, **options: stack.enter_context(
            Client(url, world.stored.tokens[party], **options)
        )


@pytest.fixture
def pauses(monkeypatch):
    """The seconds for which the client would have slept."""
    slept = []
    monkeypatch.setattr(connection, "sleep", slept.append)
    monkeypatch.setattr(journal, "sleep", slept.append)
    return slept


class Scripted(BaseHTTPRequestHandler):
    def _serve(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(self)
        step = self.server.script.pop(0)
        if answer := step(self) if callable(step) else step:
            status, headers, body = answer
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    do_GET = do_POST = do_PATCH = _serve

    def log_message(self, *_):
        pass


@pytest.fixture
def scripted():
    """Starts a server with a step for each request: (status, headers, body), None to hang up, or a function for one."""

    @contextmanager
    def serving(script):
        with HTTPServer(("127.0.0.1", 0), Scripted) as server:
            server.script, server.requests, server.url = list(script), [], f"http://127.0.0.1:{server.server_port}"
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            yield server
            server.shutdown()

    with ExitStack() as stack:
        yield lambda *script: stack.enter_context(serving(script))
