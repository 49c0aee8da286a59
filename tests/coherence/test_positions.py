"""The array preset when it is told where its sensors are."""

import numpy as np
import pytest

from testbed.networks import add_burst, between, noise, onsets, replayed, without
from tremord.config.models import DetectorConfig
from tremord.detection.assembly import make_engine
from tremord.pipeline import Pipeline
from tremord.stations.site import Site

NORTH_M = (0, 70, -50, 30, -80, 60)
SITES = {
    f"XX.S{index}..HHZ": Site(north, 30 * index, geographic=False) for index, north in enumerate(NORTH_M)
}
"""Evenly spaced from west to east, so that a burst which reaches them in order is a plane wave."""
SHUFFLED = dict(zip(SITES, np.array(list(SITES.values()))[[3, 0, 5, 1, 4, 2]], strict=True))
LARGEST_DELAY_S = 0.4


def detector(sites):
    def engine_for(plan, _inventory):
        return make_engine(plan, sites)

    settings = {"preset": "array", "band_hz": (2, 8), "max_delay_s": LARGEST_DELAY_S}
    return Pipeline(DetectorConfig(name="test", streams="*.*.*.*", **settings), engine_for=engine_for)


def with_waves(size, times_s, seconds):
    packets = noise(seconds, rate_hz=32)
    for at_s in times_s:
        add_burst(
            packets, at_s, size, length_s=12, decays=False, band_hz=(2, 8), spread_s=10 / 32, coherent=True
        )
    return packets


def test_positions_find_more_weak_plane_waves():
    times_s = np.arange(400, 2000, 50)
    packets = with_waves(0.4, times_s, 2000)
    free, plane = (
        sum(any(-10 < onset_s - at_s < 15 for onset_s in onsets(alarms)) for at_s in times_s)
        for alarms in (replayed(packets, detector(None)), replayed(packets, detector(SITES)))
    )
    assert plane >= free + 4


@pytest.mark.parametrize("sites", [SITES, SHUFFLED], ids=["right", "wrong"])
def test_a_wave_is_found_with_its_delays_whatever_the_positions(sites):
    alarms = replayed(with_waves(0.8, [300], 350), detector(sites))
    assert onsets(alarms) == [pytest.approx(301, abs=4)]
    assert [station.delay_s for station in alarms[1].stations] == pytest.approx(np.arange(6) / 16, abs=0.035)


def test_a_sensor_without_a_position_leaves_the_delays_free():
    packets = with_waves(0.7, [300, 400], 450)
    alarms = replayed(packets, detector(dict(list(SITES.items())[1:])))
    assert len(onsets(alarms)) == 2
    assert onsets(alarms) == pytest.approx(onsets(replayed(packets, detector(None))), abs=1.5)


def test_neither_gaps_nor_one_loud_sensor_raise_an_alarm():
    packets = noise(900, rate_hz=32)
    add_burst(packets[:1], 300, 1e4, length_s=100, decays=False, band_hz=(2, 8))
    gapped = [part for packet in packets[3:] for part in without(packet, 500, 530)]
    assert replayed(packets[:3] + gapped, detector(SITES)) == []


def test_a_restart_changes_no_alarm():
    packets, before, after = with_waves(0.7, [300], 350), detector(SITES), detector(SITES)
    for packet in packets:
        before.add(between(packet, 0, 280))
    assert before.advance_to(between(packets[0], 0, 270).end_ns) == []
    assert after.restore(before.snapshot())
    expected = replayed(packets, detector(SITES))
    assert len(expected) == 2
    assert replayed(packets, after) == expected


@pytest.mark.parametrize("sites", [None, SITES], ids=["free", "plane"])
def test_bursts_at_all_sensors_that_share_no_waveform_seldom_alarm(sites):
    packets = noise(2400, rate_hz=32)
    for at_s, size in zip(range(300, 2300, 100), [3, 10, 30, 1000] * 5, strict=True):
        add_burst(packets, at_s, size, length_s=10, decays=False, band_hz=(2, 8), spread_s=0.2)
    assert len(onsets(replayed(packets, detector(sites)))) <= 1
