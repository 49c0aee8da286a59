"""Where the sensors are, from StationXML or a station list in CSV."""

from collections.abc import Iterable
from pathlib import Path

from tremord.config.text import decode, read_bytes
from tremord.core.errors import UserError
from tremord.stations.csv_list import read_csv
from tremord.stations.responses import Responses, read_responses
from tremord.stations.site import Entry, Site
from tremord.stations.stationxml import read_stationxml

__all__ = ["Inventory", "Site", "load_inventory"]

_MAX_BYTES = 512 << 20


class Inventory:
    def __init__(self, entries: Iterable[Entry], responses: Responses | None = None) -> None:
        self.responses = responses or Responses()
        self._by_station: dict[str, list[Entry]] = {}
        for entry in entries:
            self._by_station.setdefault(entry.station, []).append(entry)

    def get(self, stream: str, time_ns: int | None = None) -> Site | None:
        """The site at that time, or the latest. A channel's own coordinates come before its station's."""
        network, station, location, channel = stream.split(".")
        entries = [
            entry
            for entry in self._by_station.get(station, ())
            if entry.network in (None, network) and entry.location in (None, location)
        ]
        if not entries:
            return None

        def rank(entry: Entry) -> tuple[int, bool, bool, bool, int]:
            # Metadata often lags the hardware, so the nearest epoch stands in when none covers the time.
            away_ns = 0 if time_ns is None else max(entry.start_ns - time_ns, time_ns + 1 - entry.end_ns, 0)
            specific = (entry.channel == channel, entry.location is not None, entry.network is not None)
            return (-away_ns, *specific, entry.start_ns)

        return max(entries, key=rank).site


def load_inventory(path: Path) -> Inventory:
    """Stations that are listed without coordinates are left out."""
    text = decode(read_bytes(path, _MAX_BYTES))
    try:
        if "\0" in text:
            raise UserError("is not text; give StationXML, or save the station list as CSV")
        entries = read_stationxml(text) if text.lstrip().startswith("<") else read_csv(text)
        if not entries:
            raise UserError(
                "has no station with coordinates; add some, or remove `inventory` from the config"
            )
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return Inventory(entries, read_responses(text) if text.lstrip().startswith("<") else None)
