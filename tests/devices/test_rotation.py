import pytest

from flexledger.devices import jws
from flexledger.devices.frames import FrameError, FrameWriter, parse_frame
from flexledger.devices.jws import JwsError
from flexledger.devices.keys import SoftwareSigner, load_public_key
from flexledger.devices.rotation import read_rotation, rotation_request

OLD, NEW = SoftwareSigner.generate(), SoftwareSigner.generate()
OLD_KEY = load_public_key(OLD.public_key_pem())
REQUEST = rotation_request(OLD, "7", "L", 1, NEW.public_key_pem())


def altered(**changes):
    return jws.sign(jws.parse(REQUEST).payload | changes, "7", OLD)


def test_mtr_1_the_old_key_names_its_successor():
    assert read_rotation(REQUEST, OLD_KEY, "7", "L", 1) == NEW.public_key_pem()


def test_mtr_1_the_new_key_comes_back_in_its_canonical_spelling():
    request = altered(public_key=NEW.public_key_pem().replace("\n", "\r\n"))
    assert read_rotation(request, OLD_KEY, "7", "L", 1) == NEW.public_key_pem()


@pytest.mark.parametrize(
    ("key", "device_id", "ledger_id", "key_version", "cause"),
    [
        (load_public_key(NEW.public_key_pem()), "7", "L", 1, "signature"),
        (OLD_KEY, "8", "L", 1, "another device"),
        (OLD_KEY, "7", "M", 1, "another ledger"),
        (OLD_KEY, "7", "L", 3, "key_version must be 3"),
    ],
)
def test_mtr_1_a_request_cannot_be_used_elsewhere_or_again(key, device_id, ledger_id, key_version, cause):
    with pytest.raises(JwsError, match=cause):
        read_rotation(REQUEST, key, device_id, ledger_id, key_version)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"v": 2}, "v must be 1"),
        ({"type": "other"}, "not a rotation request"),
        ({"key_version": True}, "key_version must be 1"),
        ({"public_key": 5}, "must be a string"),
        ({"public_key": "hello"}, "not a readable public key"),
        ({"public_key": OLD.public_key_pem()}, "is the current key"),
    ],
)
def test_mtr_1_a_malformed_request_is_refused(changes, cause):
    with pytest.raises(JwsError, match=cause):
        read_rotation(altered(**changes), OLD_KEY, "7", "L", 1)


def test_mtr_1_a_private_key_is_never_put_in_a_request():
    with pytest.raises(ValueError, match="private key"):
        rotation_request(OLD, "7", "L", 1, NEW.private_pem().decode())


def test_mtr_1_a_request_is_not_a_frame():
    with pytest.raises(FrameError, match="MTR-2"):
        parse_frame(REQUEST)


def test_mtr_1_a_frame_is_not_a_request_even_with_all_its_members():
    both = altered(**jws.parse(FrameWriter(OLD, "7", "L", "IT002E00000001").write(900, [1])).payload)
    assert parse_frame(both).seq == 1
    with pytest.raises(JwsError, match="not a rotation request"):
        read_rotation(both, OLD_KEY, "7", "L", 1)
