"""Gaps that other software has filled."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.networks import add_burst, fault_kinds, noise, onsets, pipeline, replayed
from tremord.timeline.cleaning import LOOK_AHEAD, clean_differences
from tremord.timeline.fills import find_fills

KINDS = ["zeros", "last", "lost", "line"]
FORMS = {
    "counts": np.trunc,
    "single": lambda samples: samples.astype("f4").astype(float),
    "double": lambda samples: samples,
    "scaled": lambda samples: (np.trunc(samples) * 1.6e-9).astype("f4").astype(float),
    "demeaned": lambda samples: np.trunc(samples) - 20_000.37,
}


def microseism(count):
    return 20_000 + 200_000 * np.sin(np.arange(count) / 100 + 0.3)


def filled(samples, kind, first, count):
    line = np.linspace(samples[first - 1], samples[first + count], count + 2)[1:-1]
    fills = {"zeros": 0, "last": samples[first - 1], "lost": -(2**31), "line": line}
    return np.concatenate([samples[:first], np.broadcast_to(fills[kind], count), samples[first + count :]])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [40, 6000])
def test_a_fill_is_a_gap_from_edge_to_edge(kind, form, count):
    clean = microseism(8000) + np.random.default_rng(0).normal(0, 30, 8000)
    marked = np.flatnonzero(find_fills(FORMS[form](filled(clean, kind, 600, count)), 0, 8000, 100))
    # Where its corner does not stand out, a line shows only after a few samples.
    assert 598 <= marked[0] <= (600 if kind != "line" else 608)
    assert 600 + count <= marked[-1] <= 602 + count
    assert len(marked) > 0.8 * count


@pytest.mark.parametrize("counts", [2, 10, 1000])
def test_noise_an_onset_and_clipping_are_no_fill(counts):
    rng = np.random.default_rng(0)
    samples = rng.normal(0, counts, 200_000)
    for first in range(1000, 199_000, 1000):
        cycles = np.arange(500) * rng.uniform(0.02, 0.1)
        envelope = 5e4 * counts * np.exp(-cycles / 3) * np.linspace(1, 0, 500)
        samples[first : first + 500] += envelope * np.sin(2 * np.pi * cycles)
    assert not find_fills(np.clip(samples, -(2**23), 2**23).round(), 0, len(samples), 100).any()


@given(st.sampled_from(KINDS), st.integers(1, 300), st.integers(300, 900), st.sampled_from([0.4, 3, 50]))
def test_the_result_does_not_depend_on_where_the_data_is_cut(kind, count, cut, counts):
    clean = microseism(1200) / 100 + np.random.default_rng(count).normal(0, counts, 1200)
    samples = np.trunc(filled(clean, kind, 500, count))
    whole = clean_differences(samples, 200, 1000, 40, (0, 0))[0]
    head = clean_differences(samples[: cut + LOOK_AHEAD], 200, cut, 40, (0, 0))[0]
    tail = clean_differences(samples[cut - 80 :], 80, 1080 - cut, 40, (0, 0))[0]
    np.testing.assert_array_equal(np.concatenate([head, tail]), whole)


@pytest.mark.parametrize("kind", KINDS)
def test_fills_on_every_station_raise_no_alarm_and_hide_no_event(kind):
    packets = add_burst(noise(500), 460, 10)
    for index, packet in enumerate(packets):
        samples = packet.samples + microseism(len(packet.samples))
        for first, count in ((20_000, 5), (23_000, 30), (26_000, 200), (30_000, 9000)):
            samples = filled(samples, kind, first, count)
        packets[index] = replace(packet, samples=np.trunc(samples))
    detector = pipeline(band_hz=(5, 20), false_alarms_per_day=0.1)
    assert onsets(replayed(packets, detector)) == pytest.approx([460], abs=2)
    assert "dead" in fault_kinds(detector)
