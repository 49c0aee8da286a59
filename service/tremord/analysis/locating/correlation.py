"""Delays between sensors that share a waveform or an envelope, to a fraction of a sample.

No geometry is assumed, so a wrong clock shows as a delay like any other, for the fit to reject.
"""

from dataclasses import dataclass

import numpy as np

from tremord.analysis.locating.numerics import TINY, Complexes, Floats, fast_length

# Budget: the sensors that are tried as the first reference, and the passes against the stack.
_REFERENCES = 4
_PASSES = 2
_RECORD_OVER_LONGEST_LAG = 3
"""Tuned."""
_BEYOND_MAX_DELAY = 0.7
"""Tuned: what a peak beyond the largest delay counts for; enough to find a wrong clock, not to invent one."""
_NEARLY_AS_GOOD = 0.7
"""Tuned: a correlation of this share of the peak may be the true match, and the peak a skipped cycle."""
_COEFFICIENT_RANGE = (0.01, 0.995)
"""Guard: artanh(c) / c is undefined at 0 and 1."""
# Tuned: samples are softly clipped at this many times this quantile of their size.
_CLIP_FACTOR = 3
_CLIP_QUANTILE = 0.97
_TAPER_SHARE = 0.05
"""Tuned: of the record, at each end."""
_COHERENCE_BANDS = 8
"""Tuned: coherence is smoothed over the spectrum's width divided by this."""
_MOST_ERROR_S = 1e6
"""Guard: for a sensor that shares nothing."""


@dataclass(frozen=True, slots=True)
class Delays:
    """Each sensor against the weighted stack of all the others. The first three are (sensors,)."""

    time_s: Floats
    error_s: Floats
    significance: Floats
    """The correlation's peak, in standard deviations of what unrelated signals give."""
    lags_s: Floats
    correlations: Floats
    """(sensors, lags): the coefficient at each of `lags_s`."""

    def is_clearly_off(self, row: int, expected_s: float) -> bool:
        """False if the sensor matches nearly as well at the expected delay, as after a skipped cycle."""
        correlation = self.correlations[row]
        return bool(np.interp(expected_s, self.lags_s, correlation) < _NEARLY_AS_GOOD * correlation.max())


def measure_delays(signals: Floats, rate_hz: float, max_delay_s: float) -> Delays:
    """`signals` is (sensors, samples) in any unit, with zero mean and NaN in gaps.

    From a start against one reference, each delay τᵢ in turn moves to the peak of the correlation between
    the spectrum Xᵢ and the stack Σⱼ cⱼ Xⱼ exp(iωτⱼ) over j ≠ i, where cⱼ is sensor j's own peak.
    """
    count, length = signals.shape
    longest_lag = length // _RECORD_OVER_LONGEST_LAG
    size = fast_length(length + longest_lag)
    spectra = np.fft.rfft(_normalised(signals), size)
    omega = 2 * np.pi * np.fft.rfftfreq(size, 1 / rate_hz)
    lags = np.arange(-longest_lag, longest_lag + 1)
    lag_weight = np.where(np.abs(lags) <= max_delay_s * rate_hz + 1, 1, _BEYOND_MAX_DELAY)

    def correlate(own: Complexes, other: Complexes) -> Floats:
        return np.fft.irfft(own * other.conj(), size)[..., lags]

    starts = []
    for reference in np.unique(np.linspace(0, count - 1, _REFERENCES).astype(int)):
        correlations = correlate(spectra, spectra[reference]) * lag_weight
        heights = correlations.max(axis=1)
        # The reference matches itself perfectly, so it is given the weight of the next best.
        heights[reference] = np.sort(heights)[-2]
        starts.append((heights.clip(0), lags[correlations.argmax(axis=1)] / rate_hz))
    weights, time_s = max(starts, key=lambda start: (start[0] ** 2).sum())
    time_s -= np.median(time_s)

    aligned = spectra * np.exp(1j * np.outer(time_s, omega))
    stack = weights @ aligned
    for row in list(range(count)) * _PASSES:
        stack -= weights[row] * aligned[row]
        stack_norm = np.sqrt(2 * np.vdot(stack, stack).real / size)  # Parseval, on a one-sided spectrum
        correlations[row] = correlate(spectra[row], stack) / (stack_norm + TINY)
        peak = int(np.clip((correlations[row] * lag_weight).argmax(), 1, len(lags) - 2))
        time_s[row] = (lags[peak] + _cosine_peak(*correlations[row, peak - 1 : peak + 2])) / rate_hz
        weights[row] = max(correlations[row, peak], 0)
        aligned[row] = spectra[row] * np.exp(1j * time_s[row] * omega)
        stack += weights[row] * aligned[row]

    cross_spectra = aligned * (stack - weights[:, None] * aligned).conj()
    padding = size / length
    significance = _significance(cross_spectra, weights, padding)
    correction_s, error_s = _phase_delays(cross_spectra, omega, padding)
    time_s += np.clip(correction_s * (count - 1) / count, -1 / rate_hz, 1 / rate_hz)
    return Delays(time_s, error_s, significance, lags / rate_hz, correlations)


def _normalised(signals: Floats) -> Floats:
    """(sensors, samples): tanh(x / level), tapered and of unit energy, so that no glitch dominates."""
    filled = np.nan_to_num(signals)
    level = _CLIP_FACTOR * np.quantile(np.abs(filled), _CLIP_QUANTILE, axis=1, keepdims=True)
    clipped = np.tanh(filled / (level + TINY))
    # Edges that all the sensors share would correlate at zero delay.
    index = np.arange(filled.shape[1])
    from_edge = np.minimum(index, index[::-1])
    clipped *= np.sin(np.pi / 2 * np.minimum(from_edge / (_TAPER_SHARE * len(index)), 1))
    unit: Floats = clipped / (np.linalg.norm(clipped, axis=1, keepdims=True) + TINY)
    return unit


def _cosine_peak(before: float, peak: float, after: float) -> float:
    """Where a cosine through three samples peaks, in samples; a parabola is biased on a narrow band.

    The offset is arctan((after − before) / (2 peak sin θ)) / θ, with cos θ = (before + after) / (2 peak).
    """
    if peak <= 0 or abs(before + after) >= 2 * peak:
        return 0.0
    step_rad = np.arccos((before + after) / (2 * peak))
    return float(np.clip(np.arctan((after - before) / (2 * peak * np.sin(step_rad))) / step_rad, -1, 1))


def _significance(cross_spectra: Complexes, coefficients: Floats, padding: float) -> Floats:
    """(sensors,): Σ Re C / √(padding / 2 · Σ |C|²) · artanh(c) / c, in standard deviations.

    C (sensors, frequencies) is each aligned sensor against the others: its real part is what they share, and
    the rest is noise. `padding` is the FFT's length over the record's. Fisher's transform of the coefficient
    c credits a near-perfect match even over few independent samples.
    """
    clipped = coefficients.clip(*_COEFFICIENT_RANGE)
    by_chance = np.sqrt(padding / 2 * (np.abs(cross_spectra) ** 2).sum(axis=1)) + TINY
    significance: Floats = cross_spectra.real.sum(axis=1) / by_chance * np.arctanh(clipped) / clipped
    return significance


def _phase_delays(cross_spectra: Complexes, omega: Floats, padding: float) -> tuple[Floats, Floats]:
    """The delay left in the phase of C (sensors, frequencies), and its error: each (sensors,), in seconds.

        delay = −Σ w Im C / Σ w ω Re C,   error = √(padding · Σ (w Im C)²) / Σ w ω Re C

    ω is in rad/s, and w = coherence² · ω favours the frequencies at which the sensors agree.
    """
    window = np.hanning(len(omega) // _COHERENCE_BANDS | 1)
    shared = np.convolve(cross_spectra.real.sum(axis=0), window, "same")
    total = np.convolve(np.abs(cross_spectra).sum(axis=0), window, "same")
    weight = np.clip(shared / (total + TINY), 0, 1) ** 2 * omega
    curvature = np.maximum(cross_spectra.real @ (weight * omega), TINY)
    scatter = np.sqrt(padding * cross_spectra.imag**2 @ weight**2)
    return -(cross_spectra.imag @ weight) / curvature, np.minimum(scatter / curvature, _MOST_ERROR_S)
