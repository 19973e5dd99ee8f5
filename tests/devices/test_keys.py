from base64 import encodebytes

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)

from flexledger.devices.keys import SoftwareSigner, load_public_key, public_pem

SIGNER = SoftwareSigner.generate()
PEM = SIGNER.public_key_pem()
COMPRESSED_P256_PREFIX = bytes.fromhex("3039301306072a8648ce3d020106082a8648ce3d030107032200")


def public_of(key):
    return key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()


def private_of(key, encryption=None):
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, encryption or NoEncryption())


def with_compressed_point(pem):
    point = load_public_key(pem).public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
    body = encodebytes(COMPRESSED_P256_PREFIX + point).decode()
    return f"-----BEGIN PUBLIC KEY-----\n{body}-----END PUBLIC KEY-----\n"


def test_a_saved_signer_keeps_its_key():
    assert SoftwareSigner.from_pem(SIGNER.private_pem()).public_key_pem() == PEM


SPELLINGS = {
    "windows": "\ufeff" + PEM.replace("\n", "\r\n"),
    "no last newline": PEM.strip(),
    "titled": f"meter 7\n\n{PEM}\n",
    "compressed": with_compressed_point(PEM),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_mtr_1_a_public_key_has_one_spelling(name):
    assert public_pem(load_public_key(SPELLINGS[name])) == PEM


NOT_PUBLIC_P256 = {
    "private": (SIGNER.private_pem().decode(), "private key"),
    "pair": (PEM + SIGNER.private_pem().decode(), "private key"),
    "two": (PEM + PEM, "more than one"),
    "p384": (public_of(ec.generate_private_key(ec.SECP384R1())), "secp384r1"),
    "k256": (public_of(ec.generate_private_key(ec.SECP256K1())), "secp256k1"),
    "ed25519": (public_of(ed25519.Ed25519PrivateKey.generate()), "another algorithm"),
    "cut": (PEM[:90], "not a readable"),
    "empty": ("", "not a readable"),
    "surrogate": ("\ud800", "not a readable"),
}


@pytest.mark.parametrize("name", NOT_PUBLIC_P256)
def test_mtr_1_anything_but_a_public_p256_key_is_refused_without_repeating_it(name):
    text, cause = NOT_PUBLIC_P256[name]
    with pytest.raises(ValueError, match=cause) as refusal:
        load_public_key(text)
    assert not any(line in str(refusal.value) for line in text.splitlines())


NOT_PRIVATE_P256 = {
    "public": (PEM.encode(), "not a readable private key"),
    "locked": (private_of(ec.generate_private_key(ec.SECP256R1()), BestAvailableEncryption(b"x")), "password"),
    "p384": (private_of(ec.generate_private_key(ec.SECP384R1())), "secp384r1"),
    "ed25519": (private_of(ed25519.Ed25519PrivateKey.generate()), "another algorithm"),
}


@pytest.mark.parametrize("name", NOT_PRIVATE_P256)
def test_a_signer_needs_a_private_p256_key(name):
    pem, cause = NOT_PRIVATE_P256[name]
    with pytest.raises(ValueError, match=cause):
        SoftwareSigner.from_pem(pem)
