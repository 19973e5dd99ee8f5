"""Working space for what grows with a ledger: a private temporary file, gone once it is closed."""

import sqlite3

from eth.db.backends.base import BaseDB


class Shelf(BaseDB):
    """Bytes by key, in the shape that py-evm wants of a state."""

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self._connection = connection
        self._select = f"SELECT value FROM {name} WHERE key = ?"
        self._insert = f"INSERT OR REPLACE INTO {name} VALUES (?, ?)"
        connection.execute(f"CREATE TABLE {name} (key BLOB PRIMARY KEY, value BLOB NOT NULL)")

    def __getitem__(self, key: bytes) -> bytes:
        row = self._connection.execute(self._select, (key,)).fetchone()
        if row is None:
            raise KeyError(key)
        return bytes(row[0])

    def __setitem__(self, key: bytes, value: bytes) -> None:
        self._connection.execute(self._insert, (key, value))

    def __delitem__(self, key: bytes) -> None:
        """Nothing is dropped, as in the node's store: two tries can share a node."""

    def _exists(self, key: bytes) -> bool:
        return self.get(key) is not None


class Scratch:
    def __init__(self) -> None:
        # With an empty name, SQLite keeps it in memory until it outgrows the cache, and then in an unlinked file.
        self._connection = sqlite3.connect("")
        self._connection.execute("PRAGMA journal_mode = OFF")
        self._connection.execute("PRAGMA cache_size = -16384")

    def shelf(self, name: str) -> Shelf:
        return Shelf(self._connection, name)

    def close(self) -> None:
        self._connection.close()
