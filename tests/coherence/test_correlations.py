"""The array preset's kernels, against plain NumPy and against themselves."""

from itertools import pairwise, permutations

import numpy as np
import pytest

from tremord.detection.scorers.coherence.planes import plane_delays
from tremord.detection.scorers.coherence.running import Correlations

STEP, STEPS = 7, 70
POSITIONS_M = np.array([[0, 0], [90, 10], [30, 80], [-40, 50], [20, -60]], float)


def waves(delays, size, components=1):
    """[band, sensor, component, sample]"""
    rng, length = np.random.default_rng(len(delays)), STEP * STEPS
    common = size * rng.normal(size=(2, components, length))
    shifted = np.stack([np.roll(common, delay, axis=2) for delay in delays], axis=1)
    return np.rint(15 * (shifted + rng.normal(size=shifted.shape))).clip(-127, 127).astype(np.int8)


def in_steps(samples):
    return samples.reshape(*samples.shape[:3], STEPS, STEP).swapaxes(3, 4)


def correlations(samples, most, planes=None, shrinkage=0.8):
    bands, windows = np.array([[True, True], [False, True]]), np.array([19, 9])
    return Correlations((*samples.shape[1:3], STEP), bands, windows, most, shrinkage, planes)


@pytest.mark.parametrize(("sensors", "most"), [(2, 0), (3, 15), (6, 16), (9, 40), (30, 9)])
def test_the_delays_of_a_clear_wave_are_found(sensors, most):
    delays = np.r_[0, most, np.random.default_rng(most).integers(most + 1, size=sensors - 2)]
    samples = waves(delays, 1.5)
    running = correlations(samples, most)
    running.scores(in_steps(samples))
    assert running.alignment(STEPS - 1, 0, plane=False)[0].tolist() == delays.tolist()


@pytest.mark.parametrize("plane", [False, True])
@pytest.mark.parametrize("components", [1, 3])
def test_the_score_is_the_aligned_correlation_over_its_spread_in_noise(components, plane):
    planes = plane_delays(POSITIONS_M, 17)
    samples = waves(planes[5], 0.6, components)
    running = correlations(samples, 17, planes, shrinkage=1.0)
    score = running.scores(in_steps(samples))[int(plane), 0, -1]

    delays, _ = running.alignment(STEPS - 1, 0, plane=plane)
    fading, padded = 0.9 ** np.arange(STEPS)[::-1], np.pad(samples.astype(float), [(0, 0)] * 3 + [(17, 0)])
    sizes = np.linalg.norm(in_steps(samples).astype(float), axis=(2, 3))
    total, alike, variance = 0, fading.sum(), 0
    for pair in permutations(range(5), 2):
        early, late = sorted(pair, key=delays.__getitem__)
        products = padded[:, late] * np.roll(padded[:, early], delays[late] - delays[early], axis=2)
        total += products[..., 17:].sum(axis=(0, 1)) @ np.repeat(fading, STEP)
        alike += (sizes[:, early] * sizes[:, late]).sum(axis=0) @ fading
        least = 0.03 * (50**2 * STEP) ** 2
        variance += ((sizes[:, early] * sizes[:, late]) ** 2 + least).sum(axis=0) @ fading**2
    assert score == pytest.approx(10 * np.arctanh(total / alike) * alike / np.sqrt(variance), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_cuts_and_restarts_change_no_score(seed):
    samples, planes = waves([0] * 5, 0.2), plane_delays(POSITIONS_M, 20)
    values, parts = in_steps(samples), []
    running = correlations(samples, 20, planes)
    for first, stop in pairwise(
        np.unique(np.r_[0, np.random.default_rng(seed).integers(STEPS, size=9), STEPS])
    ):
        parts.append(running.scores(values[..., first:stop]))
        state, running = running.snapshot(), correlations(samples, 20, planes)
        running.restore(state)
    assert np.array_equal(np.concatenate(parts, axis=2), correlations(samples, 20, planes).scores(values))


def test_every_plane_wave_within_the_largest_delay_has_a_close_match():
    planes, rng = plane_delays(POSITIONS_M, 20), np.random.default_rng(0)
    aperture_m = np.linalg.norm(POSITIONS_M[:, None] - POSITIONS_M, axis=2).max()
    for angle, samples in zip(rng.uniform(0, 2 * np.pi, 200), rng.uniform(0, 20, 200), strict=True):
        delays = POSITIONS_M @ (np.cos(angle), np.sin(angle)) * samples / aperture_m
        assert (planes - delays).std(axis=1).min() < 0.6
    assert np.ptp(planes, axis=1).max() <= 20


@pytest.mark.parametrize(
    ("positions_m", "most"), [(POSITIONS_M[:3], 9), (0 * POSITIONS_M, 9), (POSITIONS_M, 240)]
)
def test_no_plane_waves_are_tried_where_they_cannot_help(positions_m, most):
    assert plane_delays(positions_m, most) is None
