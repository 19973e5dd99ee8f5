import re

import pytest

from flexledger.devices.agent.config import load_config
from flexledger.devices.keys import SoftwareSigner
from tests.devices.agent.site import ABSENT_METER

NODE = {"url": "https://127.0.0.1:8443"}
DEVICE = {"gcp_id": "IT001E00000001", "id": "device-1", "ledger_id": "ledger-1"}
BROKER = {"url": "mqtts://127.0.0.1"}


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"version": 2}, "version: must be 1"),
        ({"metre": {}}, "metre: is not a setting here"),
        ({"meter": 5}, "meter: must be a table"),
        ({"meter": ABSENT_METER | {"baud": "fast"}}, "meter.baud: must be a whole number"),
        ({"device": DEVICE | {"gcp_id": "IT1"}}, "device.gcp_id: must be a POD code"),
        ({"device": DEVICE | {"id": "../+"}}, "device.id: must be only letters"),
        ({"node": {"url": "http://node.example"}}, "node.url: is plain HTTP to another machine"),
        ({"node": {"url": "https://me:hunter2@127.0.0.1"}}, "node.url: must be https://"),
        ({"node": {"url": "https://127.0.0.1:99999"}}, "node.url: must be https://"),
        ({"node": NODE | {"ca_file": "pgui.toml"}}, "node.ca_file: cannot be read as a certificate"),
        ({"node": NODE | {"cafile": "x"}}, "node.cafile: is not a setting here"),
        ({"broker": {"url": "mqtt://127.0.0.1"}}, "broker.url: must be mqtts://"),
        ({"broker": BROKER | {"password": "hunter2"}}, "broker.password_file: is missing"),
        ({"broker": BROKER | {"password_env": "PGUI_UNSET"}}, "broker.password_env: names a variable that is not set"),
        ({"broker": BROKER | {"password_file": "hunter2"}}, "broker.password_file: cannot read"),
        ({"node": {"url": ""}}, "node.url: is empty"),
        ({"bsp_key": {"party_id": "party-4", "public_key": "x"}}, "bsp_key.public_key: this is not a readable"),
        ({"reporting": {"sample_step_s": 7}}, "reporting.sample_step_s: must be 0 or a divisor of 900, not 7"),
        ({"queue": {"max_frames": 1}}, "queue.max_frames: must be a whole number from 100"),
        ({"ems": {"rest": {"host": "0.0.0.0"}}}, "ems.rest.token_file: is missing"),
        ({"ems": {"mqtt": {"topic": "a/#"}}}, "ems.mqtt.topic: must be a topic without"),
        ({"ems": {"modbus": {"prot": 502}}}, "ems.modbus.prot: is not a setting here"),
    ],
)
def test_a_fault_is_one_line_that_names_the_key_and_no_secret(site, tables, fault):
    site.configure(**{"node": NODE} | tables)
    code, out, err = site.pgui("check")
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert err.startswith(f"pgui: {fault}")
    assert "hunter2" not in err


def test_broken_toml_names_the_line(site):
    site.config.write_text("version = 1\nstate_dir = /var/lib\n")
    assert "is not TOML: Invalid value (at line 2" in site.pgui("run")[2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_written_file_reads_with_every_option_on_as_windows_saves_it(site, encoding, monkeypatch):
    pem = SoftwareSigner.generate().public_key_pem()
    text = re.sub(r"(?m)^# (?=\[|\w+ = )(?!ca_file)", "", site.config.read_text())
    text = re.sub(r'"-----BEGIN.*', f'"""\n{pem}"""', text).replace('url = ""', f'url = "{NODE["url"]}"')
    text = text.replace('password_file = "broker.password"', 'password_env = "PGUI_TEST"').replace('""\n', '"x"\n')
    site.config.write_bytes(("# Forlì\n" + text.replace('""x"', '"""')).replace("\n", "\r\n").encode(encoding))
    monkeypatch.setenv("PGUI_TEST", "hunter2")
    config = load_config(site.config)
    assert (config.trust.bsp.public_key, config.broker.password) == (pem.strip(), "hunter2")
    assert (config.ems.rest.port, config.ems.mqtt.port, config.ems.modbus.host) == (8750, 1883, "127.0.0.1")
    assert "hunter2" not in repr(config)
