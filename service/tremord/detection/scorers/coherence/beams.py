"""The align and project steps for waveforms, with a free delay for each sensor."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import inner_kernel
from tremord.detection.simd import WIDTH, Floats, add, largest, load, splat, where_greater

_UNPLACED = 1 << 30
_SWEEPS = 2
_PLACES = np.arange(WIDTH, dtype=np.float32)
_LOWEST = np.float32(-1e30)

Integers = NDArray[np.int64]
# Indexes in the inner loops are made unsigned, which spares the check for negative ones.


@inner_kernel
def align(table: Floats, partners: Integers, most: int, turn: int, delays: Integers, trial: Integers) -> None:
    """Climbs from `delays` to the nearest maximum, and unless `turn` is negative, from a fresh start too."""
    _refine(table, partners, most, delays)
    best = delays
    if turn >= 0:
        _build(table, partners, most, turn, trial)
        _refine(table, partners, most, trial)
        gain = np.float32(0)
        for sensor in range(len(delays)):
            gain += _agreement(table, partners, most, sensor, trial)
            gain -= _agreement(table, partners, most, sensor, delays)
        best = trial if gain > 0 else delays
    origin = best[0]
    for sensor in range(len(delays)):
        delays[sensor] = best[sensor] - origin


@inner_kernel
def _place(table: Floats, partners: Integers, most: int, sensor: int, delays: Integers) -> None:
    """Moves one sensor to where it best matches the others, keeping all within the largest delay."""
    degree, width, near = partners.shape[1], table.shape[2], partners[sensor]
    earliest, latest = _UNPLACED, -_UNPLACED
    for other in range(len(delays)):
        if other != sensor and delays[other] != _UNPLACED:
            earliest, latest = min(earliest, delays[other]), max(latest, delays[other])
    lowest, count = latest - most, earliest - latest + 2 * most + 1
    best, best_choices = splat(_LOWEST), splat(np.float32(0))
    for chunk in range(0, count, WIDTH):
        gains = splat(np.float32(0))
        for slot in range(degree):
            delay = delays[np.uint64(near[slot])]
            if delay != _UNPLACED:
                gains = add(gains, load(table, (sensor * degree + slot) * width + latest - delay + chunk))
        choices = add(load(_PLACES, 0), splat(np.float32(chunk)))
        gains = where_greater(splat(np.float32(count)), choices, gains, splat(_LOWEST))
        best_choices = where_greater(gains, best, choices, best_choices)
        best = where_greater(gains, best, gains, best)
    delays[sensor] = lowest + int(
        largest(where_greater(splat(largest(best)), best, splat(_LOWEST), best_choices))
    )


@inner_kernel
def _build(table: Floats, partners: Integers, most: int, turn: int, delays: Integers) -> None:
    """Starts from the pair whose turn it is, and adds the other sensors one by one."""
    sensors, degree = partners.shape
    sensor = turn % sensors
    for other in range(sensors):
        delays[other] = 0 if other == sensor else _UNPLACED
    _place(table, partners, most, partners[sensor, turn // sensors % degree], delays)
    for _ in range(1, sensors):
        sensor = sensor + 1 if sensor + 1 < sensors else 0
        if delays[sensor] == _UNPLACED:
            _place(table, partners, most, sensor, delays)


@inner_kernel
def _refine(table: Floats, partners: Integers, most: int, delays: Integers) -> None:
    """Moves each sensor in turn until none gains by it."""
    sensors, sensor, unmoved = len(delays), 0, 0
    for _ in range(_SWEEPS * sensors):
        before = delays[sensor]
        _place(table, partners, most, sensor, delays)
        unmoved = unmoved + 1 if delays[sensor] == before else 1
        if unmoved == sensors:
            break
        sensor = sensor + 1 if sensor + 1 < sensors else 0


@inner_kernel
def _agreement(table: Floats, partners: Integers, most: int, sensor: int, delays: Integers) -> np.float32:
    total, rows, near, own = np.float32(0), table[sensor], partners[sensor], most + delays[sensor]
    for slot in range(len(near)):
        total += rows[slot, np.uint64(own - delays[np.uint64(near[slot])])]
    return total


@inner_kernel
def project(
    table: Floats, partners: Integers, most: int, delays: Integers, shrinkage: float, unit: Floats
) -> float:
    """The cross terms of the window's (û·x)², scaled so that equal weights give the plain sum over pairs.

    û is one power iteration from equal weights, kept non-negative and drawn back toward them.
    """
    sensors, degree = partners.shape
    norm = mixed_norm = 1e-30
    for sensor in range(sensors):
        agreement = max(np.float64(_agreement(table, partners, most, sensor, delays)), 0.0)
        unit[sensor], norm = agreement, norm + agreement**2
    own, equal = (1 - shrinkage) / np.sqrt(norm), shrinkage / np.sqrt(sensors)
    for sensor in range(sensors):
        unit[sensor] = own * unit[sensor] + equal
        mixed_norm += unit[sensor] ** 2
    total = 0.0
    for sensor in range(sensors):
        along, rows, near, centre = np.float32(0), table[sensor], partners[sensor], most + delays[sensor]
        for slot in range(degree):
            partner = np.uint64(near[slot])
            along += unit[partner] * rows[slot, np.uint64(centre - delays[partner])]
        total += unit[sensor] * along
    return float(total * sensors / mixed_norm)
