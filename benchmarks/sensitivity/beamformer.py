"""The beamforming F-detector that arrays use, tuned in hindsight over a grid of settings."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.ndimage import uniform_filter1d
from scipy.spatial.distance import pdist

from benchmarks.sensitivity.trigger import band_choices, band_label

_BLOCK_BANDWIDTHS = 8
"""From one spectrum to the next, times the bandwidth."""
_BLOCKS_IN_A_SPECTRUM = 4
"""A spectrum is then eight times as long as the scenes' largest delay, which a phase can so stand for."""
_SPECTRA_IN_A_WINDOW = (1, 2, 4, 6, 9)
_FINEST_SPACING_CYCLES = 1 / 6
"""Between neighbouring beams, across the whole array, at the top of the band."""
_THINNINGS = (1, 2, 4)


@dataclass(frozen=True)
class Setting:
    band_hz: tuple
    window_s: float
    beams: int
    whitened: bool

    def __str__(self):
        whitened = ", whitened" if self.whitened else ""
        return f"{band_label(self.band_hz)}, {self.window_s:.2g} s, {self.beams} beams{whitened}"


def grid(record, band_hz, positions_m, speed_m_per_s):
    """Yields each setting, the seconds in a block, and the largest F of the beams at each block's end.

    F = (N − 1) · B / (T − B) for N sensors. T is their total energy in the band and window, and B is
    |Σ aligned sensors|² / N there. Hindsight includes the signals' speed, so the slowness grid is one ring.
    """
    block = round(_BLOCK_BANDWIDTHS / np.ptp(band_hz) * record.rate_hz)
    block_s = block / record.rate_hz
    frequencies_hz, spectra = _spectra(record, block, band_hz)
    delays_s = _ring_of_delays_s(positions_m, speed_m_per_s, band_hz[1])
    steering = np.exp(2j * np.pi * frequencies_hz[:, None, None] * delays_s).astype(np.complex64)
    sensors = len(positions_m)
    for whitened, band in product((False, True), band_choices(band_hz)):
        beam_energy = total_energy = 0
        for row in np.flatnonzero((frequencies_hz >= band[0]) & (frequencies_hz <= band[1])):
            spectrum = spectra[row]
            if whitened:
                spectrum = spectrum / np.median(np.abs(spectrum), axis=1, keepdims=True)
            beam_energy += np.abs(steering[row] @ spectrum) ** 2 / sensors
            total_energy += (np.abs(spectrum) ** 2).sum(axis=0)
        for count in _SPECTRA_IN_A_WINDOW:
            beams = uniform_filter1d(beam_energy, count, origin=(count - 1) // 2)
            total = uniform_filter1d(total_energy, count, origin=(count - 1) // 2)
            window_s = (count - 1 + _BLOCKS_IN_A_SPECTRUM) * block_s
            for thinning in _THINNINGS:
                best = beams[::thinning].max(axis=0)
                setting = Setting(band, window_s, len(beams) // thinning, whitened)
                yield setting, block_s, (sensors - 1) * best / (total - best)


def _spectra(record, block, band_hz):
    """The band's frequencies, and [frequency, sensor, block] of the samples up to each block's end."""
    length = _BLOCKS_IN_A_SPECTRUM * block
    samples = np.pad(record.band_passed(band_hz).samples, ((0, 0), (length - block, 0)), "reflect")
    taper = signal.windows.hann(length, sym=False).astype(np.float32)
    frequencies_hz = fft.rfftfreq(length, 1 / record.rate_hz)
    inside = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    spectra = [fft.rfft(sliding_window_view(row, length)[::block] * taper)[:, inside].T for row in samples]
    return frequencies_hz[inside], np.stack(spectra, axis=1)


def _ring_of_delays_s(positions_m, speed_m_per_s, top_hz):
    """[beam, sensor], for evenly spaced azimuths."""
    round_the_ring_cycles = 2 * np.pi * pdist(positions_m).max() / speed_m_per_s * top_hz
    coarsest = int(np.ceil(round_the_ring_cycles / _FINEST_SPACING_CYCLES / max(_THINNINGS)))
    azimuths = np.linspace(0, 2 * np.pi, coarsest * max(_THINNINGS), endpoint=False)
    return np.column_stack([np.sin(azimuths), np.cos(azimuths)]) @ positions_m.T / speed_m_per_s
