"""The device's key, in a file or a token, and its rotation (MTR-1).

The store names the key in use. A rotation makes a new key under a new name and stores the request before it is sent,
so whatever is interrupted, sending the same request again settles which key the node has.
"""

import secrets
from pathlib import Path
from typing import Any

from flexledger.devices.agent.folder import write_new
from flexledger.devices.agent.http_link import HttpLink, RefusedError
from flexledger.devices.agent.journal import Journal
from flexledger.devices.agent.link import LinkError
from flexledger.devices.agent.store import StateError, Store
from flexledger.devices.keys import Signer, SoftwareSigner
from flexledger.devices.orders import Trust
from flexledger.devices.pkcs11 import Pkcs11Signer, Token
from flexledger.devices.rotation import rotation_request

KEY_FILES = "pgui-*.pem"


def new_key(folder: Path, token: Token | None) -> dict[str, Any]:
    """Make a key, and return what the store keeps of it."""
    name = f"pgui-{secrets.token_hex(6)}"
    if token is not None:
        public_key = Pkcs11Signer.generate(token, name).public_key_pem()
    else:
        signer = SoftwareSigner.generate()
        write_new(folder / f"{name}.pem", signer.private_pem(), 0o600)
        public_key = signer.public_key_pem()
    return {"name": name, "in_token": token is not None, "public_key": public_key}


class Keyring:
    """A `Signer` that signs with the key in use."""

    def __init__(self, folder: Path, token: Token | None, store: Store) -> None:
        self._folder, self._token, self._store = folder, token, store
        if (key := store.get("key")) is None:
            raise StateError(f"{folder} names no key; run pgui init on an empty folder")
        self._signer = self._open(key)

    @property
    def is_rotating(self) -> bool:
        return self._store.get("rotation") is not None

    def public_key_pem(self) -> str:
        return self._signer.public_key_pem()

    def sign(self, message: bytes) -> bytes:
        return self._signer.sign(message)

    def begin_rotation(self, trust: Trust) -> None:
        key, version = new_key(self._folder, self._token), self._store.get("key_version", 1)
        request = rotation_request(self, trust.device_id, trust.ledger_id, version, key["public_key"])
        self._store.put("rotation", {"key": key, "version": version + 1, "request": request})

    def finish_rotation(self, node: HttpLink, journal: Journal) -> None:
        """After RefusedError the old key stays. After any other error the rotation is still open."""
        rotation = self._store.get("rotation")
        successor = self._open(rotation["key"])
        try:
            enrolled = node.rotate(rotation["request"])
        except RefusedError:
            self._store.put("rotation", None)
            self._delete_unused_files()
            raise
        if enrolled != successor.public_key_pem():
            raise LinkError("the answer to the rotation does not name the new key")
        predecessor = self._signer
        try:
            with self._store.transaction():
                journal.sign_again(successor)
                self._store.put("key", rotation["key"])
                self._store.put("key_version", rotation["version"])
                self._store.put("rotation", None)
                # Inside the transaction, so that no other thread slips in a frame under the old key.
                self._signer = successor
        except BaseException:
            self._signer = predecessor
            raise
        self._delete_unused_files()

    def _delete_unused_files(self) -> None:
        in_use = self._store.get("key")["name"]
        for path in self._folder.glob(KEY_FILES):
            if path.stem != in_use:
                path.unlink()

    def _open(self, key: dict[str, Any]) -> Signer:
        signer: Signer
        if key["in_token"]:
            if self._token is None:
                raise StateError("pkcs11: is missing, and the device's key is in a token")
            signer = Pkcs11Signer(self._token, key["name"])
        else:
            path = self._folder / f"{key['name']}.pem"
            if path.stat().st_mode & 0o077:
                raise StateError(f"{path} is open to other users; run chmod 600 on it")
            try:
                signer = SoftwareSigner.from_pem(path.read_bytes())
            except ValueError as error:
                raise StateError(f"{path}: {error}") from None
        if signer.public_key_pem() != key["public_key"]:
            raise StateError(f"the key {key['name']} is not the one that this device made")
        return signer
