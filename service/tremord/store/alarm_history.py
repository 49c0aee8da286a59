"""The journal's alarms summed up for plots, at a size that does not grow with their number. Calls block."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tremord.store.alarm_filter import AlarmFilter
from tremord.store.journal_reader import JournalReader

_MAP_CELLS = 120
"""Along each side."""
_MAGNITUDE_STEP = 0.1
"""Also that of the amplitude's log10."""
_COLUMNS = {
    "onset_ns": np.int64,
    **dict.fromkeys(("id", "kind", "unit"), object),
    **dict.fromkeys(("magnitude", "amplitude", "north", "east", "is_geographic"), np.float64),
}
"""SQL's NULL becomes None or NaN."""


class Count(NamedTuple):
    start_ns: int
    kind: str | None
    """None for an alarm that is still open."""
    alarms: int


class Cell(NamedTuple):
    """Alarms that would be drawn on top of each other, at their mean."""

    x: float
    y: float
    alarms: int
    largest_id: str
    kind: str | None
    """Of the largest."""


class Family(NamedTuple):
    id: str
    detector: str
    alarms: int
    first_ns: int
    last_ns: int
    largest_magnitude: float | None
    north: float | None
    east: float | None
    """The mean of its epicentres: in degrees, or in km if not `is_geographic`."""
    is_geographic: bool | None


class AlarmHistory:
    """The wanted alarms, read once. SQLite would sort them anew for each plot, in three times as long."""

    def __init__(self, journal: JournalReader, wanted: AlarmFilter) -> None:
        self._alarms = np.fromiter(journal.select(", ".join(_COLUMNS), wanted), list(_COLUMNS.items()))

    def counts(self, bin_ns: int) -> list[Count]:
        bins = self._alarms["onset_ns"] // bin_ns
        tally = Counter(zip(bins.tolist(), self._alarms["kind"], strict=True))
        return [Count(index * bin_ns, kind, alarms) for (index, kind), alarms in tally.items()]

    def magnitudes(self, bin_ns: int) -> list[Cell]:
        """x is the onset in ns, and y the magnitude."""
        alarms = self._alarms[np.isfinite(self._alarms["magnitude"])]
        rows = np.rint(alarms["magnitude"] / _MAGNITUDE_STEP)
        return _cells(alarms, "onset_ns", "magnitude", alarms["onset_ns"] // bin_ns, rows)

    def amplitudes(self, bin_ns: int) -> tuple[str | None, list[Cell]]:
        """The unit of the newest amplitude, and the cells in that unit. x is the onset in ns."""
        alarms = self._alarms[self._alarms["amplitude"] > 0]
        if not len(alarms):
            return None, []
        unit = alarms["unit"][alarms["onset_ns"].argmax()]
        alarms = alarms[alarms["unit"] == unit]
        rows = np.rint(np.log10(alarms["amplitude"]) / _MAGNITUDE_STEP)
        return unit, _cells(alarms, "onset_ns", "amplitude", alarms["onset_ns"] // bin_ns, rows)

    def epicentres(self, *, is_geographic: bool) -> list[Cell]:
        """x is east and y north: in degrees, or in km if not `is_geographic`."""
        alarms = self._alarms[self._alarms["is_geographic"] == is_geographic]
        if not len(alarms):
            return []
        size = max(np.ptp(alarms["east"]), np.ptp(alarms["north"])) / _MAP_CELLS or 1
        return _cells(alarms, "east", "north", alarms["east"] // size, alarms["north"] // size)


def families(journal: JournalReader, wanted: AlarmFilter) -> list[Family]:
    """The one with the latest alarm first."""
    columns = (
        "family, detector, count(*), min(onset_ns), max(onset_ns), max(magnitude), "
        "avg(north), avg(east), max(is_geographic)"
    )
    rows = journal.select(columns, wanted, "AND family IS NOT NULL GROUP BY family, detector")
    return sorted((Family(*row) for row in rows), key=lambda family: -family.last_ns)


def _cells(alarms: NDArray[Any], x: str, y: str, columns: NDArray[Any], rows: NDArray[Any]) -> list[Cell]:
    """`x` and `y` name fields of `alarms`; `columns` and `rows` give each alarm's cell."""
    if not len(alarms):
        return []
    order = np.lexsort((-np.nan_to_num(alarms["amplitude"]), rows, columns))
    is_new = (np.diff(columns[order]) != 0) | (np.diff(rows[order]) != 0)
    firsts = np.flatnonzero(np.append(True, is_new))
    counts = np.diff(firsts, append=len(order))
    means = [np.add.reduceat(alarms[name][order].astype(np.float64), firsts) / counts for name in (x, y)]
    largest = alarms[order[firsts]]
    return list(
        map(Cell, means[0].tolist(), means[1].tolist(), counts.tolist(), largest["id"], largest["kind"])
    )
