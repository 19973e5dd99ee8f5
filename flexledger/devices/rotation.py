"""The request by which a device replaces its key (MTR-1)."""

from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey

from flexledger.devices.jws import JwsError, parse, sign
from flexledger.devices.keys import Signer, load_public_key, public_pem

VERSION = 1
TYPE = "key-rotation"

# Exactly these. A frame needs members that are not here, so no signed text can be read as both.
_MEMBERS = frozenset({"v", "type", "ledger", "key_version", "public_key"})


def rotation_request(
    old_signer: Signer, device_id: str, ledger_id: str, key_version: int, new_public_key_pem: str
) -> str:
    """A JWS by the old key that names its successor.

    `key_version` is that of the key being replaced, counted from 1. It makes the request good for one use, even if
    the device returns to the old key later.
    """
    payload = {
        "v": VERSION,
        "type": TYPE,
        "ledger": ledger_id,
        "key_version": key_version,
        "public_key": public_pem(load_public_key(new_public_key_pem)),
    }
    return sign(payload, device_id, old_signer)


def read_rotation(
    compact: str, old_public_key: EllipticCurvePublicKey, device_id: str, ledger_id: str, key_version: int
) -> str:
    """The new key's canonical PEM. Raise JwsError unless the current key asks for it, on this device and ledger."""
    request = parse(compact)
    request.verify(old_public_key)
    payload = request.payload
    if payload.keys() != _MEMBERS or payload["type"] != TYPE:
        raise JwsError(f"this is not a rotation request, which has type {TYPE} and only {', '.join(sorted(_MEMBERS))}")
    if type(payload["v"]) is not int or payload["v"] != VERSION:
        raise JwsError(f"v must be {VERSION}")
    if request.kid != device_id:
        raise JwsError("the request is for another device")
    if payload["ledger"] != ledger_id:
        raise JwsError("the request is for another ledger")
    if type(payload["key_version"]) is not int or payload["key_version"] != key_version:
        raise JwsError(f"key_version must be {key_version}, that of the device's current key")
    if not isinstance(payload["public_key"], str):
        raise JwsError("public_key must be a string in PEM form")
    try:
        new_pem = public_pem(load_public_key(payload["public_key"]))
    except ValueError as error:
        raise JwsError(f"public_key: {error}") from None
    if new_pem == public_pem(old_public_key):
        raise JwsError("the new key is the current key")
    return new_pem
