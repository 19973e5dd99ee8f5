"""The offer as read-only registers of a Modbus TCP server. docs/pgui.md has the map."""

import asyncio
import struct
import threading
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from flexledger.devices.agent.config import Listener
from flexledger.devices.agent.ems import listen
from flexledger.devices.agent.setpoints import Offer
from flexledger.devices.orders import Setpoint, in_force

MAP_VERSION = 1
_ANY_UNIT = 0
_READS = (3, 4)
_DIRECTIONS = {"up": 1, "down": 2}


class ModbusOutlet:
    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._registers: list[int] = []
        self._server: ModbusTcpServer | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def show(self, offer: Offer) -> None:
        following = in_force(offer.upcoming, offer.upcoming[0].start) if offer.upcoming else None
        self._registers = [MAP_VERSION, *_block(offer.current), *_block(following)]
        if self._server is None:
            # pymodbus would not say why it cannot listen.
            listen(self._listener, "ems.modbus").close()
            self._server = asyncio.run_coroutine_threadsafe(self._serve(), self._loop).result()

    def close(self) -> None:
        if self._server is not None:
            shutdown = self._server.shutdown()  # type: ignore[no-untyped-call]
            asyncio.run_coroutine_threadsafe(shutdown, self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _serve(self) -> ModbusTcpServer:
        block = SimData(0, values=list(self._registers), datatype=DataType.REGISTERS, readonly=True)
        device = SimDevice(_ANY_UNIT, block, action=self._refresh)
        server = ModbusTcpServer(device, address=(self._listener.host, self._listener.port))
        await server.serve_forever(background=True)
        return server

    async def _refresh(
        self, function: int, _first: int, _address: int, _count: int, registers: list[int], _written: Any
    ) -> ExcCodes | None:
        """Copied whole for each request, so that one read never mixes two setpoints."""
        latest = self._registers
        registers[: len(latest)] = latest
        return None if function in _READS else ExcCodes.ILLEGAL_FUNCTION


def _block(setpoint: Setpoint | None) -> tuple[int, ...]:
    if setpoint is None:
        return (0,) * 9
    figures = (min(figure, 2**32 - 1) for figure in (setpoint.power_w, setpoint.start, setpoint.end, setpoint.serial))
    return struct.unpack(">9H", struct.pack(">H4I", _DIRECTIONS[setpoint.direction], *figures))
