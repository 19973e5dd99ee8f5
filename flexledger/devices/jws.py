"""Compact JSON Web Signatures (RFC 7515), with ES256 only.

A JOSE library reads more than is safe here: signed text is hashed onto the ledger, so it must have one spelling
and one meaning for the node and for every auditor.
"""

import json
import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from hashlib import sha256
from typing import Any, NoReturn

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from flexledger.devices.keys import ES256, SCALAR_BYTES, Signer

MAX_BYTES = 16 * 1024
MAX_DEPTH = 32
SIGNATURE_BYTES = 2 * SCALAR_BYTES

# The closing quote is optional so that an unclosed string is scanned once.
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*"?|[][{}]')


class JwsError(ValueError):
    """The text is not an acceptable JWS, or its signature does not hold."""


@dataclass(frozen=True, slots=True)
class Jws:
    """A JWS that is well formed. Nothing in it is authentic until `verify` returns."""

    compact: str
    kid: str
    payload: dict[str, Any]
    id: str
    """Hex SHA-256 of the signing input, so signing the same content again gives the same id."""
    _signature: bytes = field(repr=False)

    def verify(self, public_key: EllipticCurvePublicKey) -> None:
        """Raise JwsError unless that key signed the bytes received."""
        r, s = int.from_bytes(self._signature[:SCALAR_BYTES]), int.from_bytes(self._signature[SCALAR_BYTES:])
        try:
            public_key.verify(encode_dss_signature(r, s), self.compact.rpartition(".")[0].encode(), ES256)
        except InvalidSignature:
            raise JwsError("the signature was not made by the device's key over this content") from None


def parse(compact: str) -> Jws:
    """Read a compact JWS without checking its signature. Whatever the input, the only error is JwsError."""
    if not isinstance(compact, str):
        raise JwsError("a compact JWS is a string")
    if len(compact) > MAX_BYTES:
        raise JwsError(f"the JWS has {len(compact)} characters; the limit is 16 KiB ({MAX_BYTES})")
    if not compact.isascii() or compact.count(".") != 2:
        raise JwsError("a compact JWS is three base64url parts joined by dots")
    header_part, payload_part, signature_part = compact.encode().split(b".")
    header = _read_object(header_part, "header")
    if header.get("alg") != "ES256":
        raise JwsError("the header's alg must be ES256")
    if "crit" in header:
        raise JwsError("the header has crit, and no extension is supported")
    kid = header.get("kid")
    if not isinstance(kid, str) or not kid or not kid.isprintable():
        raise JwsError("the header's kid must be the device's id, as a string")
    signature = _decode(signature_part, "signature")
    if len(signature) != SIGNATURE_BYTES:
        raise JwsError(f"the signature has {len(signature)} bytes; ES256 has {SIGNATURE_BYTES}: r and s, not DER")
    payload = _read_object(payload_part, "payload")
    return Jws(compact, kid, payload, sha256(header_part + b"." + payload_part).hexdigest(), signature)


def sign(payload: Mapping[str, Any], kid: str, signer: Signer) -> str:
    """The compact JWS of a payload. What `parse` would refuse raises JwsError and never reaches the signer."""
    signing_input = _write_object({"alg": "ES256", "kid": kid}) + b"." + _write_object(payload)
    parse(_join(signing_input, bytes(SIGNATURE_BYTES)))
    signature = signer.sign(signing_input)
    if len(signature) != SIGNATURE_BYTES:
        raise JwsError(f"the signer gave {len(signature)} bytes; ES256 has {SIGNATURE_BYTES}: r and s, not DER")
    return _join(signing_input, signature)


def _join(signing_input: bytes, signature: bytes) -> str:
    return (signing_input + b"." + _encode(signature)).decode()


def _encode(data: bytes) -> bytes:
    return urlsafe_b64encode(data).rstrip(b"=")


def _decode(part: bytes, name: str) -> bytes:
    try:
        data = urlsafe_b64decode(part + b"==")
    except ValueError:
        data = None
    # The decoder skips stray characters and spare bits; encoding again shows them.
    if data is None or _encode(data) != part:
        raise JwsError(f"the {name} is not canonical base64url without padding")
    return data


def _write_object(members: Mapping[str, Any]) -> bytes:
    try:
        return _encode(json.dumps(dict(members), separators=(",", ":"), allow_nan=False).encode())
    except (TypeError, ValueError, RecursionError) as error:
        raise JwsError(f"the content cannot be written as JSON: {error}") from None


def _read_object(part: bytes, name: str) -> dict[str, Any]:
    data = _decode(part, name)
    try:
        text = data.decode()
        if text.count("[") + text.count("{") > MAX_DEPTH:
            _limit_depth(text)
        value = _JSON.decode(text)
    except (JwsError, json.JSONDecodeError) as error:
        raise JwsError(f"the {name} is not acceptable JSON: {error}") from None
    except UnicodeDecodeError:
        raise JwsError(f"the {name} is not UTF-8") from None
    except (ValueError, ArithmeticError):
        raise JwsError(f"the {name} holds a number too large to read") from None
    if not isinstance(value, dict):
        raise JwsError(f"the {name} must be a JSON object")
    return value


def _limit_depth(text: str) -> None:
    """Measured before parsing, because the parser recurses."""
    depth = 0
    for token in _STRING_OR_BRACKET.findall(text):
        depth += (token in "[{") - (token in "]}")
        if depth > MAX_DEPTH:
            raise JwsError(f"it is nested more than {MAX_DEPTH} deep")


def _unique_members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) != len(pairs):
        raise JwsError("an object has a duplicate key")
    return members


def _refuse_constant(name: str) -> NoReturn:
    raise JwsError(f"{name} is not a number")


_JSON = json.JSONDecoder(object_pairs_hook=_unique_members, parse_float=Decimal, parse_constant=_refuse_constant)
