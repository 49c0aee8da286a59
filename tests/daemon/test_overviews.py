"""What is kept of the raw samples for the page."""

import json
from contextlib import closing

import numpy as np
import pytest

from tremord.config.models import DetectorConfig
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S
from tremord.daemon.recent_samples import RecentSamples
from tremord.daemon.statistic_history import StatisticHistory
from tremord.detection.engine import Trace
from tremord.outputs.waveforms import frequency_edges_hz
from tremord.outputs.web import signals
from tremord.stations.responses import Responses
from tremord.store.overviews import BLOCK_NS, Overview, OverviewStore, read_overviews

STREAM = "XX.A..HHZ"
START_NS = 1_599_999_990 * NS_PER_S
CONFIG = DetectorConfig(name="north", streams="*.*.*.*", band_hz=(5, 20))


def record(seconds, stream=STREAM):
    """In packets of 2 s: white noise of RMS 10 on an offset, and 1000 counts of 11 Hz from 40 to 43 s."""
    times_s = np.arange(100 * seconds) / 100
    samples = 1e6 + np.random.default_rng(0).normal(0, 10, len(times_s))
    samples += 1000 * np.sin(2 * np.pi * 11 * times_s) * np.interp(times_s, [40, 41, 42, 43], [0, 1, 1, 0])
    rows = samples.astype(np.int32).reshape(-1, 200)
    return [Packet(stream, START_NS + 2 * index * NS_PER_S, 100.0, row) for index, row in enumerate(rows)]


def kept(folder, packets, max_samples=10**6):
    with closing(OverviewStore(folder)) as store:
        recent = RecentSamples(CONFIG, Responses(), max_samples, lambda blocks: store.append(blocks, 0))
        for packet in packets:
            recent.add(packet)
    return recent


def stored(folder):
    return read_overviews(folder, "north", STREAM, 0, 2**62)


def test_peaks_spectra_and_noise_have_their_true_size_time_and_frequency(tmp_path):
    recent = kept(tmp_path, record(150))
    blocks = stored(tmp_path)
    peaks = np.concatenate([block.peaks for block in blocks])
    assert (blocks[0].start_ns, len(peaks)) == (START_NS, 150)
    assert np.flatnonzero(peaks > 200).tolist() == [40, 41, 42]
    assert peaks.max() == pytest.approx(1000, rel=0.04)
    edges_hz = frequency_edges_hz(100)
    assert edges_hz[blocks[1].power.argmax()] < 11 < edges_hz[blocks[1].power.argmax() + 1]
    assert blocks[3].power[24:].mean() == pytest.approx(10**2 / 50, rel=0.15)
    assert recent.noise(STREAM).value == pytest.approx(10 * np.sqrt(15 / 50), rel=0.1)


def test_blocks_that_are_summed_up_with_a_lag_come_later_and_are_the_same():
    prompt, lagged = [], []
    for blocks, lag_s in ((prompt, 0), (lagged, 9)):
        recent = RecentSamples(CONFIG, Responses(), 1, blocks.extend, lag_s * NS_PER_S)
        for packet in record(124):
            recent.add(packet)
    assert (len(prompt), len(lagged)) == (4, 3)
    assert np.array_equal([block.peaks for block in lagged], [block.peaks for block in prompt[:3]])


def test_a_gap_stays_a_gap_until_late_packets_fill_it(tmp_path):
    packets = record(90)
    early = packets[:5] + packets[8:]
    recent = kept(tmp_path, early)
    assert np.flatnonzero(np.isnan(stored(tmp_path)[0].peaks)).tolist() == list(range(10, 16))
    (lane,) = json.loads(signals.live(recent.channels(), [], 80 * NS_PER_S))["lanes"]
    assert lane["high"].count(None) == pytest.approx(60, abs=2)
    kept(tmp_path, early + packets[5:8] + packets[-1:])
    assert np.isfinite(stored(tmp_path)[0].peaks).all()


def test_a_restart_inside_a_block_loses_none_of_it(tmp_path):
    packets = record(90)
    kept(tmp_path, packets[:31])
    kept(tmp_path, packets[25:])
    assert np.isfinite([block.peaks for block in stored(tmp_path)]).all()
    assert stored(tmp_path)[1].peaks.max() > 900


@pytest.mark.parametrize(("max_samples", "held_s"), [(10**6, 630), (20_000, 100), (1, 40)])
def test_the_samples_held_are_bounded(tmp_path, max_samples, held_s):
    packets = [each for pair in zip(record(900), record(900, "XX.B..HHZ"), strict=True) for each in pair]
    channels = kept(tmp_path, packets, max_samples).channels()
    assert [2 * len(channel.packets) for channel in channels] == [held_s, held_s]
    assert len(stored(tmp_path)) == 30


def test_the_file_keeps_a_day_and_less_where_it_would_grow_too_large(tmp_path):
    ones = np.ones(30), np.ones(48)
    blocks = [Overview("north", STREAM, 100, (5, 20), "counts", n * BLOCK_NS, *ones) for n in range(6000)]
    with closing(OverviewStore(tmp_path)) as store:
        store.append(blocks, stored_s=0)
        store.prune(now_s=0)
        assert len(stored(tmp_path)) == 26 * 120
        store.prune(now_s=0, max_bytes=200_000)
        assert 500 < len(stored(tmp_path)) < 1300
        assert stored(tmp_path)[-1].start_ns == blocks[-1].start_ns
        store.prune(now_s=2 * 86_400)
        assert stored(tmp_path) == []


@pytest.mark.parametrize("pieces", [1, 997])
def test_the_statistic_s_history_keeps_every_peak_of_a_backlog_and_marks_what_was_not_watched(pieces):
    times_ns = START_NS + np.arange(9000) * NS_PER_S // 10
    trace = Trace(times_ns, *np.ones((3, 9000), np.float32))
    trace.statistic[8003] = 50
    trace.statistic[4000:4100] = np.nan
    history = StatisticHistory()
    for steps in np.array_split(np.arange(9000), pieces):
        history.add(trace[steps[0] : steps[-1] + 1])
    points = history.points()
    assert points[-1][0] - points[0][0] == pytest.approx(600 * NS_PER_S, rel=0.01)
    assert [point for point in points if point[1] > 1] == [(START_NS + 800 * NS_PER_S, 50, 1)]
    assert sum(point[2] is None for point in points) == 20
