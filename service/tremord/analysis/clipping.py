"""Tells from its raw samples that a channel reached the end of its range."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_FULL_SCALE_COUNTS = 2**23
_FULL_SCALE_TOLERANCE = 0.1
"""Guessed: a 24-bit digitiser's anti-alias filter rounds off and overshoots the flat tops by this much."""
_TIE_STEPS = 3
"""Derived: the highest peaks of noise lie about a third of the step that reaches them apart."""
_LEAST_CHANCE = 1e-4
"""Tuned on the St Helens and Rutford recordings: ties that are less likely than this are a ceiling."""
_FLAT_TOLERANCE = 0.005
"""Guessed: samples this near the extreme, as a part of the swing, are a flat top."""
_FLAT_SAMPLES = 4
_SHOULDER_TOLERANCES = 10
"""Derived: next to such a flat top, a smooth peak has fallen by at most four tolerances."""


def is_clipped(raw: NDArray[Any]) -> bool:
    """`raw` is (samples,) in counts. True at the full scale of 24 bits, or for a flat or repeated extreme."""
    samples = raw[np.isfinite(raw)].astype(np.float64)
    if len(samples) <= _FLAT_SAMPLES or samples.min() == samples.max():
        return False
    if abs(np.abs(samples).max() / _FULL_SCALE_COUNTS - 1) < _FULL_SCALE_TOLERANCE:
        return True
    return _has_ties(samples) or _has_flat_top(samples) or _has_flat_top(-samples)


def _has_ties(samples: NDArray[np.float64]) -> bool:
    """Whether more samples equal the two extremes than rounding explains.

    chance = (3 · digitiser's resolution / median step onto an extreme) ^ ties
    """
    is_extreme = (samples == samples.max()) | (samples == samples.min())
    ties = int(np.count_nonzero(is_extreme)) - 2
    if ties < 2:
        return False
    steps = np.abs(np.diff(samples))[is_extreme[1:]]
    resolution = np.diff(np.unique(samples)).min()
    chance_of_one = min(_TIE_STEPS * resolution / np.median(steps[steps > 0]), 1)
    return bool(chance_of_one**ties < _LEAST_CHANCE)


def _has_flat_top(samples: NDArray[np.float64]) -> bool:
    """For a sensor that saturates ahead of the digitiser, whose noise then breaks the ties."""
    below = samples.max() - samples
    tolerance = _FLAT_TOLERANCE * below.max() / 2
    is_flat = below <= tolerance
    if np.count_nonzero(is_flat) < _FLAT_SAMPLES:
        return False
    runs = np.flatnonzero(np.diff(is_flat, prepend=False, append=False)).reshape(-1, 2)
    return any(
        min(below[first - 1], below[stop]) > _SHOULDER_TOLERANCES * tolerance
        for first, stop in runs.tolist()
        if stop - first >= _FLAT_SAMPLES and first > 0 and stop < len(below)
    )
