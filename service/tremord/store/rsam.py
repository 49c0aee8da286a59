"""The history of RSAM, by the minute and by the hour, in a SQLite file of its own. All calls block."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from tremord.alarms.size import Unit
from tremord.analysis.rsam import MINUTE_NS, Rsam
from tremord.core.errors import UserError
from tremord.store.journal import connect_read_only, used_bytes
from tremord.store.side_database import SideDatabase, stored_version

FILE_NAME = "rsam.sqlite"
VERSION = 1
MAX_RSAM_BYTES = 2**28
_MINUTES_PER_DAY = 1440

# Both tables count minutes since 1970. Hours are kept too, so that a year is read without its minutes.
_CREATE = f"""
BEGIN IMMEDIATE;
CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    detector TEXT NOT NULL,
    stream TEXT NOT NULL,
    low_hz REAL NOT NULL,
    high_hz REAL NOT NULL,
    unit TEXT NOT NULL,
    stored_s REAL NOT NULL,
    UNIQUE (detector, stream, low_hz, high_hz, unit)
);
CREATE TABLE minutes (
    series INTEGER, minute INTEGER, value REAL NOT NULL, PRIMARY KEY (series, minute)
) WITHOUT ROWID;
CREATE TABLE hours (
    series INTEGER, minute INTEGER, mean REAL NOT NULL, highest REAL NOT NULL, count INTEGER NOT NULL,
    PRIMARY KEY (series, minute)
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
_NAME_SERIES = """
INSERT INTO series VALUES (NULL, ?, ?, ?, ?, ?, ?)
ON CONFLICT (detector, stream, low_hz, high_hz, unit) DO UPDATE SET stored_s = excluded.stored_s
RETURNING id
"""
_SUM_UP_HOUR = """
INSERT OR REPLACE INTO hours SELECT series, :first, avg(value), max(value), count(*) FROM minutes
WHERE series = :series AND minute >= :first AND minute < :first + 60
"""
_READ = {
    "minutes": "SELECT minute / :step * :step AS bin, avg(value), max(value) FROM minutes",
    "hours": "SELECT minute / :step * :step AS bin, sum(mean * count) / sum(count), max(highest) FROM hours",
}


class Series(NamedTuple):
    """A change of band or unit begins another."""

    detector: str
    stream: str
    band_hz: tuple[float, float]
    unit: Unit


class Point(NamedTuple):
    start_ns: int
    mean: float
    highest: float
    """Of its minutes."""


class RsamStore(SideDatabase):
    def __init__(self, state_dir: Path) -> None:
        super().__init__(state_dir / FILE_NAME, VERSION, _CREATE)

    def append(self, minutes: Sequence[Rsam], stored_s: float) -> None:
        """A minute that is measured again, as after a restart, replaces itself."""
        ids: dict[Series, int] = {}
        hours = set()
        with self._transaction() as database:
            for each in minutes:
                series = Series(each.detector, each.stream, each.band_hz, each.unit)
                if series not in ids:
                    values = (each.detector, each.stream, *each.band_hz, each.unit, stored_s)
                    ((ids[series],),) = database.execute(_NAME_SERIES, values).fetchall()
                minute = each.start_ns // MINUTE_NS
                database.execute(
                    "INSERT OR REPLACE INTO minutes VALUES (?, ?, ?)", (ids[series], minute, each.value)
                )
                hours.add((ids[series], minute // 60 * 60))
            database.executemany(_SUM_UP_HOUR, [{"series": id_, "first": first} for id_, first in hours])

    def prune(self, now_s: float, retention_s: float, max_bytes: int = MAX_RSAM_BYTES) -> None:
        """A series' newest minute counts as old as its storing, so a recording that is played is kept too."""
        with self._transaction() as database:
            for id_, stored_s in database.execute("SELECT id, stored_s FROM series").fetchall():
                kept_minutes = (retention_s - (now_s - stored_s)) // 60
                (newest,) = database.execute(
                    "SELECT max(minute) FROM hours WHERE series = ?", (id_,)
                ).fetchone()
                for table in _READ:
                    before = (newest or 0) - kept_minutes if kept_minutes >= 0 else float("inf")
                    database.execute(f"DELETE FROM {table} WHERE series = ? AND minute < ?", (id_, before))
                if kept_minutes < 0:
                    database.execute("DELETE FROM series WHERE id = ?", (id_,))
            for table in _READ:
                while used_bytes(database) > max_bytes and _drop_oldest_day(database, table):
                    pass


def _drop_oldest_day(database: sqlite3.Connection, table: str) -> bool:
    firsts = f"SELECT (SELECT min(minute) FROM {table} WHERE series = id) AS first FROM series"
    (oldest,) = database.execute(f"SELECT min(first) FROM ({firsts})").fetchone()
    if oldest is None:
        return False
    before = (oldest // _MINUTES_PER_DAY + 1) * _MINUTES_PER_DAY
    database.execute(f"DELETE FROM {table} WHERE series IN (SELECT id FROM series) AND minute < ?", (before,))
    return True


def read_rsam(
    folder: Path, detector: str, start_ns: int, end_ns: int, *, most_points: int = 1500
) -> dict[Series, list[Point]]:
    """A detector's series in bins of whole minutes or hours, without the empty bins. Safe beside a daemon.

    `folder` is its share's. Where the minutes have made room for newer ones, the hours stand in.
    """
    first = start_ns // MINUTE_NS
    stop = -(-end_ns // MINUTE_NS)
    step = max(-(-(stop - first) // most_points), 1)
    path = folder / FILE_NAME
    if not path.exists():
        return {}
    found = {}
    try:
        with closing(connect_read_only(path)) as database:
            query = (
                "SELECT id, stream, low_hz, high_hz, unit FROM series WHERE detector = ? ORDER BY stream, id"
            )
            rows = (
                database.execute(query, (detector,)).fetchall()
                if stored_version(database, path, VERSION)
                else []
            )
            for id_, stream, low_hz, high_hz, unit in rows:
                if points := _points(database, id_, first, stop, step):
                    found[Series(detector, stream, (low_hz, high_hz), unit)] = points
    except sqlite3.Error as error:
        raise UserError(f"cannot read {path} ({error})") from None
    return found


def _points(database: sqlite3.Connection, series: int, first: int, stop: int, step: int) -> list[Point]:
    def bins(table: str, first: int, stop: int, step: int) -> list[Any]:
        query = f"{_READ[table]} WHERE series = :series AND minute >= :first AND minute < :stop GROUP BY bin"
        return database.execute(
            query, {"series": series, "first": first, "stop": stop, "step": step}
        ).fetchall()

    (oldest,) = database.execute("SELECT min(minute) FROM minutes WHERE series = ?", (series,)).fetchone()
    # Half an hour is near enough to take the hours, which are sixty times fewer.
    hours_until = stop if oldest is None or step >= 30 else min(oldest // 60 * 60, stop)
    rows = bins("hours", first // 60 * 60, hours_until, -(-step // 60) * 60)
    rows += bins("minutes", max(first, hours_until), stop, step)
    return [Point(minute * MINUTE_NS, mean, highest) for minute, mean, highest in rows]
