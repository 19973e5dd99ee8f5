"""The link through a broker, with TLS. The broker's own acknowledgements count for nothing."""

import ssl
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from flexledger.devices import wire
from flexledger.devices.agent.link import LinkError, Result, read_object, read_orders, read_results, tls_context

CONNECT_WITHIN_S = 20
KEEPALIVE_S = 60


class MqttLink:
    """It connects when it is used, so the agent's back-off also paces the reconnections."""

    def __init__(self, url: str, device_id: str, password: str, ca_file: Path | None = None) -> None:
        self._arguments = url, device_id, password, tls_context(ca_file)
        self._connecting = threading.Lock()
        self._session: _Session | None = None
        self._closed = False

    def send(self, frames: Sequence[str]) -> list[Result]:
        return self._connected().send(frames)

    def orders(self, wait_s: int) -> list[str]:
        return self._connected().orders(wait_s)

    def close(self) -> None:
        self._closed = True
        if self._session is not None:
            self._session.end("the link is closed")

    def _connected(self) -> "_Session":
        with self._connecting:
            if self._closed:
                raise LinkError("the link is closed")
            if self._session is None or self._session.failure:
                self._session = _Session(*self._arguments)
                self._session.open()
            return self._session


class _Session:
    """One connection. A new client for each means that no message outlives it in the client's memory."""

    def __init__(self, url: str, device_id: str, password: str, tls: ssl.SSLContext) -> None:
        self.failure = ""
        self._url, self._device_id = url, device_id
        self._news = threading.Condition()
        self._subscribed = self._greeted = False
        self._results: list[Result] = []
        self._orders: list[str] | None = None
        self._client = client = Client(CallbackAPIVersion.VERSION2, device_id, reconnect_on_failure=False)
        client.username_pw_set(device_id, password)
        client.tls_set_context(tls)
        client.connect_timeout = CONNECT_WITHIN_S
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        client.on_socket_open = wire.send_at_once
        client.on_disconnect = lambda *_: self._fail("the connection was lost")

    def open(self) -> None:
        address = urlsplit(self._url)
        try:
            self._client.connect(address.hostname or "", address.port or 8883, KEEPALIVE_S)
        except OSError as error:
            self._fail(error.strerror or str(error))
        else:
            self._client.loop_start()
        with self._news:
            self._news.wait_for(lambda: self._subscribed or self.failure, CONNECT_WITHIN_S)
        if not self._subscribed:
            self.end("the broker does not answer")
            raise LinkError(self.failure)

    def end(self, cause: str) -> None:
        self._fail(cause)
        self._client.disconnect()

    def send(self, frames: Sequence[str]) -> list[Result]:
        with self._news:
            self._results = []
        for frame in frames:
            self._client.publish(wire.frames_topic(self._device_id), frame, wire.QOS)
        with self._news:
            # Any sign of progress starts the wait again, so a slow link is not mistaken for a dead node.
            while len(self._results) < len(frames) and not self.failure and self._news.wait(wire.RESEND_AFTER_S):
                pass
            if not self._results:
                raise self._silence()
            return list(self._results)

    def orders(self, wait_s: int) -> list[str]:
        if not (self._greeted and self._await_orders(wait_s)):
            # The node answers this also when it has no orders, and repeats any that the broker lost.
            self._client.publish(wire.hello_topic(self._device_id), b"", wire.QOS)
            self._greeted = True
            self._await_orders(wire.RESEND_AFTER_S)
        with self._news:
            orders, self._orders = self._orders, None
        if orders is None:
            raise self._silence()
        return orders

    def _await_orders(self, wait_s: int) -> bool:
        with self._news:
            return self._news.wait_for(lambda: self._orders is not None or bool(self.failure), wait_s)

    def _silence(self) -> LinkError:
        return LinkError(self.failure or f"the broker at {self._url} is up, but the node does not answer")

    def _fail(self, cause: str) -> None:
        with self._news:
            self.failure = self.failure or f"cannot reach {self._url}: {cause}"
            self._news.notify_all()

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure:
            self._fail(f"the broker refuses the connection: {reason}")
        else:
            topics = wire.results_topic(self._device_id), wire.orders_topic(self._device_id)
            client.subscribe([(topic, wire.QOS) for topic in topics])

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._fail("the broker refuses the device's topics")
            return
        with self._news:
            self._subscribed = True
            self._news.notify_all()

    def _on_publish(self, *_: Any) -> None:
        with self._news:
            self._news.notify_all()

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        # What cannot be read is as good as lost, and is asked for again.
        with self._news, suppress(LinkError):
            answer = read_object(bytes(message.payload))
            if message.topic == wire.results_topic(self._device_id):
                self._results += read_results(answer)[: wire.MAX_FRAMES - len(self._results)]
            else:
                self._orders = list(dict.fromkeys([*(self._orders or ()), *read_orders(answer)]))[: wire.MAX_ORDERS]
            self._news.notify_all()
