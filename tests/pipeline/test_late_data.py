"""Faults in when packets arrive."""

from dataclasses import replace
from functools import cache

import pytest

from testbed.networks import (
    START_NS,
    add_burst,
    between,
    due_s,
    fault_kinds,
    live,
    noise,
    onsets,
    pipeline,
    records,
    replayed,
    seconds,
    without,
)
from tremord.config.models import DetectorConfig
from tremord.core.times import NS_PER_S
from tremord.pipeline import Pipeline

SETTINGS = {"warmup_s": 60, "max_wait_s": 5}
EVENTS_S = (150, 250, 350)


@cache
def scene():
    packets = noise(400, stations=8)
    for at_s in EVENTS_S:
        add_burst(packets, at_s, 5)
    alarms = replayed(packets, **SETTINGS)
    assert onsets(alarms) == pytest.approx(EVENTS_S, abs=1)
    return packets, alarms


def punctual(packets):
    return [(due_s(piece), piece) for piece in records(packets, 2)]


def lag_s(detector, now_s):
    return now_s - (detector.status().time_ns - START_NS) / NS_PER_S


def test_swapped_doubled_overlapping_and_stale_records_change_nothing():
    packets, expected = scene()
    arrivals = [(at_s + 2.5 * (round(at_s) % 8 == 2), piece) for at_s, piece in punctual(packets)]
    arrivals += [(due_s(piece) + 1, piece) for piece in records(packets[:3], 3.3)]
    stale = [replace(piece, start_ns=piece.start_ns - 2880 * NS_PER_S) for piece in records(packets[:4], 10)]
    arrivals += [(due_s(piece) + 2880, piece) for piece in stale if due_s(piece) + 2880 > 50]
    detector = pipeline(**SETTINGS)
    assert live(detector, arrivals) == expected
    assert fault_kinds(detector) == {"duplicate", "late"}


@pytest.mark.parametrize("late_s", [120, 10**6])
def test_a_late_or_silent_station_costs_the_others_no_time(late_s):
    packets, _ = scene()
    arrivals = punctual(packets[1:]) + [
        (at_s + late_s * (at_s > 100), piece) for at_s, piece in punctual(packets[:1])
    ]
    detector = pipeline(**SETTINGS)
    alarms = live(detector, [arrival for arrival in arrivals if arrival[0] <= 400])
    assert onsets(alarms) == pytest.approx(EVENTS_S, abs=1)
    assert lag_s(detector, 400) < 1
    assert [channel.in_use for channel in detector.status().channels] == [False] + 7 * [True]


def test_a_station_that_becomes_punctual_again_is_waited_for_again():
    packets, _ = scene()
    slow = [(at_s + 3, piece) for at_s, piece in punctual(without(packets[0], 100, 200))]
    alarms = live(pipeline(**SETTINGS), punctual(packets[1:]) + slow)
    assert [len(alarm.stations) for alarm in alarms[::2]] == [7, 8, 8]


def test_a_station_that_first_appears_later_joins_after_its_own_warm_up():
    packets, _ = scene()
    alarms = live(pipeline(**SETTINGS), punctual([between(packets[0], 160, 400), *packets[1:]]))
    assert onsets(alarms) == pytest.approx(EVENTS_S, abs=1)
    assert [len(alarms[0].stations), len(alarms[-1].stations)] == [7, 8]


@pytest.mark.parametrize(
    "arrival_s",
    [
        pytest.param(
            lambda station, behind_s: behind_s / (2, 50, 3, 200, 10, 500, 500, 5)[station], id="at once"
        ),
        pytest.param(lambda station, behind_s: 4 * station + behind_s / 50, id="one after another"),
    ],
)
def test_a_backlog_is_scanned_with_all_stations_however_it_comes(arrival_s):
    packets, expected = scene()
    arrivals = [
        (at_s if at_s < 100 else max(at_s, 300 + arrival_s(station, at_s - 100)), piece)
        for station, packet in enumerate(packets)
        for at_s, piece in punctual([packet])
    ]
    assert live(pipeline(**SETTINGS), arrivals) == expected


@pytest.mark.parametrize("by_s", [-START_NS // NS_PER_S, 365 * 86400, 5 * 3600])
def test_network_time_does_not_follow_one_clock_and_the_station_returns(by_s):
    packets, _ = scene()
    wrong = [
        (at_s, replace(piece, start_ns=piece.start_ns + by_s * NS_PER_S) if 100 < at_s < 200 else piece)
        for at_s, piece in punctual(packets[:1])
    ]
    detector = pipeline(**SETTINGS)
    alarms = live(detector, punctual(packets[1:]) + wrong)
    assert onsets(alarms) == pytest.approx(EVENTS_S, abs=1)
    assert [len(alarm.stations) for alarm in alarms[::2]] == [7, 8, 8]
    assert 0 < lag_s(detector, 400) < 1


def test_it_reports_each_state_and_why_it_is_blind():
    packets, _ = scene()
    detector = pipeline(**SETTINGS)
    arrivals = punctual(
        [*packets[:2], *(part for packet in packets[2:] for part in without(packet, 200, 300))]
    )
    modes = []
    for until_s in (50, 140, 154, 240, 320):
        live(detector, [arrival for arrival in arrivals if arrival[0] <= until_s])
        arrivals = [arrival for arrival in arrivals if arrival[0] > until_s]
        modes.append(detector.status().mode)
    assert modes == ["warming_up", "watching", "alarm", "blind", "watching"]
    detector.advance(400)
    assert "fewer than 3 stations have sent new data" in detector.status().reason


def test_an_alarm_ends_when_the_detector_goes_blind():
    packets = add_burst(noise(200), 150, 20, length_s=20, decays=False)
    alarms = replayed([part for packet in packets for part in without(packet, 152, 190)], **SETTINGS)
    assert [alarm.state for alarm in alarms] == ["start", "end"]
    assert seconds(alarms[1].time) < 153


def test_the_backlog_of_a_blind_detector_is_bounded():
    packets, _ = scene()
    detector = Pipeline(DetectorConfig(name="test", streams="*.*.*.*", **SETTINGS), backlog_samples=40_000)
    live(detector, punctual([*packets[:2], *(between(packet, 0, 40) for packet in packets[2:])]))
    assert "backlog" in fault_kinds(detector)
    assert detector._timeline.backlog() <= 40_000
