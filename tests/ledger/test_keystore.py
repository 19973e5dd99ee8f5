import base64
import json
import os
import stat

import pytest
from eth_account import Account

from flexledger.ledger.files import write_private
from flexledger.ledger.keystore import Keystore
from flexledger.ledger.port import LedgerError

PASSPHRASE = "perché no"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "keys"


@pytest.fixture
def keystore(folder):
    umask = os.umask(0)
    yield Keystore.create(folder, PASSPHRASE, random_passphrase=True)
    os.umask(umask)


def decrypted(folder, name, password):
    return bytes(Account.decrypt((folder / f"{name}.json").read_text(), password))


def test_it_reopens_with_the_same_keys_and_secrets(keystore, folder):
    account, again = keystore.new_account(), Keystore.open(folder, PASSPHRASE)
    assert again.key_of(account) == keystore.key_of(account)
    assert again.consortium_secret == keystore.consortium_secret
    assert again.local_secret("tokens") == keystore.local_secret("tokens") != keystore.local_secret("cursors")


def test_eth_account_opens_the_files_and_no_key_is_in_them_in_clear(keystore, folder):
    account = keystore.new_account()
    master = decrypted(folder, "master", PASSPHRASE)
    key, consortium = (decrypted(folder, name, master.hex()) for name in (account.hex(), "consortium"))
    assert Account.from_key(key).address.lower() == "0x" + account.hex()
    assert (key, consortium) == (keystore.key_of(account).to_bytes(), keystore.consortium_secret)
    stored = b"".join(path.read_bytes() for path in folder.iterdir())
    for secret in (master, key, consortium, PASSPHRASE.encode()):
        assert secret not in stored
        assert secret.hex().encode() not in stored.lower()
        assert base64.b64encode(secret) not in stored


def test_a_chosen_passphrase_is_stretched(folder):
    Keystore.create(folder, PASSPHRASE, random_passphrase=False)
    crypto = json.loads((folder / "master.json").read_text())["crypto"]
    assert (crypto["kdf"], crypto["kdfparams"]["n"], crypto["kdfparams"]["r"]) == ("scrypt", 2**17, 8)


def test_only_the_owner_can_read_it_whatever_the_umask(keystore, folder):
    keystore.new_account()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert [stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()] == [0o600] * 3


def test_a_leftover_partial_file_does_not_lend_its_mode(tmp_path):
    (tmp_path / ".secret.partial").write_text("left by a crash, and restored from a backup")
    (tmp_path / ".secret.partial").chmod(0o644)
    write_private(tmp_path / "secret", "new")
    (path,) = tmp_path.iterdir()
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o600)


@pytest.mark.parametrize("wrong", ["", "perche no", PASSPHRASE + " ", "perch\udce9 no"])
def test_a_wrong_passphrase_is_named(keystore, folder, wrong):
    with pytest.raises(LedgerError, match="the passphrase is wrong"):
        Keystore.open(folder, wrong)


@pytest.mark.parametrize(
    "content", [b"", b"\xff", b"[]", b"null", b"{}", b'{"version": 9}', b'{"version": 3, "crypto": 1}']
)
def test_a_damaged_file_is_named(keystore, folder, content):
    (folder / "master.json").write_bytes(content)
    with pytest.raises(LedgerError, match=r"master\.json cannot be unlocked"):
        Keystore.open(folder, PASSPHRASE)


def test_one_partys_file_under_anothers_name_signs_nothing(keystore, folder):
    one, other = keystore.new_account(), keystore.new_account()
    (folder / f"{one.hex()}.json").replace(folder / f"{other.hex()}.json")
    with pytest.raises(LedgerError, match="holds another account's key"):
        keystore.key_of(other)


def test_a_discarded_key_is_gone(keystore):
    account = keystore.new_account()
    keystore.key_of(account)
    keystore.discard(account)
    with pytest.raises(LedgerError, match="cannot be read"):
        keystore.key_of(account)
