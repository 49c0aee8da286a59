"""Array types and small numerical tools that the steps of locating share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

M_PER_KM = 1000
TINY = 1e-30
"""Guard: keeps a divisor, or the argument of a logarithm, above zero."""
_LEAST_EXPONENT = -30
"""Guard: exp() is slow where it underflows."""
_FAST_ODD_FACTORS = (1, 3, 5, 9, 15)
"""Derived: the FFT is quick at a power of two times small primes."""


def normal_density(residual_s: Floats, variance_s2: Floats) -> Floats:
    """exp(−r² / 2σ²) / √(2πσ²), per second, in the shape that the arguments broadcast to."""
    exponent = np.maximum(-0.5 * residual_s**2 / variance_s2, _LEAST_EXPONENT)
    density_hz: Floats = np.exp(exponent) / np.sqrt(2 * np.pi * variance_s2)
    return density_hz


def weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    """The value below which `share` of the weight lies, by linear interpolation. Both arrays are (n,)."""
    order = np.argsort(values, kind="stable")
    return float(np.interp(share * weights.sum(), np.cumsum(weights[order]), values[order]))


def along_and_across(azimuth_rad: float) -> Floats:
    """(2, 2): unit vectors (east, north) along an azimuth, and 90° clockwise from it."""
    sine = np.sin(azimuth_rad)
    cosine = np.cos(azimuth_rad)
    return np.array([[sine, cosine], [cosine, -sine]])


def fast_length(least: int) -> int:
    """The smallest odd · 2ᵏ, with k ≥ 1 and a fast odd factor, that is at least `least`."""
    return min(odd << max(-(-least // odd) - 1, 1).bit_length() for odd in _FAST_ODD_FACTORS)


def best_rows(merit: NDArray[Any], most: int) -> Indices:
    """The indices of the `most` highest of `merit` (n,), in their original order."""
    return np.sort(np.argsort(-merit, kind="stable")[:most])
