"""Channels of any rate and phase come out on one clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.networks import START_NS
from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.streams import station_of
from tremord.core.times import NS_PER_S
from tremord.timeline.frames import Grid
from tremord.timeline.timeline import Timeline

PERIOD_NS = 20_000_000


def on_grid(packets, seconds):
    faults = FaultLog()
    timeline = Timeline(station_of, faults)
    for packet in packets:
        timeline.add(packet)
    timeline.begin(Grid(PERIOD_NS, 10, (2.0, 20.0), 50), START_NS)
    frames = list(timeline.frames(START_NS + seconds * NS_PER_S))
    return np.concatenate([frame.samples for frame in frames if len(frame.streams) == 2], axis=1), faults


def sine(stream, frequency_hz, rate_hz, first_s, seconds, true_rate_hz=None):
    times_s = first_s + np.arange(round(seconds * rate_hz)) / (true_rate_hz or rate_hz)
    samples = 1000 * np.sin(2 * np.pi * frequency_hz * times_s)
    return Packet(stream, START_NS + round(first_s * NS_PER_S), rate_hz, samples)


def lag_in_samples(rows, frequency_hz):
    phases = rows @ np.exp(-2j * np.pi * frequency_hz * np.arange(rows.shape[1]) * PERIOD_NS / NS_PER_S)
    return np.angle(phases[1] / phases[0]) / (2 * np.pi * frequency_hz) * NS_PER_S / PERIOD_NS


@given(st.sampled_from([40.0, 50.0, 100.0, 200.0, 1000.0]), st.floats(0, 0.03), st.sampled_from([3, 7, 13]))
def test_any_rate_and_start_keep_the_timing_to_a_hundredth_of_a_sample(rate_hz, first_s, frequency_hz):
    packets = [sine("X.A..Z", frequency_hz, 100.0, 0, 30), sine("X.B..Z", frequency_hz, rate_hz, first_s, 30)]
    rows, _ = on_grid(packets, 25)
    assert abs(lag_in_samples(rows[:, -500:], frequency_hz)) < 0.01


def test_what_lies_above_the_grids_nyquist_frequency_is_not_aliased_into_the_band():
    rows, _ = on_grid([sine("X.A..Z", 15, 200.0, 0, 30), sine("X.B..Z", 35, 200.0, 0, 30)], 25)
    assert rows[1, -500:].std() < 0.004 * rows[0, -500:].std()


@pytest.mark.parametrize("stated_hz", [50.0, 49.9986])
def test_a_slow_clock_does_not_slip_in_three_hours(stated_hz):
    slow = [
        sine("X.B..Z", 3, stated_hz, record * 400 / 49.9986, 400 / stated_hz, 49.9986)
        for record in range(1360)
    ]
    rows, faults = on_grid([sine("X.A..Z", 3, 50.0, 0, 10_880), *slow], 10_800)
    assert abs(lag_in_samples(rows[:, -1000:], 3)) < 0.06
    assert not faults.counts


def test_a_gap_is_never_filled():
    packets = [
        sine("X.A..Z", 3, 100.0, 0, 30),
        sine("X.B..Z", 3, 100.0, 0, 10),
        sine("X.B..Z", 3, 100.0, 15, 15),
    ]
    rows, _ = on_grid(packets, 25)
    assert np.isnan(rows[1, 500:750]).all()
    assert np.isfinite(rows[1, 775:]).all()
