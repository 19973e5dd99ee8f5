from base64 import urlsafe_b64encode
from decimal import Decimal
from hashlib import sha256
from types import SimpleNamespace

import jwt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.devices import jws
from flexledger.devices.jws import JwsError
from flexledger.devices.keys import SoftwareSigner, load_public_key

SIGNER = SoftwareSigner.generate()
KEY = load_public_key(SIGNER.public_key_pem())
HEADER = b'{"alg":"ES256","kid":"7"}'


def compact(payload=b"{}", header=HEADER, signature=bytes(64)):
    return ".".join(urlsafe_b64encode(part).decode().rstrip("=") for part in (header, payload, signature))


def nested(depth):
    return b'{"a":' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"


def test_mtr_2_pyjwt_accepts_what_we_sign():
    # Enough signatures that r or s is very likely to begin with a zero byte in one.
    for number in range(600):
        token = jws.sign({"n": number, "text": "più"}, "7", SIGNER)
        assert jwt.decode(token, KEY, algorithms=["ES256"]) == {"n": number, "text": "più"}
    assert jwt.get_unverified_header(token) == {"alg": "ES256", "kid": "7"}


def test_mtr_2_the_bytes_that_pyjwt_signed_are_verified_as_received():
    token = jwt.PyJWS().encode(b'{ "b": 0.10,\n "a": 1 }', SIGNER.private_pem(), "ES256", {"kid": "7"})
    parsed = jws.parse(token)
    parsed.verify(KEY)
    assert (parsed.compact, parsed.kid, parsed.payload) == (token, "7", {"a": 1, "b": Decimal("0.10")})
    assert parsed.id == sha256(token.rsplit(".", 1)[0].encode()).hexdigest()


def test_mtr_3_signing_the_same_content_again_gives_the_same_id():
    first, second = (jws.parse(jws.sign({"a": 1}, "7", SIGNER)) for _ in range(2))
    assert first.compact != second.compact
    assert first.id == second.id


@pytest.mark.parametrize("signature", [bytes(64), b"\xff" * 64], ids=["zero", "above the group order"])
def test_mtr_2_a_degenerate_signature_does_not_verify(signature):
    with pytest.raises(JwsError, match="not made by"):
        jws.parse(compact(signature=signature)).verify(KEY)


def test_mtr_2_no_character_can_be_changed():
    token = jws.sign({"import_wh": [250]}, "7", SIGNER)
    for position, character in enumerate(token):
        changed = token[:position] + ("B" if character == "A" else "A") + token[position + 1 :]
        with pytest.raises(JwsError):
            jws.parse(changed).verify(KEY)


MALFORMED = {
    "not text": (None, "is a string"),
    "bytes": (compact().encode(), "is a string"),
    "two parts": ("a.b", "three base64url parts"),
    "not ascii": (compact() + "\ud800", "three base64url parts"),
    "padded": (compact() + "==", "signature is not canonical"),
    "newline": (compact() + "\n", "signature is not canonical"),
    "spare bits": (compact()[:-1] + "B", "signature is not canonical"),
    "other alphabet": (compact()[:-2] + "+A", "signature is not canonical"),
    "der": (compact(signature=bytes(71)), "71 bytes"),
    "alg none": (compact(header=b'{"alg":"none","kid":"7"}'), "alg must be ES256"),
    "alg hmac": (compact(header=b'{"alg":"HS256","kid":"7"}'), "alg must be ES256"),
    "alg twice": (compact(header=b'{"alg":"none","alg":"ES256","kid":"7"}'), "duplicate key"),
    "crit": (compact(header=b'{"alg":"ES256","kid":"7","crit":[]}'), "crit"),
    "no kid": (compact(header=b'{"alg":"ES256"}'), "kid"),
    "kid number": (compact(header=b'{"alg":"ES256","kid":7}'), "kid"),
    "kid surrogate": (compact(header=rb'{"alg":"ES256","kid":"\ud800"}'), "kid"),
    "kid nul": (compact(header=rb'{"alg":"ES256","kid":"\u0000"}'), "kid"),
    "array": (compact(b"[]"), "must be a JSON object"),
    "inner key twice": (compact(rb'{"x":{"a":1,"\u0061":2}}'), "duplicate key"),
    "nan": (compact(b'{"a":NaN}'), "NaN is not a number"),
    "infinity": (compact(b'{"a":-Infinity}'), "Infinity is not a number"),
    "long integer": (compact(b'{"a":' + b"9" * 5000 + b"}"), "too large"),
    "long exponent": (compact(b'{"a":1e' + b"9" * 30 + b"}"), "too large"),
    "utf-16": (compact("{}".encode("utf-16")), "not UTF-8"),
    "trailing text": (compact(b"{}{}"), "Extra data"),
    "just too deep": (compact(nested(33)), "nested more than 32"),
    "far too deep": (compact(b"[" * 12_000), "nested more than 32"),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_mtr_2_malformed_text_is_refused_with_its_cause(name):
    text, cause = MALFORMED[name]
    with pytest.raises(JwsError, match=cause):
        jws.parse(text)


def test_only_real_nesting_counts_towards_the_depth():
    assert "a" in jws.parse(compact(nested(32))).payload
    assert jws.parse(compact(b'{"a":"\\"' + b"[" * 99 + b'"}')).payload == {"a": '"' + "[" * 99}
    assert jws.parse(compact(b'{"a":[' + b"[]," * 98 + b"[]]}")).payload == {"a": [[]] * 99}


def test_the_size_limit_is_16_kib():
    at_limit = compact(b"{}" + b" " * 12_194)
    assert len(at_limit) == 16_384
    assert jws.parse(at_limit).payload == {}
    with pytest.raises(JwsError, match="16 KiB"):
        jws.parse(compact(b"{}" + b" " * 12_195))


def test_a_signer_that_gives_der_is_refused():
    with pytest.raises(JwsError, match="the signer gave 71 bytes"):
        jws.sign({}, "7", SimpleNamespace(sign=lambda message: bytes(71)))


json_like = st.text('{}[]":,\\ue-.019aN ', max_size=30).map(str.encode) | st.binary(max_size=30)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text() | json_like.map(compact) | json_like.map(lambda header: compact(header=header)))
def test_unsigned_input_gives_jws_error_and_nothing_else(text):
    with pytest.raises(JwsError):
        jws.parse(text).verify(KEY)
