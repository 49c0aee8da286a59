"""Asks a server for the selected streams, making do with whatever it allows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from tremord.core.faults import FaultLog
from tremord.core.streams import Selection, station_of
from tremord.core.times import NS_PER_S, to_datetime
from tremord.sources.seedlink.connection import Connection, LinkError
from tremord.sources.seedlink.progress import ResumePoints

_V3_SEQUENCES = 1 << 24


@dataclass(frozen=True)
class _Wish:
    station: str
    """NET.STA, perhaps with wildcards."""
    channels: tuple[str, ...]
    """LOC.CHA patterns."""
    start_ns: int


class AskAgain(Exception):
    """The server refused something that a fresh handshake can work around."""


class Subscriber:
    """Remembers from one connection to the next what the server refuses."""

    def __init__(self, selection: Selection, faults: FaultLog, origin: str) -> None:
        self._selection, self._faults, self._origin = selection, faults, origin
        self._timeless: set[str] = set()
        self.needs_names = False
        """The server refuses wildcards, so stations have to be named from its listing."""
        self.refused: list[str] = []
        """The stations that the last handshake did not get."""

    async def subscribe(
        self,
        connection: Connection,
        points: ResumePoints,
        sequences: Mapping[str, int],
        listed: Iterable[str],
    ) -> None:
        """Ends the handshake, after which data flows."""
        # A sequence number belongs to one station, so where times are refused a wildcard cannot resume.
        names = {station_of(stream) for stream in listed}
        names |= {name for name in sequences if any(fnmatchcase(name, each) for each in self._timeless)}
        wishes = _wishes(self._selection, names, points)
        self.refused = []
        for wish in wishes:
            await self._ask_for(connection, wish, sequences, names)
        if len(self.refused) == len(wishes):
            raise LinkError(
                f"the server refused every station ({', '.join(self.refused[:5])}); check `streams`"
            )
        connection.send("END")

    async def _ask_for(
        self, connection: Connection, wish: _Wish, sequences: Mapping[str, int], named: set[str]
    ) -> None:
        network, station = wish.station.split(".")
        v4 = connection.protocol == 4
        if refusal := await connection.ask(
            f"STATION {network}_{station}" if v4 else f"STATION {station} {network}"
        ):
            if _has_wildcards(wish.station) and not self.needs_names:
                self.needs_names = True
                raise AskAgain
            self._note("refused_station", f"refused {wish.station} ({refusal}); the other stations go on")
            self.refused.append(wish.station)
            return
        for selector in dict.fromkeys(map(_selector_v4 if v4 else _selector_v3, wish.channels)):
            if refusal := await connection.ask(f"SELECT {selector}"):
                self._note(
                    "refused_channel", f"refused the channels {selector} of {wish.station} ({refusal})"
                )
        # A second early: version 3 counts whole seconds, and servers differ on a record that ends then.
        start = to_datetime(wish.start_ns - NS_PER_S)
        by_time = f"DATA ALL {start:%Y-%m-%dT%H:%M:%S}Z" if v4 else f"TIME {start:%Y,%m,%d,%H,%M,%S}"
        if not (refusal := await connection.ask(by_time)):
            self._timeless.discard(wish.station)
            return
        self._note(
            "refused_time", f"refused a start time ({refusal}); resuming by sequence number where possible"
        )
        if _has_wildcards(wish.station) and wish.station not in self._timeless:
            self._timeless.add(wish.station)
            if any(fnmatchcase(name, wish.station) for name in sequences.keys() - named):
                raise AskAgain
        await self._ask_by_sequence(connection, wish.station, sequences.get(wish.station))

    async def _ask_by_sequence(self, connection: Connection, station: str, last: int | None) -> None:
        if last is not None:
            number = str(last + 1) if connection.protocol == 4 else f"{(last + 1) % _V3_SEQUENCES:06X}"
            if not (refusal := await connection.ask(f"DATA {number}")):
                return
            self._note("lost_sequence", f"cannot resume {station} ({refusal}); going on from its newest data")
        if refusal := await connection.ask("DATA"):
            self._note("refused_station", f"refused {station} ({refusal}); the other stations go on")
            self.refused.append(station)

    def _note(self, kind: str, message: str) -> None:
        self._faults.note(kind, self._origin, message)


def _has_wildcards(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def _wishes(selection: Selection, names: set[str], points: ResumePoints) -> list[_Wish]:
    """Named stations first. A server obeys only the first pattern that matches a station, so each carries
    the channels and the start time of any other that might share a station with it."""
    channels: dict[str, list[str]] = {name: [] for name in sorted(names)}
    for pattern in selection.patterns:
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
