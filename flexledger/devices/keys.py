"""Device keys: P-256, held in software or behind any object that can sign."""

from typing import Protocol, Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature

ES256 = ec.ECDSA(hashes.SHA256())
SCALAR_BYTES = 32


class Signer(Protocol):
    """A private key that need not leave its place, such as a secure element."""

    def public_key_pem(self) -> str: ...

    def sign(self, message: bytes) -> bytes:
        """The ECDSA signature over the SHA-256 of the message, as the 64 bytes of r and s."""


class SoftwareSigner:
    """A signer whose key is in this process's memory."""

    def __init__(self, key: ec.EllipticCurvePrivateKey) -> None:
        _require_p256(key.curve)
        self._key = key

    @classmethod
    def generate(cls) -> Self:
        return cls(ec.generate_private_key(ec.SECP256R1()))

    @classmethod
    def from_pem(cls, pem: bytes) -> Self:
        try:
            key = serialization.load_pem_private_key(pem, password=None)
        except TypeError:
            raise ValueError("the private key is encrypted with a password") from None
        except (ValueError, UnsupportedAlgorithm):
            raise ValueError("this is not a readable private key in PEM form") from None
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise ValueError("the key is of another algorithm; ECDSA on P-256 is required")
        return cls(key)

    def private_pem(self) -> bytes:
        """The key as unencrypted PKCS #8."""
        return self._key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )

    def public_key_pem(self) -> str:
        return public_pem(self._key.public_key())

    def sign(self, message: bytes) -> bytes:
        r, s = decode_dss_signature(self._key.sign(message, ES256))
        return r.to_bytes(SCALAR_BYTES) + s.to_bytes(SCALAR_BYTES)


def load_public_key(pem: str) -> ec.EllipticCurvePublicKey:
    """Read a P-256 public key. No error repeats the text, since it may be a private key sent by mistake."""
    if "PRIVATE KEY" in pem:
        raise ValueError("this is a private key; send only the public key, and treat this one as disclosed")
    if pem.count("-----BEGIN") > 1:
        raise ValueError("the text holds more than one PEM block; send one public key")
    try:
        key = serialization.load_pem_public_key(pem.encode())
    except UnsupportedAlgorithm:
        raise ValueError("the key is of an unsupported algorithm or curve; ECDSA on P-256 is required") from None
    except ValueError:
        raise ValueError("this is not a readable public key in PEM form (BEGIN PUBLIC KEY)") from None
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise ValueError("the key is of another algorithm; ECDSA on P-256 is required")
    _require_p256(key.curve)
    return key


def public_pem(key: ec.EllipticCurvePublicKey) -> str:
    """The one spelling of a public key that is stored, hashed and compared."""
    return key.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo).decode()


def _require_p256(curve: ec.EllipticCurve) -> None:
    if not isinstance(curve, ec.SECP256R1):
        raise ValueError(f"the key is on the curve {curve.name}; P-256 (secp256r1) is required")
