"""An order key as the ledger holds it: a point of P-256."""

from cryptography.hazmat.primitives.asymmetric import ec

from flexledger.devices.keys import load_public_key, public_pem


def point_of(public_key: str) -> tuple[int, int]:
    numbers = load_public_key(public_key).public_numbers()
    return numbers.x, numbers.y


def key_at(x: int, y: int) -> str | None:
    """The PEM, or None for what is no point of the curve: the contract cannot tell."""
    try:
        return public_pem(ec.EllipticCurvePublicNumbers(x, y, ec.SECP256R1()).public_key())
    except ValueError:
        return None
