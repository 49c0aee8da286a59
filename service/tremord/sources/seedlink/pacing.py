"""Keeps the stations of a backlog together, so that what waits to be scanned fits in memory. No I/O.

SeisComP sends a backlog one record a station in turn. A station with few channels or small counts has more
time in a record, and runs hours ahead. Its records are dropped once it is too far in front, and are asked for
again when the slowest station draws near. Time windows would spare that traffic, but SeisComP never ends a
window in which a station has died, and that silence cannot be told from a slow link.
"""

from collections import deque
from dataclasses import dataclass, field

from tremord.core.limits import LEAD_SAMPLES, PACKET_OVERHEAD_SAMPLES
from tremord.core.packet import Packet
from tremord.core.streams import station_of
from tremord.core.times import NS_PER_S
from tremord.sources.seedlink.progress import FAR_NS

_LEAST_LEAD_NS = 120 * NS_PER_S
"""Latencies differ by less than this on a healthy live feed, where nothing is to be held back."""
_LONGEST_LEAD_NS = 23 * 3600 * NS_PER_S
"""The timeline takes a station that is a day ahead for one with a wrong clock."""
_DRAWS_NEAR_NS = _LEAST_LEAD_NS // 2
# A station is catching up while it gains this much data in this long a wait: three times real time.
_GAIN_NS = 30 * NS_PER_S
_GAIN_WAIT_S = 10
# A station has no more backlog once it has missed this many turns, and this many records on a small network.
_MISSED_TURNS = 8
_MISSED_RECORDS = 200
_MAX_STATIONS = 20_000


@dataclass(slots=True)
class _Station:
    newest_ns: int
    gained_ns: int
    gained_s: float
    """Its newest time when it had last gained `_GAIN_NS`, and the waiting time then."""
    heard_record: int = 0
    ahead: deque[tuple[int, int]] = field(default_factory=deque)
    """(end, size) of each packet that was passed on, and that the slowest station has not reached."""
    ahead_samples: int = 0
    held_from_ns: int | None = None


class Pacer:
    def __init__(self) -> None:
        self._stations: dict[str, _Station] = {}
        self._records = 0
        self._next_review = _MISSED_RECORDS
        self.slowest_ns: int | None = None
        """Where the slowest station stands that is catching up. One that is further behind has been left."""
        self.is_holding = False
        self.must_ask_again = False

    @property
    def is_spread_out(self) -> bool:
        """Some stations are far ahead of one that is still catching up."""
        newest_ns = max((station.newest_ns for station in self._stations.values()), default=0)
        return self.slowest_ns is not None and newest_ns > self.slowest_ns + _DRAWS_NEAR_NS

    def begin_connection(self, waited_s: float) -> None:
        """Every station gets its turns before any is left behind."""
        self.is_holding = False
        self.must_ask_again = False
        self._next_review = self._records + self._patience_records()
        for station in self._stations.values():
            station.heard_record = self._records
            station.gained_s = waited_s
            station.held_from_ns = None
        if (slowest_ns := self.slowest_ns) is not None:
            times_ns = (station.newest_ns for station in self._stations.values())
            self.slowest_ns = min([slowest_ns, *(each for each in times_ns if each > slowest_ns - FAR_NS)])

    def admits(self, packet: Packet, waited_s: float, now_ns: int) -> bool:
        """`waited_s` is the time spent so far in waiting for the server."""
        if packet.start_ns > now_ns + FAR_NS:  # A wrong clock, which nobody will catch up with.
            return True
        name = station_of(packet.stream)
        end_ns = packet.end_ns
        station = self._stations.get(name)
        if station is None:
            if len(self._stations) >= _MAX_STATIONS:
                return True
            station = self._stations[name] = _Station(end_ns, end_ns, waited_s)
            self._next_review += _MISSED_TURNS
        self._records += 1
        station.heard_record = self._records
        if self._records >= self._next_review:
            self.review(waited_s)
        if self._holds_back(station, packet.start_ns):
            return False
        size = len(packet.samples) + PACKET_OVERHEAD_SAMPLES
        station.ahead.append((end_ns, size))
        station.ahead_samples += size
        station.newest_ns = max(station.newest_ns, end_ns)
        if station.newest_ns >= station.gained_ns + _GAIN_NS:
            station.gained_ns = station.newest_ns
            station.gained_s = waited_s
        return True

    def _holds_back(self, station: _Station, start_ns: int) -> bool:
        if station.held_from_ns is not None:
            # All its channels wait, so that resuming by sequence number skips none; unless its clock is back.
            return start_ns > station.held_from_ns - _LONGEST_LEAD_NS
        if self.slowest_ns is None or start_ns < self.slowest_ns + _LEAST_LEAD_NS:
            return False
        has_had_its_share = station.ahead_samples * len(self._stations) > LEAD_SAMPLES
        if has_had_its_share or start_ns > self.slowest_ns + _LONGEST_LEAD_NS:
            station.held_from_ns = start_ns
            self.is_holding = True
        return station.held_from_ns is not None

    def review(self, waited_s: float) -> None:
        """Finds the slowest station anew, and whether it is time to ask for those held back."""
        stations = self._stations.values()
        self._next_review = self._records + len(stations)
        heard_since = self._records - self._patience_records()
        catching_up_ns = [
            station.newest_ns
            for station in stations
            if station.held_from_ns is None
            and station.heard_record > heard_since
            and station.gained_s > waited_s - _GAIN_WAIT_S
            and (self.slowest_ns is None or station.newest_ns >= self.slowest_ns)
        ]
        held_ns = [station.held_from_ns for station in stations if station.held_from_ns is not None]
        self.slowest_ns = min(catching_up_ns + held_ns, default=max(each.newest_ns for each in stations))
        self.must_ask_again = bool(held_ns) and self.slowest_ns >= min(held_ns) - _DRAWS_NEAR_NS
        for station in stations:
            while station.ahead and station.ahead[0][0] <= self.slowest_ns:
                station.ahead_samples -= station.ahead.popleft()[1]

    def _patience_records(self) -> int:
        return _MISSED_TURNS * len(self._stations) + _MISSED_RECORDS
