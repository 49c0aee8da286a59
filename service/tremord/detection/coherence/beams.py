"""The align and project steps for waveforms, from running cross-correlations of pairs of sensors."""

import numpy as np
from numpy.typing import NDArray

from tremord.compiled import kernel, reducing_kernel

_NEIGHBOURS = 6
_UNPLACED = 1 << 30
_SWEEPS = 2


def partners_of(sensors: int) -> NDArray[np.int64]:
    """[sensor, partner]. All others in a small array; in a large one a dozen, so that the work stays linear."""
    if sensors <= 2 * _NEIGHBOURS + 1:
        offsets = np.arange(1, sensors)
    else:
        offsets = np.r_[1 : _NEIGHBOURS + 1, -_NEIGHBOURS:0]
    return (np.arange(sensors)[:, None] + offsets) % sensors


@reducing_kernel
def follow(
    waves: NDArray[np.float32],
    step: int,
    components: int,
    partners: NDArray[np.int64],
    retentions: NDArray[np.float32],
    tables: NDArray[np.float32],
    powers: NDArray[np.float32],
    first_step: int,
    searches: bool,
    shrinkage: float,
    delays: NDArray[np.int64],
    units: NDArray[np.float32],
    coherences: NDArray[np.float32],
) -> None:
    """Fills `coherences[lane, n]`, `delays[n + 1, lane, sensor]` and `units[n, lane, sensor]`.

    `waves[sensor]` has its components interleaved, and begins with the largest delay's worth of the past.
    `tables[lane, sensor, partner, most + lag]` is the correlation with the sensor `lag` behind its partner.
    """
    lanes, sensors, degree, width = tables.shape
    most, length = width // 2, step * components
    products = np.empty((sensors, degree, most + 1), np.float32)
    trial, gains = np.empty(sensors, np.int64), np.empty(2 * width, np.float32)
    for n in range(coherences.shape[1]):
        start = most * components + n * length
        for sensor in range(sensors):
            own = waves[sensor, start : start + length]
            for slot in range(degree):
                for lag in range(most + 1):
                    products[sensor, slot, lag] = _dot(
                        own, waves[partners[sensor, slot], start - lag * components :]
                    )
            power = _dot(own, own)
            for lane in range(lanes):
                powers[lane, sensor] = _blend(powers[lane, sensor], power, retentions[lane])
        for lane in range(lanes):
            table, retention = tables[lane], retentions[lane]
            for sensor in range(sensors):
                for slot in range(degree):
                    row, behind = table[sensor, slot], products[sensor, slot]
                    ahead = products[partners[sensor, slot], degree - 1 - slot]
                    later = row[most:]
                    for lag in range(most + 1):
                        later[lag] = _blend(later[lag], behind[lag], retention)
                    for lag in range(most):
                        row[lag] = _blend(row[lag], ahead[most - lag], retention)
            best = delays[n + 1, lane]
            for sensor in range(sensors):
                best[sensor] = delays[n, lane, sensor]
            if searches:
                # Algorithm 1 finds only the nearest maximum, so beside the last answer it also starts from
                # the next shorter window's, and afresh from each pair in turn.
                best_sum = _refine(table, partners, best, gains)
                for attempt in range(2 if lane else 1):
                    if attempt:
                        for sensor in range(sensors):
                            trial[sensor] = delays[n + 1, lane - 1, sensor]
                    else:
                        _build(table, partners, first_step + n, trial, gains)
                    trial_sum = _refine(table, partners, trial, gains)
                    if trial_sum > best_sum:
                        best_sum = trial_sum
                        for sensor in range(sensors):
                            best[sensor] = trial[sensor]
            coherences[lane, n] = _project(table, partners, powers[lane], best, shrinkage, units[n, lane])


@reducing_kernel
def _dot(first: NDArray[np.float32], second: NDArray[np.float32]) -> np.float32:
    total = np.float32(0)
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@kernel
def _blend(past: np.float32, fresh: np.float32, retention: np.float32) -> np.float32:
    # The trace of an offset keeps a silent sensor's sums from decaying into slow denormal numbers.
    return np.float32(retention * past + fresh + np.float32(1e-20))


@kernel
def _place(
    table: NDArray[np.float32],
    partners: NDArray[np.int64],
    sensor: int,
    delays: NDArray[np.int64],
    gains: NDArray[np.float32],
) -> float:
    """Moves one sensor to where it best matches the others, keeping all within the largest delay."""
    most = table.shape[2] // 2
    earliest, latest = _UNPLACED, -_UNPLACED
    for other, delay in enumerate(delays):
        if other != sensor and delay != _UNPLACED:
            earliest, latest = min(earliest, delay), max(latest, delay)
    lowest, count = latest - most, earliest - latest + 2 * most + 1
    for choice in range(np.uint64(count)):
        gains[choice] = 0
    for slot in range(partners.shape[1]):
        partner = partners[sensor, slot]
        if delays[partner] != _UNPLACED:
            first = np.uint64(most + lowest - delays[partner])
            for choice in range(np.uint64(count)):
                gains[choice] += table[sensor, slot, first + np.uint64(choice)]
    best, best_gain = 0, gains[0]
    for index, gain in enumerate(gains[:count]):
        if gain > best_gain:
            best, best_gain = index, gain
    delays[sensor] = lowest + best
    return float(best_gain)


@kernel
def _build(
    table: NDArray[np.float32],
    partners: NDArray[np.int64],
    turn: int,
    delays: NDArray[np.int64],
    gains: NDArray[np.float32],
) -> None:
    sensors, degree = partners.shape
    reference = turn % sensors
    delays[:] = _UNPLACED
    delays[reference] = 0
    _place(table, partners, partners[reference, turn // sensors % degree], delays, gains)
    for offset in range(1, sensors):
        sensor = (reference + offset) % sensors
        if delays[sensor] == _UNPLACED:
            _place(table, partners, sensor, delays, gains)


@kernel
def _refine(
    table: NDArray[np.float32],
    partners: NDArray[np.int64],
    delays: NDArray[np.int64],
    gains: NDArray[np.float32],
) -> float:
    """Returns the summed correlation of all pairs."""
    for _ in range(_SWEEPS):
        moved = False
        for sensor in range(len(delays)):
            before = delays[sensor]
            _place(table, partners, sensor, delays, gains)
            moved |= delays[sensor] != before
        if not moved:
            break
    total, origin, most = 0.0, delays[0], table.shape[2] // 2
    for sensor in range(len(delays)):
        delays[sensor] -= origin
    for sensor in range(len(delays)):
        for slot, partner in enumerate(partners[sensor]):
            total += table[sensor, slot, most + delays[sensor] - delays[partner]]
    return total


@kernel
def _project(
    table: NDArray[np.float32],
    partners: NDArray[np.int64],
    powers: NDArray[np.float32],
    delays: NDArray[np.int64],
    shrinkage: float,
    unit: NDArray[np.float32],
) -> float:
    """The window's mean of (û·x)² − 1, as a share of what identical waveforms would give.

    û is one power iteration from equal weights, kept non-negative and drawn back toward them.
    """
    sensors, degree = partners.shape
    most, norm = table.shape[2] // 2, 1e-30
    for sensor in range(sensors):
        total = 0.0
        for slot, partner in enumerate(partners[sensor]):
            total += table[sensor, slot, most + delays[sensor] - delays[partner]] / np.sqrt(
                powers[partner] + 1
            )
        unit[sensor] = max(total, 0.0) / np.sqrt(powers[sensor] + 1)
        norm += unit[sensor] ** 2
    mixed_norm = 1e-30
    for sensor in range(sensors):
        unit[sensor] = (1 - shrinkage) * unit[sensor] / np.sqrt(norm) + shrinkage / np.sqrt(sensors)
        mixed_norm += unit[sensor] ** 2
    total = 0.0
    for sensor in range(sensors):
        for slot, partner in enumerate(partners[sensor]):
            correlation = table[sensor, slot, most + delays[sensor] - delays[partner]]
            total += (
                unit[sensor]
                * unit[partner]
                * correlation
                / np.sqrt((powers[sensor] + 1) * (powers[partner] + 1))
            )
    return total / (mixed_norm * degree)
