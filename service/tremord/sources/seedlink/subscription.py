"""Asks a server for the selected streams, making do with whatever it allows."""

import logging
from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from tremord.core.faults import FaultLog
from tremord.core.streams import Selection, some, station_of
from tremord.core.times import NS_PER_S, to_datetime
from tremord.sources.seedlink.connection import Connection, LinkError
from tremord.sources.seedlink.progress import ResumePoints

_log = logging.getLogger(__name__)
_V3_SEQUENCES = 1 << 24
_FEW_STATIONS = 8
"""Up to this many, asking one by one takes hardly longer than fetching the listing first."""


@dataclass(frozen=True)
class _Wish:
    station: str
    """NET.STA, perhaps with wildcards."""
    channels: tuple[str, ...]
    """LOC.CHA patterns."""
    start_ns: int


@dataclass(frozen=True)
class _Grant:
    """What the server accepted of a wish."""

    selectors: list[str]
    by_time: bool


class AskAgain(Exception):
    """A fresh handshake is needed at once, though nothing is wrong with the link."""


class Subscriber:
    """Remembers from one connection to the next what the server refuses."""

    def __init__(self, selection: Selection, faults: FaultLog, origin: str) -> None:
        self._selection, self._faults, self._origin = selection, faults, origin
        self._timeless: set[str] = set()
        self._ever_refused: set[str] = set()
        self._takes_all_at_once = True
        self.refuses_wildcards = False
        self.subscribed: set[str] = set()
        self.refused: list[str] = []
        """The stations that the last handshake got, and those that it did not."""

    @property
    def needs_listing(self) -> bool:
        """To name the stations that a wildcard stands for, or to ask for many without awaiting each reply."""
        stations = {station_of(pattern) for pattern in self._selection.patterns}
        return self.refuses_wildcards or len(stations) > _FEW_STATIONS

    async def subscribe(
        self,
        connection: Connection,
        points: ResumePoints,
        sequences: Mapping[str, int],
        listed: Set[str] | None,
    ) -> None:
        """Ends the handshake, after which data flows. `listed` stations take the place of wildcards."""
        names = set(listed or ())
        if listed is None and self.refuses_wildcards:
            names = {station_of(stream) for stream in points.streams}
        # A sequence number belongs to one station, so where times are refused a wildcard cannot resume.
        names |= {name for name in sequences if any(fnmatchcase(name, each) for each in self._timeless)}
        wishes = _wishes(self._selection, names, points)
        if listed is not None:
            wishes = [wish for wish in wishes if not _has_wildcards(wish.station)]
        self.subscribed = set()
        self.refused = []
        # A wish is sure to be granted if its station is listed, and one just like it has been.
        granted: dict[tuple[str, ...], _Grant] = {}
        sure = []
        for wish in wishes:
            if wish.channels in granted and wish.station in (listed or ()) and self._takes_all_at_once:
                sure += _commands(wish, granted[wish.channels], sequences, connection.protocol)
                self.subscribed.add(wish.station)
            elif grant := await self._ask_for(connection, wish, sequences, names):
                granted[wish.channels] = grant
                self.subscribed.add(wish.station)
        if sure:
            # Stays so if the server falls silent instead of refusing.
            self._takes_all_at_once = False
            if not await connection.ask_at_once(sure):
                raise AskAgain
            self._takes_all_at_once = True
        if not wishes:
            raise LinkError(f"the server lists no station that matches {self._selection}; check `streams`")
        if not self.subscribed:
            raise LinkError(f"the server refused every station ({some(self.refused)}); check `streams`")
        connection.send("END")

    async def would_grant_more(self, connection: Connection, listed: Set[str] | None) -> bool:
        """Whether a station has appeared, or is no longer refused. For a connection that carries no data."""
        for station in sorted({*(listed or ()), *self.refused} - self.subscribed):
            if not await connection.ask(_station_command(station, connection.protocol)):
                return True
        return False

    async def _ask_for(
        self, connection: Connection, wish: _Wish, sequences: Mapping[str, int], named: set[str]
    ) -> _Grant | None:
        if refusal := await connection.ask(_station_command(wish.station, connection.protocol)):
            if _has_wildcards(wish.station) and not self.refuses_wildcards:
                self.refuses_wildcards = True
                raise AskAgain
            self._refuse(wish.station, refusal)
            return None
        selectors = []
        for selector in dict.fromkeys(
            map(_selector_v4 if connection.protocol == 4 else _selector_v3, wish.channels)
        ):
            if refusal := await connection.ask(f"SELECT {selector}"):
                self._note(
                    "refused_channel", f"refused the channels {selector} of {wish.station} ({refusal})"
                )
            else:
                selectors.append(selector)
        if not (refusal := await connection.ask(_time_command(wish.start_ns, connection.protocol))):
            self._timeless.discard(wish.station)
            return _Grant(selectors, by_time=True)
        self._note(
            "refused_time", f"refused a start time ({refusal}); resuming by sequence number where possible"
        )
        if _has_wildcards(wish.station) and wish.station not in self._timeless:
            self._timeless.add(wish.station)
            if any(fnmatchcase(name, wish.station) for name in sequences.keys() - named):
                raise AskAgain
        if (last := sequences.get(wish.station)) is not None:
            if not (refusal := await connection.ask(_sequence_command(last, connection.protocol))):
                return _Grant(selectors, by_time=False)
            message = f"cannot resume {wish.station} ({refusal}); going on from its newest data"
            self._note("lost_sequence", message)
            # The others' numbers may be refused as well, which has to be heard.
            self._takes_all_at_once = False
        if refusal := await connection.ask("DATA"):
            self._refuse(wish.station, refusal)
            return None
        return _Grant(selectors, by_time=False)

    def _refuse(self, station: str, refusal: str) -> None:
        self.refused.append(station)
        if station not in self._ever_refused and ("refused_station", self._origin) in self._faults.counts:
            # The fault log speaks once for each server, and every station has to be named.
            _log.warning("%s: refused %s too (%s)", self._origin, station, refusal)
        self._ever_refused.add(station)
        self._note("refused_station", f"refused {station} ({refusal}); the other stations go on")

    def _note(self, kind: str, message: str) -> None:
        self._faults.note(kind, self._origin, message)


def _commands(wish: _Wish, grant: _Grant, sequences: Mapping[str, int], protocol: int) -> list[str]:
    if grant.by_time:
        start = _time_command(wish.start_ns, protocol)
    else:
        start = _sequence_command(sequences[wish.station], protocol) if wish.station in sequences else "DATA"
    return [_station_command(wish.station, protocol), *(f"SELECT {each}" for each in grant.selectors), start]


def _station_command(name: str, protocol: int) -> str:
    network, station = name.split(".")
    return f"STATION {network}_{station}" if protocol == 4 else f"STATION {station} {network}"


def _time_command(start_ns: int, protocol: int) -> str:
    # A second early: version 3 counts whole seconds, and servers differ on a record that ends then.
    start = to_datetime(start_ns - NS_PER_S)
    return f"DATA ALL {start:%Y-%m-%dT%H:%M:%S}Z" if protocol == 4 else f"TIME {start:%Y,%m,%d,%H,%M,%S}"


def _sequence_command(last: int, protocol: int) -> str:
    return f"DATA {last + 1}" if protocol == 4 else f"DATA {(last + 1) % _V3_SEQUENCES:06X}"


def _has_wildcards(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def _wishes(selection: Selection, names: set[str], points: ResumePoints) -> list[_Wish]:
    """Named stations first. A server obeys only the first pattern that matches a station, so each carries
    the channels and the start time of any other that might share a station with it."""
    channels: dict[str, list[str]] = {name: [] for name in sorted(names)}
    for pattern in selection.patterns:
        if _has_wildcards(station_of(pattern)) or selection.reaches(station_of(pattern)):
            channels.setdefault(station_of(pattern), []).append(pattern.split(".", 2)[2])
    starts_ns: dict[str, int] = {}
    for stream, start_ns in points.streams.items():
        starts_ns[station_of(stream)] = min(start_ns, starts_ns.get(station_of(stream), start_ns))
    wild = [station for station in channels if _has_wildcards(station)]
    wishes = []
    for station in sorted(channels, key=_has_wildcards):
        sharing = [station, *(other for other in wild if _may_share(station, other))]
        wish = _Wish(
            station,
            tuple(channel for each in sharing for channel in channels[each]),
            starts_ns.get(station, points.others_ns),
        )
        if station in wild:
            covered = (at_ns for name, at_ns in starts_ns.items() if fnmatchcase(name, station))
            wish = replace(wish, start_ns=min([points.others_ns, *covered]))
        wishes.append(wish)
    return wishes


def _may_share(one: str, other: str) -> bool:
    return all(
        fnmatchcase(a, b) or fnmatchcase(b, a) or (_has_wildcards(a) and _has_wildcards(b))
        for a, b in zip(one.split("."), other.split("."), strict=True)
    )


def _three_letters(channel: str) -> str:
    """A pattern of exactly three letters that matches every SEED channel that this one does."""
    head, star, _ = channel.partition("*")
    tail = channel.rpartition("*")[2] if star else ""
    letters = head + "?" * (3 - len(head) - len(tail)) + tail
    return letters if len(letters) == 3 and letters.replace("?", "A").isalnum() else "???"


def _selector_v3(pattern: str) -> str:
    """Servers disagree on how to write a blank location, so that is left open, and filtered on arrival."""
    location, channel = pattern.split(".")
    return (location if len(location) == 2 and location.isalnum() else "") + _three_letters(channel)


def _selector_v4(pattern: str) -> str:
    location, channel = pattern.split(".")
    return f"{location}_{channel if channel == '*' or '_' in channel else '_'.join(_three_letters(channel))}"
