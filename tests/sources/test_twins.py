"""One instrument under two codes, and two sensors at one place."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.networks import add_burst, between, due_s, live, noise, onsets, pipeline, records, replayed
from tremord.pipeline import Pipeline
from tremord.stations.inventory import Inventory
from tremord.stations.site import Entry, Site

SETTINGS = {"band_hz": (3, 18), "warmup_s": 60, "max_delay_s": 2, "false_alarms_per_day": 0.1}


def network(stations=4):
    """An event at 250 s, and at 200 s a far stronger burst on the first station alone."""
    packets = add_burst(noise(280, stations), 250, 10)
    add_burst(packets[:1], 200, 100)
    return packets


def copy_of(packet, stream="AA.COPY..HHZ", gain=1.0, offset=0, late_ns=0):
    samples = (gain * packet.samples + offset).astype("f4")
    return replace(packet, stream=stream, start_ns=packet.start_ns + late_ns, samples=samples)


def placed(*places, **settings):
    entries = [Entry(Site(*place, geographic=False), "XX", f"S{n}") for n, place in enumerate(places)]
    return Pipeline(pipeline(**SETTINGS | settings).config, Inventory(entries))


def twins(detector):
    return {site: count for (kind, site), count in detector.faults.counts.items() if kind == "twin"}


def spans(alarms):
    return [(alarm.state, alarm.onset, alarm.time) for alarm in alarms]


@pytest.mark.parametrize("change", [{}, {"gain": -1.7e-9}, {"offset": 5000}, {"late_ns": 6_000_000}])
@pytest.mark.parametrize("stations", [2, 4])
def test_a_copy_changes_no_alarm_and_is_named_once(stations, change):
    packets = network(stations)
    detector = pipeline(**SETTINGS)
    alarms = replayed([*packets, copy_of(packets[0], **change)], detector)
    assert spans(alarms) == spans(replayed(packets, **SETTINGS))
    assert alarms or stations == 2
    assert detector.explain_silence() is None
    assert twins(detector) == {"AA.COPY": 1}


@pytest.mark.parametrize("preset", ["tremor", "array", "paper"])
def test_the_other_presets_watch_without_the_copy(preset):
    packets = network()
    settings = SETTINGS | {"preset": preset, "max_delay_s": 0.1}
    detector = pipeline(**settings)
    assert spans(replayed([*packets, copy_of(packets[0])], detector)) == spans(replayed(packets, **settings))
    assert detector.explain_silence() is None
    assert len(twins(detector)) == 1


def test_a_copy_that_comes_later_is_found_and_stands_in_when_the_first_stops():
    first, *others = network(3)
    detector = pipeline(**SETTINGS)
    alarms = replayed([between(first, 0, 120), between(copy_of(first), 70, 280), *others], detector)
    assert twins(detector) == {"AA.COPY": 1}
    assert onsets(alarms)[-1] == pytest.approx(250, abs=2)
    assert "AA.COPY..HHZ" in [station.id for station in alarms[-1].stations]


@pytest.mark.parametrize(("copy_from_s", "first_until_s"), [(42, 280), (0, 100.3), (0, 170.3)])
def test_live_and_restarted_runs_agree_with_the_replay(copy_from_s, first_until_s):
    first, *packets = network()
    # Nothing waits for a channel that is not known yet, so the copy's first record has to lead.
    packets = [between(copy_of(first), copy_from_s, 280), between(first, 0, first_until_s), *packets]
    arrivals = [(due_s(record), record) for record in records(packets, 3)]
    before = pipeline(**SETTINGS)
    alarms = live(before, [each for each in arrivals if each[0] < 150])
    after = pipeline(**SETTINGS)
    assert after.restore(before.snapshot())
    positions = before.positions()
    alarms += live(after, [each for each in arrivals if each[1].end_ns > positions[each[1].stream]])
    assert alarms == replayed(packets, **SETTINGS) != []


def test_two_sensors_at_one_place_are_one_site():
    packets = network(5)
    packets[4].samples[20_000:21_000] += packets[0].samples[20_000:21_000]
    detector = placed((0, 0, 10), (0, 3000), (3000, 0), (3000, 3000), (4, 3, 12))
    assert spans(replayed(packets, detector)) == spans(replayed(packets[:4], **SETTINGS))
    assert twins(detector) == {"XX.S4": 1}


@pytest.mark.parametrize(
    ("places", "preset"),
    [
        ([(0, 0, 0), (0, 0, -900), (3000, 0), (0, 3000)], "earthquake"),
        ([(0, 0), (0, 10), (10, 0), (10, 10)], "earthquake"),
        ([(0, 0), (0, 10), (3000, 0), (0, 3000)], "array"),
        ([(5, 5)] * 3, "earthquake"),
        ([*[(5, 5)] * 4, (3000, 0)], "earthquake"),
    ],
    ids=["borehole", "small network", "array", "all at one place", "nominal position"],
)
def test_near_sensors_that_are_not_twins(places, preset):
    detector = placed(*places, preset=preset, max_delay_s=0.1)
    replayed(noise(40, len(places)), detector)
    assert not twins(detector)


def test_stations_that_share_a_strong_signal_or_a_test_pattern_are_not_twins():
    square = 1e5 * (np.arange(4000) // 3 % 2)
    shared = add_burst(noise(40), 0, 30, length_s=40, spread_s=0, decays=False, coherent=True)
    for packets in (shared, [replace(packet, samples=square) for packet in shared]):
        detector = pipeline(**SETTINGS)
        replayed(packets, detector)
        assert not twins(detector)
