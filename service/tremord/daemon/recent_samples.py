"""Holds a detector's last minutes of raw samples, and sums each channel up block by block."""

import statistics
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tremord.alarms.ground_motion import band_passed, settling_ns
from tremord.alarms.size import Amplitude, significant
from tremord.config.models import DetectorConfig
from tremord.core.faults import MAX_SUBJECTS
from tremord.core.limits import MAX_RATE_HZ
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S
from tremord.detection.plan import default_band_hz
from tremord.outputs.waveforms import extremes, power_density, unbroken_runs
from tremord.outputs.web.view import Channel
from tremord.stations.responses import Responses
from tremord.store.overviews import BLOCK_NS, BLOCK_S, Overview
from tremord.timeline.frames import carries_band

MAX_HELD_SAMPLES = 4_000_000
"""Budget, for all detectors together: 16 MB, or ten minutes of sixty channels at 100 Hz."""
_LONGEST_S = 630
LONGEST_LAG_NS = 25 * NS_PER_S
"""Blocks end at the same moment on all channels. Summed up at once, thousands would hold up every alarm."""
_SHORTEST_S = BLOCK_S + 10
"""Held whatever the budget, since a block is summed up from it."""
_MAX_PACKETS = 2000
"""Of a channel, so that tiny ones cannot pile up."""
_NOISE_BLOCKS = 5
"""The present noise is the median of these: 2.5 minutes, of which an event may take one."""


@dataclass(slots=True)
class _Held:
    packets: deque[Packet] = field(default_factory=deque)
    """In the order in which they came."""
    samples: int = 0
    block: int | None = None
    """Where the latest packet ended."""
    finished: set[int] = field(default_factory=set)
    """The blocks that wait to be summed up."""
    levels: deque[float] = field(default_factory=lambda: deque(maxlen=_NOISE_BLOCKS))
    noise: Amplitude | None = None


class RecentSamples:
    """One thread at a time adds; any may read."""

    def __init__(
        self,
        config: DetectorConfig,
        responses: Responses,
        max_samples: int,
        record: Callable[[list[Overview]], None],
        lag_ns: int = 0,
    ) -> None:
        """A block is summed up `lag_ns` after its end."""
        self.band_hz = config.band_hz
        """The detector's, once it has chosen one."""
        self._config = config
        self._responses = responses
        self._max_samples = max_samples
        self._record = record
        self._lag_ns = lag_ns
        self._held: dict[str, _Held] = {}

    def add(self, packet: Packet) -> None:
        held = self._held.get(packet.stream)
        if (
            packet.rate_hz > MAX_RATE_HZ
            or packet.rate_hz < 1
            or (not held and len(self._held) >= MAX_SUBJECTS)
        ):
            return
        if held is None:
            held = self._held[packet.stream] = _Held()
        held.packets.append(packet)
        held.samples += len(packet.samples)
        block = packet.end_ns // BLOCK_NS
        held.finished.update(range(packet.start_ns // BLOCK_NS, block))
        if held.block is not None and held.block != block:
            held.finished.add(held.block)
        held.block = block
        if held.finished:
            waiting = {block - 1} if packet.end_ns % BLOCK_NS < self._lag_ns else set()
            due = sorted(held.finished - waiting)
            held.finished &= waiting
            if due:
                self._record([each for index in due if (each := self._sum_up(held, index * BLOCK_NS))])
        affordable_s = self._max_samples / len(self._held) / packet.rate_hz
        kept_samples = (
            min(max(affordable_s, _SHORTEST_S + self._lag_ns / NS_PER_S), _LONGEST_S) * packet.rate_hz
        )
        while held.samples - len(held.packets[0].samples) >= kept_samples or len(held.packets) > _MAX_PACKETS:
            held.samples -= len(held.packets.popleft().samples)

    def channels(self) -> list[Channel]:
        """Cheap: the samples are shared, and never change."""
        return [self._channel(held) for _, held in sorted(self._held.copy().items()) if held.packets]

    def noise(self, stream: str) -> Amplitude | None:
        """The RMS in the band over the last minutes."""
        held = self._held.get(stream)
        return held.noise if held else None

    def _channel(self, held: _Held) -> Channel:
        packets = tuple(held.packets)
        newest = packets[-1]
        band_hz = self.band_hz
        if band_hz is None or not carries_band(newest.rate_hz, band_hz):
            band_hz = default_band_hz(self._config.preset, newest.rate_hz)
        return Channel(newest.stream, band_hz, self._responses.get(newest.stream, newest.start_ns), packets)

    def _sum_up(self, held: _Held, start_ns: int) -> Overview | None:
        channel = self._channel(held)
        end_ns = start_ns + BLOCK_NS
        lead_ns = start_ns - settling_ns(channel.band_hz)
        near = [each for each in channel.packets if each.start_ns < end_ns and each.end_ns > lead_ns]
        runs = [part for run in unbroken_runs(near) if (part := run.between(lead_ns, end_ns))]
        motions = [band_passed(run, channel.band_hz, channel.response) for run in runs]
        parts = [part.samples for motion in motions if (part := motion.between(start_ns, end_ns))]
        if not parts:
            return None
        unit = channel.unit
        if held.noise and held.noise.unit != unit:
            held.levels.clear()
        held.levels.append(float(np.concatenate(parts).std()))
        held.noise = Amplitude(value=statistics.median_low(held.levels), unit=unit)
        low, high = extremes(motions, start_ns, NS_PER_S, BLOCK_S)
        return Overview(
            detector=self._config.name,
            stream=channel.stream,
            rate_hz=significant(runs[-1].rate_hz),
            band_hz=channel.band_hz,
            unit=unit,
            start_ns=start_ns,
            peaks=np.maximum(np.abs(low), np.abs(high)),
            power=power_density(runs, start_ns, end_ns),
        )
