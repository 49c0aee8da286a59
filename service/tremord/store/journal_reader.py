"""Reads the journal for the page and for exports. All calls block."""

import heapq
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.store.alarm_filter import AlarmFilter
from tremord.store.evidence import EvidenceFiles
from tremord.store.journal import FILE_NAME, connect_read_only
from tremord.store.journal_schema import alarms_in, damaged, stored_version

_ALARMS = "{alarms}"
"""In a query, stands for the table that has a row for each alarm."""


class JournalReader:
    """Reads a state_dir, with all its shares. Safe beside a running daemon, and from any thread.

    It migrates nothing: what it reads is the same in every version.
    """

    def __init__(self, state_dir: Path) -> None:
        paths = [state_dir / FILE_NAME, *sorted(state_dir.glob(f"share-*/{FILE_NAME}"))]
        self._paths = [path for path in paths if path.exists()]
        if not self._paths:
            raise UserError(
                f"there is no alarm journal in {state_dir}; `tremord run` makes it, so check state_dir"
            )
        for path in self._paths:
            list(self._rows(path, "SELECT 1 FROM messages LIMIT 1", ()))

    def alarms(self, *, limit: int | None = None, **filters: Any) -> Iterator[Alarm]:
        """The latest message of each alarm, oldest first. `limit` keeps the newest.

        `filters` are the fields of `AlarmFilter`.
        """
        order = "ASC" if limit is None else "DESC"
        condition, values = AlarmFilter(**filters).where()
        query = (
            f"SELECT (SELECT body FROM messages WHERE sequence = found.sequence) FROM {_ALARMS} AS found "
            f"WHERE {condition} ORDER BY onset_ns {order}, id {order}"
        )
        sources = [self._alarms(path, query, values) for path in self._paths]
        merged = heapq.merge(*sources, key=lambda alarm: (alarm.onset, alarm.id), reverse=limit is not None)
        return merged if limit is None else reversed(list(islice(merged, limit)))

    def select(self, columns: str, wanted: AlarmFilter, rest: str = "") -> Iterator[Any]:
        """Rows made from the table `alarms`, share by share. `rest` follows the filter's condition."""
        condition, values = wanted.where()
        for path in self._paths:
            yield from self._rows(path, f"SELECT {columns} FROM {_ALARMS} WHERE {condition} {rest}", values)

    def count(self, wanted: AlarmFilter) -> int:
        return sum(count for (count,) in self.select("count(*)", wanted))

    def report(self, alarm_id: str) -> Report | None:
        query = "SELECT body FROM messages WHERE id = ? ORDER BY state = 'end' DESC LIMIT 1"
        for path in self._paths:
            for alarm in self._alarms(path, query, [alarm_id]):
                evidence = EvidenceFiles(path.parent).read(alarm.id) if alarm.state == "end" else None
                return Report(alarm, evidence)
        return None

    def _alarms(self, path: Path, query: str, values: Sequence[object]) -> Iterator[Alarm]:
        try:
            for (body,) in self._rows(path, query, values):
                yield Alarm.model_validate_json(body)
        except ValidationError:
            raise damaged(path, "a message in it is unreadable") from None

    @staticmethod
    def _rows(path: Path, query: str, values: Sequence[object]) -> Iterator[Any]:
        try:
            with closing(connect_read_only(path)) as database:
                if version := stored_version(database, path):
                    yield from database.execute(query.replace(_ALARMS, alarms_in(version)), values)
        except sqlite3.OperationalError as error:
            raise UserError(
                f"cannot read {path} ({error}); run as the user that the daemon runs as"
            ) from None
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise damaged(path, error) from None
