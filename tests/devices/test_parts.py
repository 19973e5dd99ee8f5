from contextlib import suppress

import jwt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.devices.frames import FrameError, FrameWriter, parse_frame
from flexledger.devices.jws import sign
from flexledger.devices.keys import SoftwareSigner
from flexledger.devices.parts import SAMPLES_THAT_FIT, Ack, Samples

SIGNER = SoftwareSigner.generate()
START = 1_781_013_600
BARE = {"v": 1, "ledger": "L", "gcp_id": "IT001E00000001", "seq": 1, "prev": "", "start": START, "step_s": 900}
SAMPLES = {"start": START, "step_s": 1, "power_w": [1]}
ACK = {"order": "a" * 64, "at_ms": 1, "status": "accepted"}


def writer():
    return FrameWriter(SIGNER, "device-1", "L", "IT001E00000001")


def parsed(**parts):
    return parse_frame(sign(BARE | parts, "device-1", SIGNER))


def test_the_parts_are_written_as_documented_and_read_back():
    samples, ack = Samples(START - 2, 2, [-3, None], frequency_mhz=[50_000, 49_999]), Ack("a" * 64, 1, "accepted")
    compact = writer().write(
        START, [1], step_s=3_600, export_varh=[6], samples=samples, acks=[ack], health={"up": True}
    )
    assert jwt.decode(compact, SIGNER.public_key_pem(), ["ES256"]) == BARE | {
        "step_s": 3_600,
        "import_wh": [1],
        "export_varh": [6],
        "samples": {"start": START - 2, "step_s": 2, "power_w": [-3, None], "frequency_mhz": [50_000, 49_999]},
        "acks": [ACK],
        "health": {"up": True},
    }
    frame = parse_frame(compact)
    assert (frame.samples, frame.acks, frame.span) == (samples, (ack,), (START - 2, START + 3_600))
    assert [slot[1:] for slot in frame.reactive_slots()] == [(0, 2), (0, 2), (0, 1), (0, 1)]


def test_the_stated_number_of_samples_fits_at_their_widest():
    widest = ([value] * SAMPLES_THAT_FIT for value in (-(2**31) + 1, 2**31 - 1, 10**6))
    assert list(parse_frame(writer().write(START, samples=Samples(START, 1, *widest))).slots()) == []


@pytest.mark.parametrize(
    ("parts", "rule", "cause"),
    [
        ({"import_varh": [1]}, "MTR-2", "as long as"),
        ({"import_wh": [1], "export_varh": None}, "MTR-2", "must be a list"),
        ({"import_wh": [1], "import_varh": [-1]}, "MTR-4", "import_varh[0]"),
        ({"samples": None}, "MTR-4", "must be an object"),
        ({"samples": SAMPLES | {"current_ma": [1]}}, "MTR-4", "with only"),
        ({"samples": SAMPLES | {"step_s": 7}}, "MTR-4", "divides 900"),
        ({"samples": SAMPLES | {"step_s": True}}, "MTR-4", "divides 900"),
        ({"samples": SAMPLES | {"step_s": 2, "start": START + 1}}, "MTR-4", "multiple of 2"),
        ({"samples": SAMPLES | {"power_w": []}}, "MTR-4", "not empty"),
        ({"samples": SAMPLES | {"power_w": [1.0]}}, "MTR-4", "power_w[0]"),
        ({"samples": SAMPLES | {"voltage_mv": [-1]}}, "MTR-4", "voltage_mv[0]"),
        ({"samples": SAMPLES | {"voltage_mv": [1, 2]}}, "MTR-4", "differ in length"),
        ({"samples": SAMPLES | {"step_s": 900, "power_w": [0] * 97}}, "MTR-4", "86400"),
        ({"acks": [ACK] * 101}, "MTR-2", "at most 100"),
        ({"acks": [ACK | {"order": "A" * 64}]}, "MTR-2", "acks[0].order"),
        ({"acks": [ACK | {"at_ms": -1}]}, "MTR-2", "at_ms"),
        ({"acks": [ACK | {"status": "done"}]}, "MTR-2", "status"),
        ({"acks": [ACK | {"reason": "\ud800"}]}, "MTR-2", "reason"),
        ({"health": {"meter": {"state": "ok"}}}, "MTR-2", "health.meter"),
        ({"health": {"load": 0.5}}, "MTR-2", "health.load"),
        ({"health": {"queue_depth": True}}, "MTR-2", "health.queue_depth"),
        ({"health": {"<b>": 1}}, "MTR-2", "a name in health"),
    ],
)
def test_a_bad_part_is_refused_with_its_cause(parts, rule, cause):
    with pytest.raises(FrameError) as refusal:
        parsed(**parts)
    assert refusal.value.rule == rule
    assert cause in refusal.value.detail


NAMES = st.sampled_from([*SAMPLES, *ACK, "reason", "meter", "queue_depth"])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-9, 9) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=5,
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(NAMES, JSON)
def test_whatever_a_part_holds_it_is_refused_or_read_as_it_was_signed(name, value):
    for part, content in (("samples", SAMPLES | {name: value}), ("health", {name: value})):
        with suppress(FrameError):
            read = getattr(parsed(**{part: content}), part)
            assert (read.as_json() if part == "samples" else read) == content
    with suppress(FrameError):
        assert parsed(acks=[ACK | {name: value}]).acks == (Ack(**ACK | {name: value}),)
