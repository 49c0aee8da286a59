"""Each channel's spectrum at each step, and its level in groups of sub-bands."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.engine import Plan
from tremord.detection.history import grown

_SUB_BANDS = 12
_LEAST_BINS = 3
"""In a sub-band. The logarithm of fewer scatters widely."""
_DIFFERENCES = 2
"""The samples are differenced this often, or the microseism would leak into the band."""


class Spectra(Stateful):
    """A short-time Fourier transform, two steps long, under a sine window."""

    stored = {"past": "_past"}

    def __init__(self, plan: Plan) -> None:
        length = 2 * plan.step
        first, stop = (round(edge_hz / plan.rate_hz * length) for edge_hz in plan.band_hz)
        self._bins = slice(first, max(stop, first + 1))
        self.bins = self._bins.stop - first
        sub_bands = min(_SUB_BANDS, max(self.bins // _LEAST_BINS, 1))
        self.edges = np.linspace(0, self.bins, sub_bands + 1).round().astype(np.int64)
        """Each sub-band's first bin, and the one after the last."""
        self._step = plan.step
        self._taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)
        self._past = np.zeros((0, plan.step + _DIFFERENCES), np.float32)

    def transform(self, samples: NDArray[np.float32]) -> NDArray[np.complex64]:
        """[channel, step, bin of the band]; NaN where the window holds a gap."""
        joined = np.concatenate([grown(self._past, len(samples), np.nan), samples], axis=1)
        self._past = joined[:, -self._past.shape[1] :].copy()
        differences = np.diff(joined.astype(np.float64), _DIFFERENCES)
        windows = sliding_window_view(differences, len(self._taper), axis=1)[:, :: self._step]
        return np.fft.rfft(windows * self._taper)[:, :, self._bins].astype(np.complex64)


@kernel
def bin_energies(spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
    """|X|² as [channel, bin, step]. A step of silence is NaN, like one in a gap."""
    channels, steps, bins = spectra.shape
    energies = np.empty((channels, bins, steps), np.float32)
    for channel in range(channels):
        for step in range(steps):
            for place in range(bins):
                value = spectra[channel, step, place]
                energy = value.real * value.real + value.imag * value.imag
                energies[channel, place, step] = energy if 0 < energy < np.inf else np.nan
    return energies


@kernel
def group_levels(
    energies: NDArray[np.float32],
    noise: NDArray[np.float32],
    edges: NDArray[np.int64],
    groups: NDArray[np.int64],
) -> NDArray[np.float32]:
    """The level of each group of sub-bands in nepers of energy, as [channel, group, step].

    A row of `groups` holds the first sub-band, the one after the last, and whether the group is narrow.
    With b from `noise[channel, bin]`, in nepers, a sub-band's ratio r is the mean of energy/exp(b) over its
    bins, so that a machine's line counts no more than any other bin. The level is

        mean(ln r) + mean(b)        for a broad group,
        ln mean(r) + mean(b)        for a narrow one, which a single loud sub-band can lift.
    """
    channels, _, steps = energies.shape
    levels = np.zeros((channels, len(groups), steps), np.float32)
    ratios = np.empty((len(edges) - 1, steps), np.float32)
    for channel in range(channels):
        ratios[:] = 0
        for band in range(len(ratios)):
            ratio = ratios[band]
            for place in range(edges[band], edges[band + 1]):
                weight = np.float32(math.exp(-noise[channel, place]) / (edges[band + 1] - edges[band]))
                energy = energies[channel, place]
                for step in range(steps):
                    ratio[step] += weight * energy[step]
        for group in range(len(groups)):
            first, stop, is_narrow = groups[group]
            usual = noise[channel, edges[first] : edges[stop]].mean()
            for step in range(steps):
                total = 0.0
                product = 1.0
                for band in range(first, stop):
                    total += ratios[band, step]
                    product *= ratios[band, step]
                mean = math.log(total / (stop - first)) if is_narrow else math.log(product) / (stop - first)
                levels[channel, group, step] = usual + mean
    return levels
