from types import SimpleNamespace

import jwt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.devices import jws
from flexledger.devices.frames import FrameError, FrameWriter, parse_frame
from flexledger.devices.keys import SoftwareSigner, load_public_key

SIGNER = SoftwareSigner.generate()
KEY = load_public_key(SIGNER.public_key_pem())
GCP = "IT002E00000001"
START = 1_781_013_600
ABSENT = object()
PAYLOAD = {
    "v": 1,
    "ledger": "L",
    "gcp_id": GCP,
    "seq": 2,
    "prev": "ab" * 32,
    "start": START,
    "step_s": 900,
    "import_wh": [250, None, 0],
    "export_wh": [0, None, 40],
}


def by_pyjwt(**changes):
    payload = {name: value for name, value in (PAYLOAD | changes).items() if value is not ABSENT}
    return jwt.encode(payload, SIGNER.private_pem(), "ES256", {"kid": "7"})


def slots(**changes):
    return [(start - START, *wh) for start, *wh in parse_frame(by_pyjwt(**changes)).slots()]


def test_mtr_2_a_frame_made_by_pyjwt_counts():
    frame = parse_frame(by_pyjwt(gcp_id=GCP.lower(), health={"uptime_s": 5}))
    frame.check(KEY, "L", GCP, now=START + 2700)
    assert (frame.kid, frame.gcp_id, frame.seq, frame.prev, frame.end) == ("7", GCP, 2, "ab" * 32, START + 2700)
    assert frame.jws.payload["health"] == {"uptime_s": 5}
    assert frame.jws.payload["gcp_id"] == GCP.lower()


def test_mtr_2_pyjwt_reads_a_written_frame():
    token = FrameWriter(SIGNER, "7", "L", GCP, seq=1, prev="ab" * 32).write(START, [250, None, 0], [0, None, 40])
    assert jwt.decode(token, KEY, algorithms=["ES256"]) == PAYLOAD


@pytest.mark.parametrize(
    ("key", "ledger", "gcp_id", "cause"),
    [
        (load_public_key(SoftwareSigner.generate().public_key_pem()), "L", GCP, "signature"),
        (KEY, "M", GCP, "another ledger"),
        (KEY, "L", "IT002E00000002", "not enrolled"),
    ],
)
def test_mtr_2_a_frame_counts_only_for_its_key_ledger_and_gcp(key, ledger, gcp_id, cause):
    frame = parse_frame(by_pyjwt())
    with pytest.raises(FrameError, match=cause) as refusal:
        frame.check(key, ledger, gcp_id, now=frame.end)
    assert (refusal.value.rule, refusal.value.frame_id) == ("MTR-2", frame.id)


def test_mtr_2_text_that_is_no_jws_has_no_frame_id():
    with pytest.raises(FrameError) as refusal:
        parse_frame("hello")
    assert (refusal.value.rule, refusal.value.frame_id) == ("MTR-2", None)


def assert_refused(rule, changes):
    token = by_pyjwt(**changes)
    with pytest.raises(FrameError) as refusal:
        parse_frame(token)
    assert (refusal.value.rule, refusal.value.frame_id) == (rule, jws.parse(token).id)
    assert next(iter(changes)) in refusal.value.detail


@pytest.mark.parametrize(
    "changes",
    [
        *({name: ABSENT} for name in ("v", "ledger", "gcp_id", "seq", "prev", "start", "step_s")),
        *({"v": v} for v in (2, True, 1.0, "1")),
        *({"seq": seq} for seq in (0, 2**53, True, "2")),
        *({"prev": prev} for prev in ("AB" * 32, "ab" * 31, "ab" * 32 + "\n", None)),
        *({"gcp_id": gcp_id} for gcp_id in (7, "", "\u0131t002e00000001", "\ud800")),
        {"seq": 1},
        {"ledger": None},
        {"start": "2026-06-09T14:00:00Z"},
        {"import_wh": ABSENT, "export_wh": ABSENT},
        {"import_wh": [1, 2]},
        {"import_wh": []},
        {"import_wh": "123"},
        {"export_wh": None},
    ],
)
def test_mtr_2_a_malformed_frame_is_refused_naming_the_member(changes):
    assert_refused("MTR-2", changes)


@pytest.mark.parametrize(
    "changes",
    [
        *({"start": start} for start in (START + 40, START + 0.5, -900, START * 1000)),
        *({"step_s": step_s} for step_s in (0, 60, 2700, 900.0, "900", [900])),
        *({name: [0, 0, wh]} for name in ("import_wh", "export_wh") for wh in (-1, 0.5, 1.0, True, "1", 2**31, [])),
    ],
)
def test_mtr_4_bad_readings_are_refused_not_altered(changes):
    assert_refused("MTR-4", changes)


def test_the_limits_themselves_are_accepted():
    frame = parse_frame(by_pyjwt(seq=2**53 - 1, prev="", start=0, import_wh=[2**31 - 1], export_wh=[0]))
    assert list(frame.slots()) == [(0, 2**31 - 1, 0)]


def test_mtr_4_readings_end_at_most_60_s_in_the_future():
    frame = parse_frame(by_pyjwt())
    frame.check(KEY, "L", GCP, now=START + 2700 - 60)
    with pytest.raises(FrameError, match="MTR-4: the readings end 61 s in the future"):
        frame.check(KEY, "L", GCP, now=START + 2700 - 61)


def test_mtr_5_zero_is_a_reading_and_null_in_either_list_is_a_gap():
    assert slots(import_wh=[0, None, 5, 6], export_wh=[0, 3, None, 1]) == [(0, 0, 0), (2700, 6, 1)]


def test_mtr_5_an_absent_list_is_zeros():
    assert slots(export_wh=ABSENT) == [(0, 250, 0), (1800, 0, 0)]
    assert slots(import_wh=ABSENT) == [(0, 0, 0), (1800, 0, 40)]


def test_mtr_5_a_frame_may_have_no_readings():
    assert slots(import_wh=[], export_wh=ABSENT, health={}) == []


def test_mtr_5_a_long_reading_is_split_with_the_remainder_first():
    hourly = slots(step_s=3600, import_wh=[None, 1003], export_wh=[0, 1])
    assert hourly == [(3600, 251, 1), (4500, 251, 0), (5400, 251, 0), (6300, 250, 0)]
    assert slots(step_s=1800, import_wh=[7], export_wh=[4]) == [(0, 4, 2), (900, 3, 2)]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 2**31 - 1), st.sampled_from([900, 1800, 3600]))
def test_mtr_5_a_split_is_even_and_loses_nothing(wh, step_s):
    parts = [imported for _, imported, _ in slots(step_s=step_s, import_wh=[wh], export_wh=ABSENT)]
    assert (sum(parts), len(parts)) == (wh, step_s // 900)
    assert parts == sorted(parts, reverse=True)
    assert parts[0] - parts[-1] <= 1


def test_the_writer_chains_its_frames():
    writer = FrameWriter(SIGNER, "7", "L", GCP)
    first, second = parse_frame(writer.write(START, [1])), parse_frame(writer.write(START + 900, [2]))
    assert (first.seq, first.prev, second.seq, second.prev) == (1, "", 2, first.id)
    assert (writer.seq, writer.prev) == (2, second.id)


@pytest.mark.parametrize(
    ("arguments", "rule"),
    [
        ((START + 40, [1]), "MTR-4"),
        ((START, [-1]), "MTR-4"),
        ((START, [float("nan")]), "MTR-4"),
        ((START, [1], None, 60), "MTR-4"),
        ((START, [1], []), "MTR-2"),
        ((START, [1000] * 3000), "MTR-2"),
    ],
)
def test_mtr_4_the_writer_signs_nothing_that_would_be_refused(arguments, rule):
    writer = FrameWriter(SimpleNamespace(sign=lambda message: pytest.fail("it was signed")), "7", "L", GCP)
    with pytest.raises(FrameError) as refusal:
        writer.write(*arguments)
    assert (refusal.value.rule, writer.seq, writer.prev) == (rule, 0, "")
