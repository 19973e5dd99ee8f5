"""Where the site's energy management system finds the setpoints. Each outlet's library is loaded only if it is used."""

import socket
from collections.abc import Callable
from typing import Protocol

from flexledger.devices.agent.config import EmsSettings, Listener
from flexledger.devices.agent.setpoints import Offer


class Outlet(Protocol):
    def show(self, offer: Offer) -> None:
        """Starts the outlet if need be. After an OSError, such as a port in use, it may be called again."""

    def close(self) -> None: ...


class Outlets:
    """The agent's EMS callback. `report` hears what is wrong with the local broker, or None once all is well."""

    def __init__(self, settings: EmsSettings, report: Callable[[str | None], None]) -> None:
        self._outlets: list[Outlet] = []
        if settings.rest:
            from flexledger.devices.agent.ems.rest import RestOutlet

            self._outlets.append(RestOutlet(settings.rest))
        if settings.mqtt:
            from flexledger.devices.agent.ems.mqtt import MqttOutlet

            self._outlets.append(MqttOutlet(settings.mqtt, report))
        if settings.modbus:
            from flexledger.devices.agent.ems.modbus import ModbusOutlet

            self._outlets.append(ModbusOutlet(settings.modbus))

    def __call__(self, offer: Offer) -> None:
        failure = None
        for outlet in self._outlets:
            try:
                outlet.show(offer)
            except OSError as error:
                failure = failure or error
        if failure:
            raise failure

    def close(self) -> None:
        for outlet in self._outlets:
            outlet.close()


def listen(listener: Listener, key: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in listener.host else socket.AF_INET
    try:
        return socket.create_server((listener.host, listener.port), family=family)
    except OSError as error:
        raise OSError(f"{key}: cannot listen: {error.strerror}") from None
