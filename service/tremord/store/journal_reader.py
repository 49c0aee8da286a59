"""Reads the journal for the page and for exports. All calls block."""

import heapq
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.store.evidence import EvidenceFiles
from tremord.store.journal import FILE_NAME, NOT_ENDED, connect_read_only
from tremord.store.journal_schema import damaged, stored_version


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
            f"AND (:detector IS NULL OR detector = :detector) AND (state = 'end' OR {NOT_ENDED}) "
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
            raise damaged(path, "a message in it is unreadable") from None

    @staticmethod
    def _rows(path: Path, query: str, values: dict[str, Any]) -> Iterator[Any]:
        try:
            with closing(connect_read_only(path)) as database:
                if stored_version(database, path):
                    yield from database.execute(query, values)
        except sqlite3.OperationalError as error:
            raise UserError(
                f"cannot read {path} ({error}); run as the user that the daemon runs as"
            ) from None
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise damaged(path, error) from None
