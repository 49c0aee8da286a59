"""Causal band-pass and normalisation: each channel comes out as noise of unit power, as the paper assumes."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.filters import bandpass_sos
from tremord.detection.history import grown
from tremord.detection.simd import Floats

_ORDER = 4
_SETTLED = 1e-4
"""After a gap, output is withheld until the filter's transient has decayed to this fraction."""
_LEVEL_BLOCKS = 120
_FIRST_LEVEL_BLOCKS = 3
_LARGEST = 1e5
"""In noise amplitudes. Keeps squared correlations within single precision."""


class Conditioner(Stateful):
    """The noise level is the median power of the latest blocks, which a short event does not move."""

    stored = {
        "filters": "_filters",
        "offsets": "_offsets",
        "unbroken": "_unbroken",
        "block_energy": "_block_energy",
        "powers": "_powers",
        "blocks_seen": "_blocks_seen",
        "gains": "_gains",
    }

    def __init__(self, band_hz: tuple[float, float], rate_hz: float) -> None:
        self._sections = np.ascontiguousarray(bandpass_sos(*band_hz, rate_hz, _ORDER), np.float64)
        slowest_pole = max(np.abs(np.roots(section[3:])).max() for section in self._sections)
        self._settling = math.ceil(math.log(_SETTLED) / math.log(slowest_pole))
        self._block = round(rate_hz * max(1.0, 10 / (band_hz[1] - band_hz[0])))
        self.independent_share = _independent_share(self._sections, band_hz[1] / rate_hz)
        """Independent values per sample, in white noise that has passed the filter."""
        self._filters = np.zeros((0, len(self._sections), 2))
        self._offsets = np.zeros(0)
        self._unbroken = np.zeros(0, np.int64)
        self._block_energy = np.zeros(0)
        self._powers = np.zeros((0, _LEVEL_BLOCKS))
        self._blocks_seen = np.zeros(0, np.int64)
        self._gains = np.zeros(0)

    def grow(self, channels: int) -> None:
        self._filters = grown(self._filters, channels)
        self._offsets = grown(self._offsets, channels)
        self._unbroken = grown(self._unbroken, channels)
        self._block_energy = grown(self._block_energy, channels)
        self._powers = grown(self._powers, channels, np.inf)
        self._blocks_seen = grown(self._blocks_seen, channels)
        self._gains = grown(self._gains, channels, np.nan)

    def run(self, start: int, samples: Floats) -> Floats:
        """NaN in gaps, while the filter settles after one, and until a channel's level is known."""
        out = np.array(samples, np.float32, order="C")
        done = 0
        while done < out.shape[1]:
            stop = min(done + self._block - (start + done) % self._block, out.shape[1])
            _condition(
                out,
                done,
                stop,
                self._sections,
                self._settling,
                self._filters,
                self._offsets,
                self._unbroken,
                self._block_energy,
                self._gains,
            )
            if (start + stop) % self._block == 0:
                self._close_block()
            done = stop
        return out

    def _close_block(self) -> None:
        rows = np.flatnonzero((self._unbroken >= self._settling + self._block) & (self._block_energy > 0))
        self._powers[rows, self._blocks_seen[rows] % _LEVEL_BLOCKS] = self._block_energy[rows] / self._block
        self._blocks_seen[rows] += 1
        self._block_energy[:] = 0
        rows = rows[self._blocks_seen[rows] >= _FIRST_LEVEL_BLOCKS]
        known = np.minimum(self._blocks_seen[rows], _LEVEL_BLOCKS)
        # One standard error above the median: a newcomer whose level came out too low would attract û.
        rank = ((known + np.sqrt(known)) / 2).astype(np.int64)
        self._gains[rows] = np.sort(self._powers[rows])[np.arange(len(rows)), rank] ** -0.5


def _independent_share(sections: NDArray[np.float64], top_cycles_per_sample: float) -> float:
    reach = min(4 * top_cycles_per_sample, 0.5)
    shifts = np.exp(-2j * np.pi * np.outer(np.arange(3), np.linspace(0, reach, 2048)))
    power = np.abs((sections[:, :3] @ shifts / (sections[:, 3:] @ shifts)).prod(axis=0)) ** 2
    return float(2 * reach * power.mean() ** 2 / (power**2).mean())


@kernel
def _condition(
    samples: Floats,
    start: int,
    stop: int,
    sections: NDArray[np.float64],
    settling: int,
    filters: NDArray[np.float64],
    offsets: NDArray[np.float64],
    unbroken: NDArray[np.int64],
    block_energy: NDArray[np.float64],
    gains: NDArray[np.float64],
) -> None:
    for row in range(len(samples)):
        for column in range(start, stop):
            value = float(samples[row, column])
            samples[row, column] = np.nan
            if not math.isfinite(value):
                unbroken[row] = 0
                continue
            if unbroken[row] == 0:
                # As if the first sample had always been there, so that the filter meets no step.
                offsets[row] = value
                for section in range(len(sections)):
                    filters[row, section, 0] = filters[row, section, 1] = 0
            unbroken[row] += 1
            value -= offsets[row]
            for section in range(len(sections)):
                given = value
                value = sections[section, 0] * given + filters[row, section, 0]
                filters[row, section, 0] = (
                    sections[section, 1] * given - sections[section, 4] * value + filters[row, section, 1]
                )
                filters[row, section, 1] = sections[section, 2] * given - sections[section, 5] * value
            block_energy[row] += value * value
            if unbroken[row] > settling and math.isfinite(gains[row]):
                samples[row, column] = min(max(value * gains[row], -_LARGEST), _LARGEST)
