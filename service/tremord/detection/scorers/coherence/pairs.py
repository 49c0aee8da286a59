"""Running cross-correlations of pairs of sensors.

A table is [sensor, slot, most + lag], with the sensor `lag` samples behind the partner in that slot. Its rows
are padded to whole vectors, and what lies beyond the largest lag means nothing.
"""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import inner_kernel
from tremord.detection.simd import WIDTH, Floats, backwards, load, multiply_add, splat, store

_NEIGHBOURS = 6
TRACE = np.float32(1e-20)
"""Keeps a silent sensor's sums from decaying into slow denormal numbers."""


def partners_of(sensors: int) -> NDArray[np.int64]:
    """[sensor, slot]. All others in a small array; a dozen in a large one, so that the work stays linear.

    A sensor is its partner's partner in the slot that is as far from the other end.
    """
    small = sensors <= 2 * _NEIGHBOURS + 1
    offsets = np.arange(1, sensors) if small else np.r_[1 : _NEIGHBOURS + 1, -_NEIGHBOURS:0]
    return (np.arange(sensors)[:, None] + offsets) % sensors


@inner_kernel
def correlate(waves: Floats, first: int, step: int, partners: NDArray[np.int64], products: Floats) -> None:
    """One step of `waves[sensor, component, sample]`. Lag zero lands just before the middle of a row."""
    (sensors, components, length), degree = waves.shape, partners.shape[1]
    half = products.shape[2] // 2
    for sensor in range(sensors):
        for slot in range(degree):
            partner = partners[sensor, slot]
            own_row, mirror_row = sensor * degree + slot, partner * degree + degree - 1 - slot
            for chunk in range(0, half, WIDTH):
                total = splat(TRACE)
                for component in range(components):
                    own = waves[sensor, component, first : first + step]
                    earlier = (partner * components + component) * length + first + 1 - half + chunk
                    for n in range(step):
                        total = multiply_add(splat(own[n]), load(waves, earlier + n), total)
                store(products, 2 * half * mirror_row + chunk, total)
                store(products, 2 * half * (own_row + 1) - 1 - WIDTH - chunk, backwards(total))


@inner_kernel
def accumulate(table: Floats, retention: np.float32, products: Floats, most: int, rows: int) -> None:
    """Fades the first `rows` rows of the table, and adds a step's products."""
    width, stride, kept = table.shape[2], products.shape[2], splat(retention)
    for row in range(rows):
        source = row * stride + stride // 2 - 1 - most
        for chunk in range(0, width, WIDTH):
            place = row * width + chunk
            store(table, place, multiply_add(kept, load(table, place), load(products, source + chunk)))


@inner_kernel
def pair_sizes(
    waves: Floats, first: int, step: int, partners: NDArray[np.int64], powers: Floats
) -> tuple[float, float]:
    """One step's sums over the pairs: the product of like waveforms, and the variance for unlike ones."""
    for sensor in range(len(waves)):
        power = np.float32(0)
        for component in range(waves.shape[1]):
            own = waves[sensor, component, first : first + step]
            for n in range(step):
                power += own[n] * own[n]
        powers[sensor] = np.sqrt(power)
    alike = variance = 0.0
    for sensor in range(len(waves)):
        for slot in range(partners.shape[1]):
            product = powers[sensor] * powers[partners[sensor, slot]]
            alike, variance = alike + product, variance + product * product
    return alike, variance
