"""Butterworth designs. SciPy has them, but importing scipy.signal takes a third of the start-up budget."""

import numpy as np
from numpy.typing import NDArray


def bandpass_sos(low_hz: float, high_hz: float, rate_hz: float, order: int = 4) -> NDArray[np.float64]:
    """A high-pass and a low-pass of an even `order` each, as rows of (b0, b1, b2, 1, a1, a2).

    The low-pass is left out where the band reaches the Nyquist frequency.
    """
    sections = [_section(low_hz / rate_hz, damping, high_pass=True) for damping in _dampings(order)]
    if high_hz < 0.49 * rate_hz:
        sections += [_section(high_hz / rate_hz, damping, high_pass=False) for damping in _dampings(order)]
    return np.array(sections)


def _dampings(order: int) -> list[float]:
    return [2 * np.sin(np.pi * (2 * pair + 1) / (2 * order)) for pair in range(order // 2)]


def _section(corner_cycles_per_sample: float, damping: float, *, high_pass: bool) -> NDArray[np.float64]:
    warped = np.tan(np.pi * corner_cycles_per_sample)
    numerator = [1, -2, 1] if high_pass else [warped**2, 2 * warped**2, warped**2]
    denominator = [1 + damping * warped + warped**2, 2 * (warped**2 - 1), 1 - damping * warped + warped**2]
    section: NDArray[np.float64] = np.array(numerator + denominator) / denominator[0]
    return section
