"""RSAM: each channel's mean absolute amplitude in the detector's band, once a minute."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.ground_motion import padded_length, settling_ns, transfer
from tremord.alarms.size import Unit, significant
from tremord.core.faults import MAX_SUBJECTS
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.core.times import NS_PER_S
from tremord.detection.engine import Plan
from tremord.stations.responses import Response, Responses
from tremord.timeline.frames import Frames

MINUTE_NS = 60 * NS_PER_S
_BLOCK_NS = 10 * NS_PER_S
"""Budget: a minute is filtered in blocks, so that little has to be held and no alarm waits behind it."""
_LEAST_SHARE = 0.5
"""A minute needs this much of its samples, in blocks without a gap."""


@dataclass(frozen=True, slots=True)
class Rsam:
    detector: str
    stream: str
    band_hz: tuple[float, float]
    unit: Unit
    start_ns: int
    """Of the minute."""
    value: float


class RsamMeter:
    """Of one detector. Blocks are fixed in time, so how the frames were cut changes no value."""

    def __init__(self, responses: Responses, state: State | None = None) -> None:
        """`state` is a snapshot, made together with that of the pipeline whose frames follow."""
        state = state or {}
        self._responses = responses
        self._rates_hz: dict[str, float] = dict(state.get("rates_hz", {}))
        self._streams = tuple(state.get("streams", ()))
        self._held: list[NDArray[np.float32]] = list(state.get("held", ()))
        """[channel, sample] in pieces, which end at `_stop`."""
        self._stop: int | None = state.get("stop")
        self._block_ns: int = state.get("block_ns", 0)
        """The start of the next block."""
        self._sums: dict[str, list[float]] = {key: list(sums) for key, sums in state.get("sums", {}).items()}
        """By stream, the sum of absolute values in that block's minute, and their number."""

    def snapshot(self) -> State:
        return {
            "rates_hz": dict(self._rates_hz),
            "streams": list(self._streams),
            "held": [self._joined()] if self._held else [],
            "stop": self._stop,
            "block_ns": self._block_ns,
            "sums": {stream: list(sums) for stream, sums in self._sums.items()},
        }

    def note_rate(self, packet: Packet) -> None:
        """Frames do not tell a channel's own rate, on which the filter depends."""
        if packet.stream in self._rates_hz or len(self._rates_hz) < MAX_SUBJECTS:
            self._rates_hz[packet.stream] = significant(packet.rate_hz)

    def add(self, plan: Plan, frames: Frames) -> list[Rsam]:
        """Returns the minutes that these frames complete."""
        minutes = []
        if frames.start != self._stop:
            self._held = []
            minutes += self._move_to(frames.start * plan.period_ns // _BLOCK_NS * _BLOCK_NS, plan)
        self._streams = frames.streams
        self._held.append(frames.samples.copy())
        self._stop = frames.start + frames.samples.shape[1]
        lead = -(-settling_ns(plan.band_hz) // plan.period_ns)
        while (stop := -(-(self._block_ns + _BLOCK_NS) // plan.period_ns)) <= self._stop:
            held = self._joined()
            held_from = self._stop - held.shape[1]
            first = -(-self._block_ns // plan.period_ns) - lead
            if first >= held_from:
                self._measure(held[:, first - held_from : stop - held_from], lead, plan)
            self._held = [held[:, max(stop - lead - held_from, 0) :]]
            minutes += self._move_to(self._block_ns + _BLOCK_NS, plan)
        return minutes

    def _joined(self) -> NDArray[np.float32]:
        """Channels that joined late are NaN until then."""
        rows = len(self._streams)
        if len(self._held) == 1 and len(self._held[0]) == rows:
            return self._held[0]
        missing = [np.full((rows - len(piece), piece.shape[1]), np.nan, np.float32) for piece in self._held]
        return np.hstack([np.vstack(pair) for pair in zip(self._held, missing, strict=True)])

    def _measure(self, samples: NDArray[np.float32], lead: int, plan: Plan) -> None:
        """`samples` is [channel, sample]: one block, after `lead` samples in which the filter settles."""
        without_gaps = np.flatnonzero(np.isfinite(samples).all(axis=1)).tolist()
        rows = [row for row in without_gaps if self._streams[row] in self._rates_hz]
        if not rows:
            return
        streams = [self._streams[row] for row in rows]
        count = samples.shape[1]
        size = padded_length(count + lead)
        spectra = np.fft.rfft(np.diff(samples[rows], prepend=samples[rows, :1]), size)
        spectra *= [
            _spectrum(size, plan.rate_hz, self._rates_hz[stream], plan.band_hz, self._response(stream))
            for stream in streams
        ]
        totals = np.abs(np.fft.irfft(spectra, size)[:, lead:count]).sum(axis=1, dtype=np.float64)
        for stream, total in zip(streams, totals.tolist(), strict=True):
            sums = self._sums.setdefault(stream, [0.0, 0])
            sums[0] += total
            sums[1] += count - lead

    @property
    def _minute_ns(self) -> int:
        return self._block_ns // MINUTE_NS * MINUTE_NS

    def _response(self, stream: str) -> Response | None:
        return self._responses.get(stream, self._minute_ns)

    def _move_to(self, block_ns: int, plan: Plan) -> list[Rsam]:
        minutes = []
        if block_ns // MINUTE_NS * MINUTE_NS != self._minute_ns:
            for stream, (total, count) in sorted(self._sums.items()):
                if count >= _LEAST_SHARE * MINUTE_NS / plan.period_ns:
                    response = self._response(stream)
                    unit: Unit = response.unit if response else "counts"
                    value = significant(total / count, 4)
                    minutes.append(Rsam(plan.config.name, stream, plan.band_hz, unit, self._minute_ns, value))
            self._sums = {}
        self._block_ns = block_ns
        return minutes


@lru_cache(maxsize=2048)
def _spectrum(
    size: int, grid_rate_hz: float, rate_hz: float, band_hz: tuple[float, float], response: Response | None
) -> NDArray[np.complex64]:
    """A frame's differences are the channel's own, scaled to the grid's period."""
    frequency_hz = np.arange(1, size // 2 + 1) * grid_rate_hz / size
    gain = transfer(frequency_hz, rate_hz, band_hz, response) * grid_rate_hz / rate_hz
    return np.append(0, gain).astype(np.complex64)
