"""RSAM, the usual tremor alarm of a volcano observatory, tuned in hindsight over a grid of settings."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from benchmarks.sensitivity.trigger import band_choices, band_label

_AVERAGES_S = (5, 10, 20, 30, 45, 60)
"""Up to about the length of the scenes' tremor. The customary ten minutes would span two signals."""


@dataclass(frozen=True)
class Setting:
    band_hz: tuple
    average_s: float
    stations: int

    def __str__(self):
        return f"{band_label(self.band_hz)}, {self.average_s:g} s, {self.stations} stations"


def grid(record, band_hz):
    """Yields each setting, the seconds in a block, and each block's highest threshold that triggers.

    A station's RSAM is its mean absolute amplitude over the last `average_s`. The threshold is a fixed
    multiple of each station's median RSAM. Looped noise never drifts from that, which flatters this rival.
    """
    block = round(record.rate_hz)
    block_s = block / record.rate_hz
    for band in band_choices(band_hz):
        amplitudes = np.abs(record.band_passed(band).samples)
        stations, length = amplitudes.shape
        amplitudes = amplitudes[:, : length // block * block].reshape(stations, -1, block).mean(axis=2)
        for average_s in _AVERAGES_S:
            blocks = round(average_s / block_s)
            rsam = uniform_filter1d(amplitudes, blocks, origin=(blocks - 1) // 2)
            ranked = np.sort(rsam / np.median(rsam, axis=1, keepdims=True), axis=0)
            for count in range(2, stations + 1):
                yield Setting(band, average_s, count), block_s, ranked[-count]
