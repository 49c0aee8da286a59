"""Skips the exact correlation wherever no template can reach its threshold.

The plain sum over a family's sites is never less than its score, which holds the largest site down. That sum
needs one inverse Fourier transform for the whole family, and so a tenth of the time on long pieces of data.
What passes is scored exactly, so a match does not depend on whether its piece was screened.
"""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from tremord.core.compiled import kernel
from tremord.detection.families.correlation import MARGIN_SAMPLES, between_samples, match_templates

_LEAST_STEPS = 96
"""A shorter piece is cheaper to score directly."""
_LEAST_BLOCK_SAMPLES = 2048
_SLACK = 0.99
"""Of the threshold, for the rounding in the transforms."""
_FAMILIES_AT_ONCE = 16
"""Their sums stay in the processor's cache."""

Matched = tuple[NDArray[np.float32], NDArray[np.int64], NDArray[np.int64]]


class Screen:
    def __init__(self, parts: NDArray[np.void], waves: NDArray[np.float32], step: int) -> None:
        """The arguments are those of `match_templates`."""
        self._parts = parts
        self._waves = waves
        self._step = step
        self._family_of_part = np.unique(parts["family"], return_inverse=True)[1]
        self._first_parts = np.flatnonzero(np.diff(self._family_of_part, prepend=-1, append=-1))
        """Of each family, and at the end the number of parts."""
        self._reach_samples = int(parts["offset"].max(initial=0)) + waves.shape[1] + 2 * MARGIN_SAMPLES
        self._block_samples = max(1 << math.ceil(math.log2(2 * self._reach_samples)), _LEAST_BLOCK_SAMPLES)
        self._block_steps = (self._block_samples - self._reach_samples) // step

    @cached_property
    def _wave_spectra(self) -> NDArray[np.float32]:
        """Of each wave at its offset. A detector that is never behind its feed has no need of them."""
        placed = np.zeros((len(self._waves), self._block_samples), np.float32)
        places = self._parts["offset"][:, None] + np.arange(self._waves.shape[1])
        np.put_along_axis(placed, places, self._waves, axis=1)
        return _spectra(placed)

    def match(self, samples: NDArray[np.float32], steps: int, least_nats: float) -> Matched:
        """As `match_templates`, but a score under `least_nats` may be given as zero."""
        if steps < _LEAST_STEPS or not len(self._parts):
            return match_templates(samples, self._parts, self._waves, self._step, steps)
        is_possible = self._possible(samples, steps, _SLACK * math.sqrt(2 * least_nats))
        nats = np.zeros(steps, np.float32)
        families = np.zeros(steps, np.int64)
        lags = np.zeros(steps, np.int64)
        edges = np.flatnonzero(np.diff(is_possible.any(axis=0), prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            is_tried = np.any(is_possible[self._family_of_part, first:stop], axis=1)
            read = samples[:, first * self._step : stop * self._step + self._reach_samples].copy()
            exact = match_templates(
                read, self._parts[is_tried], self._waves[is_tried], self._step, stop - first
            )
            nats[first:stop], families[first:stop], lags[first:stop] = exact
        return nats, families, lags

    def _possible(self, samples: NDArray[np.float32], steps: int, least_sigmas: float) -> NDArray[np.bool_]:
        """[family, step]: where the plain sum over the sites reaches `least_sigmas`."""
        blocks = -(-steps // self._block_steps)
        hop = self._block_steps * self._step
        padded = np.zeros((len(samples), (blocks - 1) * hop + self._block_samples), np.float32)
        padded[:, : samples.shape[1]] = samples[:, : padded.shape[1]]
        spectra = _spectra(sliding_window_view(padded, self._block_samples, axis=1)[:, ::hop])
        rows = np.ascontiguousarray(self._parts["row"])
        is_possible = []
        for family in range(0, len(self._first_parts) - 1, _FAMILIES_AT_ONCE):
            first_parts = self._first_parts[family : family + _FAMILIES_AT_ONCE + 1]
            sums = fft.irfft(_cross_spectra(spectra, self._wave_spectra, rows, first_parts))
            is_possible.append(_steps_above(sums, least_sigmas, self._step, self._block_steps))
        return np.concatenate(is_possible)[:, :steps]


def _spectra(series: NDArray[np.float32]) -> NDArray[np.float32]:
    """[..., real or imaginary, bin]. Kept apart, their products vectorise."""
    spectra = fft.rfft(series)
    return np.stack([spectra.real, spectra.imag], axis=-2, dtype=np.float32)


@kernel
def _cross_spectra(
    spectra: NDArray[np.float32],
    wave_spectra: NDArray[np.float32],
    rows: NDArray[np.int64],
    first_parts: NDArray[np.int64],
) -> NDArray[np.complex64]:
    """Σ over each family's parts of X · conj(W), as [family, block, bin].

    X is `spectra[rows[part], block]`, and W is `wave_spectra[part]`.
    """
    _, blocks, _, bins = spectra.shape
    sums = np.empty((len(first_parts) - 1, blocks, bins), np.complex64)
    real = np.empty(bins, np.float32)
    imaginary = np.empty(bins, np.float32)
    for family in range(len(sums)):
        for block in range(blocks):
            real[:] = 0
            imaginary[:] = 0
            for part in range(first_parts[family], first_parts[family + 1]):
                x = spectra[rows[part], block]
                w = wave_spectra[part]
                for k in range(bins):
                    real[k] += x[0, k] * w[0, k] + x[1, k] * w[1, k]
                for k in range(bins):
                    imaginary[k] += x[1, k] * w[0, k] - x[0, k] * w[1, k]
            pairs = sums[family, block].view(np.float32)
            for k in range(bins):
                pairs[2 * k] = real[k]
                pairs[2 * k + 1] = imaginary[k]
    return sums


@kernel
def _steps_above(sums: NDArray[np.float32], level: float, step: int, block_steps: int) -> NDArray[np.bool_]:
    """[family, step]: where `sums[family, block, sample]` reach the level, at a whole or a half sample."""
    families, blocks, _ = sums.shape
    is_above = np.zeros((families, blocks * block_steps), np.bool_)
    halves = np.empty(block_steps * step, np.float32)
    least = np.float32(level)
    for family in range(families):
        for block in range(blocks):
            between_samples(sums[family, block], halves)
            wholes = sums[family, block, MARGIN_SAMPLES:]
            count = np.int32(0)
            for n in range(len(halves)):
                count += np.int32((halves[n] >= least) | (wholes[n] >= least))
            # Counting vectorises, and on noise it finds nothing.
            for n in range(len(halves) if count else 0):
                if halves[n] >= least or wholes[n] >= least:
                    is_above[family, block * block_steps + n // step] = True
    return is_above
