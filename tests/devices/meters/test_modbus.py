import logging
import math
from contextlib import closing, contextmanager, suppress

import pytest

from flexledger.devices.meters import MeterError, Observation, meter_settings, open_meter
from tests.support.broker import wait_until
from tests.support.modbus import ModbusMeterServer, words

NOW = 1_781_013_600


@pytest.fixture(scope="module")
def running():
    with ModbusMeterServer() as server:
        yield server


@pytest.fixture
def server(running):
    running.input, running.holding, running.requests, running.failure = {}, {}, [], None
    return running


@pytest.fixture
def meter_of(tmp_path):
    @contextmanager
    def opened(settings):
        with closing(open_meter(meter_settings(settings, tmp_path))) as meter:
            yield meter

    return opened


@pytest.fixture
def read(meter_of):
    def once(settings):
        with meter_of(settings) as meter:
            return meter.read(NOW)

    return once


def sunspec(server, *models, base=40000):
    chain = words("4s", b"SunS")
    for model, body in models:
        chain += [model, len(body), *body]
    server.put(server.holding, base, [*chain, 0xFFFF, 0])


def common(serial):
    return 1, [0] * 48 + words("32s", serial) + [1, 0]


def body(length, fill, points):
    registers = (fill * length)[:length]
    for offset, value in points.items():
        registers[offset : offset + len(value)] = value
    return registers


def integer_meter(model=203, changed=None):
    points = {
        5: [2304], 13: words("h", -1), 14: [4998], 15: words("h", -2), 16: words("h", -1234), 20: [1],
        36: words("I", 700), 44: words("I", 3_000_000_000), 52: [1],
        70: words("I", 10), 78: words("I", 20), 86: words("I", 1), 94: words("I", 2), 102: [0],
    }  # fmt: skip
    return model, body(105, [0x8000], points | (changed or {}))


def read_patiently(meter, now):
    """A timeout short enough to sit out can also pass on a busy machine while the meter is there."""

    def attempt():
        with suppress(MeterError):
            return meter.read(now)

    return wait_until(attempt, "a read")


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
def test_an_sdm630_is_read_lost_and_found_again(rtu, meter_of, caplog):
    caplog.set_level(logging.WARNING)
    with ModbusMeterServer(rtu=rtu, unit=7) as server, meter_of(server.settings(timeout_s=1)) as meter:
        server.show_sdm630(1_234_567, 89_012, -1500, 345, 6, volts=231.5, hertz=49.98, serial=42)
        assert read_patiently(meter, NOW) == Observation(NOW, 1_234_567, 89_012, 345, 6, -1500, 231_500, 49_980, "42")
        assert {function for function, _, _ in server.requests} == {3, 4}

        server.stop()
        with pytest.raises(MeterError, match=f"Modbus unit 7 at .*: {'no answer' if rtu else 'cannot connect'}"):
            meter.read(NOW + 1)
        server.show_sdm630(1_234_600)
        server.start()
        assert read_patiently(meter, NOW + 2).import_wh == 1_234_600
    assert not [record for record in caplog.records if record.name.startswith("pymodbus")]


def test_a_connection_that_was_closed_while_idle_costs_no_read(server, meter_of):
    server.show_sdm630(5)
    with meter_of(server.settings()) as meter:
        meter.read(NOW)
        server.stop()
        server.start()
        assert meter.read(NOW + 1).import_wh == 5


def test_an_sdm120_without_a_serial(server, read):
    server.put(server.input, 0, [0x4366, 0x3334])  # 230.2 V
    server.put(server.input, 12, words("f", 812.4))
    server.put(server.input, 70, words("5f", 50.01, 12.345, 0, 1.5, 0.25))
    assert read(server.settings("Eastron-SDM120")) == Observation(NOW, 12_345, 0, 1500, 250, 812, 230_200, 50_010)


@pytest.mark.parametrize(("kwh", "step_wh"), [(16_000, 1), (100_000, 8), (1_000_000, 63)])
def test_a_float_counter_says_how_coarse_it_is(server, read, kwh, step_wh):
    server.show_sdm630(kwh * 1000)
    assert read(server.settings()).resolution_wh == step_wh


@pytest.mark.parametrize(
    ("import_wh", "cause"), [(math.nan, "no value"), (math.inf, "no value"), (-5, "impossible"), (1e30, "impossible")]
)
def test_a_counter_that_is_no_counter_is_an_error(server, read, import_wh, cause):
    server.show_sdm630(import_wh)
    with pytest.raises(MeterError, match=f"{cause}.* for import_wh"):
        read(server.settings())


def test_a_meter_wired_backwards(server, read):
    server.show_sdm630(100, 7, power_w=300, import_varh=3, export_varh=4)
    seen = read(server.settings(swap_flows=True))
    assert (seen.import_wh, seen.export_wh, seen.import_varh, seen.export_varh, seen.power_w) == (7, 100, 4, 3, -300)
    seen = read(server.settings(invert_power=True))
    assert (seen.import_wh, seen.power_w) == (100, -300)


def test_refusals_name_their_cause(server, read, tmp_path):
    with pytest.raises(MeterError, match=r"has no input registers 42 to 43; check meter\.map"):
        read(server.settings())
    with pytest.raises(MeterError, match="no SunSpec mark"):
        read(server.settings("sunspec"))
    server.failure = 6
    with pytest.raises(MeterError, match="busy"):
        read(server.settings())
    with pytest.raises(MeterError, match="no such serial port"):
        read({"kind": "modbus_rtu", "device": "absent", "map": "sunspec"})
    (tmp_path / "plain").touch()
    with pytest.raises(MeterError, match="no serial port"):
        read({"kind": "modbus_rtu", "device": "plain", "map": "sunspec"})


@pytest.mark.parametrize(("model", "base"), [(201, 40000), (202, 50000), (203, 0), (204, 40000)])
def test_sunspec_integer_meter_behind_an_inverter(server, read, model, base):
    sunspec(server, common(b"INVERTER"), (103, [0] * 50), common(b"METER 1 "), integer_meter(model), base=base)
    expected = Observation(NOW, 30_000_000_000, 7000, 30, 3, -12_340, 230_400, 49_980, "METER 1", resolution_wh=10)
    assert read(server.settings("sunspec")) == expected


def test_sunspec_scale_factors_come_in_the_request_of_their_values(server, read):
    sunspec(server, common(b"A"), integer_meter())
    read(server.settings("sunspec"))
    first = 40072
    assert any(at <= first + 5 and at + count > first + 102 for _, at, count in server.requests)


def test_sunspec_points_that_are_not_implemented(server, read):
    sunspec(server, common(b""), integer_meter(changed={5: [0x8000], 15: [0x8000], 102: [0x8000], 36: [0, 0]}))
    assert read(server.settings("sunspec")) == Observation(NOW, 30_000_000_000, 0, power_w=-12_340, resolution_wh=10)
    sunspec(server, common(b""), integer_meter(changed={52: [0x8000]}))
    with pytest.raises(MeterError, match="no value for import_wh"):
        read(server.settings("sunspec"))


def test_sunspec_float_meter_as_the_second_of_two(server, read):
    values = {8: 229.5, 24: 50.25, 26: 4200, 58: 123, 66: 456_789}
    points = {offset: words("f", value) for offset, value in values.items()}
    sunspec(server, common(b"A"), integer_meter(), common(b"B"), (213, body(124, [0x7FC0, 0], points)))
    expected = Observation(NOW, 456_789, 123, None, None, 4200, 229_500, 50_250, "B")
    assert read(server.settings("sunspec", sunspec_meter=2)) == expected
    with pytest.raises(MeterError, match="no meter number 3; its models are: 1, 203, 1, 213"):
        read(server.settings("sunspec", sunspec_meter=3))


def test_sunspec_chains_that_are_broken(server, read):
    sunspec(server, common(b"A"), (203, [0] * 50))
    with pytest.raises(MeterError, match="model 203 claims 50 registers, and the map needs 103"):
        read(server.settings("sunspec"))
    server.put(server.holding, 40002, [64001, 60000])
    with pytest.raises(MeterError, match=r"its models are: 64001$"):
        read(server.settings("sunspec"))


def test_a_users_own_map(server, read, tmp_path):
    (tmp_path / "mine.toml").write_text(
        """
        version = 1
        table = "holding"
        word_order = "little"
        import_wh = [{ address = 0, type = "uint32", scale = 100 }, { address = 2, type = "uint64", scale = 0.1 }]
        power_w = { address = 6, type = "int32", sign = -1, word_order = "big" }
        voltage_mv = { address = 8, type = "uint16", not_implemented = [0xFFFF] }
        meter_time = { address = 9, type = "uint32" }
        serial = { address = 11, type = "string", length = 2 }
        """,
        encoding="utf-16",
    )
    server.put(server.holding, 0, [2, 1, 50, 0, 0, 0, 0xFFFF, 0xFF38, 0xFFFF, 9, 0, 0x4142, 0x4300])
    expected = Observation(NOW, 6_553_805, 0, power_w=200, serial="ABC", meter_time=9, resolution_wh=100)
    assert read(server.settings("mine.toml")) == expected
    assert server.requests == [(3, 0, 13)]
