"""The SQLite journal: every alarm message, and whether the broker has acknowledged it. All calls block."""

import heapq
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.times import to_ns
from tremord.store.archive import refuse_newer
from tremord.store.evidence import EvidenceFiles

FILE_NAME = "journal.sqlite"
MAX_JOURNAL_BYTES = 2**28
_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"TRMD")
_SCHEMA = f"""
BEGIN;
CREATE TABLE messages (
    sequence INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    state TEXT NOT NULL,
    detector TEXT NOT NULL,
    onset_ns INTEGER NOT NULL,
    stored_s REAL NOT NULL,
    delivered INTEGER NOT NULL,
    body TEXT NOT NULL,
    UNIQUE (id, state)
);
CREATE INDEX outbox ON messages (sequence) WHERE NOT delivered;
CREATE INDEX by_onset ON messages (onset_ns, id);
CREATE INDEX by_detector ON messages (detector, onset_ns);
CREATE TABLE first_starts (detector TEXT PRIMARY KEY, start_ns INTEGER NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_VERSION};
COMMIT;
"""
_NOT_ENDED = "NOT EXISTS (SELECT 1 FROM messages AS e WHERE e.id = messages.id AND e.state = 'end')"


class StorageError(Exception):
    """The disk is full or failing. A later try may work."""


class Message(NamedTuple):
    """An alarm message as it is published."""

    id: str
    state: str
    detector: str
    body: str


def share_dir(state_dir: Path, share: int) -> Path:
    """The first share keeps the folder itself, so that a daemon that is split keeps its outbox."""
    return state_dir if share == 1 else state_dir / f"share-{share}"


def _damaged(path: Path, cause: object) -> UserError:
    return UserError(
        f"{path} is damaged ({cause}) and has been left untouched; restore it from a backup, "
        "or move it away, with its -wal file, to start a new one"
    )


def _holds_journal(database: sqlite3.Connection, path: Path) -> bool:
    """False for an empty database; a UserError for anything else that is not a journal that we can read."""
    application, version, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or version or tables):
        return False
    if application != _APPLICATION_ID:
        raise _damaged(path, "it is not a tremord journal")
    refuse_newer(path, version, _VERSION)
    return True


def _connect_read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False)


class Journal:
    """The daemon's side. It connects on first use, and again after a StorageError."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._database: sqlite3.Connection | None = None

    def verify(self) -> None:
        """Read-only, since closing a connection that may write would fold the log into a damaged file."""
        if not self._path.exists():
            return
        try:
            with closing(_connect_read_only(self._path)) as database:
                _holds_journal(database, self._path)
                (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.OperationalError as error:
            raise StorageError(f"cannot open {self._path}: {error}") from None
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise _damaged(self._path, error) from None
        if verdict != "ok":
            raise _damaged(self._path, verdict.splitlines()[-1])

    def append(self, alarms: Iterable[Alarm], *, stored_s: float, delivered: bool = False) -> list[Alarm]:
        """Returns, once they are on the disk, those that the journal did not hold before."""
        with self._transaction() as database:
            return [
                alarm
                for alarm in alarms
                if database.execute(
                    "INSERT OR IGNORE INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                    (alarm.id, alarm.state, alarm.detector, to_ns(alarm.onset), stored_s, delivered,
                     alarm.to_json()),
                ).rowcount
            ]  # fmt: skip

    def mark_delivered(self, keys: Iterable[tuple[str, str]]) -> None:
        # Losing this to a power cut only repeats a message, so the next alarm need not wait for a sync.
        with self._transaction(synced=False) as database:
            database.executemany("UPDATE messages SET delivered = 1 WHERE id = ? AND state = ?", keys)

    def touch(self) -> None:
        """Writes a page and changes nothing, to learn whether writing works."""
        with self._transaction() as database:
            database.execute(f"PRAGMA user_version = {_VERSION}")

    def undelivered(self, limit: int) -> list[Message]:
        query = "SELECT id, state, detector, body FROM messages WHERE NOT delivered ORDER BY sequence LIMIT ?"
        return [Message(*row) for row in self._rows(query, limit)]

    def undelivered_count(self) -> int:
        return int(self._rows("SELECT count(*) FROM messages WHERE NOT delivered")[0][0])

    def open_alarms(self) -> list[Alarm]:
        """Starts that have no end, oldest first."""
        ids = f"SELECT id FROM messages WHERE state = 'start' AND {_NOT_ENDED}"
        rows = self._rows(f"SELECT body FROM messages WHERE id IN ({ids}) ORDER BY sequence")
        try:
            return [Alarm.model_validate_json(body) for (body,) in rows]
        except ValidationError:
            raise _damaged(self._path, "a message in it is unreadable") from None

    def newest_onset_ns(self, detector: str) -> int | None:
        ((onset_ns,),) = self._rows("SELECT max(onset_ns) FROM messages WHERE detector = ?", detector)
        return None if onset_ns is None else int(onset_ns)

    def first_starts_ns(self) -> dict[str, int]:
        return dict(self._rows("SELECT detector, start_ns FROM first_starts"))

    def set_first_starts(self, starts_ns: dict[str, int]) -> None:
        with self._transaction() as database:
            database.execute("DELETE FROM first_starts")
            database.executemany("INSERT INTO first_starts VALUES (?, ?)", starts_ns.items())

    def prune(self, stored_before_s: float, max_bytes: int = MAX_JOURNAL_BYTES) -> bool:
        """Removes a few of the oldest alarms whose end was delivered. True if there may be more to remove."""
        ((used_bytes,),) = self._rows(
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        oldest = self._rows(
            "SELECT id, stored_s FROM messages WHERE state = 'end' AND delivered ORDER BY sequence LIMIT 50"
        )
        ids = [(id_,) for id_, stored_s in oldest if used_bytes > max_bytes or stored_s < stored_before_s]
        with self._transaction(synced=False) as database:
            database.executemany("DELETE FROM messages WHERE id = ?", ids)
        return bool(ids)

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._connection() as database:
            return database.execute(query, values).fetchall()

    @contextmanager
    def _transaction(self, *, synced: bool = True) -> Iterator[sqlite3.Connection]:
        with self._connection() as database:
            database.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
            with database:
                yield database

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            self._database = self._database or self._connect()
            yield self._database
        except sqlite3.Error as error:
            raise StorageError(f"cannot write {self._path}: {error}") from None

    def _connect(self) -> sqlite3.Connection:
        with ExitStack() as on_failure:
            database = on_failure.enter_context(
                closing(sqlite3.connect(self._path, 1, check_same_thread=False))
            )
            exists = _holds_journal(database, self._path)
            # With a write-ahead log, a long export never makes an alarm wait.
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA journal_size_limit = 8388608")
            database.execute("PRAGMA cache_size = 64")  # Only the newest pages are used again.
            if not exists:
                database.executescript(_SCHEMA)
            on_failure.pop_all()
        return database


class JournalReader:
    """Reads a state_dir, with all its shares. Safe beside a running daemon, and from any thread."""

    def __init__(self, state_dir: Path) -> None:
        paths = [state_dir / FILE_NAME, *sorted(state_dir.glob(f"share-*/{FILE_NAME}"))]
        self._paths = [path for path in paths if path.exists()]
        if not self._paths:
            raise UserError(
                f"there is no alarm journal in {state_dir}; `tremord run` makes it, so check state_dir"
            )
        for path in self._paths:
            list(self._rows(path, "SELECT 1 FROM messages LIMIT 1", {}))

    def alarms(
        self,
        *,
        detector: str | None = None,
        start_ns: int | None = None,
        end_ns: int | None = None,
        limit: int | None = None,
    ) -> Iterator[Alarm]:
        """The latest message of each alarm with `start_ns <= onset < end_ns`. `limit` keeps the newest."""
        order = "ASC" if limit is None else "DESC"
        query = (
            "SELECT onset_ns, id, body FROM messages WHERE onset_ns >= :start AND onset_ns < :end "
            f"AND (:detector IS NULL OR detector = :detector) AND (state = 'end' OR {_NOT_ENDED}) "
            f"ORDER BY onset_ns {order}, id {order}"
        )
        most = 2**63 - 1  # SQLite's integers end here.
        values = {
            "detector": detector,
            "start": -most if start_ns is None else min(max(start_ns, -most), most),
            "end": most if end_ns is None else min(max(end_ns, -most), most),
        }
        sources = [self._alarms(path, query, values) for path in self._paths]
        merged = heapq.merge(*sources, key=lambda alarm: (alarm.onset, alarm.id), reverse=limit is not None)
        return merged if limit is None else reversed(list(islice(merged, limit)))

    def report(self, alarm_id: str) -> Report | None:
        query = "SELECT body FROM messages WHERE id = :id ORDER BY state = 'end' DESC LIMIT 1"
        for path in self._paths:
            for alarm in self._alarms(path, query, {"id": alarm_id}):
                evidence = EvidenceFiles(path.parent).read(alarm.id) if alarm.state == "end" else None
                return Report(alarm, evidence)
        return None

    def _alarms(self, path: Path, query: str, values: dict[str, Any]) -> Iterator[Alarm]:
        try:
            for *_, body in self._rows(path, query, values):
                yield Alarm.model_validate_json(body)
        except ValidationError:
            raise _damaged(path, "a message in it is unreadable") from None

    @staticmethod
    def _rows(path: Path, query: str, values: dict[str, Any]) -> Iterator[Any]:
        try:
            with closing(_connect_read_only(path)) as database:
                if _holds_journal(database, path):
                    yield from database.execute(query, values)
        except sqlite3.OperationalError as error:
            raise UserError(
                f"cannot read {path} ({error}); run as the user that the daemon runs as"
            ) from None
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise _damaged(path, error) from None
