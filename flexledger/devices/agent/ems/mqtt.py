"""The offer as a retained message on a broker at the site, with `TOPIC/status` saying whether the agent is there."""

import json
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from flexledger.devices.agent.config import LocalBroker
from flexledger.devices.agent.link import tls_context
from flexledger.devices.agent.setpoints import Offer
from flexledger.devices.wire import send_at_once


class MqttOutlet:
    def __init__(self, broker: LocalBroker, report: Callable[[str | None], None]) -> None:
        self._broker, self._report = broker, report
        self._status_topic = f"{broker.topic}/status"
        self._lock = threading.Lock()
        self._message: str | None = None
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(broker.username, broker.password)
        if broker.ca_file:
            client.tls_set_context(tls_context(broker.ca_file))
        client.will_set(self._status_topic, "offline", 1, retain=True)
        client.reconnect_delay_set(1, 15)
        client.on_socket_open, client.on_connect = send_at_once, self._on_connect
        # paho calls this while it handles the error, and does not pass it.
        client.on_connect_fail = lambda *_: report(f"cannot reach {broker.host}:{broker.port}: {sys.exception()}")

    def show(self, offer: Offer) -> None:
        message = json.dumps(offer.as_json())
        with self._lock:
            former, self._message = self._message, message
            if former is None:
                self._client.connect_async(self._broker.host, self._broker.port, keepalive=30)
                self._client.loop_start()
            elif message != former:
                self._publish()

    def close(self) -> None:
        with suppress(RuntimeError, ValueError):
            self._client.publish(self._status_topic, "offline", 1, retain=True).wait_for_publish(1)
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        self._report(f"the broker refuses the connection: {reason}" if reason.is_failure else None)
        if not reason.is_failure:
            with self._lock:
                self._publish()
            client.publish(self._status_topic, "online", retain=True)

    def _publish(self) -> None:
        # QoS 0, as paho would repeat an older message after a reconnection. Each connection begins with the latest.
        self._client.publish(self._broker.topic, self._message, retain=True)
