"""A meter behind a real pymodbus server, on TCP or on a pseudo-terminal.

    with ModbusMeterServer() as server:  # or ModbusMeterServer(rtu=True)
        server.show_sdm630(import_wh=1_000_000, power_w=2000)
        config["meter"] = server.settings()

`stop` and `start` take the meter away and bring it back at the same place. The addresses here are written out from the
makers' descriptions, and not taken from the maps under test.
"""

import asyncio
import os
import select
import socket
import struct
import threading
import tty

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


def words(form, *values):
    """Values packed by a `struct` format as registers, the high word first."""
    data = struct.pack(f">{form}", *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


class ModbusMeterServer:
    """`input` and `holding` map addresses to registers; any other address is refused as a meter does."""

    def __init__(self, rtu=False, unit=1):
        self.input = {}
        self.holding = {}
        self.unit = unit
        self.requests = []
        self.failure = None
        self._cable = _Cable() if rtu else None
        self._server = None
        self._lock = threading.RLock()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        if self._cable:
            self._cable.close()

    def settings(self, map="eastron-sdm630", **more):
        """The `[meter]` table that reads this server. It waits long, so that a busy machine loses no read."""
        more = {"timeout_s": 30} | more
        if self._cable:
            return {"kind": "modbus_rtu", "device": self._cable.ends[1], "unit": self.unit, "map": map, **more}
        return {"kind": "modbus_tcp", "host": "127.0.0.1", "port": self.port, "unit": self.unit, "map": map, **more}

    def put(self, table, address, registers):
        with self._lock:
            table.update(enumerate(registers, address))

    def show_sdm630(
        self, import_wh=0, export_wh=0, power_w=0, import_varh=0, export_varh=0, volts=230, hertz=50, serial=21000001
    ):
        """Be an Eastron SDM630 with these values. Its float32 counters hold each Wh up to 16,384 kWh."""
        kilo = [counter / 1000 for counter in (import_wh, export_wh, import_varh, export_varh)]
        with self._lock:
            self.put(self.input, 42, words("f", volts))
            self.put(self.input, 52, words("f", power_w))
            self.put(self.input, 70, words("5f", hertz, *kilo))
            self.put(self.holding, 64512, words("I", serial))

    def start(self):
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result(10)

    def stop(self):
        if self._server:
            asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result(10)

    async def _start(self):
        everything = SimData(0, values=[0] * 65535, datatype=DataType.REGISTERS)
        device = SimDevice(self.unit, everything, action=self._answer)
        if self._cable:
            self._server = ModbusSerialServer(
                device, port=self._cable.ends[0], baudrate=9600, ignore_missing_devices=True
            )
        else:
            self._server = ModbusTcpServer(device, address=("127.0.0.1", self.port))
        await self._server.serve_forever(background=True)

    async def _stop(self):
        await self._server.shutdown()
        self._server = None
        await asyncio.sleep(0.01)  # Lets the loop close the sockets.

    async def _answer(self, function, first, address, count, registers, _written):
        self.requests.append((function, address, count))
        if self.failure:
            return ExcCodes(self.failure)
        with self._lock:
            table = {3: self.holding, 4: self.input}.get(function, {})
            found = [table.get(at) for at in range(address, address + count)]
        if None in found:
            return ExcCodes.ILLEGAL_ADDRESS
        registers[address - first : address - first + count] = found
        return None


class _Cable:
    """Two pseudo-terminals, each of which receives what the other sends."""

    def __init__(self):
        self._pairs = [os.openpty(), os.openpty()]
        for _, terminal in self._pairs:
            tty.setraw(terminal)
        self.ends = [os.ttyname(terminal) for _, terminal in self._pairs]
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _carry(self):
        (one, _), (other, _) = self._pairs
        while not self._closing.is_set():
            for sender in select.select([one, other], [], [], 0.05)[0]:
                os.write(other if sender == one else one, os.read(sender, 1024))

    def close(self):
        self._closing.set()
        self._thread.join()
        for pair in self._pairs:
            for descriptor in pair:
                os.close(descriptor)
