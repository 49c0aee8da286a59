"""Real alarms from the public recordings, against their catalogues."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.location_runs import (
    INFRAPY_DEG,
    INFRAPY_M_S,
    alarms_of,
    matched,
    miss_km,
    real_scene,
    slid,
    turn_deg,
    with_wrong_clock,
)
from testbed.needs import recording
from tremord.core.times import NS_PER_S
from tremord.stations.site import Site


def errors_km(pairs):
    return [
        np.hypot(*miss_km(alarm.location, source.site)) if alarm.location else np.inf
        for source, alarm in pairs
    ]


def test_the_first_brp_signal_agrees_with_infrapy():
    scene = real_scene(recording("brp_2012_infrasound"))
    source, alarm = matched(scene, alarms_of(scene), 30)[0]
    assert source is scene.sources[0]
    assert turn_deg(alarm.direction.back_azimuth_deg, INFRAPY_DEG) < 3
    assert alarm.direction.apparent_velocity_m_s == pytest.approx(INFRAPY_M_S, rel=0.05)


@pytest.mark.parametrize("ahead_s", [0, 2])
def test_utah_epicentres_are_within_3_km_even_with_a_wrong_clock(ahead_s):
    scene = real_scene(recording("utah_2019_swarm"), least_magnitude=0.1, travel_s=2)
    pairs = matched(scene, alarms_of(with_wrong_clock(scene, "FOR3", ahead_s)), 20)
    assert len(pairs) >= 5
    assert np.median(errors_km(pairs)) < 3
    named = {outlier.id for _, alarm in pairs if alarm.location for outlier in alarm.location.outliers}
    assert named == ({"UU.FOR3.01.HHZ"} if ahead_s else set())


def test_rutford_epicentres_are_within_500_m_with_no_velocity_given():
    scene = real_scene(recording("rutford_2009_icequakes"), travel_s=0.8)
    start_ns = min(packet.start_ns for packet in scene.packets)
    first_half = [part for packet in scene.packets if (part := packet.between(0, start_ns + 900 * NS_PER_S))]
    pairs = matched(scene, alarms_of(replace(scene, packets=first_half)), 0.7)
    points_km = [error for error in errors_km(pairs) if error < np.inf]
    assert len(points_km) >= max(25, len(pairs) / 2)
    assert np.median(points_km) < 0.5


def test_the_kilauea_tremor_is_placed_at_the_summit():
    alarm = alarms_of(real_scene(recording("kilauea_2018_tremor")))[0]
    assert np.hypot(*miss_km(alarm.location, Site(19.405, -155.281))) < 1.5


def test_chance_coincidences_of_real_noise_are_seldom_given_a_point():
    alarms = alarms_of(slid(real_scene(recording("utah_2019_quiet")), 61.7), false_alarms_per_day=2000)
    assert len(alarms) >= 20
    assert np.mean([alarm.location is not None for alarm in alarms]) < 0.03
