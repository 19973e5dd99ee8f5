"""The node's SQL database, which holds the vault, the outbox and the read model."""

import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, create_engine, event
from sqlalchemy.exc import DatabaseError
from sqlmodel import Session

from flexledger.register.errors import NodeError

# Alembic keeps the running migration in a global.
_migrating = threading.Lock()


class Database:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._writing = threading.Lock()
        self.engine = create_engine(
            URL.create("sqlite", database=str(path)), pool_size=16, max_overflow=-1, hide_parameters=True
        )
        event.listen(self.engine, "connect", _configure)
        event.listen(self.engine, "begin", _begin)

    def migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", "flexledger.register:migrations")
        try:
            with _migrating, self.engine.begin() as connection:
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
        except CommandError as error:
            raise NodeError(f"{self._path} was written by a later release: {error}") from error
        except DatabaseError as error:
            raise NodeError(f"{self._path} cannot be opened: {error.orig}") from error

    def read(self) -> Session:
        """A session that sees one moment of the database throughout."""
        return Session(self.engine, expire_on_commit=False)

    @contextmanager
    def write(self) -> Iterator[Session]:
        """A transaction that is on disk once the block ends."""
        with self._writing, self.read() as session, session.begin():
            session.connection(execution_options={"writing": True})
            yield session

    def close(self) -> None:
        self.engine.dispose()


def join_numbers(session: Session, query: str, wanted: Collection[Sequence[int]]) -> Sequence[Any]:
    """Run a query that joins `wanted`, a table of integers whose columns are column1, column2 and so on.

    One such query looks up a thousand composite keys by index, which `IN` cannot do for ranges.
    """
    if not wanted:
        return []
    rows = ",".join(f"({','.join(f'{number:d}' for number in row)})" for row in wanted)
    return session.connection().exec_driver_sql(f"WITH wanted AS (VALUES {rows}) {query}").all()


def _configure(connection: Any, _record: object) -> None:
    # The driver's own transactions leave out reads and DDL, so we begin them ourselves.
    connection.isolation_level = None
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA busy_timeout = 30000")


def _begin(connection: Connection) -> None:
    connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writing") else "BEGIN")
