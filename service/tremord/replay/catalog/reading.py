"""Reads a catalogue, in QuakeML or CSV, whatever the file is called."""

import re
import warnings
from io import BytesIO
from pathlib import Path
from typing import Any

from tremord.config.text import decode, read_bytes
from tremord.core.errors import UserError
from tremord.replay.catalog.csv_events import read_csv_events
from tremord.replay.catalog.event import Event
from tremord.stations.site import geographic_site

_MAX_BYTES = 500 << 20
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip file or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
}


def read_catalog(path: Path) -> list[Event]:
    """In order of time. An unreadable event is an error: without it, its alarm would count as new."""
    content = read_bytes(path, _MAX_BYTES)
    for mark, name in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise UserError(f"{path}: is {name}; save it as CSV or QuakeML")
    text = decode(content)
    try:
        events = _read_quakeml(text) if text.lstrip().startswith("<") else read_csv_events(text)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return sorted(events, key=lambda event: event.time_ns)


def _read_quakeml(text: str) -> list[Event]:
    from obspy import read_events

    # The text is decoded already, so the encoding that it declares no longer holds.
    undeclared = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            catalog = read_events(BytesIO(undeclared.encode()), format="QUAKEML")
        except Exception as error:  # ObsPy raises bare Exceptions.
            raise UserError(f"is not QuakeML ({str(error)[:160]})") from None
    # ObsPy only warns where it drops a whole event, or a number that it cannot read.
    for warning in caught:
        if re.search("event will be ignored|could not convert", str(warning.message), re.IGNORECASE):
            raise UserError(f"is not valid QuakeML, and would be read only in part ({warning.message})")
    return [_event(each) for each in catalog if each.event_type != "not existing"]


def _event(quake: Any) -> Event:
    origin = _preferred(quake.origins, quake.preferred_origin_id)
    magnitude = _preferred(quake.magnitudes, quake.preferred_magnitude_id)
    size = None if magnitude is None else magnitude.mag
    if origin is None or origin.time is None:
        times_ns = [pick.time.ns for pick in quake.picks if pick.time is not None]
        if not times_ns:
            raise UserError(f"event {quake.resource_id} has neither an origin time nor a pick")
        return Event(min(times_ns), magnitude=size)
    epicentre = None
    if origin.latitude is not None and origin.longitude is not None:
        epicentre = geographic_site(float(origin.latitude), float(origin.longitude), None)
    return Event(origin.time.ns, epicentre, None if origin.depth is None else origin.depth / 1000, size)


def _preferred(candidates: list[Any], preferred_id: object) -> Any:
    """ObsPy's own look-up is global, and would find a namesake in another event."""
    named = (each for each in candidates if str(each.resource_id) == str(preferred_id))
    return next(named, candidates[0] if candidates else None)
