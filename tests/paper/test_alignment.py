"""The kernels against the oracle, and against what the paper proves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import paper_oracle as oracle
from tremord.detection.paper.alignment import Aligner, Settings
from tremord.detection.paper.calibration import drift_interval


def noise(sensors, samples, seed=0):
    return np.random.default_rng(seed).standard_normal((sensors, samples), np.float32)


def with_signal(x, amplitudes, delays):
    waveform = np.random.default_rng(99).standard_normal(x.shape[1])
    return x + np.array([a * np.roll(waveform, d) for a, d in zip(amplitudes, delays, strict=True)], "f4")


def assert_agrees_with_oracle(x, settings, steps=slice(None)):
    result = Aligner(len(x), settings).run(x)
    times = (settings.behind + np.arange(len(result.energy)))[steps]
    energy, delays, weights = oracle.project(
        x,
        times,
        settings.window,
        settings.max_delay,
        settings.guard,
        settings.tolerance,
        settings.max_iterations,
        settings.loudest_is_reference,
    )
    assert len(times) >= 30
    # Two lags whose correlations are equal in single precision may be ranked either way.
    same = (result.delays[steps] == delays).all(axis=1)
    assert np.count_nonzero(~same) <= 1
    np.testing.assert_allclose(np.abs((result.weights[steps] * weights).sum(axis=1))[same], 1, atol=1e-5)
    np.testing.assert_allclose(result.energy[steps][same], energy[same], rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize(("sensors", "window", "max_delay"), [(13, 200, 100), (50, 20, 20)])
def test_kernels_agree_with_the_oracle_at_the_papers_sizes(sensors, window, max_delay, guard):
    settings = Settings(window, max_delay, guard * max_delay, loudest_is_reference=guard)
    x = noise(sensors, settings.behind + settings.ahead + 500)
    assert_agrees_with_oracle(x, settings, slice(None, None, 7))


@given(
    sensors=st.integers(2, 20),
    window=st.integers(8, 90),
    max_delay=st.integers(0, 40),
    guard=st.booleans(),
    tolerance=st.sampled_from([0.5, 1.0, 4.0]),
    max_iterations=st.integers(1, 6),
    amplitude=st.sampled_from([0, 0.5, 3]),
)
def test_kernels_agree_with_the_oracle_at_any_size(
    sensors, window, max_delay, guard, tolerance, max_iterations, amplitude
):
    settings = Settings(window, max_delay, guard * max_delay, 1, tolerance, max_iterations, guard)
    x = noise(sensors, settings.behind + settings.ahead + 30)
    x = with_signal(x, [amplitude] * sensors, np.arange(sensors) % (max_delay + 1))
    assert_agrees_with_oracle(x, settings)


def test_sliding_sums_neither_drift_nor_remember_a_huge_event():
    settings = Settings(100, 10, 10)
    x = noise(4, 300_000)
    x[:, 290_000:290_500] *= 1e4
    assert_agrees_with_oracle(x, settings, slice(290_500 + settings.refresh + 100, None, 50))


@pytest.mark.parametrize("step", [3, 64])
def test_a_longer_step_scores_all_its_samples_with_the_estimate_of_its_last(step):
    x = noise(5, 2000)
    settings = Settings(100, 10, 10, step)
    result = Aligner(5, settings).run(x)
    last_times = settings.behind + step * np.arange(1, len(result.energy) + 1) - 1
    _, delays, weights = oracle.project(x, last_times, 100, 10, 10)
    expected = [
        sum((u @ x[np.arange(5), t - back + tau]) ** 2 for back in range(step))
        for t, tau, u in zip(last_times, delays, weights, strict=True)
    ]
    np.testing.assert_allclose(result.energy, expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize(
    ("sensors", "window", "max_delay", "samples"), [(13, 200, 100, 80_000), (50, 20, 20, 30_000)]
)
def test_mean_on_white_noise_is_one_with_the_guard_and_higher_as_printed(
    sensors, window, max_delay, samples, seed
):
    x = noise(sensors, samples, seed)
    guarded = (
        Aligner(sensors, Settings(window, max_delay, max_delay, loudest_is_reference=True)).run(x).energy
    )
    assert guarded.mean() == pytest.approx(1, abs=3 * np.sqrt(2 / len(guarded)))
    assert Aligner(sensors, Settings(window, max_delay, 0)).run(x[:, :5000]).energy.mean() > 1.25


@pytest.mark.parametrize(("snr", "max_delay"), [(1, 0), (4, 0), (8, 20)])
def test_mean_after_a_change_follows_lemma_1(snr, max_delay, seed):
    sensors, window = 8, 200
    delays = np.linspace(0, max_delay, sensors).astype(int)
    x = with_signal(noise(sensors, 100_000, seed), [np.sqrt(snr / sensors)] * sensors, delays)
    energy = Aligner(sensors, Settings(window, max_delay, max_delay, loudest_is_reference=True)).run(x).energy
    assert energy.mean() == pytest.approx(drift_interval(snr, sensors, window)[1], rel=0.02)


def test_drift_interval_is_empty_where_the_window_is_too_short_to_find_the_subspace():
    low, high = drift_interval(snr=50 * 0.1**2, sensors=50, window=20)
    assert high < low
    assert drift_interval(snr=1, sensors=11, window=100, noise_power=2) == pytest.approx((2, 3.6))


def test_planted_delays_are_recovered_with_either_polarity(seed):
    delays = np.array([0, 37, -100, 100, -3, 64, -51])
    polarity = np.array([1, -1, 1, -1, -1, 1, 1])
    result = Aligner(7, Settings(200, 100, 100)).run(
        with_signal(noise(7, 2000, seed), 1.2 * polarity, delays)
    )
    assert (result.delays == delays).all()
    assert (np.sign(result.weights * result.weights[:, :1]) == polarity).all()


def test_a_first_sensor_that_holds_only_noise_does_not_spoil_the_delays(seed):
    delays = np.array([0, 0, 12, 30, 7, 21])
    x = with_signal(noise(6, 2000, seed), [0, 1, 1, 1, 1, 1], delays)

    def share_right(loudest):
        found = Aligner(6, Settings(200, 40, 40, loudest_is_reference=loudest)).run(x).delays[:, 1:]
        return (found - found[:, :1] == delays[1:]).all(axis=1).mean()

    assert share_right(loudest=True) > 0.99
    assert share_right(loudest=False) < 0.9


def test_silence_projects_to_zero():
    result = Aligner(3, Settings(20, 5, 5, loudest_is_reference=True)).run(np.zeros((3, 100), np.float32))
    assert len(result.energy) > 0
    assert (result.energy == 0).all()
