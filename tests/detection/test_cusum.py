import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from tremord.detection.cusum import Cusum, excursion_peaks, free_running


def plain_cusum(increments):
    """Page's recursion in closed form: the running sum, less its lowest value so far."""
    sums = np.cumsum(increments, axis=-1, dtype=float)
    return sums - np.minimum(np.minimum.accumulate(sums, axis=-1), 0)


def drawn(seed, lanes=3, steps=300):
    return np.random.default_rng(seed).normal(-0.3, 1, (lanes, steps)).astype(np.float32)


@given(st.integers(0, 10**6))
def test_free_running_sums_equal_the_closed_form(draw):
    increments = drawn(draw)
    np.testing.assert_allclose(free_running(increments, np.zeros(3)), plain_cusum(increments), atol=1e-4)


@given(st.integers(0, 10**6))
def test_an_alarm_starts_at_the_first_crossing_and_dates_from_the_last_zero(draw):
    increments = drawn(draw)
    increments[1, 200:] += 2
    sums = plain_cusum(increments)
    crossing = int(np.argmax(sums.max(axis=0) >= 8))
    lane = sums[:, crossing].argmax()
    cusum = Cusum(leaks=np.zeros(3))
    statistic = np.zeros(300, np.float32)
    assert cusum.run(increments, 1000, statistic, threshold=8, fall=4, hold_steps=0) == (crossing + 1, True)
    assert cusum.onset_step == 1000 + np.flatnonzero(np.r_[0, sums[lane, :crossing]] == 0)[-1]
    np.testing.assert_allclose(statistic[:crossing], sums.max(axis=0)[:crossing], atol=1e-4)


def test_an_alarm_ends_once_the_sum_has_fallen_and_the_hold_has_passed():
    cusum = Cusum(leaks=np.zeros(1))
    rule = {"threshold": 5, "fall": 3, "hold_steps": 4}
    assert cusum.run(np.float32([[6]]), 0, np.zeros(1, np.float32), **rule) == (1, True)
    increments = np.float32([[100, -1, -1, -1, -1, -1, -1, -1]])
    assert cusum.run(increments, 1, np.zeros(8, np.float32), **rule) == (6, True)
    assert (cusum.peak, cusum.rise_step, cusum.sums.max()) == (106, 1, 0)


@given(st.integers(0, 10**6))
def test_each_excursion_gives_its_peak(draw):
    sums = plain_cusum(drawn(draw, lanes=1)[0])
    excursions = np.split(sums, np.flatnonzero(sums == 0))
    expected = [part.max() for part in excursions if part.any()]
    np.testing.assert_allclose(excursion_peaks(sums, 0), expected)


def test_excursions_within_the_hold_share_a_peak():
    assert excursion_peaks(np.array([0, 3, 0, 5, 0, 0, 0, 0, 2.0]), 2).tolist() == [5, 2]


@given(st.integers(0, 10**6))
def test_a_leaking_sum_that_stays_above_zero_is_an_exponential_average(draw):
    increments = np.abs(drawn(draw))
    leaks = np.array([1, 0.5, 0.1])
    expected = [signal.lfilter([1], [1, leak - 1], row) for leak, row in zip(leaks, increments, strict=True)]
    np.testing.assert_allclose(free_running(increments, leaks), expected, rtol=1e-4)


@pytest.mark.parametrize(("level", "stays_on"), [(0.6, True), (0.4, False)])
def test_a_leaking_lane_stays_in_alarm_under_half_the_signal_that_starts_one(level, stays_on):
    cusum = Cusum(leaks=np.array([0.1]))
    rule = {"threshold": 20, "fall": 10, "hold_steps": 4}
    cusum.run(np.float32([[25]]), 0, np.zeros(1, np.float32), **rule)
    cusum.run(np.full((1, 500), level * 2, np.float32), 1, np.zeros(500, np.float32), **rule)
    assert cusum.in_alarm == stays_on
