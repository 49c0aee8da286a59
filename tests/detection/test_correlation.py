import numpy as np
import pytest

from tremord.detection.families.correlation import MARGIN_SAMPLES, PART, match_templates
from tremord.detection.families.screening import Screen


def test_the_match_equals_plain_correlations_with_the_strongest_site_counted_as_the_second(seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=(4, 400)).astype(np.float32)
    waves = rng.normal(size=(4, 40)).astype(np.float32)
    offsets = (0, 0, 30, 60)
    for row, offset in enumerate(offsets):
        samples[row, MARGIN_SAMPLES + 57 + offset :][:40] += waves[row]
    parts = np.array([(7, site, row, offsets[row]) for row, site in enumerate((0, 0, 1, 2))], PART)
    nats, families, lags = match_templates(samples, parts, waves, 10, 20)
    channels = [
        np.correlate(samples[row, MARGIN_SAMPLES + offsets[row] :], waves[row])[57] for row in range(4)
    ]
    sites = np.sort([channels[0] + channels[1], *channels[2:]])
    assert (nats.argmax(), families[5], lags[5]) == (5, 7, 14)
    assert nats[5] == pytest.approx((sites[0] + 2 * sites[1]) ** 2 / 2, rel=1e-4)


@pytest.mark.parametrize("steps", [96, 700])
def test_screening_changes_no_match_that_reaches_the_threshold(seed, steps):
    rng = np.random.default_rng(seed)
    step = 10
    samples = rng.normal(size=(3, (steps + 40) * step)).astype(np.float32)
    waves = (rng.normal(size=(20 * 3, 160)) / np.sqrt(3 * 160)).astype(np.float32)
    parts = np.array([(f, site, site, rng.integers(200)) for f in range(20) for site in range(3)], PART)
    # Low enough for noise to reach it often, at the blocks' edges too.
    threshold_nats = 3.0
    direct = match_templates(samples, parts, waves, step, steps)
    screened = Screen(parts, waves, step).match(samples, steps, threshold_nats)
    is_match = direct[0] >= threshold_nats
    assert 0 < is_match.sum() < steps
    assert (screened[0][~is_match] < threshold_nats).all()
    for ours, expected in zip(screened, direct, strict=True):
        np.testing.assert_array_equal(ours[is_match], expected[is_match])
