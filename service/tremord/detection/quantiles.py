"""Quantiles that pass over gaps. NumPy's `nanquantile` takes a hundred times as long on many short rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def known_quantiles(values: NDArray[np.float32], levels: Sequence[float]) -> NDArray[np.float32]:
    """[level, ...] along the last axis, interpolated between the values that are not NaN; NaN if none is."""
    if not values.shape[-1]:
        return np.full((len(levels), *values.shape[:-1]), np.nan, np.float32)
    ordered = np.sort(values, axis=-1)
    places = np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0) * np.array(levels)
    below = np.take_along_axis(ordered, np.floor(places).astype(int), axis=-1)
    above = np.take_along_axis(ordered, np.ceil(places).astype(int), axis=-1)
    return np.moveaxis(np.asarray(below + places % 1 * (above - below), np.float32), -1, 0)


def known_median(values: NDArray[np.float32]) -> NDArray[np.float32]:
    median: NDArray[np.float32] = known_quantiles(values, (0.5,))[0]
    return median


def second_largest(values: NDArray[Any]) -> Any:
    """Along the first axis, which is the sites': what one alone cannot raise. Of one site, its own value."""
    return np.sort(values, axis=0)[max(len(values) - 2, 0)]
