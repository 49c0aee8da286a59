"""Moves a channel from its own rate and phase onto the grid, with a windowed sinc."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel, reducing_kernel
from tremord.core.times import NS_PER_S
from tremord.timeline.cleaning import LOOK_AHEAD, clean_differences
from tremord.timeline.run import Anchor

_PHASE_BITS = 8
_PHASES = 1 << _PHASE_BITS
_FLAT_S = 1.0
_FLAT_SAMPLES = 40
"""A channel is dead once it has been constant, or a straight line, for both of these."""


class Resampler:
    def __init__(self, rate_hz: float, period_ns: int) -> None:
        self._period_ns = period_ns
        ratio = rate_hz * period_ns / NS_PER_S
        self._table = _sinc_table(ratio)
        self._flat_samples = max(round(_FLAT_S * rate_hz), _FLAT_SAMPLES)
        reach_samples = self._table.shape[1] // 2 + LOOK_AHEAD + 3
        self.reach_ns: int = math.ceil(reach_samples * NS_PER_S / rate_hz)
        """How far past a grid point its value reads."""
        self.context_ns = self.reach_ns + period_ns + math.ceil(2 * self._flat_samples * NS_PER_S / rate_hz)
        """How far before."""

    def render(
        self, samples: NDArray[np.float64], anchor: Anchor, first: int, out: NDArray[np.float32]
    ) -> tuple[int, int]:
        """Fills `out` with the change over each grid period. Counts glitches and dead samples."""
        offset_ns = first * self._period_ns - anchor.time_ns
        timing = (anchor.sample, offset_ns, self._period_ns, anchor.rate_hz / NS_PER_S)
        return _render(samples, *timing, self._flat_samples, self._table, out)


@lru_cache(maxsize=64)
def resampler_for(rate_hz: float, period_ns: int) -> Resampler:
    return _shared_resampler(float(f"{rate_hz:.3g}"), period_ns)


@lru_cache(maxsize=64)
def _shared_resampler(nominal_rate_hz: float, period_ns: int) -> Resampler:
    return Resampler(nominal_rate_hz, period_ns)


def _sinc_table(ratio: float) -> NDArray[np.float32]:
    """[phase, tap]. Flat to 0.4 of the lower rate, and 60 dB down wherever that could be aliased into."""
    stretch = max(ratio, 1.0)
    taps = 8 * math.ceil(2.4 * stretch)
    offsets = np.arange(taps) - (taps // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    table = np.sinc(offsets / stretch) * np.i0(6 * np.sqrt(1 - (2 * offsets / taps) ** 2))
    return np.asarray(table * ratio / table.sum(axis=1, keepdims=True), np.float32)


@kernel
def _render(
    samples: NDArray[np.float64],
    anchor_sample: int,
    offset_ns: int,
    period_ns: int,
    samples_per_ns: float,
    flat_samples: int,
    table: NDArray[np.float32],
    out: NDArray[np.float32],
) -> tuple[int, int]:
    # A difference stands half a period before its sample, on either side.
    shift = 0.5 - 0.5 * period_ns * samples_per_ns
    positions = np.empty(len(out) + 1, np.int64)
    for n in range(len(positions)):
        position = (offset_ns + n * period_ns) * samples_per_ns + shift
        positions[n] = np.int64(np.floor(position * _PHASES + 0.5)) + anchor_sample * _PHASES
    counted = (positions[0] >> _PHASE_BITS, positions[-1] >> _PHASE_BITS)
    half = table.shape[1] // 2
    differences, glitches, dead_samples = clean_differences(
        samples, counted[0] - half + 1, counted[1] + half + 1, flat_samples, counted
    )
    _convolve(differences, positions, table, out)
    return glitches, dead_samples


@reducing_kernel
def _convolve(
    differences: NDArray[np.float32],
    positions: NDArray[np.int64],
    table: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    origin = positions[0] >> _PHASE_BITS
    for n in range(len(out)):
        first, phase = np.uint64((positions[n] >> _PHASE_BITS) - origin), np.uint64(positions[n] % _PHASES)
        total = np.float32(0)
        for tap in range(np.uint64(table.shape[1])):
            total += table[phase, tap] * differences[first + np.uint64(tap)]
        out[n] = total


@kernel
def integrate(changes: NDArray[np.float32], levels: NDArray[np.float64], retention: float) -> None:
    """Turns each row of changes back into a waveform, in place. The leak lets offsets die away."""
    for row in range(len(changes)):
        level, values = levels[row], changes[row]
        for n in range(len(values)):
            if np.isnan(values[n]):
                level = 0.0
            else:
                level = retention * level + values[n]
                values[n] = level
        levels[row] = level
