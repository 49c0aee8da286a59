from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import default_rng

from testbed.location_runs import config_of, turn_deg, with_wrong_clock
from testbed.location_scenes import offset_m, plane_waves
from tests.locating.reports import first_alarm, generators, located, report_at
from tremord.analysis.locating import locate
from tremord.core.packet import Packet
from tremord.stations.inventory import Inventory
from tremord.stations.site import Entry, Site


def one_wave(seed=0, **options):
    return plane_waves(
        default_rng(seed), 1, **{"sensors": 7, "size": 1.5, "rough": False, "lead_s": 15, **options}
    )


def assert_points_at(direction, source):
    assert turn_deg(direction.back_azimuth_deg, source.back_azimuth_deg) < 2
    assert direction.apparent_velocity_m_s == pytest.approx(source.velocity_m_s, rel=0.05)


@given(st.integers(0, 1000), st.floats(-85, 85), st.sampled_from([180, -180, 0]) | st.floats(-180, 180))
def test_a_plane_wave_is_found_at_any_azimuth_and_latitude_and_across_the_date_line(
    draw, latitude, longitude
):
    ((source, alarm),) = located(one_wave(draw, centre=Site(latitude, longitude)))
    assert_points_at(alarm.direction, source)
    assert (alarm.location, alarm.unlocated, alarm.direction.outliers) == (None, None, ())


def test_the_intervals_hold_the_truth_about_nine_times_in_ten(seed):
    pairs = [pair for rng in generators(seed, 100) for pair in located(plane_waves(rng, 2, lead_s=15))]
    fits = [(source, alarm.direction) for source, alarm in pairs]
    azimuths = [turn_deg(s.back_azimuth_deg, d.back_azimuth_deg) <= d.back_azimuth_error_deg for s, d in fits]
    speeds = [
        abs(1e3 / s.velocity_m_s - 1e3 / d.apparent_velocity_m_s) <= d.slowness_error_s_km for s, d in fits
    ]
    assert 0.8 <= np.mean(azimuths) <= 0.97
    assert 0.8 <= np.mean(speeds) <= 0.97


@pytest.mark.parametrize("ahead_s", [0.1, -0.45, 3])
def test_a_wrong_clock_is_named_and_does_not_move_the_direction(ahead_s, seed):
    ((source, alarm),) = located(with_wrong_clock(one_wave(seed), "S03", ahead_s))
    assert_points_at(alarm.direction, source)
    (outlier,) = alarm.direction.outliers
    assert (outlier.id, outlier.residual_s) == ("XX.S03..HHZ", pytest.approx(ahead_s, abs=0.01))


def test_four_sensors_refuse_rather_than_guess_which_clock_is_wrong():
    alarm = first_alarm(with_wrong_clock(one_wave(sensors=4), "S03", 0.15))
    assert alarm.direction is None
    assert "a clock may be wrong" in alarm.unlocated


def test_mixed_rates_and_start_times_off_the_grid_give_the_same_direction(seed):
    scene = one_wave(seed)
    packets = list(scene.packets)
    for row, (skip, step) in enumerate([(1, 2), (3, 4), (2, 5)]):
        old = packets[row]
        packets[row] = Packet(
            old.stream, old.time_ns(skip), old.rate_hz / step, old.samples[skip::step] + 1e5
        )
    ((source, alarm),) = located(replace(scene, packets=packets))
    assert_points_at(alarm.direction, source)
    assert alarm.direction.station_count == 7


def test_local_coordinates_give_the_same_direction():
    scene = one_wave()
    sites = [scene.inventory.get(packet.stream) for packet in scene.packets]
    grid = Inventory(
        Entry(Site(*offset_m(sites[0], site)[::-1], geographic=False), "XX", f"S{row:02}")
        for row, site in enumerate(sites)
    )
    assert_points_at(first_alarm(replace(scene, inventory=grid)).direction, scene.sources[0])


def test_a_small_array_gives_a_direction_under_any_preset():
    scene = one_wave()
    assert_points_at(first_alarm(scene, preset="paper").direction, scene.sources[0])


@pytest.mark.parametrize(
    ("north_deg", "expected"), [(3e-4, "lie on a line"), (0, "three different positions")]
)
def test_sensors_in_a_row_or_in_one_place_give_a_reason_instead(north_deg, expected):
    inventory = Inventory(Entry(Site(row * north_deg, 0), "XX", f"S{row:02}") for row in range(7))
    alarm = first_alarm(replace(one_wave(), inventory=inventory))
    assert alarm.direction is None
    assert expected in alarm.unlocated


def test_noise_has_no_direction(seed):
    for rng in generators(seed, 40):
        scene = plane_waves(rng, 1, lead_s=60)
        alarm = locate(report_at(scene, 20), scene.inventory, config_of(scene)).alarm
        assert alarm.direction is None
        assert alarm.unlocated
