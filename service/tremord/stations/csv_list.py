"""Coordinates from a station list, as people, spreadsheets and FDSN's text format write it."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from io import StringIO

from tremord.core.errors import UserError
from tremord.core.streams import stream_id
from tremord.core.times import to_ns
from tremord.stations.site import Entry, Height, Site, geographic_site

# Headings as they read in lower case, with everything but letters removed.
_HEADINGS = {
    "network": "network net networkcode",
    "station": "station sta stationcode",
    "location": "location loc locationcode",
    "channel": "channel cha chan channelcode",
    "latitude": "latitude lat latitudedeg latdeg",
    "longitude": "longitude lon long lng longitudedeg londeg",
    "elevation_m": "elevationm elevation elevm elev altitude altitudem zm",
    "elevation_km": "elevationkm elevkm zkm",
    "depth_m": "depth depthm localdepth sensordepth sensordepthm",
    "depth_km": "depthkm",
    "x_km": "xkm eastkm eastingkm",
    "y_km": "ykm northkm northingkm",
    "x_m": "xm eastm eastingm",
    "y_m": "ym northm northingm",
    "start": "starttime",
    "end": "endtime",
}
_COLUMNS = {heading: column for column, headings in _HEADINGS.items() for heading in headings.split()}
_COORDINATES = (("latitude", "longitude"), ("y_km", "x_km"), ("y_m", "x_m"))
_UNKNOWN = {"", "-", "--", "?", "NA", "N/A", "#N/A", "NAN", "NULL", "NONE"}
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}([,. ])[0-9]{3}(\1[0-9]{3})*(?!\1)[.,][0-9]+")
_HEADER_WITHIN_LINES = 50

Row = dict[str, str]
Surfaces = set[tuple[str, float] | None]


def read_csv(text: str) -> tuple[list[Entry], list[str]]:
    """The entries, and what is wrong with each row that had to be left out."""
    mistakes: list[str] = []
    rows = list(_rows(text, mistakes))
    surfaces = {_surface(row) for _, row in rows}
    listed: dict[tuple[object, ...], tuple[int, Entry]] = {}
    disputed = set()
    for number, row in rows:
        try:
            entry = _entry(row, surfaces)
        except UserError as error:
            mistakes.append(f"line {number}: {error} (station {row['station'][:30]!r})")
            continue
        if entry is None:
            continue
        key = (entry.network, entry.station, entry.location, entry.channel, entry.start_ns, entry.end_ns)
        first_number, first = listed.setdefault(key, (number, entry))
        if first.site != entry.site:
            disputed.add(key)
            mistakes.append(
                f"lines {first_number} and {number} put {entry.station} in different places; "
                "remove one, or tell them apart in a location column"
            )
    return [entry for key, (_, entry) in listed.items() if key not in disputed], mistakes


def _rows(text: str, mistakes: list[str]) -> Iterator[tuple[int, Row]]:
    lines = text.split("\n")
    header_index, delimiter, columns = _find_header(lines)
    body = "\n".join(_spaced(line, delimiter) for line in lines[header_index + 1 :])
    reader = csv.reader(StringIO(body), delimiter=delimiter, skipinitialspace=True)
    try:
        for written in reader:
            number = header_index + 1 + reader.line_num
            cells = [trimmed(cell) for cell in written]
            if not any(cells) or cells[0].startswith("#") or _columns(cells) == columns:
                continue
            if any("\n" in cell and column for cell, column in zip(written, columns, strict=False)):
                raise UserError(f"a quote that opens before line {number} is not closed; remove it")
            if any(cells[len(columns) :]):
                mistakes.append(
                    f"line {number} has {len(cells)} values under {len(columns)} headings; "
                    "if it has decimal commas, write decimal points or separate the columns with semicolons"
                )
                continue
            cells += [""] * (len(columns) - len(cells))
            yield number, {column: cell for column, cell in zip(columns, cells, strict=False) if column}
    except csv.Error as error:
        raise UserError(f"line {header_index + 1 + reader.line_num} is not CSV ({error})") from None


def _find_header(lines: list[str]) -> tuple[int, str, list[str | None]]:
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in ",;\t| ":
            cells = next(csv.reader([_spaced(line[:10_000].lstrip("#"), delimiter)], delimiter=delimiter), [])
            columns = _columns(cells)
            if "station" not in columns or not any(set(pair) <= set(columns) for pair in _COORDINATES):
                continue
            if twice := [column for column in columns if column and columns.count(column) > 1]:
                raise UserError(f"line {index + 1}: two columns hold the {twice[0]}; remove one")
            while not cells[len(columns) - 1].strip():
                columns.pop()
            return index, delimiter, columns
    raise UserError(
        "no line has the headings of a station list; start it with "
        "network,station,latitude,longitude,elevation_m or network,station,x_km,y_km, or give StationXML"
    )


def _spaced(line: str, delimiter: str) -> str:
    return " ".join(line.split()) if delimiter == " " else line


def _columns(cells: list[str]) -> list[str | None]:
    return [_COLUMNS.get(re.sub("[^a-z]", "", trimmed(cell).lower())) for cell in cells]


def trimmed(cell: str) -> str:
    """Without invisible characters, or the ="01" and '01 with which spreadsheets keep leading zeros."""
    plain = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", cell)).strip()
    return plain.removeprefix("=").strip("\"'").strip()


def _entry(row: Row, surfaces: Surfaces) -> Entry | None:
    site = _site(row, surfaces)
    if site is None:
        return None
    codes = [row.get(column, "") for column in ("network", "station", "location", "channel")]
    if len(codes[2]) > 2 and codes[2].isalpha():
        raise UserError("the location column is for codes such as 00; if it holds place names, rename it")
    try:
        network, station, location, channel = stream_id(*codes).split(".")
        epoch = {
            f"{edge}_ns": to_ns(datetime.fromisoformat(row[edge]))
            for edge in ("start", "end")
            if row.get(edge)
        }
    except ValueError as error:
        raise UserError(
            f"{str(error)[:120]}; write codes in letters and digits, and times as 2019-10-22T06:00:00"
        ) from None
    if not station:
        raise UserError("has coordinates but no station code; add it")
    if len(location) == 1 and location.isdigit():
        location = f"0{location}"  # A spreadsheet has dropped the zero.
    # An empty cell stands for the whole station, and "--" for the blank location code.
    own_location = location if codes[2] else None
    doubt = _height(row).doubt
    return Entry(site, network or None, station, own_location, channel or None, doubt=doubt, **epoch)


def _height(row: Row) -> Height:
    try:
        depth_m = _metres(row, "depth")
    except UserError as error:
        return replace(Height.listed(_metres(row, "elevation"), None), doubt=str(error))
    return Height.listed(_metres(row, "elevation"), depth_m)


def _metres(row: Row, name: str) -> float | None:
    kilometres = _number(row, f"{name}_km")
    return _number(row, f"{name}_m") if kilometres is None else 1000 * kilometres


def _surface(row: Row) -> tuple[str, float] | None:
    """The station and its elevation, if this row's sensor is not buried."""
    with suppress(UserError):
        height = _height(row)
        if height.elevation_m is not None and not height.depth_m:
            return row["station"], round(height.elevation_m)
    return None


def _site(row: Row, surfaces: Surfaces) -> Site | None:
    north_column, east_column = next(pair for pair in _COORDINATES if set(pair) <= set(row))
    north = _number(row, north_column)
    east = _number(row, east_column)
    if north is None and east is None:
        return None
    if north is None or east is None:
        raise UserError(f"has only one of {north_column} and {east_column}; give both, or neither")
    height = _height(row)
    # Most lists give the surface's elevation. Only a sensor on the surface can show that this one does not.
    above = (row["station"], round((height.elevation_m or 0) + height.depth_m))
    elevation_m = height.elevation_m if above in surfaces else height.buried_m
    if north_column == "latitude":
        return geographic_site(north, east, elevation_m)
    scale = 1000 if north_column == "y_km" else 1
    if max(abs(north), abs(east)) * scale > 1e8:
        raise UserError(f"{east_column} or {north_column} is larger than the Earth; check the unit")
    return Site(north * scale, east * scale, elevation_m, geographic=False)


def _number(row: Row, column: str) -> float | None:
    written = row.get(column, "")
    if written.upper() in _UNKNOWN:
        return None
    plain = written.replace("−", "-").removesuffix("°")
    if grouped := _GROUPED.fullmatch(plain):
        return float(plain.replace(grouped[1], "").replace(",", "."))
    if not _NUMBER.fullmatch(plain):
        raise UserError(f"{column} {written[:30]!r} is not a plain number; write it like -112.85")
    if column.endswith("_m") and _is_ambiguous(plain, row):
        raise UserError(f"{column} {written!r} may be thousands or decimals; write no thousands separator")
    return float(plain.replace(",", "."))


def _is_ambiguous(number: str, row: Row) -> bool:
    """1,642 metres, or 1.642 in a row that has decimal commas."""
    if _THOUSANDS.fullmatch(number):
        return True
    has_commas = any("," in row.get(column, "") for pair in _COORDINATES for column in pair)
    return has_commas and _THOUSANDS.fullmatch(number.replace(".", ",")) is not None
