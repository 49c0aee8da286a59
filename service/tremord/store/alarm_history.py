"""The journal's alarms summed up for plots, at a size that does not grow with their number. Calls block."""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.size import Unit
from tremord.core.kinds import Kind
from tremord.store.alarm_filter import AlarmFilter
from tremord.store.journal_reader import JournalReader

_MAP_CELLS = 120
"""Along each side."""
_MAGNITUDE_STEP = 0.1
"""Also that of the amplitude's log10."""
_KINDS = (*get_args(Kind), None)
_UNITS = (*get_args(Unit), None)


def _index_in(names: Sequence[str | None], column: str) -> str:
    """SQL for the place of a column's value among `names`, as numbers are read far faster than text."""
    cases = " ".join(f"WHEN '{name}' THEN {index}" for index, name in enumerate(names[:-1]))
    return f"CASE {column} {cases} ELSE {len(names) - 1} END"


_FIELDS = [
    ("onset_ns", np.int64, "onset_ns"),
    ("id", object, "id"),
    ("kind", np.int64, _index_in(_KINDS, "kind")),
    ("unit", np.int64, _index_in(_UNITS, "unit")),
    *((name, np.float64, name) for name in ("magnitude", "amplitude", "north", "east", "is_geographic")),
]
"""Name, type and SQL. NULL becomes NaN."""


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
    """The wanted alarms, read once. SQLite would sort them anew for each plot."""

    def __init__(self, journal: JournalReader, wanted: AlarmFilter) -> None:
        rows = journal.select(", ".join(sql for *_, sql in _FIELDS), wanted)
        alarms = np.fromiter(rows, [(name, dtype) for name, dtype, _ in _FIELDS])
        self._fields = {name: np.ascontiguousarray(alarms[name]) for name, *_ in _FIELDS}

    def counts(self, bin_ns: int) -> list[Count]:
        keys = self._fields["onset_ns"] // bin_ns * len(_KINDS) + self._fields["kind"]
        keys, counts = np.unique(keys, return_counts=True)
        return [
            Count(key // len(_KINDS) * bin_ns, _KINDS[key % len(_KINDS)], alarms)
            for key, alarms in zip(keys.tolist(), counts.tolist(), strict=True)
        ]

    def magnitudes(self, bin_ns: int) -> list[Cell]:
        """x is the onset in ns, and y the magnitude."""
        alarms = self._where(np.isfinite(self._fields["magnitude"]))
        rows = np.rint(alarms["magnitude"] / _MAGNITUDE_STEP)
        return _cells(alarms, "onset_ns", "magnitude", alarms["onset_ns"] // bin_ns, rows)

    def amplitudes(self, bin_ns: int) -> tuple[str | None, list[Cell]]:
        """The unit of the newest amplitude, and the cells in that unit. x is the onset in ns."""
        is_measured = self._fields["amplitude"] > 0
        if not is_measured.any():
            return None, []
        unit = self._fields["unit"][is_measured][self._fields["onset_ns"][is_measured].argmax()]
        alarms = self._where(is_measured & (self._fields["unit"] == unit))
        rows = np.rint(np.log10(alarms["amplitude"]) / _MAGNITUDE_STEP)
        return _UNITS[unit], _cells(alarms, "onset_ns", "amplitude", alarms["onset_ns"] // bin_ns, rows)

    def epicentres(self, *, is_geographic: bool) -> list[Cell]:
        """x is east and y north: in degrees, or in km if not `is_geographic`."""
        alarms = self._where(self._fields["is_geographic"] == is_geographic)
        if not len(alarms["id"]):
            return []
        size = max(np.ptp(alarms["east"]), np.ptp(alarms["north"])) / _MAP_CELLS or 1
        return _cells(alarms, "east", "north", alarms["east"] // size, alarms["north"] // size)

    def _where(self, is_kept: NDArray[np.bool_]) -> dict[str, NDArray[Any]]:
        return {name: values[is_kept] for name, values in self._fields.items()}


def families(journal: JournalReader, wanted: AlarmFilter) -> list[Family]:
    """The one with the latest alarm first."""
    columns = (
        "family, detector, count(*), min(onset_ns), max(onset_ns), max(magnitude), "
        "avg(north), avg(east), max(is_geographic)"
    )
    rows = journal.select(columns, wanted, "AND family IS NOT NULL GROUP BY family, detector")
    return sorted((Family(*row) for row in rows), key=lambda family: -family.last_ns)


def _cells(
    alarms: dict[str, NDArray[Any]], x: str, y: str, columns: NDArray[Any], rows: NDArray[Any]
) -> list[Cell]:
    """`x` and `y` name fields of `alarms`; `columns` and `rows` give each alarm's cell."""
    if not len(rows):
        return []
    order = np.lexsort((-np.nan_to_num(alarms["amplitude"]), rows, columns))
    is_new = (np.diff(columns[order]) != 0) | (np.diff(rows[order]) != 0)
    firsts = np.flatnonzero(np.append(True, is_new))
    counts = np.diff(firsts, append=len(order))
    means = [np.add.reduceat(alarms[name][order].astype(np.float64), firsts) / counts for name in (x, y)]
    largest = order[firsts]
    kinds = [_KINDS[index] for index in alarms["kind"][largest].tolist()]
    return list(
        map(Cell, means[0].tolist(), means[1].tolist(), counts.tolist(), alarms["id"][largest], kinds)
    )
