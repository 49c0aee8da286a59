"""How far each stream has been received, and so from where to ask again. No I/O, and no clock.

Resuming goes by time rather than by sequence number, because times mean the same on every server and
after its restart. The price is that times can be wrong, and that a dead station's stays old.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tremord.core.packet import Packet
from tremord.core.streams import station_of
from tremord.core.times import NS_PER_S
from tremord.sources.seedlink.listing import Held

FAR_NS = 600 * NS_PER_S
"""A time stamp further than this from the others is a long outage or a wild clock."""
_HOLE_NS = 120 * NS_PER_S
"""For how long a record that was overtaken is still asked for."""
_DEAD_S = 300
_BLIND_REACH_NS = 3600 * NS_PER_S
_MAX_STRETCHES = 8
_MAX_STREAMS = 20_000
_PACKETS_TO_BELIEVE = 3


@dataclass(slots=True)
class _Stream:
    newest_ns: int
    heard_s: float = 0
    before_leap_ns: int | None = None
    """Where it stood before it leapt far ahead, until another clock bears the leap out."""
    packets_since_leap: int = 0
    stretches: list[list[int]] = field(default_factory=list)
    """[start, end] of what has been received, the most recently extended last."""
    resent: list[list[int]] = field(default_factory=list)
    """The stretches as they were when this connection began."""

    def add(self, start_ns: int, end_ns: int, slack_ns: int) -> None:
        for stretch in reversed(self.stretches):
            if stretch[0] - slack_ns <= start_ns <= stretch[1] + slack_ns:
                stretch[1] = max(stretch[1], end_ns)
                break
        else:
            stretch = [start_ns, end_ns]
            self.stretches.append(stretch)
        if len(self.stretches) > 1:
            self._absorb_into(stretch, slack_ns)
        self.packets_since_leap += 1
        if start_ns > self.newest_ns + FAR_NS:
            self.before_leap_ns = self.newest_ns if self.before_leap_ns is None else self.before_leap_ns
            self.packets_since_leap = 1
        elif self.before_leap_ns is not None and self.before_leap_ns <= end_ns < self.newest_ns - FAR_NS:
            self.newest_ns, self.before_leap_ns = end_ns, None  # the clock has come back
        self.newest_ns = max(self.newest_ns, end_ns)

    def _absorb_into(self, stretch: list[int], slack_ns: int) -> None:
        apart = []
        for other in self.stretches:
            if stretch[0] <= other[0] <= stretch[1] + slack_ns:
                stretch[1] = max(stretch[1], other[1])
            else:
                apart.append(other)
        self.stretches = [*apart[1 - _MAX_STRETCHES :], stretch]

    def first_missing_ns(self) -> int:
        recent = (end for _, end in self.stretches if self.newest_ns - _HOLE_NS <= end < self.newest_ns)
        return min(recent, default=self.newest_ns)


@dataclass(frozen=True)
class ResumePoints:
    streams: Mapping[str, int]
    others_ns: int
    """For streams that have sent nothing yet."""
    front_ns: int
    """The furthest that a believable clock has got; in a backlog, the slowest that is catching up."""

    @property
    def has_stragglers(self) -> bool:
        """Some servers start all stations from the earliest time asked for, so a dead one costs them all."""
        return min([self.others_ns, *self.streams.values()]) < self.front_ns - FAR_NS

    def without_the_dead(self, held: Mapping[str, Held] | None) -> "ResumePoints":
        """A straggler keeps its place if the server has more of it; with no listing, up to an hour back."""

        def lifted(position_ns: int, newest_held_ns: int) -> int:
            if position_ns >= self.front_ns - FAR_NS:
                return position_ns
            if held is None:
                return max(position_ns, self.front_ns - _BLIND_REACH_NS)
            return position_ns if newest_held_ns > position_ns + NS_PER_S else self.front_ns

        ends_ns = {stream: each.end_ns for stream, each in (held or {}).items()}
        unheard = dict.fromkeys(ends_ns, self.others_ns)
        streams = {
            stream: lifted(at_ns, ends_ns.get(stream, 0))
            for stream, at_ns in {**unheard, **self.streams}.items()
        }
        return ResumePoints(streams, lifted(self.others_ns, 0), self.front_ns)


class Progress:
    def __init__(self, start_ns: int, positions: Mapping[str, int]) -> None:
        self.start_ns = start_ns
        self._streams = {
            stream: _Stream(at_ns, stretches=[[at_ns - FAR_NS, at_ns]]) for stream, at_ns in positions.items()
        }
        self.sequences: dict[str, int] = {}
        """The last sequence number of each NET.STA."""
        self.waited_s = 0.0
        """Time spent waiting for data that then came. It passes only while there is no backlog."""

    @property
    def is_untouched(self) -> bool:
        return not self._streams

    def is_resent(self, packet: Packet) -> bool:
        """Whether an earlier connection brought it. Other duplicates are faults, for the timeline."""
        stream = self._streams.get(packet.stream)
        if stream is None:
            return False
        for start_ns, end_ns in stream.resent:
            if start_ns <= packet.start_ns < end_ns and packet.time_ns(len(packet.samples) - 1) < end_ns:
                return True
        return False

    def add(self, packet: Packet, sequence: int) -> None:
        stream = self._streams.get(packet.stream)
        if stream is None:
            if len(self._streams) >= _MAX_STREAMS:
                return
            stream = self._streams[packet.stream] = _Stream(self.start_ns)
        stream.heard_s = self.waited_s
        stream.add(packet.start_ns, packet.end_ns, int(0.5 * NS_PER_S / packet.rate_hz))
        self.sequences[station_of(packet.stream)] = sequence

    def begin_connection(self, now_ns: int, slowest_ns: int | None = None) -> ResumePoints:
        """In a backlog, `slowest_ns` is where its slowest station stands: none is skipped past that."""
        self._follow_a_playback()
        self._confirm_leaps(now_ns)
        believed = [
            stream.newest_ns if stream.before_leap_ns is None else stream.before_leap_ns
            for stream in self._streams.values()
        ]
        front_ns = min(max(believed, default=self.start_ns), now_ns)
        common_ns = front_ns if slowest_ns is None else min(front_ns, slowest_ns)
        points = {}
        for name, stream in self._streams.items():
            stream.resent = [list(stretch) for stretch in stream.stretches]
            is_dead = self.waited_s - stream.heard_s > _DEAD_S
            points[name] = common_ns if is_dead else min(stream.first_missing_ns(), front_ns)
        others_ns = common_ns if self.waited_s > _DEAD_S else min(self.start_ns, front_ns)
        return ResumePoints(points, others_ns, common_ns)

    def _follow_a_playback(self) -> None:
        """If all that has come is from long before what was asked for, the server lives in the past."""
        heard = [stream for stream in self._streams.values() if stream.stretches]
        if heard and all(max(stream.stretches)[1] < stream.newest_ns - FAR_NS for stream in heard):
            for stream in heard:
                stream.newest_ns = stream.stretches[-1][1]
            self.start_ns = max(stream.newest_ns for stream in heard)

    def _confirm_leaps(self, now_ns: int) -> None:
        clocks_ns = {station_of(name): stream.newest_ns for name, stream in self._streams.items()}
        for name, stream in self._streams.items():
            if stream.before_leap_ns is None or stream.newest_ns > now_ns + FAR_NS:
                continue
            own = station_of(name)
            witnesses_ns = [now_ns, *(clock_ns for station, clock_ns in clocks_ns.items() if station != own)]
            borne_out = any(abs(stream.newest_ns - witness_ns) <= FAR_NS for witness_ns in witnesses_ns)
            if borne_out or (len(clocks_ns) == 1 and stream.packets_since_leap >= _PACKETS_TO_BELIEVE):
                stream.before_leap_ns = None
