"""The align step for waveforms when the sensors' positions are known: every plane wave is tried."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import inner_kernel
from tremord.detection.simd import WIDTH, Floats, add, load, splat, store, where_greater

_SPACING_SAMPLES = 1.4
"""Between neighbouring plane waves, across the whole array."""
_FEWEST_SENSORS = 4
"""Any delays at three sensors are those of some plane wave."""
_LONGEST_DELAY_SAMPLES = 64
"""The plane waves grow as its square, and a wave seldom stays plane across more than these 16 cycles."""


def plane_delays(positions_m: NDArray[np.float64], most: int) -> NDArray[np.int64] | None:
    """[wave, sensor], for those that cross the array within `most` samples. None where they cannot help."""
    aperture_m = np.linalg.norm(positions_m[:, None] - positions_m, axis=2).max()
    if len(positions_m) < _FEWEST_SENSORS or not aperture_m > 0 or most > _LONGEST_DELAY_SAMPLES:
        return None
    reach = np.arange(-most - 1, most + 2)
    # A triangular lattice covers the disc with the fewest points.
    slowness = _SPACING_SAMPLES * (reach[:, None] + np.exp(1j * np.pi / 3) * reach).ravel()
    slowness = slowness[np.abs(slowness) <= most + _SPACING_SAMPLES / 2]
    offsets = (positions_m - positions_m.mean(axis=0)) / aperture_m
    delays = np.rint(np.column_stack([slowness.real, slowness.imag]) @ offsets.T).astype(np.int64)
    return np.unique(np.minimum(delays - delays.min(axis=1, keepdims=True), most), axis=0)


def plane_rows(delays: NDArray[np.int64], partners: NDArray[np.int64], most: int) -> NDArray[np.int32]:
    """[wave, pair]: the rows of a `history` whose sum is that wave's correlation."""
    sensors, slots = np.nonzero(partners > np.arange(len(partners))[:, None])
    lags = delays[:, sensors] - delays[:, partners[sensors, slots]]
    return np.ascontiguousarray(np.arange(len(sensors)) * (2 * most + 1) + most + lags, np.int32)


@inner_kernel
def record(table: Floats, partners: NDArray[np.int64], most: int, history: Floats, column: int) -> None:
    """Copies each pair once into `history[row, column]`, so that a vector holds sixteen steps."""
    row = 0
    for sensor in range(len(partners)):
        for slot in range(partners.shape[1]):
            if partners[sensor, slot] > sensor:
                source, target = table[sensor, slot], history[row:]
                for lag in range(2 * most + 1):
                    target[lag, column] = source[lag]
                row += 2 * most + 1


@inner_kernel
def sweep(history: Floats, rows: NDArray[np.int32], sums: Floats, choices: Floats) -> None:
    """For each of sixteen steps, the best wave and its correlation summed over both orders of each pair."""
    best, best_waves = splat(np.float32(-1e30)), splat(np.float32(0))
    for wave in range(len(rows)):
        total = splat(np.float32(0))
        for pair in range(rows.shape[1]):
            total = add(total, load(history, rows[wave, pair] * WIDTH))
        best_waves = where_greater(total, best, splat(np.float32(wave)), best_waves)
        best = where_greater(total, best, total, best)
    store(sums, 0, add(best, best))
    store(choices, 0, best_waves)
