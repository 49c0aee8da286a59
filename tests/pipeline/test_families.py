"""A source that has had one clear event is found again, weaker and sooner after another."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from testbed.networks import (
    add_burst,
    between,
    due_s,
    live,
    noise,
    onsets,
    pipeline,
    records,
    replayed,
    seconds,
)
from tremord.core.state import UnfitStateError
from tremord.detection.families import library
from tremord.detection.families.library import Library
from tremord.store.archive import Format

RATE_HZ = 50
SETTINGS = {"false_alarms_per_day": 0.2}


def source(seed, number=0, delays_s=(0, 0.3, 0.6, 0.9, 1.2, 1.5)):
    """[channel, sample] for a P and an S wave, in multiples of the noise at their start."""
    rng = np.random.default_rng([seed, 1, number])
    times_s = np.arange(8 * RATE_HZ) / RATE_HZ
    sections = signal.butter(4, (3, 18), "bandpass", fs=RATE_HZ, output="sos")
    envelopes = [
        sum(
            size * (times_s >= at_s) * np.exp(-np.abs(times_s - at_s))
            for size, at_s in ((0.5, lag), (1, 0.8 + 1.5 * lag))
        )
        for lag in delays_s
    ]
    return signal.sosfilt(sections, rng.normal(0, 100, (len(delays_s), len(times_s))) * envelopes)


def add(packets, waves, at_s, size):
    for packet, wave in zip(packets, waves, strict=False):
        packet.samples[round(at_s * RATE_HZ) :][: len(wave)] += size * wave
    return packets


def swarm(seed, sizes, every_s=30):
    packets = noise(330 + every_s * len(sizes), rate_hz=RATE_HZ, seed=seed)
    times_s = 300 + every_s * np.arange(len(sizes))
    for at_s, size in zip(times_s, sizes, strict=True):
        add(packets, source(seed), at_s, size)
    return packets, times_s


def families_of(detector):
    return Library.restored(detector.snapshot()["families"]).families


def test_repeats_too_weak_for_the_general_lanes_are_found_and_named(seed):
    packets, times_s = swarm(seed, [20, *[0.8] * 8])
    alarms = replayed(packets, **SETTINGS)
    assert onsets(alarms) == pytest.approx(times_s, abs=0.6)
    assert len({alarm.family for alarm in alarms[1:]} - {None}) == 1
    assert None not in {alarm.family for alarm in alarms[1::2]}
    unlearned = replayed(packets, **SETTINGS, families=False)
    assert len(onsets(unlearned)) <= 2
    assert {alarm.family for alarm in unlearned} == {None}


def test_events_inside_one_anothers_codas_get_an_alarm_each(seed):
    packets, times_s = swarm(seed, [20])
    later_s = 310 + 3.0 * np.arange(4)
    for at_s, size in zip(later_s, (30, 10, 15, 8), strict=True):
        add(packets, source(seed), at_s, size)
    alarms = replayed(packets, **SETTINGS)
    assert onsets(alarms) == pytest.approx([*times_s, *later_s], abs=0.6)
    assert all(end.end <= start.onset for end, start in zip(alarms[1::2], alarms[2::2], strict=False))


def test_a_faint_repeat_hides_no_event_at_other_stations_soon_after(seed):
    packets = add(noise(600, stations=12, rate_hz=RATE_HZ, seed=seed), source(seed), 300, 20)
    repeats_s = 360 + 60 * np.arange(4)
    for number, at_s in enumerate(repeats_s, 1):
        add(packets[:6], source(seed), at_s, 1.05)
        add(packets[6:], source(seed, number), at_s + 12, 4)
    alarms = replayed(packets, max_delay_s=11, **SETTINGS)
    assert onsets(alarms) == pytest.approx(sorted([300, *repeats_s, *repeats_s + 12]), abs=1.6)


def test_two_sources_are_two_families_and_each_event_is_one_alarm(seed):
    packets = noise(600, rate_hz=RATE_HZ, seed=seed)
    for index, at_s in enumerate(range(300, 580, 35)):
        add(packets, source(seed, index % 2), at_s, 20 if index < 4 else 2)
    names = [alarm.family for alarm in replayed(packets, **SETTINGS)[1::2]]
    assert names == names[:2] * 4
    assert names[0] != names[1]


def test_a_signature_finds_weak_events_whose_waveforms_do_not_repeat(seed):
    packets = add(noise(1500, rate_hz=RATE_HZ, seed=seed), source(seed), 300, 30)
    for number, at_s in enumerate(range(330, 1480, 20), 1):
        add(packets, source(seed, number), at_s, 1.5)
    settings = SETTINGS | {"max_delay_s": 15}
    assert len(replayed(packets, **settings)) > 1.2 * len(replayed(packets, **settings, families=False))


def test_three_components_make_one_template(seed):
    packets = [
        replace(packet, stream=f"XX.S{index // 3}..HH{'ZNE'[index % 3]}")
        for index, packet in enumerate(noise(400, stations=12, rate_hz=RATE_HZ, seed=seed))
    ]
    waves = source(seed, delays_s=np.repeat([0, 0.4, 0.8, 1.2], 3))
    detector = pipeline(**SETTINGS)
    alarms = replayed(add(add(packets, waves, 300, 20), waves, 350, 0.6), detector)
    assert onsets(alarms) == pytest.approx([300, 350], abs=0.6)
    assert len(families_of(detector)[0].template.streams) == 12


def test_clear_events_improve_the_template_and_weak_ones_leave_it_alone(seed):
    def template(sizes):
        detector = pipeline(**SETTINGS)
        replayed(swarm(seed, sizes)[0], detector)
        return families_of(detector)[0].template

    first = template([6, 0, 0, 0])
    assert np.array_equal(template([6, 1, 1, 1]).waves, first.waves)
    stacked = template([6] * 6)
    assert stacked.stacked >= 4
    assert not np.array_equal(stacked.waves, first.waves)


def test_one_station_that_repeats_its_part_of_a_template_cannot_alarm(seed):
    packets, times_s = swarm(seed, [20], every_s=600)
    for at_s in range(330, 900, 20):
        add(packets[:1], source(seed), at_s, 100)
    assert onsets(replayed(packets, **SETTINGS)) == pytest.approx(times_s, abs=0.6)


def test_a_pulse_that_reaches_all_stations_at_once_founds_no_family(seed):
    detector = pipeline(**SETTINGS)
    pulse = np.tile(100 * signal.firwin(21, 0.7), (6, 1))
    assert len(replayed(add(noise(350, rate_hz=RATE_HZ, seed=seed), pulse, 300, 40), detector)) == 2
    assert families_of(detector) == []


def test_a_family_is_still_matched_after_a_station_has_gone(seed):
    packets, times_s = swarm(seed, [20, 1.2], every_s=120)
    packets[1] = between(packets[1], 0, 320)
    assert onsets(replayed(packets, **SETTINGS)) == pytest.approx(times_s, abs=0.6)


def test_live_and_restarted_runs_of_a_swarm_equal_its_replay(seed, tmp_path):
    packets, _ = swarm(seed, [20, 1, 8, 1, 30, 2, 1], every_s=5)
    expected = replayed(packets, **SETTINGS)
    pieces = records(packets, 1.3)
    alarms = []
    positions = {}
    for until_s in (303, 308, 317, 329, 400):
        detector = pipeline(**SETTINGS)
        assert not positions or detector.restore(Format().read(tmp_path / "state"))
        again = [one for one in pieces if one.end_ns > positions.get(one.stream, 0) and due_s(one) <= until_s]
        alarms += live(detector, [(due_s(piece), piece) for piece in again])
        Format().write(tmp_path / "state", detector.snapshot())
        positions = detector.positions()
    assert alarms + [report.alarm for report in detector.finish()] == expected
    assert len(expected) >= 10


def test_a_strong_repeat_is_announced_within_a_step_of_a_stranger(seed):
    packets, _ = swarm(seed, [20, 20])
    with_families, without = (replayed(packets, **SETTINGS, families=choice)[2] for choice in (None, False))
    step_s = 0.2
    assert seconds(with_families.time) < seconds(without.time) + 1.5 * step_s


def test_a_full_library_drops_the_family_with_the_least_merit(seed, monkeypatch):
    monkeypatch.setattr(library, "MAX_FAMILIES", 2)
    packets = noise(460, rate_hz=RATE_HZ, seed=seed)
    for at_s, number in zip(range(300, 450, 30), (0, 0, 1, 2, 3), strict=True):
        add(packets, source(seed, number), at_s, 20)
    detector = pipeline(**SETTINGS)
    ends = replayed(packets, detector)[1::2]
    assert [(each.id, each.members) for each in families_of(detector)] == [
        (ends[0].family, 2),
        (ends[4].family, 1),
    ]


def test_families_of_another_shape_are_refused(seed):
    detector = pipeline(**SETTINGS)
    replayed(swarm(seed, [20])[0], detector)
    state = detector.snapshot()["families"]
    state["families"][0]["template"]["first_steps"][0] = 10**6
    with pytest.raises(UnfitStateError, match="shape"):
        Library.restored(state)


def test_a_family_is_founded_when_the_loudest_of_many_stations_are_the_last_to_be_reached(seed):
    packets = noise(400, 12, rate_hz=50, seed=seed)
    add_burst(packets[:4], 300, 30, spread_s=0.5)
    add_burst(packets[4:], 308, 60, spread_s=0.5)
    alarms = replayed(packets, max_delay_s=11, false_alarms_per_day=0.1)
    assert [alarm.family is not None for alarm in alarms] == [False, True]
