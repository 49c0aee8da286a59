"""The journal's alarms summed up for plots, at a size that does not grow with their number. Calls block."""

import math
from typing import NamedTuple

from tremord.store.alarm_filter import AlarmFilter
from tremord.store.journal_reader import JournalReader

_MAP_CELLS = 120
"""Along each side."""
_AMPLITUDE_STEPS_PER_DECADE = 10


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


# Beside max(), SQLite takes the bare columns from the row that holds the maximum.
_CELL = "count(*), id, kind, max(coalesce(amplitude, 0))"


def counts(journal: JournalReader, wanted: AlarmFilter, bin_ns: int) -> list[Count]:
    rows = journal.select(f"onset_ns / {bin_ns:d} AS bin, kind, count(*)", wanted, "GROUP BY bin, kind")
    return [Count(index * bin_ns, kind, alarms) for index, kind, alarms in rows]


def magnitudes(journal: JournalReader, wanted: AlarmFilter, bin_ns: int) -> list[Cell]:
    """x is the onset in ns, and y the magnitude."""
    grouping = f"AND magnitude IS NOT NULL GROUP BY onset_ns / {bin_ns:d}, round(magnitude, 1)"
    return _cells(journal, "avg(onset_ns), avg(magnitude)", wanted, grouping)


def amplitudes(journal: JournalReader, wanted: AlarmFilter, bin_ns: int) -> tuple[str | None, list[Cell]]:
    """The unit of the newest amplitude, and the cells in that unit. x is the onset in ns."""
    newest = journal.select("unit", wanted, "AND amplitude > 0 ORDER BY onset_ns DESC LIMIT 1")
    if not newest:
        return None, []
    unit = newest[0][0]
    step = f"round({_AMPLITUDE_STEPS_PER_DECADE} * log10(amplitude))"
    grouping = f"AND amplitude > 0 AND unit = ? GROUP BY onset_ns / {bin_ns:d}, {step}"
    return unit, _cells(journal, "avg(onset_ns), avg(amplitude)", wanted, grouping, unit)


def epicentres(journal: JournalReader, wanted: AlarmFilter, *, is_geographic: bool) -> list[Cell]:
    """x is east and y north: in degrees, or in km if not `is_geographic`."""
    located = f"AND is_geographic = {is_geographic:d}"
    extents = journal.select("max(max(north) - min(north), max(east) - min(east))", wanted, located)
    size = max((extent or 0 for (extent,) in extents), default=0) / _MAP_CELLS
    if not 0 < size < math.inf:
        size = 1
    grouping = f"{located} GROUP BY round(east / ?), round(north / ?)"
    return _cells(journal, "avg(east), avg(north)", wanted, grouping, size, size)


def families(journal: JournalReader, wanted: AlarmFilter) -> list[Family]:
    """The one with the latest alarm first."""
    columns = (
        "family, detector, count(*), min(onset_ns), max(onset_ns), max(magnitude), "
        "avg(north), avg(east), max(is_geographic)"
    )
    rows = journal.select(columns, wanted, "AND family IS NOT NULL GROUP BY family, detector")
    return sorted((Family(*row) for row in rows), key=lambda family: -family.last_ns)


def _cells(
    journal: JournalReader, place: str, wanted: AlarmFilter, grouping: str, *values: object
) -> list[Cell]:
    return [Cell(*row[:-1]) for row in journal.select(f"{place}, {_CELL}", wanted, grouping, *values)]
