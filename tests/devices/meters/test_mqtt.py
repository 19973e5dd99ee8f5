import json
from contextlib import closing

import pytest
from paho.mqtt.publish import single

from flexledger.devices.meters import MeterError, Observation, Slot, SlotBuilder, meter_settings, open_meter
from tests.support.broker import Broker, wait_until

T = 1_781_013_600


@pytest.fixture
def site(tmp_path):
    """A site's broker: it retains messages, and has no topic permissions."""
    broker = Broker(tmp_path / "broker")
    config = broker.folder / "mosquitto.conf"
    lines = config.read_text().splitlines()
    config.write_text("\n".join(line for line in lines if not line.startswith(("acl_file", "retain_available"))))
    broker.passwords = {name: broker.add_user(name) for name in ("gateway", "pgui")}
    (tmp_path / "password").write_text(broker.passwords["pgui"] + "\n")
    with broker:
        yield broker


def publish(site, message, retain=False):
    single(
        "site/meter",
        message if isinstance(message, str) else json.dumps(message),
        qos=1,
        retain=retain,
        hostname=site.host,
        port=site.port,
        auth={"username": "gateway", "password": site.passwords["gateway"]},
        tls={"ca_certs": str(site.ca_file)},
    )


def settings_of(site, layout, **more):
    table = {"kind": "mqtt", "host": site.host, "port": site.port, "topic": "site/+", "layout": layout}
    table |= {"username": "pgui", "password_file": "password", "ca_file": str(site.ca_file), "timeout_s": 0.05}
    return meter_settings(table | more, site.folder.parent)


def outcome(meter, now):
    try:
        return meter.read(now)
    except MeterError as error:
        return str(error)


def expect(meter, now, text):
    wait_until(lambda: text in str(outcome(meter, now)), text)


def chain2(measured, meter="M1", kind="CF2", **payload):
    payload = {"MessagePosixTimestamp": measured + 200, "MeasurePosixTimestamp": measured, **payload}
    return {"Chain2Data": {"Id": "c2g-TEST", "Meter": meter, "Type": kind, "Payload": payload}}


def test_late_chain2_frames_give_their_own_quarter_hours(site):
    with closing(open_meter(settings_of(site, "chain2gate"))) as meter:
        expect(meter, T, "waiting for a message")
        publish(site, chain2(T, "M2", TotalActEnergy=0, TotalProdActEnergy=99_000))
        expect(meter, T + 200, "not of the kind")
        builder, slots = SlotBuilder(), []
        for n, (imported, exported) in enumerate([(10_000, 2000), (10_125, 2025), (10_125, 2025)]):
            publish(site, chain2(T + 900 * n, TotalActEnergy=imported, TotalProdActEnergy=exported))
            expect(meter, now := T + 900 * n + 200 + 70 * n, f"(time={T + 900 * n}")
            slots += builder.add(meter.read(now))
        assert slots == [Slot(T, 125, 25), Slot(T + 900, 0, 0)]
        assert "no fresh reading" in outcome(meter, T + 1800 + 1801)


def test_retained_old_and_broken_messages_are_no_readings(site):
    reading = {"time": T, "import_wh": 5, "export_wh": 0}
    publish(site, reading, retain=True)
    with closing(open_meter(settings_of(site, "plain"))) as meter:
        expect(meter, T, "retained")
        for message, cause in [
            (reading | {"time": T - 61}, "more than 60 s old"),
            (reading | {"time": T + 31}, "in the future"),
            ("offline", "not JSON"),
        ]:
            publish(site, message)
            expect(meter, T, cause)
        publish(site, reading, retain=True)  # To a subscriber that is there, it is news.
        expect(meter, T, "import_wh=5")
        assert meter.read(T + 30) == meter.read(T)


def test_the_broker_may_go_and_come_back(site):
    site.kill()
    with closing(open_meter(settings_of(site, "plain"))) as meter:
        expect(meter, T, "cannot connect: [Errno")
        site.start()
        expect(meter, T, "waiting for a message")
        publish(site, {"time": T, "import_wh": 5, "export_wh": 0})
        expect(meter, T, "import_wh=5")


def test_a_wrong_password_is_named_and_not_shown(site, tmp_path):
    (tmp_path / "password").write_text("hunter2")
    settings = settings_of(site, "plain")
    assert "hunter2" not in f"{settings} {settings!r} {settings.source!r}"
    with closing(open_meter(settings)) as meter:
        expect(meter, T, "refuses the connection: Not authorized")


@pytest.fixture
def decode(tmp_path):
    def decoded(layout, message):
        settings = meter_settings({"kind": "mqtt", "host": "127.0.0.1", "topic": "t", "layout": layout}, tmp_path)
        return settings.source.layout.observation(
            (message if isinstance(message, str) else json.dumps(message)).encode()
        )

    return decoded


def test_the_chain2_layouts(decode):
    both = {"TotalActEnergy": 7, "TotalProdActEnergy": 9, "InstantPower": 0, "InstantProdPower": 800}
    assert decode("chain2gate", chain2(T, kind="CF4", **both)) == Observation(T, 7, 9, power_w=-800, meter_time=T)
    assert decode("chain2gate-production", chain2(T, "M2", **both)) == Observation(T, 0, 9, power_w=-800, meter_time=T)
    single_flow = chain2(T, kind="CF1", TotalActEnergy=7, InstantPower=300)
    assert decode("chain2gate-import", single_flow) == Observation(T, 7, 0, power_w=300, meter_time=T)
    assert decode("chain2gate", chain2(T, kind="CF21", InstantPower=300)) is None
    assert decode("chain2gate", {"Chain2Info": {}}) is None


def test_a_users_own_layout_reads_decimals_exactly(decode, tmp_path):
    (tmp_path / "mine.toml").write_text(
        'version = 1\nimport_wh = [{ path = "e.0", scale = 1000 }, { path = "e.1", scale = 1000 }]\n'
        'meter_time = { path = "at" }\nserial = { path = "id" }'
    )
    message = '{"e": [9007199254.740, "1.001"], "at": "2026-06-09T16:00:00+02:00", "id": 12}'
    assert decode("mine.toml", message) == Observation(0, 9_007_199_255_741, 0, serial="12", meter_time=T)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ('{"time": 1, "import_wh": 1}', "no number at export_wh"),
        ('{"time": 1, "import_wh": true, "export_wh": 0}', "no number at import_wh"),
        ('{"time": 1, "import_wh": NaN, "export_wh": 0}', "no number at import_wh"),
        ('{"time": 1, "import_wh": 1e999999999, "export_wh": 0}', "no number at import_wh"),
        ('{"time": 1, "import_wh": -1, "export_wh": 0}', "impossible value for import_wh"),
        ('{"time": "2026-06-09T16:00:00", "import_wh": 1, "export_wh": 0}', "time with an offset, at time"),
        ('{"time": 1e30, "import_wh": 1, "export_wh": 0}', "time with an offset, at time"),
        ("[1]", "no number at import_wh"),
        ("[" * 50_000, "not JSON"),
        (" " * 70_000, "limit of 64 KiB"),
    ],
    ids=range(10),
)
def test_a_bad_message_names_its_cause(decode, message, cause):
    with pytest.raises(MeterError, match=cause):
        decode("plain", message)
