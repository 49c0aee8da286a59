"""A SQLite file of measurements beside the journal. Losing one loses plots, and no alarm. All calls block."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tremord.core.errors import UserError
from tremord.store.archive import refuse_newer
from tremord.store.journal import StorageError

_LOCK_TIMEOUT_S = 1
_PAGE_BYTES = 1024
"""Each save rewrites a page for each channel, so small pages spare a flash card."""


class SideDatabase:
    """The daemon's side, for one thread at a time. It connects on first use, and raises StorageError."""

    def __init__(self, path: Path, version: int, create: str) -> None:
        """`create` is the script that makes its tables and sets its version."""
        self._path = path
        self._version = version
        self._create = create
        self._database: sqlite3.Connection | None = None

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            self._database = self._database or self._connect()
            with self._database:
                yield self._database
        except (sqlite3.OperationalError, UserError) as error:
            self.close()
            raise StorageError(f"cannot write {self._path}: {error}") from None
        except sqlite3.Error as error:
            self.close()
            raise StorageError(f"{self._path} is damaged ({error}), so move it away") from None

    def _connect(self) -> sqlite3.Connection:
        database = self._database = sqlite3.connect(self._path, _LOCK_TIMEOUT_S, check_same_thread=False)
        version = stored_version(database, self._path, self._version)
        database.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
        database.execute("PRAGMA journal_mode = WAL")
        if not version:
            database.executescript(self._create)
        return database


def stored_version(database: sqlite3.Connection, path: Path, newest_known: int) -> int:
    """0 for an empty database."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    refuse_newer(path, version, newest_known)
    return int(version)
