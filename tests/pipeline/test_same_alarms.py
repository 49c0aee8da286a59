"""Live, replay and a restart give the same messages."""

import random
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.networks import add_burst, due_s, live, noise, onsets, pipeline, records, replayed, without
from tremord.store.archive import Format

PRESETS = {
    "earthquake": {"band_hz": (3, 18), "warmup_s": 40},
    "tremor": {"band_hz": (3, 18), "warmup_s": 40, "max_delay_s": 1, "step_s": 0.6},
    "array": {"band_hz": (3, 18), "warmup_s": 40, "max_delay_s": 0.1, "false_alarms_per_day": 10},
    "paper": {"band_hz": (3, 18), "warmup_s": 40, "max_delay_s": 0.1, "window_s": 0.5},
}


@cache
def scene(preset):
    packets = noise(170, stations=4)
    for at_s in (70, 120):
        is_tremor = preset == "tremor"
        add_burst(
            packets, at_s, 8, length_s=4 + 8 * is_tremor, spread_s=0.06, coherent=True, decays=not is_tremor
        )
    packets = [*packets[:3], *without(packets[3], 90, 97)]
    alarms = replayed(packets, preset=preset, **PRESETS[preset])
    assert len(onsets(alarms)) >= 2
    return packets, alarms


@pytest.mark.parametrize("preset", PRESETS)
@settings(max_examples=4)
@given(lengths_s=st.lists(st.floats(0.3, 9), min_size=5, max_size=5), seed=st.integers(0, 1000))
def test_packet_size_and_order_across_stations_change_nothing(preset, lengths_s, seed):
    packets, expected = scene(preset)
    chance, detector = random.Random(seed), pipeline(preset=preset, **PRESETS[preset])
    pieces = [
        piece
        for packet, length_s in zip(packets, lengths_s, strict=True)
        for piece in records([packet], length_s)
    ]
    alarms = live(detector, [(due_s(piece) + chance.uniform(0, 4), piece) for piece in pieces])
    assert alarms + [report.alarm for report in detector.finish()] == expected


@pytest.mark.parametrize("preset", PRESETS)
def test_restarts_from_stored_state_change_nothing(preset, tmp_path):
    packets, expected = scene(preset)
    pieces, alarms, positions = records(packets, 2.5), [], {}
    for until_s in (10, 38, 55, 76, 93, 124, 171):
        detector = pipeline(preset=preset, **PRESETS[preset])
        assert not positions or detector.restore(Format().read(tmp_path / "state"))
        again = [one for one in pieces if one.end_ns > positions.get(one.stream, 0) and due_s(one) <= until_s]
        alarms += live(detector, [(due_s(piece), piece) for piece in again])
        Format().write(tmp_path / "state", detector.snapshot())
        positions = detector.positions()
    assert alarms + [report.alarm for report in detector.finish()] == expected


def test_a_restart_keeps_the_evidence_of_an_open_alarm():
    packets = add_burst(noise(120, stations=4), 70, 8, length_s=3)
    whole, before, after = (pipeline(warmup_s=40) for _ in range(3))
    for packet in packets:
        whole.add(packet)
        before.add(packet)
    assert len(before.advance_to(packets[0].time_ns(7400))) == 1
    after.restore(before.snapshot())
    for packet in packets:
        after.add(packet)
    expected, got = whole.finish()[1].evidence, after.finish()[0].evidence
    assert np.array_equal(got.trace.statistic, expected.trace.statistic)
    for ours, theirs in zip(got.packets, expected.packets, strict=True):
        assert ours.start_ns == theirs.start_ns
        assert np.array_equal(ours.samples, theirs.samples)


def test_a_new_rate_keeps_what_was_learned_and_a_new_band_does_not():
    detector = pipeline(warmup_s=40)
    live(detector, [(due_s(piece), piece) for piece in records(noise(90), 5)])
    kept = pipeline(warmup_s=40, false_alarms_per_day=100)
    assert kept.restore(detector.snapshot())
    assert kept.status().mode == "watching"
    assert kept.status().threshold < detector.status().threshold
    assert not pipeline(warmup_s=40, band_hz=(5, 10)).restore(detector.snapshot())
