"""Where the sensors are, from StationXML or a station list in CSV."""

import copy
import logging
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from tremord.config.text import decode, read_bytes
from tremord.core.errors import UserError
from tremord.core.streams import some, station_of
from tremord.stations.csv_list import read_csv
from tremord.stations.misplaced import at_placeholder, far_from_own_station, strays
from tremord.stations.responses import Responses, read_responses
from tremord.stations.site import Entry, Site
from tremord.stations.stationxml import read_stationxml

__all__ = ["Inventory", "Site", "load_inventory"]

_log = logging.getLogger("tremord")
_MAX_BYTES = 512 << 20
_MOST_SAID_AT_ONCE = 20
_PLACEHOLDER_NETWORKS = ("", "XX")


class Inventory:
    """What it does not believe, or has to make do with, it logs once for each station."""

    def __init__(
        self, entries: Iterable[Entry], responses: Responses | None = None, *, origin: str = "the inventory"
    ) -> None:
        self.responses = responses or Responses()
        self._origin = origin
        self._time_ns: int | None = None
        self._said: set[str] = set()
        self._doubts: dict[str, list[str]] = defaultdict(list)
        """By station code."""
        self._by_station: dict[str, list[Entry]] = {}
        believed = self._believed(list(entries))
        for entry in believed:
            self._by_station.setdefault(entry.station, []).append(entry)
        self._networks = {entry.network for entry in believed}
        # A data centre's whole inventory has hundreds. The rest are named if their station is looked up.
        for station in list(self._doubts)[:_MOST_SAID_AT_ONCE]:
            self._say(*self._doubts[station])

    @property
    def is_empty(self) -> bool:
        return not self._by_station

    def _believed(self, entries: list[Entry]) -> list[Entry]:
        doubts = {entry: entry.doubt for entry in entries if entry.doubt}
        unplaced = at_placeholder(entries)
        by_name: dict[str, list[Entry]] = defaultdict(list)
        for entry in entries:
            if entry in unplaced:
                doubts[entry] = "its position of 0, 0 is taken as unknown"
            else:
                by_name[entry.name].append(entry)
        for name, own in by_name.items():
            neighbours = (other[0].site for other_name, other in by_name.items() if other_name != name)
            for entry in far_from_own_station(own, neighbours):
                place = f"{entry.site.north:g}, {entry.site.east:g}"
                doubts[entry] = f"{place} is far from the station's other coordinates, which are used instead"
                unplaced.add(entry)
        for entry in entries:
            if entry in doubts:
                self._doubts[entry.station].append(f"{entry.name}: {doubts[entry]}")
        return [entry for entry in entries if entry not in unplaced]

    def at(self, time_ns: int) -> Self:
        """The same, but giving the sites of that time where no other is asked for."""
        dated = copy.copy(self)
        dated._time_ns = time_ns
        return dated

    def get(self, stream: str, time_ns: int | None = None) -> Site | None:
        """The site at that time, or the latest. A channel's own coordinates come before its station's."""
        _, station, location, channel = stream.split(".")
        time_ns = self._time_ns if time_ns is None else time_ns
        self._say(*self._doubts.get(station, ()))
        listed = self._listed(stream)
        entries = [entry for entry in listed if entry.location in (None, location)]
        if not entries and len({(entry.site.north, entry.site.east) for entry in listed}) == 1:
            # Converters lose location codes, and archives add them.
            entries = [entry for entry in listed if not (location and entry.location)]
        if not entries:
            return None

        def away_ns(entry: Entry) -> int:
            return 0 if time_ns is None else max(entry.start_ns - time_ns, time_ns + 1 - entry.end_ns, 0)

        def rank(entry: Entry) -> tuple[int, bool, bool, bool, int]:
            specific = (entry.channel == channel, entry.location is not None, entry.network is not None)
            return (-away_ns(entry), *specific, entry.start_ns)

        best = max(entries, key=rank)
        if away_ns(best):
            # Metadata often lags the hardware.
            self._say(f"{best.name}: no epoch holds the time of the data, so the nearest is used")
        return best.site

    def sites(self, streams: Iterable[str], time_ns: int | None = None) -> dict[str, Site]:
        """Of streams that are used together, all but those with no position or one far from all the rest."""
        sites = {stream: site for stream in streams if (site := self.get(stream, time_ns))}
        far = strays(set(sites.values()))
        for stream, site in sites.items():
            if site in far:
                place = f"{site.north:g}, {site.east:g}"
                self._say(f"{station_of(stream)}: {place} is far from all the others, and taken as unknown")
        return {stream: site for stream, site in sites.items() if site not in far}

    def name_missing(self, streams: Iterable[str], time_ns: int) -> None:
        if missing := sorted({station_of(stream) for stream in streams if not self.get(stream, time_ns)}):
            self._say(f"has no coordinates for {some(missing, _MOST_SAID_AT_ONCE)}; they still detect")

    def _listed(self, stream: str) -> list[Entry]:
        """The station's entries; under another network code, if the data's looks like a logger's default."""
        network, station = stream.split(".")[:2]
        namesakes = self._by_station.get(station, [])
        if own := [entry for entry in namesakes if entry.network in (None, network)]:
            return own
        if not namesakes or (network in self._networks and network not in _PLACEHOLDER_NETWORKS):
            return []
        names = sorted({entry.name for entry in namesakes})
        if len(names) > 1:
            self._say(f"{network}.{station} is not listed, and could be {' or '.join(names)}; add it")
            return []
        self._say(f"{network}.{station} is not listed, and is taken to be {names[0]}")
        return namesakes

    def _say(self, *messages: str) -> None:
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                _log.warning("%s: %s", self._origin, message)


def load_inventory(path: Path) -> Inventory:
    """Stations that are listed without coordinates are left out, and so, with a warning, are bad rows.

    If those are most of the file, it has been misread as a whole, and is refused.
    """
    text = decode(read_bytes(path, _MAX_BYTES))
    is_xml = text.lstrip().startswith("<")
    try:
        if "\0" in text:
            raise UserError("is not text; give StationXML, or save the station list as CSV")
        entries, mistakes = read_stationxml(text) if is_xml else read_csv(text)
        if len(mistakes) > len(entries):
            raise UserError(mistakes[0])
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    for mistake in dict.fromkeys(mistakes):
        _log.warning("%s: %s. Going on without it", path, mistake)
    inventory = Inventory(entries, read_responses(text) if is_xml else None, origin=str(path))
    if inventory.is_empty:
        raise UserError(
            f"{path}: has no station with coordinates; add some, or remove `inventory` from the config"
        )
    return inventory
