"""The agent's SQLite file: the queue of frames, and small named values that are committed with them."""

import json
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

VERSION = 1

_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE value (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE frame (
    seq INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    kind INTEGER NOT NULL,
    rejections INTEGER NOT NULL DEFAULT 0,
    send_at INTEGER DEFAULT 0, -- NULL: not before the next start
    reason TEXT,
    compact TEXT NOT NULL
);
CREATE INDEX frame_by_urgency ON frame (kind, seq, send_at, rejections);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class StateError(Exception):
    """The state folder cannot be used as it is. The text says why, and what to do."""


class Store:
    """Shared by the agent's threads. A transaction is on disk when its block ends."""

    def __init__(self, path: Path, create: bool = False) -> None:
        if create:
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        self._lock = threading.RLock()
        try:
            uri = f"{path.absolute().as_uri()}?mode=rw"
            self._db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        except sqlite3.Error as error:
            raise StateError(f"cannot open {path}: {error}") from None
        try:
            self._prepare(path, create)
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. One inside another is part of it."""
        with self._lock:
            if self._db.in_transaction:
                yield
                return
            self._db.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._db.commit()
            except BaseException:
                self._db.rollback()
                raise

    def sql(self, statement: str, *parameters: object) -> list[Any]:
        with self._lock:
            return self._db.execute(statement, parameters).fetchall()

    def get(self, name: str, default: Any = None) -> Any:
        rows = self.sql("SELECT json FROM value WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else default

    def put(self, name: str, value: object) -> None:
        self.sql("REPLACE INTO value VALUES (?, ?)", name, json.dumps(value))

    def add(self, name: str, count: int) -> None:
        with self.transaction():
            self.put(name, self.get(name, 0) + count)

    def _prepare(self, path: Path, create: bool) -> None:
        try:
            ((version,),) = self.sql("PRAGMA user_version")
            self.sql("PRAGMA synchronous = FULL")
            if version == 0 and create:
                self._db.executescript(_SCHEMA)
            elif version != VERSION:
                raise StateError(f"{path} has version {version}, and this pgui reads version {VERSION}")
            self.sql("PRAGMA journal_mode = WAL")
            self.sql("PRAGMA journal_size_limit = 4194304")
        except sqlite3.Error as error:
            raise StateError(f"cannot use {path}: {error}") from None
