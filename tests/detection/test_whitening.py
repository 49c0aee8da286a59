import numpy as np
import pytest
from scipy import signal

from tremord.config.models import DetectorConfig
from tremord.detection.plan import make_plan
from tremord.detection.whitening import Whitener

PLAN = make_plan(DetectorConfig(name="test", streams="*.*.*.*"), {"XX.A..HHZ": 100.0})


def trained(samples, symmetric):
    whitener = Whitener(PLAN, PLAN.band_hz, symmetric=symmetric, adapts=True)
    for piece in np.split(samples, 20, axis=1):
        whitener.filter(np.ascontiguousarray(piece))
        whitener.learn(from_recent=True)
    return whitener


def red_noise(seed):
    white = np.random.default_rng(seed).normal(size=(1, 30_000))
    return signal.lfilter([1], [1, -0.9], white).astype(np.float32)


@pytest.mark.parametrize("symmetric", [False, True])
def test_red_noise_comes_out_flat_across_the_band(seed, symmetric):
    whitened = trained(red_noise(seed), symmetric).filter(red_noise(seed + 100))[0, 200:]
    frequencies_hz, power = signal.welch(whitened, PLAN.rate_hz, nperseg=64)
    in_band = power[(frequencies_hz > 3) & (frequencies_hz < 18)]
    assert in_band.max() / in_band.min() < 1.6


def test_the_filter_equals_scipys_on_the_same_coefficients(seed):
    whitener = trained(red_noise(seed), symmetric=False)
    samples = red_noise(seed + 100)
    high_pass = signal.butter(4, 0.85 * PLAN.band_hz[0], "highpass", fs=PLAN.rate_hz, output="sos")
    expected = signal.lfilter(whitener.snapshot()["taps"][0], 1, signal.sosfilt(high_pass, samples[0]))
    np.testing.assert_allclose(
        whitener.filter(samples)[0, 1000:], expected[1000:], atol=1e-3 * expected.std()
    )
