"""A day of each channel's envelope and spectrum, for the helicorder and the spectrogram. All calls block."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.size import Unit
from tremord.core.errors import UserError
from tremord.core.times import NS_PER_S
from tremord.store.journal import connect_read_only, used_bytes
from tremord.store.side_database import SideDatabase, stored_version

FILE_NAME = "overviews.sqlite"
VERSION = 1
MAX_OVERVIEW_BYTES = 2**28
BLOCK_S = 30
BLOCK_NS = BLOCK_S * NS_PER_S
_KEPT_S = 26 * 3600
"""A day, and enough more that the helicorder's first line is whole."""
_BLOCKS_DROPPED_AT_ONCE = 120

# Values are stored as 16-bit floats of their log10, which holds any unit to 2%.
_CREATE = f"""
BEGIN IMMEDIATE;
CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    detector TEXT NOT NULL,
    stream TEXT NOT NULL,
    rate_hz REAL NOT NULL,
    low_hz REAL NOT NULL,
    high_hz REAL NOT NULL,
    unit TEXT NOT NULL,
    stored_s REAL NOT NULL,
    UNIQUE (detector, stream, rate_hz, low_hz, high_hz, unit)
);
CREATE TABLE blocks (
    series INTEGER, block INTEGER, peaks BLOB NOT NULL, power BLOB NOT NULL, PRIMARY KEY (series, block)
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
_NAME_SERIES = """
INSERT INTO series VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (detector, stream, rate_hz, low_hz, high_hz, unit) DO UPDATE SET stored_s = excluded.stored_s
RETURNING id
"""


@dataclass(frozen=True, slots=True)
class Overview:
    """One block of one channel."""

    detector: str
    stream: str
    rate_hz: float
    band_hz: tuple[float, float]
    unit: Unit
    start_ns: int
    peaks: NDArray[np.float64]
    """(BLOCK_S,): each second's largest absolute amplitude in the band; NaN where there are no samples."""
    power: NDArray[np.float64]
    """(frequencies,): the power spectral density in counts²/Hz; NaN if too little was recorded."""


class OverviewStore(SideDatabase):
    def __init__(self, state_dir: Path) -> None:
        super().__init__(state_dir / FILE_NAME, VERSION, _CREATE)

    def append(self, overviews: Sequence[Overview], stored_s: float) -> None:
        """A block that comes again, with late packets or after a restart, is merged with what is there."""
        with self._transaction() as database:
            # Losing the last blocks to a power cut only leaves a short gap in a plot.
            database.execute("PRAGMA synchronous = NORMAL")
            for each in overviews:
                names = (each.detector, each.stream, each.rate_hz, *each.band_hz, each.unit)
                ((series,),) = database.execute(_NAME_SERIES, (*names, stored_s)).fetchall()
                key = (series, each.start_ns // BLOCK_NS)
                query = "SELECT peaks, power FROM blocks WHERE series = ? AND block = ?"
                if stored := database.execute(query, key).fetchone():
                    each = _merged(each, *map(_unpacked, stored))
                values = (*key, _packed(each.peaks), _packed(each.power))
                database.execute("INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?)", values)

    def prune(self, now_s: float, max_bytes: int = MAX_OVERVIEW_BYTES) -> None:
        """Keeps each series' newest blocks, by count, so that a stray time stamp pushes out only one."""
        with self._transaction() as database:
            database.execute("DELETE FROM series WHERE stored_s < ?", (now_s - _KEPT_S,))
            database.execute("DELETE FROM blocks WHERE series NOT IN (SELECT id FROM series)")
            for kept in range(_KEPT_S // BLOCK_S, -1, -_BLOCKS_DROPPED_AT_ONCE):
                database.executemany(
                    "DELETE FROM blocks WHERE series = :id AND block <= "
                    "(SELECT block FROM blocks WHERE series = :id ORDER BY block DESC LIMIT 1 OFFSET :kept)",
                    [{"id": id_, "kept": kept} for (id_,) in database.execute("SELECT id FROM series")],
                )
                if used_bytes(database) <= max_bytes:
                    break


def read_overviews(folder: Path, detector: str, stream: str, start_ns: int, end_ns: int) -> list[Overview]:
    """Oldest first, and only those with the channel's latest rate, band and unit. Safe beside a daemon."""
    path = folder / FILE_NAME
    if not path.exists():
        return []
    try:
        with closing(connect_read_only(path)) as database:
            if not stored_version(database, path, VERSION):
                return []
            series = database.execute(
                "SELECT id, rate_hz, low_hz, high_hz, unit FROM series WHERE detector = ? AND stream = ? "
                "ORDER BY stored_s DESC, id DESC",
                (detector, stream),
            ).fetchone()
            if series is None:
                return []
            id_, rate_hz, low_hz, high_hz, unit = series
            rows = database.execute(
                "SELECT block, peaks, power FROM blocks WHERE series = ? AND block >= ? AND block < ?",
                (id_, start_ns // BLOCK_NS, -(-end_ns // BLOCK_NS)),
            ).fetchall()
    except sqlite3.Error as error:
        raise UserError(f"cannot read {path} ({error})") from None
    names = (detector, stream, rate_hz, (low_hz, high_hz), unit)
    return [
        Overview(*names, block * BLOCK_NS, _unpacked(peaks), _unpacked(power)) for block, peaks, power in rows
    ]


def _merged(new: Overview, peaks: NDArray[np.float64], power: NDArray[np.float64]) -> Overview:
    is_fuller = np.isfinite(new.peaks).sum() >= np.isfinite(peaks).sum()
    return replace(new, peaks=np.fmax(new.peaks, peaks), power=new.power if is_fuller else power)


def _packed(values: NDArray[np.float64]) -> bytes:
    with np.errstate(divide="ignore"):
        return np.log10(values).astype("<f2").tobytes()


def _unpacked(stored: bytes) -> NDArray[np.float64]:
    return np.power(10.0, np.frombuffer(stored, "<f2").astype(np.float64))
