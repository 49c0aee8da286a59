"""Events from a table, as agencies, scripts and spreadsheets write it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from io import StringIO

from tremord.core.errors import UserError
from tremord.replay.catalog.event import Event
from tremord.replay.catalog.written_times import is_day_first, parse_time
from tremord.stations.csv_list import trimmed
from tremord.stations.site import Site, geographic_site

# Headings in lower case, with only their letters and without "UTC". Where a table has two, the first counts.
_HEADINGS = {
    "time": "origintime datetime origindatetime time eventtime otime ot timestamp origin onset starttime",
    "date": "date origindate eventdate",
    "year": "year yr yyyy",
    "month": "month mon mo",
    "day": "day dy dd",
    "hour": "hour hr hh",
    "minute": "minute min mi",
    "second": "second seconds sec ss",
    "latitude": "latitude lat latitudedeg latdeg latituden latn evla",
    "longitude": "longitude lon long lng longitudedeg londeg longitudee lone evlo",
    "x_km": "xkm eastkm",
    "y_km": "ykm northkm",
    "depth_km": "depthkm depth depkm dep evdp zkm",
    "depth_m": "depthm",
    "magnitude": "magnitude mag magnitudeml magml ml localmagnitude prefmag mw md m",
}
_TIME_PARTS = ("year", "month", "day", "hour", "minute")
_UNKNOWN = {"", "-", "--", "?", "NA", "N/A", "#N/A", "NAN", "NULL", "NONE"}
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?")
_NO_MAGNITUDE = {-9.0, -9.9, -9.99, -99.0, -99.9, -999.0, -9999.0, 99.0, 99.9, 999.0}
"""What agencies write where they have none."""
_LARGEST_MAGNITUDE = 10
_DEEPEST_KM = 800
_HEADER_WITHIN_LINES = 100

Row = dict[str, str]


def read_csv_events(text: str) -> list[Event]:
    rows = dict(_rows(text))
    times = {number: _written_time(row) for number, row in rows.items()}
    day_first = is_day_first(times)
    events = []
    for number, row in rows.items():
        try:
            time_ns, resolution_s = parse_time(times[number], day_first=day_first)
            events.append(Event(time_ns, _epicentre(row), _depth_km(row), _magnitude(row), resolution_s))
        except UserError as error:
            raise UserError(f"line {number}: {error}") from None
    # A time that happens to be round says nothing of how finely the catalogue is written.
    finest_s = min((event.resolution_s for event in events), default=0)
    return [replace(event, resolution_s=finest_s) for event in events]


def _rows(text: str) -> Iterator[tuple[int, Row]]:
    lines = text.split("\n")
    header_index, delimiter, headings = _find_header(lines)
    columns = _columns(headings)
    body = lines[header_index + 1 :]
    if delimiter == " ":
        body = [" ".join(line.split()) for line in body]
    # FDSN's text format quotes nothing, and its place names may hold a lone quote.
    reader = csv.reader(
        StringIO("\n".join(body)),
        delimiter=delimiter,
        skipinitialspace=True,
        quoting=csv.QUOTE_NONE if delimiter == "|" else csv.QUOTE_MINIMAL,
    )
    last_number = header_index + 1
    try:
        for written in reader:
            number = last_number + 1
            last_number = header_index + 1 + reader.line_num
            cells = [trimmed(cell) for cell in written]
            if not any(cells) or cells[0].startswith("#") or _columns(cells) == columns:
                continue
            if any("\n" in cell and cell.count(delimiter) >= max(len(headings) - 1, 1) for cell in cells):
                raise UserError(f"line {number}: a quote is not closed; remove it")
            if any(cells[len(headings) :]):
                raise UserError(
                    f"line {number} has {len(cells)} values under {len(headings)} headings; quote a "
                    "value that holds the separator, or separate the columns with semicolons"
                )
            cells += [""] * (len(headings) - len(cells))
            yield number, {column: cells[index] for column, index in columns.items()}
    except csv.Error as error:
        raise UserError(f"line {last_number + 1} is not CSV ({error})") from None


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The line and the separator that give most known headings, since a title may hold the word "time"."""
    candidates = []
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        bare = line[:10_000].lstrip("#")
        for delimiter in ",;\t| ":
            spaced = " ".join(bare.split()) if delimiter == " " else bare
            headings = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True), [])
            while headings and not headings[-1].strip():
                headings.pop()
            columns = _columns(headings)
            if {"time", "date"} & set(columns) or set(_TIME_PARTS) <= set(columns):
                candidates.append(((len(columns), delimiter != " ", -index), (index, delimiter, headings)))
    if not candidates:
        raise UserError(
            "no line has the headings of a catalogue; it needs a column named time, in UTC, "
            "and may have latitude, longitude, depth_km and magnitude"
        )
    return max(candidates)[1]


def _columns(headings: list[str]) -> dict[str, int]:
    """Where each known column is."""
    plain = [re.sub("[^a-z]|utc|gmt", "", trimmed(heading).lower()) for heading in headings]
    columns = {}
    for column, names in _HEADINGS.items():
        if found := [plain.index(name) for name in names.split() if name in plain]:
            columns[column] = found[0]
    return columns


def _written_time(row: Row) -> str:
    if set(_TIME_PARTS) <= set(row) and "time" not in row:
        year, month, day, hour, minute = (row[part] for part in _TIME_PARTS)
        second = f":{row['second']}" if row.get("second") else ""
        return f"{year}-{month}-{day} {hour}:{minute}{second}"
    time = row.get("time", "")
    if re.search("[0-9]{4}[-/.][0-9]|[-/.][0-9]{4} ", time) and not re.match("[0-9]{1,2}:", time):
        return time
    date = row.get("date", "")
    if {"year", "month", "day"} <= set(row):
        date = date or f"{row['year']}-{row['month']}-{row['day']}"
    return f"{date} {time}".strip()


def _epicentre(row: Row) -> Site | None:
    is_geographic = "latitude" in row or "longitude" in row
    names = ("latitude", "longitude") if is_geographic else ("y_km", "x_km")
    north, east = (_number(row, name) for name in names)
    if north is None and east is None:
        return None
    if north is None or east is None:
        raise UserError(f"has only one of {names[0]} and {names[1]}; give both, or neither")
    if is_geographic:
        return geographic_site(north, east, None)
    return Site(1000 * north, 1000 * east, None, geographic=False)


def _depth_km(row: Row) -> float | None:
    if (depth_m := _number(row, "depth_m")) is not None:
        return depth_m / 1000
    depth_km = _number(row, "depth_km")
    if depth_km is not None and abs(depth_km) > _DEEPEST_KM:
        raise UserError(f"a depth of {depth_km:g} km cannot be; if it is in metres, name the column depth_m")
    return depth_km


def _magnitude(row: Row) -> float | None:
    magnitude = _number(row, "magnitude")
    if magnitude is None or magnitude in _NO_MAGNITUDE:
        return None
    if abs(magnitude) > _LARGEST_MAGNITUDE:
        raise UserError(f"a magnitude of {magnitude:g} cannot be; leave the cell empty if there is none")
    return magnitude


def _number(row: Row, column: str) -> float | None:
    written = row.get(column, "")
    if written.upper() in _UNKNOWN:
        return None
    plain = written.replace("−", "-").removesuffix("°")
    if not _NUMBER.fullmatch(plain):
        raise UserError(f"{column} {written[:30]!r} is not a plain number; write it like -112.85")
    if column == "depth_m" and re.fullmatch("-?[1-9][0-9]{0,2},[0-9]{3}", plain):
        raise UserError(f"{column} {written!r} may be thousands or decimals; write no thousands separator")
    return float(plain.replace(",", "."))
