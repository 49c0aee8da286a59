"""The SQLite journal: every alarm message, and what each sink has yet to deliver. All calls block."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Set
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from tremord.alarms.message import Alarm
from tremord.core.times import to_ns
from tremord.store.journal_schema import NOT_ENDED, VERSION, damaged, deliveries_in, migrate, stored_version

_log = logging.getLogger("tremord")
FILE_NAME = "journal.sqlite"
MAX_JOURNAL_BYTES = 2**30
"""Budget: room for 100,000 located alarms of twenty stations."""
_ALARMS_PRUNED_AT_ONCE = 50
_LOCK_TIMEOUT_S = 1
_MAX_LOG_BYTES = 8 << 20
_CACHED_PAGES = 64
"""Few, since only the newest pages are used again."""


MessageKey = tuple[str, str]
"""A message's id and state."""


class StorageError(Exception):
    """The disk is full or failing. A later try may work."""


class Message(NamedTuple):
    """An alarm message as it is published."""

    id: str
    state: str
    detector: str
    body: str

    @classmethod
    def of(cls, alarm: Alarm) -> "Message":
        return cls(alarm.id, alarm.state, alarm.detector, alarm.to_json())

    @property
    def key(self) -> MessageKey:
        return (self.id, self.state)


def share_dir(state_dir: Path, share: int) -> Path:
    """The first share keeps the folder itself, so that a daemon that is split keeps its outbox."""
    return state_dir if share == 1 else state_dir / f"share-{share}"


def connect_read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False)


def used_bytes(database: sqlite3.Connection) -> int:
    query = (
        "SELECT (page_count - freelist_count) * page_size "
        "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
    )
    return int(database.execute(query).fetchone()[0])


class Journal:
    """The daemon's side. It connects on first use.

    An older journal is migrated by the first write that finds room, and is read as it is until then.
    """

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._database: sqlite3.Connection | None = None
        self._version = 0

    def verify(self) -> None:
        """Read-only, since closing a connection that may write would fold the log into a damaged file."""
        if not self._path.exists():
            return
        try:
            with closing(connect_read_only(self._path)) as database:
                stored_version(database, self._path)
                (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.OperationalError as error:
            raise StorageError(f"cannot open {self._path}: {error}") from None
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise damaged(self._path, error) from None
        if verdict != "ok":
            raise damaged(self._path, verdict.splitlines()[-1])

    def append(
        self,
        alarms: Iterable[Alarm],
        *,
        stored_s: float,
        sinks_for: Callable[[Alarm], Iterable[str]] = lambda _: (),
    ) -> list[Alarm]:
        """Returns, once they are on the disk and queued for their sinks, those that were not held before."""
        added = []
        with self._transaction() as database:
            for alarm in alarms:
                row = Message.of(alarm)._asdict() | {"onset_ns": to_ns(alarm.onset), "stored_s": stored_s}
                inserted = database.execute(
                    "INSERT OR IGNORE INTO messages "
                    "VALUES (NULL, :id, :state, :detector, :onset_ns, :stored_s, 0, :body)",
                    row,
                )
                if inserted.rowcount:
                    added.append(alarm)
                    database.executemany(
                        "INSERT OR IGNORE INTO deliveries "
                        "VALUES (NULL, :sink, :id, :state, :detector, :stored_s, :body)",
                        [row | {"sink": sink} for sink in sinks_for(alarm)],
                    )
        return added

    def holds(self, key: MessageKey) -> bool:
        return bool(self._rows("SELECT 1 FROM messages WHERE id = ? AND state = ?", *key))

    def mark_delivered(self, sink: str, keys: Iterable[MessageKey]) -> None:
        # Losing this to a power cut only repeats a message, so the next alarm need not wait for a sync.
        with self._transaction(synced=False) as database:
            database.executemany(
                "DELETE FROM deliveries WHERE sink = ? AND id = ? AND state = ?",
                [(sink, *key) for key in keys],
            )

    def touch(self) -> None:
        """Writes a page and changes nothing, to learn whether writing works."""
        with self._transaction() as database:
            database.execute(f"PRAGMA user_version = {VERSION}")

    def undelivered(self, sink: str, limit: int) -> list[Message]:
        """Oldest first."""
        query = (
            f"SELECT id, state, detector, body FROM {self._deliveries()} "
            "WHERE sink = ? ORDER BY sequence LIMIT ?"
        )
        return [Message(*row) for row in self._rows(query, sink, limit)]

    def undelivered_count(self, sink: str, *, but: Set[MessageKey] = frozenset()) -> int:
        queue = f"{self._deliveries()} WHERE sink = ?"
        if but:
            return sum(key not in but for key in self._rows(f"SELECT id, state FROM {queue}", sink))
        ((count,),) = self._rows(f"SELECT count(*) FROM {queue}", sink)
        return int(count)

    def open_alarms(self) -> list[Alarm]:
        """Starts that have no end, oldest first."""
        ids = f"SELECT id FROM messages WHERE state = 'start' AND {NOT_ENDED}"
        rows = self._rows(f"SELECT body FROM messages WHERE id IN ({ids}) ORDER BY sequence")
        try:
            return [Alarm.model_validate_json(body) for (body,) in rows]
        except ValidationError:
            raise damaged(self._path, "a message in it is unreadable") from None

    def newest_time_ns(self, detector: str) -> int | None:
        """When a detector decided on its latest message."""
        rows = self._rows(
            "SELECT body FROM messages WHERE detector = ? ORDER BY sequence DESC LIMIT 1", detector
        )
        try:
            return to_ns(Alarm.model_validate_json(rows[0][0]).time) if rows else None
        except ValidationError:
            raise damaged(self._path, "a message in it is unreadable") from None

    def first_starts_ns(self) -> dict[str, int]:
        return dict(self._rows("SELECT detector, start_ns FROM first_starts"))

    def set_first_starts(self, starts_ns: dict[str, int]) -> None:
        with self._transaction() as database:
            database.execute("DELETE FROM first_starts")
            database.executemany("INSERT INTO first_starts VALUES (?, ?)", starts_ns.items())

    def prune(
        self, stored_before_s: float, max_bytes: int = MAX_JOURNAL_BYTES, *, sinks: Collection[str]
    ) -> bool:
        """Removes a few of the oldest ended alarms that none of `sinks` awaits. True if there may be more.

        The queue of any other sink holds nothing back. It lasts as long as its alarms, in case it returns.
        """
        dropped: Counter[str] = Counter()
        with self._transaction(synced=False) as database:
            is_full = used_bytes(database) > max_bytes
            placeholders = ", ".join("?" * len(sinks))
            oldest = database.execute(
                "SELECT id, stored_s FROM messages WHERE state = 'end' AND NOT EXISTS "
                f"(SELECT 1 FROM deliveries WHERE id = messages.id AND sink IN ({placeholders})) "
                "ORDER BY sequence LIMIT ?",
                (*sinks, _ALARMS_PRUNED_AT_ONCE),
            ).fetchall()
            ids = [id_ for id_, stored_s in oldest if is_full or stored_s < stored_before_s]
            for id_ in ids:
                dropped.update(
                    sink for (sink,) in self._rows("SELECT sink FROM deliveries WHERE id = ?", id_)
                )
                database.execute("DELETE FROM deliveries WHERE id = ?", (id_,))
                database.execute("DELETE FROM messages WHERE id = ?", (id_,))
        for sink, count in dropped.items():
            _log.warning(
                "%s: no longer in the config; retention removed %d undelivered messages", sink, count
            )
        return bool(ids)

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _deliveries(self) -> str:
        with self._connection():
            return deliveries_in(self._version)

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._connection() as database:
            return database.execute(query, values).fetchall()

    @contextmanager
    def _transaction(self, *, synced: bool = True) -> Iterator[sqlite3.Connection]:
        with self._connection() as database:
            if self._version < VERSION:
                migrate(database, self._version)
                self._version = VERSION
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
                closing(sqlite3.connect(self._path, _LOCK_TIMEOUT_S, check_same_thread=False))
            )
            self._version = stored_version(database, self._path)
            # With a write-ahead log, a long export never makes an alarm wait.
            database.execute("PRAGMA journal_mode = WAL")
            database.execute(f"PRAGMA journal_size_limit = {_MAX_LOG_BYTES}")
            database.execute(f"PRAGMA cache_size = {_CACHED_PAGES}")
            if not self._version:
                migrate(database, 0)
                self._version = VERSION
            on_failure.pop_all()
        return database
