from types import SimpleNamespace

import numpy as np
import pytest

from tremord.core.packet import Packet
from tremord.daemon.turns import LONGEST_PASSED_OVER_S, SHAKEN_S, Shaking, Turns


def order_of_turns(urgent, waited_s):
    """Four detectors ask in turn, before any of them is urgent."""
    jobs, taken, now_urgent, now_s = [], [], set(), 0
    turns = Turns(SimpleNamespace(submit=jobs.append), lambda: now_s)
    for name in "abcd":
        turns.request(lambda name=name: taken.append(name), lambda name=name: name in now_urgent)
    now_urgent.update(urgent)
    now_s = waited_s
    for job in jobs:
        job()
    return "".join(taken)


def test_urgent_turns_go_first_and_each_kind_keeps_its_order():
    assert order_of_turns("", 0.1) == "abcd"
    assert order_of_turns("db", 0.1) == "bdac"


def test_no_turn_is_passed_over_for_long():
    assert order_of_turns("db", LONGEST_PASSED_OVER_S) == "abcd"


def shaken_seconds(sizes_by_second, seed, dtype=np.int32):
    """Four channels with a large offset and swell. A size multiplies one channel's noise for one packet."""
    rng = np.random.default_rng(seed)
    second = 0
    shaking = Shaking(lambda: second)
    shaken = []
    for second in range(60):
        swell = 2e9 + 500 * np.sin(second + np.arange(100) / 100)
        for index, size in enumerate(sizes_by_second.get(second, (1, 1, 1, 1))):
            samples = (swell + size * rng.normal(0, 300, 100)).astype(dtype)
            shaking.note([Packet(f"XX.S{index}..HHZ", second * 10**9, 100, samples)])
        if shaking.is_shaken():
            shaken.append(second)
    return shaken


@pytest.mark.parametrize("dtype", [np.int32, np.float32, np.float64])
def test_a_rise_on_two_channels_is_urgent_for_a_moment(dtype, seed):
    assert shaken_seconds({30: (1, 3, 1, 3)}, seed, dtype) == list(np.arange(30, 30 + SHAKEN_S))


def test_one_loud_channel_is_not_urgent(seed):
    assert shaken_seconds(dict.fromkeys(range(30, 40), (1, 100, 1, 1)), seed) == []


def test_samples_that_are_no_numbers_do_not_hide_a_later_rise(seed):
    sizes = {10: (np.nan, np.inf, 1, 1), 30: (3, 3, 1, 1)}
    assert 30 in shaken_seconds(sizes, seed, np.float64)
