"""Lists families as a table, JSON Lines or CSV."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tremord.alarms.message import Alarm
from tremord.core.streams import station_of
from tremord.core.times import iso, to_datetime
from tremord.detection.families.library import Family
from tremord.outputs import phrases
from tremord.outputs.exports import csv_lines, printable

_PLACE = ("latitude", "longitude", "x_km", "y_km", "depth_km", "semi_major_km")
_COLUMNS = ("id", "detector", "members", "first", "last", "stations", *_PLACE, "reference")
_TITLES = ("Family", "Detector", "Members", "First (UTC)", "Last (UTC)", "Stations", "Place")


@dataclass(frozen=True, slots=True)
class Listed:
    detector: str
    family: Family
    reference: Alarm | None

    @property
    def stations(self) -> list[str]:
        """Those in its template."""
        return sorted(set(map(station_of, self.family.template.streams)))


def list_families(families: Sequence[Listed], output_format: str) -> Iterator[str]:
    """Pieces of text, each ending a line."""
    if output_format == "json":
        return (json.dumps(_fields(each)) + "\n" for each in families)
    if output_format == "csv":
        rows = (_fields(each) | {"stations": " ".join(each.stations)} for each in families)
        return csv_lines(_COLUMNS, rows)
    return _table(families)


def _fields(listed: Listed) -> dict[str, object]:
    family = listed.family
    fields: dict[str, object] = {
        "id": family.id,
        "detector": listed.detector,
        "members": family.members,
        "first": iso(to_datetime(family.first_ns)),
        "last": iso(to_datetime(family.last_ns)),
        "stations": listed.stations,
    }
    if listed.reference and listed.reference.location:
        fields |= listed.reference.location.model_dump(include=set(_PLACE), exclude_none=True)
        fields["reference"] = listed.reference.id
    return fields


def _table(families: Sequence[Listed]) -> Iterator[str]:
    rows = [
        (
            each.family.id,
            each.detector,
            str(each.family.members),
            f"{to_datetime(each.family.first_ns):%Y-%m-%d %H:%M:%S}",
            f"{to_datetime(each.family.last_ns):%Y-%m-%d %H:%M:%S}",
            " ".join(station.partition(".")[2] for station in each.stations),
            phrases.origin(each.reference) if each.reference else "",
        )
        for each in families
    ]
    widths = [max(map(len, column)) for column in zip(_TITLES, *rows, strict=True)]
    for row in [_TITLES, *rows] if rows else []:
        cells = [
            cell.rjust(width) if title == "Members" else cell.ljust(width)
            for title, cell, width in zip(_TITLES, row, widths, strict=True)
        ]
        yield printable("  ".join(cells).rstrip()) + "\n"
