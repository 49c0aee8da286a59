"""The align and project steps for waveforms, from running cross-correlations of pairs of sensors."""

import numpy as np
from numpy.typing import NDArray

from tremord.compiled import inner_kernel, kernel

_NEIGHBOURS = 6
_UNPLACED = 1 << 30
_SWEEPS = 2


def partners_of(sensors: int) -> NDArray[np.int64]:
    """[sensor, slot]. All others in a small array; a dozen in a large one, so that the work stays linear.

    A sensor is its partner's partner in the slot that is as far from the other end.
    """
    small = sensors <= 2 * _NEIGHBOURS + 1
    offsets = np.arange(1, sensors) if small else np.r_[1 : _NEIGHBOURS + 1, -_NEIGHBOURS:0]
    return (np.arange(sensors)[:, None] + offsets) % sensors


@kernel
def correlate(
    waves: NDArray[np.float32], partners: NDArray[np.int64], step: int, most: int
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """For `waves[sensor, component, phase, step]`, which begin with enough steps to cover `most` samples.

    Returns each step's products as [sensor, slot, lag, step], with the sensor `lag` samples behind its
    partner, and its power as [sensor, step]. The loops run along the steps, where they vectorise.
    """
    sensors, components, _, length = waves.shape
    past = -(-most // step)
    products = np.zeros((sensors, partners.shape[1], most + 1, length - past), np.float32)
    powers = np.zeros((sensors, length - past), np.float32)
    for sensor in range(sensors):
        for component in range(components):
            own = waves[sensor, component]
            _add_products(powers[sensor], own, own, past, 0)
            for slot in range(partners.shape[1]):
                for lag in range(most + 1):
                    _add_products(
                        products[sensor, slot, lag], own, waves[partners[sensor, slot], component], past, lag
                    )
    return products, powers


@inner_kernel
def _add_products(
    total: NDArray[np.float32], own: NDArray[np.float32], other: NDArray[np.float32], past: int, lag: int
) -> None:
    step = len(own)
    for phase in range(step):
        now, earlier = own[phase, past:], other[(phase - lag) % step, past + (phase - lag) // step :]
        for n in range(len(total)):
            total[n] += now[n] * earlier[n]


@inner_kernel
def follow(
    products: NDArray[np.float32],
    step_powers: NDArray[np.float32],
    partners: NDArray[np.int64],
    retentions: NDArray[np.float32],
    tables: NDArray[np.float32],
    powers: NDArray[np.float32],
    first_step: int,
    shrinkage: float,
    scratch: tuple[NDArray[np.int64], NDArray[np.float32]],
    delays: NDArray[np.int64],
    units: NDArray[np.float32],
    coherences: NDArray[np.float32],
) -> None:
    """Fills `coherences[lane, n]`, `delays[n + 1, lane, sensor]` and `units[n, lane, sensor]`.

    `tables[lane, sensor, slot, most + lag]` is the running correlation, and `powers[lane, sensor]` the power.
    """
    lanes, sensors, degree, width = tables.shape
    (trial, gains), most = scratch, width // 2
    # Keeps a silent sensor's sums from decaying into slow denormal numbers.
    trace = np.float32(1e-20)
    for n in range(coherences.shape[1]):
        for sensor in range(sensors):
            for slot in range(degree):
                behind, ahead = products[sensor, slot], products[partners[sensor, slot], degree - 1 - slot]
                for lag in range(most + 1):
                    gains[most + lag], gains[most - lag] = behind[lag, n] + trace, ahead[lag, n] + trace
                for lane in range(lanes):
                    row, retention = tables[lane, sensor, slot], retentions[lane]
                    for index in range(width):
                        row[index] = retention * row[index] + gains[index]
        for lane in range(lanes):
            table, best = tables[lane], delays[n + 1, lane]
            for sensor in range(sensors):
                powers[lane, sensor] = (
                    retentions[lane] * powers[lane, sensor] + step_powers[sensor, n] + trace
                )
                best[sensor] = delays[n, lane, sensor]
            # Algorithm 1 finds only the nearest maximum. So beside the last answer it also starts afresh
            # from each pair in turn, and from the next shorter window's answer.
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


@inner_kernel
def _place(
    table: NDArray[np.float32],
    partners: NDArray[np.int64],
    sensor: int,
    delays: NDArray[np.int64],
    gains: NDArray[np.float32],
) -> None:
    """Moves one sensor to where it best matches the others, keeping all within the largest delay."""
    most = table.shape[2] // 2
    earliest, latest = _UNPLACED, -_UNPLACED
    for other in range(len(delays)):
        if other != sensor and delays[other] != _UNPLACED:
            earliest, latest = min(earliest, delays[other]), max(latest, delays[other])
    lowest, count = latest - most, earliest - latest + 2 * most + 1
    for choice in range(count):
        gains[choice] = 0
    for slot in range(partners.shape[1]):
        delay = delays[partners[sensor, slot]]
        if delay != _UNPLACED:
            row = table[sensor, slot, most + lowest - delay :]
            for choice in range(count):
                gains[choice] += row[choice]
    best, best_gain = 0, gains[0]
    for choice in range(count):
        best = choice if gains[choice] > best_gain else best
        best_gain = max(best_gain, gains[choice])
    delays[sensor] = lowest + best


@inner_kernel
def _build(
    table: NDArray[np.float32],
    partners: NDArray[np.int64],
    turn: int,
    delays: NDArray[np.int64],
    gains: NDArray[np.float32],
) -> None:
    sensors, degree = partners.shape
    reference = turn % sensors
    for sensor in range(sensors):
        delays[sensor] = 0 if sensor == reference else _UNPLACED
    _place(table, partners, partners[reference, turn // sensors % degree], delays, gains)
    for offset in range(1, sensors):
        sensor = (reference + offset) % sensors
        if delays[sensor] == _UNPLACED:
            _place(table, partners, sensor, delays, gains)


@inner_kernel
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
        for slot in range(partners.shape[1]):
            total += table[sensor, slot, most + delays[sensor] - delays[partners[sensor, slot]]]
    return total


@inner_kernel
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
    most, norm, power = table.shape[2] // 2, 1e-30, 1.0
    for sensor in range(sensors):
        total = 0.0
        for slot in range(degree):
            total += table[sensor, slot, most + delays[sensor] - delays[partners[sensor, slot]]]
        unit[sensor] = max(total, 0.0)
        norm += max(total, 0.0) ** 2
        power += powers[sensor] / sensors
    mixed_norm = 1e-30
    for sensor in range(sensors):
        unit[sensor] = (1 - shrinkage) * unit[sensor] / np.sqrt(norm) + shrinkage / np.sqrt(sensors)
        mixed_norm += unit[sensor] ** 2
    total = 0.0
    for sensor in range(sensors):
        for slot in range(degree):
            partner = partners[sensor, slot]
            total += (
                unit[sensor] * unit[partner] * table[sensor, slot, most + delays[sensor] - delays[partner]]
            )
    return total / (mixed_norm * degree * power)
