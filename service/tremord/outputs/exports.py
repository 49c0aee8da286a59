"""Writes alarms for people and programs. Every format streams, so memory does not grow with their number."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.times import iso
from tremord.outputs import phrases

_NUMBERS = ("statistic", "threshold", "peak", "noise_rate_per_day")
_FIT = (
    "latitude",
    "longitude",
    "x_km",
    "y_km",
    "semi_major_km",
    "semi_minor_km",
    "major_azimuth_deg",
    "depth_km",
    "depth_error_km",
    "back_azimuth_deg",
    "back_azimuth_error_deg",
    "apparent_velocity_m_s",
    "slowness_error_s_km",
    "misfit_s",
)
_HEAD = ("id", "state", "detector", "onset", "end", "time", *_NUMBERS)
_SIZE = (
    "kind",
    "amplitude",
    "amplitude_unit",
    "magnitude",
    "magnitude_type",
    "magnitude_uncertainty",
    "magnitude_station_count",
    "saw_signal",
    "clipped",
    "episode",
    "family",
    "location_reference",
    "magnitude_reference",
)
CSV_COLUMNS = (*_HEAD, "stations", "origin_time", *_FIT, "outliers", "marks", "unlocated", *_SIZE)

_TITLES = (
    "Onset (UTC)",
    "Detector",
    "Lasted",
    "Peak",
    "Stations",
    "Kind",
    "ML",
    "Amplitude",
    "From noise alone",
    "Origin",
)


def export(alarms: Iterable[Alarm], output_format: str, detectors: Iterable[str]) -> Iterator[str]:
    """Pieces of text, each ending a line. The names of the `detectors` set the table's column width."""
    if output_format == "json":
        return (alarm.to_json() + "\n" for alarm in alarms)
    if output_format == "csv":
        return csv_lines(CSV_COLUMNS, map(_flatten, alarms))
    if output_format == "quakeml":
        from tremord.outputs.quakeml import quakeml

        return quakeml(alarms)
    return _table(alarms, max(map(len, ["Detector", *detectors])))


def write_stdout(text: str) -> None:
    """Flushed, so that a program at the other end of a pipe has each alarm at once."""
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:
        raise  # The reader has seen enough, and click exits quietly.
    except OSError as error:
        raise UserError(f"cannot write the output: {error.strerror}") from None


def _table(alarms: Iterable[Alarm], name_width: int) -> Iterator[str]:
    row = f"{{:22}}  {{:{name_width}}}  {{:>8}}  {{:>6}}  {{:>8}}  {{:10}}  {{:>4}}  {{:>16}}  {{:19}}  {{}}"
    for index, alarm in enumerate(alarms):
        if index == 0:
            yield row.format(*_TITLES) + "\n"
        line = row.format(
            iso(alarm.onset)[:22].replace("T", " "),
            alarm.detector,
            phrases.duration(alarm),
            phrases.strength(alarm),
            phrases.station_count(alarm),
            alarm.kind or "",
            phrases.magnitude(alarm).removeprefix("ML "),
            phrases.amplitude(alarm),
            phrases.rarity(alarm),
            "; ".join(filter(None, [phrases.origin(alarm), *phrases.marks(alarm)])),
        )
        yield printable(line.rstrip()) + "\n"


def printable(line: str) -> str:
    """A control character would reach the terminal as a command."""
    return "".join(character if character.isprintable() else "?" for character in line)


class _Echo:
    """Makes csv.writer return each line."""

    def write(self, line: str) -> str:
        return line


def csv_lines(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> Iterator[str]:
    # The writer quotes only those line breaks that are in its terminator, so it keeps the default one.
    writer = csv.writer(_Echo())
    yield ",".join(columns) + "\n"
    for cells in rows:
        yield writer.writerow(_inert(cells.get(column)) for column in columns).removesuffix("\r\n") + "\n"


def _flatten(alarm: Alarm) -> dict[str, Any]:
    message = alarm.model_dump(mode="json", exclude_none=True)
    fit = message.get("direction", {}) | message.get("location", {})
    lists = {
        "stations": " ".join(station.id for station in alarm.stations),
        "outliers": " ".join(outlier["id"] for outlier in fit.get("outliers", ())),
        "marks": " ".join(alarm.marks or ()),
        "saw_signal": " ".join(phrases.saw_signal(alarm) or ()),
        "clipped": " ".join(station.id for station in alarm.stations if station.clipped),
    }
    sizes = {
        name if key == "value" else f"{name}_{key}": value
        for name in ("amplitude", "magnitude")
        for key, value in message.get(name, {}).items()
    }
    renamed = {"origin_time": fit.get("time"), "location_reference": fit.get("reference")}
    return {**fit, **message, **lists, **sizes, **renamed}


def _inert(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str) and (
        cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(tuple("\t\r\n"))
    ):
        return "'" + cell
    return cell
