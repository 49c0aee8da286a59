"""The preset as a service needs it: from frames to alarms."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from testbed import paper_oracle as oracle
from tremord.config.models import DetectorConfig
from tremord.core.errors import UserError
from tremord.detection.engine import Trace
from tremord.detection.paper.conditioning import Conditioner
from tremord.detection.paper.engine import PaperEngine
from tremord.detection.plan import make_plan
from tremord.timeline.frames import Frames

RATE = 100
START = 157_000_000_000
STREAMS = tuple(f"XX.S{number}..HHZ" for number in range(8))


def engine(**keys):
    keys = {"band_hz": (5, 20), "max_delay_s": 0.1, "window_s": 1, "warmup_s": 100} | keys
    config = DetectorConfig(name="test", streams="*.*.*.*", preset="paper", **keys)
    return PaperEngine(make_plan(config, dict.fromkeys(STREAMS, RATE)))


def noise(sensors, seconds, seed=0):
    return np.random.default_rng(seed).standard_normal((sensors, seconds * RATE), np.float32)


def add_event(x, at_s, seconds=2, amplitude=3.0, seed=0):
    """It reaches each sensor two samples after the one before."""
    white = np.random.default_rng(1000 * seed + at_s).standard_normal(seconds * RATE)
    waveform = amplitude * sosfilt(butter(4, (5, 20), "band", fs=RATE, output="sos"), white)
    for sensor, row in enumerate(x):
        row[at_s * RATE + 2 * sensor :][: len(waveform)] += waveform


def run(detector, x, first=0, streams=STREAMS):
    return detector.process(Frames(START + first, streams[: len(x)], x))


def seconds(time_ns):
    return (time_ns - START * 10**7) / 1e9


def onsets(transitions):
    return [seconds(transition.onset_ns) for transition in transitions if transition.state == "start"]


def test_an_event_starts_and_ends_one_alarm_that_describes_it(seed):
    x = noise(5, 160, seed)
    add_event(x, 130, seconds=5, seed=seed)
    (start, end), _ = run(engine(), x * np.float32([[1], [1e4], [1e-6], [30], [5]]))
    assert (start.state, end.state) == ("start", "end")
    assert seconds(start.onset_ns) == seconds(end.onset_ns) == pytest.approx(130, abs=0.4)
    assert 131.3 < seconds(start.time_ns) < 131.8
    assert seconds(end.end_ns) == pytest.approx(135, abs=0.4)
    assert seconds(end.time_ns) < 141
    assert end.peak > start.statistic >= start.threshold
    assert end.noise_rate_per_day < start.noise_rate_per_day <= 1
    for transition in start, end:
        assert [station.stream for station in transition.stations] == list(STREAMS[:5])
        assert [station.delay_s for station in transition.stations] == [0, 0.02, 0.04, 0.06, 0.08]
        assert [station.weight for station in transition.stations] == pytest.approx([5**-0.5] * 5, abs=0.1)


def test_a_small_event_is_found_soon_after_a_huge_one(seed):
    x = noise(5, 170, seed)
    add_event(x, 130, amplitude=1e6, seed=seed)
    add_event(x, 145, seed=seed)
    assert onsets(run(engine(), x)[0]) == pytest.approx([130, 145], abs=0.5)


@pytest.mark.parametrize("known_delays_s", [None, {"xx.s1": 0.02, "XX.S2.--.HHZ": -0.04, "XX.S3.": 0.3}])
def test_the_printed_version_gives_the_oracles_drift_and_statistic(known_delays_s):
    x = noise(4, 24)
    add_event(x, 20, amplitude=1)
    detector = engine(guard=False, warmup_s=10, threshold=1e9, min_stations=4, known_delays_s=known_delays_s)
    _, trace = run(detector, x)

    conditioner = Conditioner((5, 20), RATE)
    conditioner.grow(4)
    conditioned = conditioner.run(START, x)
    watched = np.flatnonzero(np.isfinite(trace.statistic))
    times = np.arange(watched[0] - 10 * RATE, watched[-1] + 1)
    known = known_delays_s and np.array([4, 6, 0, 34])
    energy, _, _ = oracle.project(conditioned, times, 100, 10, guard=0, known_delays=known)
    drift = (energy[10 * RATE :] - trace.increment[watched]).mean()
    assert drift == pytest.approx(1.5 * np.mean(energy[: 10 * RATE]), rel=0.03)
    expected = np.maximum(oracle.cusum(energy[10 * RATE :], drift), 0)
    assert expected.max() > 100
    np.testing.assert_allclose(trace.statistic[watched], expected, atol=0.01)


def test_given_drift_and_threshold_are_used():
    _, trace = run(engine(drift=2.5, threshold=77), noise(4, 120))
    assert np.nanmin(trace.increment) == pytest.approx(-2.5, abs=1e-3)
    assert np.nanmin(trace.threshold) == np.nanmax(trace.threshold) == 77


def test_settings_that_cannot_work_are_logged(caplog):
    run(engine(drift=0.5, known_delays_s={"XX.TYPO": 0.1, "XX.S1": 0}), noise(4, 120))
    assert "drift = 0.5 is not above the noise's mean" in caplog.text
    assert "names XX.TYPO, which" in caplog.text


def test_known_delays_past_the_limit_are_refused():
    with pytest.raises(UserError, match="known_delays_s spans 400 s"):
        engine(known_delays_s={"XX.S1": 400})


def test_events_and_a_noisy_station_in_the_warm_up_hardly_move_the_threshold(seed):
    clean, dirty = engine(warmup_s=500), engine(warmup_s=500)
    x = noise(5, 520, seed)
    run(clean, x)
    add_event(x, 100, amplitude=300, seed=seed)
    add_event(x, 300, seed=seed)
    x[2, 400 * RATE : 410 * RATE] *= 10
    run(dirty, x)
    assert dirty.reading().threshold == pytest.approx(clean.reading().threshold, rel=0.25)


def test_the_stated_false_alarm_rate_holds_with_all_sensors_and_with_three_gone(seed):
    x = noise(8, 500 + 2 * 5400, seed)
    x[:3, (500 + 5400) * RATE :] = np.nan
    transitions, _ = run(engine(warmup_s=500, false_alarms_per_day=480), x)
    counts, _ = np.histogram(onsets(transitions), [500, 5900, 11300])
    assert all(15 <= count <= 60 for count in counts), f"{counts} alarms where 30 were stated"


@pytest.mark.parametrize("rows", [slice(0, 1), slice(None)])
def test_gap_edges_raise_no_alarm_and_service_resumes_within_seconds(rows, seed):
    x = noise(5, 300, seed)
    microseism = 3000 * np.sin(2 * np.pi * 0.2 * np.arange(x.shape[1]) / RATE + np.arange(5)[:, None])
    x += (1e5 + microseism).astype(np.float32)
    x[rows, 130 * RATE : 250 * RATE] = np.nan
    add_event(x, 255, seed=seed)
    transitions, _ = run(engine(), x)
    # Well inside the gap, the other sensors give false alarms at the stated rate, as they would without it.
    starts = [
        each for each in transitions if each.state == "start" and not 140 < seconds(each.onset_ns) < 240
    ]
    assert onsets(starts) == pytest.approx([255], abs=0.4)
    assert len(starts[0].stations) == 5


@pytest.mark.parametrize("dead", [np.nan, 0])
def test_an_event_is_found_without_the_first_sensor(dead, seed):
    x = noise(5, 150, seed)
    add_event(x, 130, seed=seed)
    x[0] = dead
    start, _ = run(engine(), x)[0]
    assert [station.delay_s for station in start.stations] == [0, 0.02, 0.04, 0.06]


def test_sensors_that_join_late_raise_no_alarm(seed):
    x = noise(8, 400, seed)
    for sensor in range(3, 8):
        x[sensor, : sensor * 45 * RATE] = np.nan
    detector = engine()
    assert run(detector, x)[0] == []
    assert len(detector.reading().stations) == 8


def test_modes_follow_the_data_and_going_blind_ends_the_alarm():
    x = noise(4, 200)
    add_event(x, 130, seconds=20)
    x[:2, 20 * RATE : 25 * RATE] = x[:2, 140 * RATE : 170 * RATE] = np.nan
    detector, modes, transitions = engine(), [], []
    for first, stop in pairwise([0, 1, 22, 60, 125, 135, 160, 200]):
        transitions += run(detector, x[:, first * RATE : stop * RATE], first * RATE)[0]
        modes.append(detector.reading().mode)
    assert modes == ["warming_up", "blind", "warming_up", "watching", "alarm", "blind", "watching"]
    assert [transition.state for transition in transitions] == ["start", "end"]
    assert seconds(transitions[1].time_ns) == pytest.approx(140)


def test_components_of_one_sensor_count_once():
    detector = engine()
    run(detector, noise(4, 20), streams=("XX.A..HHZ", "XX.A..HHN", "XX.A..HHE", "XX.A.01.HHZ"))
    assert detector.reading().mode == "blind"


def test_interrupting_ends_the_open_alarm_once():
    x = noise(4, 135)
    add_event(x, 130, seconds=4)
    detector = engine()
    (start,), _ = run(detector, x)
    (end,) = detector.interrupt()
    assert (end.state, end.onset_ns, seconds(end.time_ns)) == ("end", start.onset_ns, 134.99)
    assert detector.interrupt() == []


def test_a_gap_that_is_left_out_equals_one_that_is_sent():
    x = noise(4, 300)
    add_event(x, 128, seconds=4)
    add_event(x, 280)
    x[:, 13_137:26_051] = np.nan
    expected, _ = run(engine(), x)
    detector = engine()
    assert run(detector, x[:, :13_140])[0] + run(detector, x[:, 26_051:], 26_051)[0] == expected
    assert len(expected) == 4


@settings(max_examples=20)
@given(
    cuts=st.lists(st.tuples(st.integers(0, 1200), st.booleans()), max_size=12),
    order=st.permutations(range(4)),
    step=st.sampled_from([1, 5]),
)
def test_cuts_restarts_and_the_order_of_rows_change_nothing(cuts, order, step):
    x = noise(5, 60)
    add_event(x, 35, seconds=8)
    add_event(x, 52)
    x[4, :2000] = x[1, 3800:3900] = np.nan
    keys = {"warmup_s": 20, "step_s": step / RATE}
    whole = engine(**keys)
    expected, expected_trace = run(whole, x)

    rows = [*order, 4]
    detector, transitions, traces, first = engine(**keys), [], [], 0
    for stop, restarts in [*sorted((5 * cut, restarts) for cut, restarts in cuts), (6000, True)]:
        known = rows if stop > 2000 else rows[:4]
        found, trace = run(detector, x[known, first:stop], first, tuple(STREAMS[row] for row in known))
        transitions += found
        traces.append(trace)
        first = stop
        if restarts:
            state, detector = detector.snapshot(), engine(**keys)
            detector.restore(state)
    assert transitions == expected
    assert len(expected) >= 4
    assert detector.reading() == whole.reading()
    np.testing.assert_array_equal(Trace.joined(traces).statistic, expected_trace.statistic)
    np.testing.assert_array_equal(Trace.joined(traces).time_ns, expected_trace.time_ns)
