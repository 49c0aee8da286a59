"""A client's commands, turned into replies and into what it asks for. No I/O."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase

from tremord import __version__
from tremord.core.times import to_ns
from tremord.playback.record_buffer import RecordBuffer
from tremord.sources.mseed import source_id_of

SOFTWARE = f"SeedLink v4.0 (tremord/{__version__}) :: SLPROTO:4.0 SLPROTO:3.1 CAP NSWILDCARD BATCH"
ORGANIZATION = "tremord playback"
V3_SEQUENCES = 1 << 24
V3_RECORD_BYTES = 512
_MAX_STATIONS = 10_000
_MAX_SELECTORS = 100
_PATTERN = re.compile(r"[A-Z0-9_*?-]{1,50}")
_SELECTOR_V3 = re.compile(r"(!?)(?:([A-Z0-9?-]{2})?([A-Z0-9?]{3})(?:\.([DECOTL?]))?|\.?([DECOTL]))")
_SELECTOR_V4 = re.compile(r"(!?)([A-Z0-9_*?-]{1,50})(?:\.([A-Z0-9*?]{1,2}))?(:NATIVE)?")


def station_id(stream: str) -> str:
    return "_".join(stream.split(".")[:2])


def channel_id(stream: str) -> str:
    """LOC_B_S_SS, which version 4 calls the stream id."""
    return source_id_of(stream).split("_", 2)[2]


class _Refused(Exception):
    """Its arguments are version 4's error code and a description."""


@dataclass(frozen=True)
class _Selector:
    excludes: bool
    channel_ids: tuple[str, ...]
    format_code: str

    def matches(self, stream: str, version: int) -> bool:
        named = any(fnmatchcase(channel_id(stream), pattern) for pattern in self.channel_ids)
        return named and fnmatchcase(f"{version}D", f"{self.format_code}*")


@dataclass
class Request:
    """What is asked of the stations that match one pattern."""

    stations: str
    selectors: list[_Selector] = field(default_factory=list)
    first_sequence: int | None = None
    """None for the next record to arrive."""
    start_ns: int | None = None
    end_ns: int | None = None

    def selects(self, stream: str, version: int) -> bool:
        hits = [selector.excludes for selector in self.selectors if selector.matches(stream, version)]
        return not any(hits) and (bool(hits) or all(selector.excludes for selector in self.selectors))


class Handshake:
    def __init__(self, buffer: RecordBuffer) -> None:
        self._buffer = buffer
        self._multistation = self._batch = self._begun = False
        self._current: Request | None = Request("*")
        self.protocol = 3
        self.requests: list[Request] = []
        self.dial_up = False
        self.done = False

    def request_for(self, stream: str, version: int) -> Request | None:
        """The first request that names a station is the one that counts for it."""
        station = station_id(stream)
        request = next((each for each in self.requests if fnmatchcase(station, each.stations)), None)
        return request if request and request.selects(stream, version) else None

    def answer(self, verb: str, arguments: list[str]) -> bytes:
        """For any command, in upper case, but INFO and BYE."""
        if verb == "HELLO":
            return f"{SOFTWARE}\r\n{ORGANIZATION}\r\n".encode()
        if verb == "CAT" and self.protocol == 3:
            stations = sorted({tuple(stream.split(".")[:2]) for stream in self._buffer.streams})
            return "".join(f"{network:2} {station:5}\r\n" for network, station in stations).encode() + b"END"
        quiet = self._batch
        try:
            self._obey(verb, arguments)
            reply = "" if self.done else "OK\r\n"
        except _Refused as refusal:
            reply = f"ERROR {' '.join(refusal.args)}\r\n" if self.protocol == 4 else "ERROR\r\n"
        return b"" if quiet else reply.encode()

    def _obey(self, verb: str, arguments: list[str]) -> None:
        commands: dict[str, Callable[[list[str]], None]]
        commands = {"SLPROTO": self._slproto, "STATION": self._station, "END": self._end}
        if self.protocol == 4:
            commands |= {"SELECT": self._select_v4, "DATA": self._data_v4, "ENDFETCH": self._end}
        else:
            commands |= {"SELECT": self._select_v3, "TIME": self._time_v3}
            commands |= {"DATA": self._data_v3, "FETCH": self._data_v3}
        if verb in commands:
            commands[verb](arguments)
            self.dial_up |= verb in ("FETCH", "ENDFETCH")
        elif verb == "BATCH" and self.protocol == 3:
            self._batch = True
        elif verb != ("USERAGENT" if self.protocol == 4 else "CAPABILITIES"):
            raise _Refused("UNSUPPORTED", "unknown command")
        self._begun = True

    def _slproto(self, arguments: list[str]) -> None:
        if self._begun:
            raise _Refused("UNEXPECTED", "SLPROTO must come first")
        if arguments not in (["4.0"], ["3.1"], ["3.0"]):
            raise _Refused("UNSUPPORTED", "versions 3.1 and 4.0 are spoken here")
        self.protocol = int(arguments[0][0])

    def _station(self, arguments: list[str]) -> None:
        self._multistation = True
        self._current = None
        _expect(arguments, 1, 1 if self.protocol == 4 else 2)
        pattern = arguments[0] if self.protocol == 4 else f"{[*arguments, '*'][1]}_{arguments[0]}"
        if not _PATTERN.fullmatch(pattern):
            raise _Refused("ARGUMENTS", "not a station pattern")
        if len(self.requests) >= _MAX_STATIONS:
            raise _Refused("LIMIT", "too many stations")
        # Version 3 clients name a station again for each of its channels.
        named = (request for request in self.requests if request.stations == pattern)
        self._current = next(named, None) if self.protocol == 3 else None
        if self._current is None:
            self._current = Request(pattern)
            self.requests.append(self._current)

    def _request(self) -> Request:
        if self._current is None:
            raise _Refused("UNEXPECTED", "the last STATION was refused")
        return self._current

    def _add(self, selectors: list[_Selector]) -> None:
        if len(self._request().selectors) + len(selectors) > _MAX_SELECTORS:
            raise _Refused("LIMIT", "too many selectors")
        self._request().selectors += selectors

    def _select_v3(self, arguments: list[str]) -> None:
        _expect(arguments, 0, 1)
        if not arguments:
            self._request().selectors.clear()
            return
        negation, location, channel, kind, kind_alone = _match(_SELECTOR_V3, arguments[0])
        # Version 3 pads a blank location with spaces, which ? matches.
        locations = {"": ["*"], "??": ["*"], "--": [""]}.get(location, [location, location.rstrip("?")])
        channel_ids = tuple(f"{each}_{'_'.join(channel or '???')}" for each in locations)
        self._add([_Selector(bool(negation), channel_ids, f"?{kind or kind_alone}")])

    def _select_v4(self, arguments: list[str]) -> None:
        _expect(arguments, 1, _MAX_SELECTORS)
        parsed = [_match(_SELECTOR_V4, argument) for argument in arguments]
        self._add([_Selector(bool(negation), (pattern,), code) for negation, pattern, code, _ in parsed])

    def _data_v3(self, arguments: list[str]) -> None:
        _expect(arguments, 0, 2)
        sequence = None
        if arguments:
            newest = self._buffer.next_sequence
            sequence = newest - (newest - _number(arguments[0], 16)) % V3_SEQUENCES
        # A number that maps to before the first was never given out by this run of the server.
        self._ask(sequence if sequence is None or sequence >= 0 else None, arguments[1:])

    def _time_v3(self, arguments: list[str]) -> None:
        _expect(arguments, 1, 2)
        self._ask(0, arguments)

    def _data_v4(self, arguments: list[str]) -> None:
        _expect(arguments, 0, 3)
        sequence = None if not arguments else 0 if arguments[0] == "ALL" else _number(arguments[0], 10)
        self._ask(sequence, arguments[1:])

    def _ask(self, sequence: int | None, times: list[str]) -> None:
        request = self._request()
        request.start_ns, request.end_ns = [*map(_time_ns, times), None, None][:2]
        request.first_sequence = sequence
        if self.protocol == 3 and not self._multistation:
            self._end([])

    def _end(self, arguments: list[str]) -> None:
        _expect(arguments, 0, 0)
        if not self._multistation:
            self.requests = [self._request()]
        self.done = True


def _expect(arguments: list[str], fewest: int, most: int) -> None:
    if not fewest <= len(arguments) <= most:
        raise _Refused("ARGUMENTS", "wrong number of arguments")


def _match(selector: re.Pattern[str], text: str) -> tuple[str, ...]:
    if not (match := selector.fullmatch(text)):
        raise _Refused("ARGUMENTS", "not a selector")
    return match.groups("")


def _number(text: str, base: int) -> int:
    try:
        if (number := int(text, base)) >= 0:
            return number
    except ValueError:
        pass
    raise _Refused("ARGUMENTS", "not a sequence number")


def _time_ns(text: str) -> int:
    try:
        if "," not in text:
            return to_ns(datetime.fromisoformat(text))
        year, month, day, hour, minute, second = text.split(",")
        moment = datetime(int(year), int(month), int(day), int(hour), int(minute), tzinfo=UTC)
        if 0 <= float(second) <= 60:
            return to_ns(moment) + round(float(second) * 1e9)
    except (ValueError, OverflowError):
        pass
    raise _Refused("ARGUMENTS", "not a time")
