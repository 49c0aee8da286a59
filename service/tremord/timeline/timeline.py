"""Lays all of a detector's channels on one clock."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tremord.core.faults import FaultLog
from tremord.core.limits import MAX_CHANNELS
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.core.times import NS_PER_S
from tremord.timeline.channel import Channel
from tremord.timeline.frames import Frames, Grid
from tremord.timeline.inbox import NEVER_NS
from tremord.timeline.resampling import integrate
from tremord.timeline.twins import COMPARED_SAMPLES, Twins

ROLL_CALL_NS = 30 * NS_PER_S
"""Channels that begin this soon after the start take part in choosing the grid."""
_FRAME_SAMPLES = 1 << 18
_WRONG_CLOCK_NS = 86400 * NS_PER_S
_FIRST_REVIEW_NS = 2 * NS_PER_S
_REVIEW_NS = 1800 * NS_PER_S
"""Twins are looked for soon after a channel joins, then at doubling intervals up to this."""


class Timeline:
    """Holds packets until it is told how far to scan. The frames depend on the data alone."""

    def __init__(self, site_of: Callable[[str], str], faults: FaultLog) -> None:
        self.channels: dict[str, Channel] = {}
        self.grid = Grid(1, 1, (0.0, 0.0), 0)
        self.cursor = 0
        """The next sample of the grid."""
        self.keep_from_ns = NEVER_NS
        """Raw samples from this time on stay readable through `raw`."""
        self.twins = Twins(site_of, faults)
        self._joined = 0
        self._next_review = 0
        """Samples of the grid: where a channel last joined, and where twins are next looked for."""
        self._rows: tuple[str, ...] = ()
        self._shown: tuple[str, ...] = ()
        """The rows that frames have: all but the spare twins that have not been needed yet."""
        self._levels = np.zeros(0)
        self._empty_steps = 0
        self._sites: dict[str, list[Channel]] = {}
        self._site_of = site_of
        self._faults = faults

    @property
    def scanned_ns(self) -> int:
        return self.cursor * self.grid.period_ns

    def add(self, packet: Packet) -> bool:
        """Returns whether it is the first of its channel."""
        channel = self.channels.get(packet.stream)
        if channel is not None:
            channel.add(packet)
        elif len(self.channels) < MAX_CHANNELS:
            self._open(packet.stream, packet.rate_hz).add(packet)
            return True
        else:
            message = (
                f"more than {MAX_CHANNELS} channels match; the rest are left out, so narrow the patterns"
            )
            self._faults.note("limit", "streams", message)
        return False

    def _open(self, stream: str, rate_hz: float) -> Channel:
        channel = self.channels[stream] = Channel(stream, rate_hz, self._faults)
        self._sites.setdefault(self._site_of(stream), []).append(channel)
        return channel

    def remove(self, stream: str) -> None:
        """Only before any frame holds it."""
        site = self._sites[self._site_of(stream)]
        site.remove(self.channels.pop(stream))
        if not site:
            del self._sites[self._site_of(stream)]

    def first_ns(self) -> int | None:
        """Before `begin`: when a second station has data, so that one wrong clock cannot choose the start."""
        firsts_ns = sorted(
            min(starts_ns)
            for site in self._sites.values()
            if (starts_ns := [channel.inbox.packets[0].start_ns for channel in site if channel.inbox.packets])
        )
        return firsts_ns[1] if len(firsts_ns) > 1 else None

    def roll_call(self, first_ns: int) -> dict[str, float]:
        """The rate of each channel that has data near the start, but for a site's spare twins."""
        rates_hz = {
            stream: channel.inbox.packets[0].rate_hz
            for stream, channel in self.channels.items()
            if channel.inbox.packets and channel.inbox.packets[0].start_ns <= first_ns + ROLL_CALL_NS
        }
        # Half-way, so that on a live feed every punctual channel's record is in.
        self._review_twins(rates_hz, first_ns + ROLL_CALL_NS // 2)
        return {stream: rate_hz for stream, rate_hz in rates_hz.items() if not self.twins.is_spare(stream)}

    def _review_twins(self, streams: Iterable[str], time_ns: int) -> None:
        recent = {stream: self.channels[stream].before(time_ns, COMPARED_SAMPLES) for stream in streams}
        self.twins.review(recent, time_ns)

    def _plan_review(self) -> None:
        """Counted from the joining alone, so that it does not matter where a long gap was left."""
        first = max(self._on_step(_FIRST_REVIEW_NS), self.grid.step)
        longest = max(self._on_step(_REVIEW_NS), self.grid.step)
        since = self.cursor - self._joined
        doubled = first << (since // first).bit_length()
        self._next_review = self._joined + min(doubled, (since // longest + 1) * longest)

    def begin(self, grid: Grid, first_ns: int) -> None:
        self.grid = grid
        self.cursor = self._on_step(first_ns)

    def network_ns(self, quorum: int) -> int:
        """The newest time that `quorum` stations have reached. No smaller group can move it."""
        latest_ns = sorted(max([channel.latest_ns for channel in site]) for site in self._sites.values())
        return latest_ns[-min(quorum, len(latest_ns))] if latest_ns else NEVER_NS

    def drop_far_future(self, network_ns: int) -> None:
        for channel in self.channels.values():
            if channel.latest_ns > network_ns + _WRONG_CLOCK_NS:
                channel.drop_after(network_ns + _WRONG_CLOCK_NS)

    def backlog(self) -> int:
        return sum([channel.inbox.size for channel in self.channels.values()])

    def shed(self, backlog_samples: int) -> None:
        """Drops the oldest of what too few stations hold for it to be scanned."""
        for channel in self.channels.values():
            if dropped := channel.inbox.shrink_to(backlog_samples // len(self.channels)):
                message = "its data is far ahead of the other stations' and the backlog is full"
                self._faults.note("backlog", channel.stream, message, dropped)

    def frames(self, horizon_ns: int) -> Iterator[Frames]:
        step, limit = self.grid.step, self._on_step(horizon_ns)
        while self.cursor < limit:
            if self._empty_steps >= self.grid.gap_steps:
                resumes = min(self._on_step(self._next_data_ns()), limit - step)
                self.cursor = max(self.cursor, resumes)
            longest = max(_FRAME_SAMPLES // (len(self.channels) * step), 64) * step
            stop = self._admit_channels(min(limit, self.cursor + longest))
            if self.cursor >= self._next_review:
                self._review_twins(self._rows, self.scanned_ns)
                self._plan_review()
            start = self.cursor
            self.cursor = stop = min(stop, self._next_review)
            samples = np.full((len(self._rows), stop - start), np.nan, np.float32)
            for stream, row in zip(self._rows, samples, strict=True):
                self.channels[stream].render(start, self.grid.period_ns, row, self.keep_from_ns)
            self.twins.blank(self._rows, samples)
            corner_per_sample = 0.25 * self.grid.band_hz[0] * self.grid.period_ns / NS_PER_S
            integrate(samples, self._levels, math.exp(-2 * math.pi * corner_per_sample))
            for first, shown in self._without_idle_spares(samples):
                yield from self._without_long_gaps(start + first, shown)

    def _on_step(self, time_ns: int) -> int:
        return time_ns // (self.grid.period_ns * self.grid.step) * self.grid.step

    def _next_data_ns(self) -> int:
        channels = self.channels.values()
        if any(channel.runs and channel.runs[-1].end_ns > self.scanned_ns for channel in channels):
            return self.scanned_ns
        inboxes = [channel.inbox.packets for channel in channels]
        return min((packets[0].start_ns for packets in inboxes if packets), default=-NEVER_NS)

    def _admit_channels(self, stop: int) -> int:
        """Gives a row to each channel whose data has begun, and returns where the frame must end."""
        if len(self._rows) < len(self.channels):
            for stream in sorted(self.channels.keys() - self._rows):
                if packets := self.channels[stream].inbox.packets:
                    if (first := self._on_step(packets[0].start_ns)) > self.cursor:
                        stop = min(stop, first)
                    else:
                        self._rows += (stream,)
                        self._levels = np.append(self._levels, 0.0)
                        self._joined = self._next_review = self.cursor
        return stop

    def _without_idle_spares(self, samples: NDArray[np.float32]) -> Iterator[tuple[int, NDArray[np.float32]]]:
        """Parts of `samples`, each with its first column. Even an empty row would move the time slides."""
        if self._shown == self._rows:
            yield 0, samples
            return
        step = self.grid.step
        newcomers: dict[int, list[str]] = defaultdict(list, {0: []})
        for stream, row in zip(self._rows, samples, strict=True):
            if stream in self._shown:
                continue
            if not self.twins.is_spare(stream):
                newcomers[0].append(stream)
            elif len(present := np.flatnonzero(~np.isnan(row))):
                newcomers[int(present[0]) // step * step].append(stream)
        row_of = {stream: row for row, stream in enumerate(self._rows)}
        for first, stop in pairwise([*sorted(newcomers), samples.shape[1]]):
            self._shown += tuple(newcomers[first])
            yield first, samples[[row_of[stream] for stream in self._shown], first:stop]

    def _without_long_gaps(self, start: int, samples: NDArray[np.float32]) -> Iterator[Frames]:
        step, nothing = self.grid.step, np.isnan(samples).all(axis=0)
        if not nothing.any():
            self._empty_steps = 0
            yield Frames(start, self._shown, samples)
            return
        empty = np.logical_and.reduce(nothing.reshape(-1, step), axis=1)
        steps = np.arange(len(empty))
        empty_steps = steps - np.maximum.accumulate(np.where(empty, -1 - self._empty_steps, steps))
        self._empty_steps = int(empty_steps[-1])
        edges = np.flatnonzero(np.diff(empty_steps <= self.grid.gap_steps, prepend=False, append=False))
        for first, stop in (step * edges).reshape(-1, 2).tolist():
            yield Frames(start + first, self._shown, np.ascontiguousarray(samples[:, first:stop]))

    def raw(self, start_ns: int, end_ns: int) -> tuple[Packet, ...]:
        pieces = (
            run.cut(stream, start_ns, end_ns)
            for stream in sorted(self._rows)
            for run in self.channels[stream].runs
        )
        return self.twins.without_spares([piece for piece in pieces if piece])

    def positions(self) -> dict[str, int]:
        """For each channel, the time from which a restored timeline needs its packets."""
        positions = {}
        for stream, channel in self.channels.items():
            if channel.runs:
                positions[stream] = max(channel.runs[-1].end_ns, self.scanned_ns - ROLL_CALL_NS)
            else:
                positions[stream] = self.scanned_ns - ROLL_CALL_NS
        return positions

    def snapshot(self) -> State:
        return {
            "cursor": self.cursor,
            "keep_from_ns": self.keep_from_ns,
            "rows": list(self._rows),
            "shown": list(self._shown),
            "levels": self._levels.copy(),
            "empty_steps": self._empty_steps,
            "twins": self.twins.snapshot() | {"joined": self._joined, "next_review": self._next_review},
            "channels": {stream: channel.snapshot() for stream, channel in self.channels.items()},
        }

    def restore(self, grid: Grid, state: State) -> None:
        self.grid, self.cursor, self.keep_from_ns = grid, state["cursor"], state["keep_from_ns"]
        self._rows, self._levels = tuple(state["rows"]), state["levels"].copy()
        self._empty_steps = state["empty_steps"]
        # A checkpoint from before twins were looked for has them looked for at once.
        self._shown = tuple(state.get("shown", self._rows))
        if twins := state.get("twins"):
            self.twins.restore(twins)
            self._joined = twins["joined"]
            self._next_review = twins["next_review"]
        for stream, channel in state["channels"].items():
            self._open(stream, channel["rate_hz"]).restore(channel)
