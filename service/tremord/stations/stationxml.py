"""Coordinates from StationXML, without ObsPy, which is slow to import and builds every response."""

from datetime import datetime
from io import StringIO
from xml.etree.ElementTree import Element, ParseError, iterparse

from tremord.core.errors import UserError
from tremord.core.times import to_ns
from tremord.stations.site import Entry, geographic_site


def read_stationxml(text: str) -> list[Entry]:
    if "<!ENTITY" in text:
        raise UserError("declares XML entities, which StationXML never does; export it again")
    entries: list[Entry] = []
    network = None
    try:
        events = iterparse(StringIO(text.lstrip()), events=("start", "end"))
        if _tag(next(events)[1]) != "FDSNStationXML":
            raise UserError("is XML but not FDSN StationXML; convert it, or give a CSV station list")
        for event, element in events:
            if (event, _tag(element)) == ("start", "Network"):
                network = _code(element, "code")
            elif (event, _tag(element)) == ("end", "Station"):
                entries += _station_entries(network, element)
                element.clear()
    except ParseError as error:
        raise UserError(
            f"is not well-formed XML ({error}); it may be cut short, so export it again"
        ) from None
    return entries


def _station_entries(network: str | None, station: Element) -> list[Entry]:
    code = _code(station, "code")
    entries = []
    for element in (station, *station.iterfind("{*}Channel")):
        try:
            latitude, longitude, elevation_m = (
                _number(element, name) for name in ("Latitude", "Longitude", "Elevation")
            )
            # Writers put 0, 0 where they have no coordinates.
            if latitude is None or longitude is None or latitude == longitude == 0:
                continue
            # A channel's elevation should be the sensor's, but many files repeat the surface's.
            if elevation_m is not None and elevation_m == _number(station, "Elevation"):
                elevation_m -= _number(element, "Depth") or 0
            site = geographic_site(latitude, longitude, elevation_m)
            epoch = {
                field: to_ns(datetime.fromisoformat(written.strip()))
                for field, name in (("start_ns", "startDate"), ("end_ns", "endDate"))
                if (written := element.get(name) or station.get(name))
            }
        except ValueError as error:
            raise UserError(f"station {f'{network}.{code}'[:30]!r}: {str(error)[:200]}") from None
        if element is station:
            entries.append(Entry(site, network, code, None, None, **epoch))
        else:
            location = _code(element, "locationCode").replace("--", "")
            entries.append(Entry(site, network, code, location, _code(element, "code"), **epoch))
    return entries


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
