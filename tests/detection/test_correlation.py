import numpy as np
import pytest

from tremord.detection.families.correlation import MARGIN_SAMPLES, PART, match_templates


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
