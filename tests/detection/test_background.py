import numpy as np
import pytest

from tremord.detection.background.slides import Slides
from tremord.detection.background.tail import Tail


def exponential_tail(seed, count=5000, scale=2.0):
    peaks = np.random.default_rng(seed).exponential(scale, count).astype(np.float32)
    tail = Tail(margin=1)
    tail.add(peaks, most_times=100)
    return tail, peaks


def test_a_level_that_was_often_reached_is_read_off_the_peaks(seed):
    tail, peaks = exponential_tail(seed)
    assert tail.level_reached(100) == pytest.approx(np.sort(peaks)[-100])


def test_a_rarer_level_follows_the_exponential(seed):
    tail, _ = exponential_tail(seed)
    assert tail.level_reached(1) == pytest.approx(2 * np.log(5000), rel=0.25)
    assert tail.times_reached(tail.level_reached(0.1)) == pytest.approx(0.1)


def test_slides_keep_each_sites_noise_in_order_and_no_two_in_step(seed):
    ramp = np.arange(120, dtype=np.int8)
    slides = Slides(depth=1, steps=128)
    slides.add(np.tile(ramp, (4, 1, 1)), np.ones((4, 120), np.bool_))
    drawn = slides.draw(np.ones(4, np.bool_), 1, 300, np.random.default_rng(seed))[:, 0]
    for row in drawn:
        np.testing.assert_array_equal(row, np.resize(np.roll(ramp, -row[0]), 300))
    assert len(set(drawn[:, 0])) == 4
