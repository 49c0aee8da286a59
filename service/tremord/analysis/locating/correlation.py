"""Delays between sensors that share a waveform or an envelope, to a fraction of a sample.

No geometry is assumed, so a wrong clock shows as a delay like any other, for the fit to reject.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tremord.analysis.locating.gather import Floats, fast_length

_REFERENCES = 4
_PASSES = 2
_BEYOND_MAX_DELAY = 0.7
"""A peak beyond the largest delay counts for this much: enough to find a wrong clock, not to invent one."""


@dataclass(frozen=True, slots=True)
class Delays:
    """Each sensor against the weighted stack of all the others."""

    time_s: Floats
    error_s: Floats
    significance: Floats
    """The correlation's peak, in standard deviations of what unrelated signals give."""
    lags_s: Floats
    curves: Floats
    """The correlation at each of `lags_s`."""

    def is_clearly_off(self, row: int, expected_s: float) -> bool:
        """False if the sensor matches nearly as well at the expected delay, as after a skipped cycle."""
        curve = self.curves[row]
        return bool(np.interp(expected_s, self.lags_s, curve) < 0.7 * curve.max())


def measure_delays(signals: Floats, rate_hz: float, max_delay_s: float) -> Delays:
    """`signals` has a row for each sensor, with zero mean and NaN in gaps."""
    count, length = signals.shape
    reach = length // 3
    size = fast_length(length + reach)
    spectra = np.fft.rfft(_tamed(signals), size)
    omega = 2 * np.pi * np.fft.rfftfreq(size, 1 / rate_hz)
    lags = np.arange(-reach, reach + 1)
    favour = np.where(np.abs(lags) <= max_delay_s * rate_hz + 1, 1, _BEYOND_MAX_DELAY)

    def against(own: NDArray[np.complex128], stack: NDArray[np.complex128]) -> Floats:
        return np.fft.irfft(own * stack.conj(), size)[..., lags]

    trials = []
    for reference in np.unique(np.linspace(0, count - 1, _REFERENCES).astype(int)):
        curves = against(spectra, spectra[reference]) * favour
        heights = curves.max(axis=1)
        heights[reference] = np.sort(heights)[-2]
        trials.append((heights.clip(0), lags[curves.argmax(axis=1)] / rate_hz))
    weights, time_s = max(trials, key=lambda trial: (trial[0] ** 2).sum())
    time_s -= np.median(time_s)

    aligned = spectra * np.exp(1j * np.outer(time_s, omega))
    stack = weights @ aligned
    for row in list(range(count)) * _PASSES:
        stack -= weights[row] * aligned[row]
        curves[row] = against(spectra[row], stack) / (np.sqrt(2 * np.vdot(stack, stack).real / size) + 1e-30)
        peak = int(np.clip((curves[row] * favour).argmax(), 1, len(lags) - 2))
        time_s[row] = (lags[peak] + _vertex(*curves[row, peak - 1 : peak + 2])) / rate_hz
        weights[row] = max(curves[row, peak], 0)
        aligned[row] = spectra[row] * np.exp(1j * time_s[row] * omega)
        stack += weights[row] * aligned[row]
    # Each sensor's spectrum against the others'. Its real part is what they share; the rest is noise.
    cross = aligned * (stack - weights[:, None] * aligned).conj()
    padding = size / length
    # Fisher's transform credits a near-perfect match even over few independent samples.
    likeness = weights.clip(0.01, 0.995)
    chance = np.sqrt(padding / 2 * (np.abs(cross) ** 2).sum(axis=1)) + 1e-30
    significance = cross.real.sum(axis=1) / chance * np.arctanh(likeness) / likeness
    correction_s, error_s = _polished(cross, omega, padding)
    time_s += np.clip(correction_s * (count - 1) / count, -1 / rate_hz, 1 / rate_hz)
    return Delays(time_s, error_s, significance, lags / rate_hz, curves)


def _tamed(signals: Floats) -> Floats:
    """With unit energy, and softly clipped, so that one glitch does not outweigh the signal."""
    filled = np.nan_to_num(signals)
    clipped = np.tanh(filled / (3 * np.quantile(np.abs(filled), 0.97, axis=1, keepdims=True) + 1e-30))
    # Edges that all the sensors share would correlate at zero delay.
    edge = np.arange(filled.shape[1])
    clipped *= np.sin(np.pi / 2 * np.minimum(np.minimum(edge, edge[::-1]) / (0.05 * len(edge)), 1))
    unit: Floats = clipped / (np.linalg.norm(clipped, axis=1, keepdims=True) + 1e-30)
    return unit


def _vertex(before: float, peak: float, after: float) -> float:
    """Where a cosine through three samples peaks; a parabola is biased on a narrow band."""
    if peak <= 0 or abs(before + after) >= 2 * peak:
        return 0.0
    step = np.arccos((before + after) / (2 * peak))
    return float(np.clip(np.arctan((after - before) / (2 * peak * np.sin(step))) / step, -1, 1))


def _polished(cross: NDArray[np.complex128], omega: Floats, padding: float) -> tuple[Floats, Floats]:
    """A last correction to each delay, and its error, from the frequencies at which the sensors agree."""
    window = np.hanning(len(omega) // 8 | 1)
    shared, total = (np.convolve(part.sum(axis=0), window, "same") for part in (cross.real, np.abs(cross)))
    weight = np.clip(shared / (total + 1e-30), 0, 1) ** 2 * omega
    sharpness = np.maximum(cross.real @ (weight * omega), 1e-30)
    jitter = np.sqrt(padding * cross.imag**2 @ weight**2)
    return -(cross.imag @ weight) / sharpness, np.minimum(jitter / sharpness, 1e6)
