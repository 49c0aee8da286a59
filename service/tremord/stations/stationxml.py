"""Coordinates from StationXML, without ObsPy, which is slow to import and builds every response."""

from datetime import datetime
from io import StringIO
from xml.etree.ElementTree import Element, ParseError, iterparse

from tremord.core.errors import UserError
from tremord.core.streams import stream_id
from tremord.core.times import to_ns
from tremord.stations.site import Entry, Height, geographic_site


def read_stationxml(text: str) -> tuple[list[Entry], list[str]]:
    """The entries, and what is wrong with each that had to be left out."""
    if "<!ENTITY" in text:
        raise UserError("declares XML entities, which StationXML never does; export it again")
    entries: list[Entry] = []
    mistakes = []
    network = None
    try:
        events = iterparse(StringIO(text.lstrip()), events=("start", "end"))
        if _tag(next(events)[1]) != "FDSNStationXML":
            raise UserError("is XML but not FDSN StationXML; convert it, or give a CSV station list")
        for event, element in events:
            if (event, _tag(element)) == ("start", "Network"):
                network = _code(element, "code")
            elif (event, _tag(element)) == ("end", "Station"):
                for part in (element, *element.iterfind("{*}Channel")):
                    try:
                        if entry := _entry(network, element, part):
                            entries.append(entry)
                    except ValueError as error:
                        name = f"{network}.{_code(element, 'code')}"
                        mistakes.append(f"station {name[:30]!r}: {str(error)[:200]}")
                element.clear()
    except ParseError as error:
        raise UserError(
            f"is not well-formed XML ({error}); it may be cut short, so export it again"
        ) from None
    return entries, mistakes


def _entry(network: str | None, station: Element, element: Element) -> Entry | None:
    """`element` is the station itself, or one of its channels."""
    latitude = _number(element, "Latitude")
    longitude = _number(element, "Longitude")
    if latitude is None or longitude is None:
        return None
    height = Height.listed(_number(element, "Elevation"), _number(element, "Depth"))
    # A channel's elevation should be the sensor's, but many files repeat the surface's.
    is_of_surface = height.elevation_m == _number(station, "Elevation")
    site = geographic_site(latitude, longitude, height.buried_m if is_of_surface else height.elevation_m)
    epoch = {
        field: to_ns(datetime.fromisoformat(written.strip()))
        for field, name in (("start_ns", "startDate"), ("end_ns", "endDate"))
        if (written := element.get(name) or station.get(name))
    }
    is_channel = element is not station
    codes = (element.get("locationCode", ""), element.get("code", "")) if is_channel else ("", "")
    network, code, location, channel = stream_id(network or "", station.get("code", ""), *codes).split(".")
    if is_channel:
        return Entry(site, network, code, location, channel, doubt=height.doubt, **epoch)
    return Entry(site, network, code, None, None, doubt=height.doubt, **epoch)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _code(element: Element, attribute: str) -> str:
    return element.get(attribute, "").strip().upper()


def _number(element: Element, name: str) -> float | None:
    written = (element.findtext(f"{{*}}{name}") or "").strip()
    try:
        return float(written) if written else None
    except ValueError:
        raise UserError(f"{name} {written[:30]!r} is not a number; write it with a decimal point") from None
