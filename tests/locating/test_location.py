from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import default_rng

from testbed.location_runs import config_of, ellipse_holds, miss_km, turn_deg, with_wrong_clock
from testbed.location_scenes import START_NS, earthquakes, offset_m, plane_waves, teleseisms, tremors
from tests.locating.reports import first_alarm, generators, located, report_at
from tremord.alarms.message import Alarm
from tremord.analysis.locating import locate
from tremord.core.times import NS_PER_S, to_ns
from tremord.stations.inventory import Inventory
from tremord.stations.site import Entry, Site

CENTRE = Site(-17, 180)


def one_quake(seed=0, **options):
    usual = {"sensors": 9, "centre": CENTRE, "size": 40, "radii": (0, 0.6), "lead_s": 15}
    return earthquakes(default_rng(seed), 1, **usual | options)


def one_tremor(seed=0):
    return tremors(default_rng(seed + 1), 1, sensors=10, lead_s=15)


def error_km(source, alarm):
    return np.hypot(*miss_km(alarm.location, source.site))


def test_earthquakes_are_located_and_the_ellipses_hold_them_about_nine_times_in_ten(seed):
    pairs = [pair for rng in generators(seed, 50) for pair in located(earthquakes(rng, 2, lead_s=15))]
    points = [(source, alarm) for source, alarm in pairs if alarm.location]
    assert len(points) >= 95
    assert np.median([error_km(*point) for point in points]) < 0.7
    assert 0.8 <= np.mean([ellipse_holds(alarm.location, source.site) for source, alarm in points]) <= 0.97
    depths = [(a.location, -s.site.elevation_m / 1000) for s, a in points if a.location.depth_km is not None]
    assert 50 < len(depths) < len(points)
    assert np.mean([abs(fit.depth_km - true_km) <= fit.depth_error_km for fit, true_km in depths]) >= 0.8


def test_tremor_is_located_without_onsets_depth_or_origin_time(seed):
    pairs = [pair for rng in generators(seed, 15) for pair in located(tremors(rng, 1, lead_s=15))]
    points = [(source, alarm) for source, alarm in pairs if alarm.location]
    assert len(points) >= 12
    assert np.median([error_km(*point) for point in points]) < 2
    assert np.mean([ellipse_holds(alarm.location, source.site) for source, alarm in points]) >= 0.8
    for _, alarm in points:
        fit = alarm.location
        assert (fit.method, fit.depth_km, fit.time, fit.arrivals) == ("envelopes", None, None, ())


def test_the_first_arrival_is_picked_to_a_few_samples(seed):
    ((source, alarm),) = located(one_quake(seed))
    first = min(alarm.location.arrivals, key=lambda arrival: arrival.time)
    assert first.phase == "P"
    assert (to_ns(first.time) - START_NS) / NS_PER_S == pytest.approx(source.arrival_s, abs=0.06)
    assert alarm.location.time < first.time
    assert {arrival.phase for arrival in alarm.location.arrivals} == {"P", "S"}


def test_an_onset_that_is_seconds_early_gives_the_same_place(seed):
    scene = one_quake(seed)
    alarm = locate(report_at(scene, scene.sources[0].arrival_s - 6), scene.inventory, config_of(scene)).alarm
    assert error_km(scene.sources[0], alarm) < 1


def test_a_given_velocity_is_held_to(seed):
    scene = one_quake(seed)
    fitted_m_s = first_alarm(scene).location.velocity_m_s
    assert (
        0.85 * fitted_m_s
        < first_alarm(scene, velocity_m_s=0.85 * fitted_m_s).location.velocity_m_s
        < fitted_m_s
    )


@pytest.mark.parametrize(
    ("make", "ahead_s"),
    [(one_quake, 0.7), (one_quake, -2.5), (one_tremor, 4)],
    ids=["late", "early", "tremor"],
)
def test_a_wrong_clock_is_named_and_does_not_move_the_location(make, ahead_s, seed):
    scene = make(seed)
    clean = first_alarm(scene).location
    location = first_alarm(with_wrong_clock(scene, "S04", ahead_s)).location
    assert clean.outliers == ()
    assert ellipse_holds(clean, Site(location.latitude, location.longitude))
    if not location.outliers:
        # A clock that is behind by the station's S − P time shows S just when P is due, and cannot be told.
        times = {arrival.phase: arrival.time for arrival in clean.arrivals if arrival.id == "XX.S04..HHZ"}
        assert set(times) == {"P", "S"}
        assert (times["P"] - times["S"]).total_seconds() == pytest.approx(ahead_s, abs=0.2)
        return
    (outlier,) = location.outliers
    assert (outlier.id, outlier.residual_s) == ("XX.S04..HHZ", pytest.approx(ahead_s, rel=0.25))
    assert outlier.id not in {arrival.id for arrival in location.arrivals}


@pytest.mark.parametrize("draw", range(6))
def test_a_source_far_outside_gets_a_direction_and_no_point(draw, seed):
    ((source, alarm),) = located(one_quake(6 * seed + draw, radii=(4, 6)))
    assert alarm.location is None
    assert alarm.unlocated
    bearing_deg = np.degrees(np.arctan2(*offset_m(CENTRE, source.site)))
    assert turn_deg(alarm.direction.back_azimuth_deg, bearing_deg) < 10


def test_a_teleseism_is_not_taken_for_a_deep_local_earthquake(seed):
    for rng in generators(seed, 15):
        ((source, alarm),) = located(teleseisms(rng, 1, lead_s=15))
        assert alarm.location is None
        assert alarm.direction.apparent_velocity_m_s == pytest.approx(source.velocity_m_s, rel=0.15)


@pytest.mark.parametrize("make", [earthquakes, tremors])
def test_noise_gets_neither_a_point_nor_a_direction(make, seed):
    for rng in generators(seed, 15):
        scene = make(rng, 1, lead_s=100)
        alarm = locate(report_at(scene, 20), scene.inventory, config_of(scene)).alarm
        assert (alarm.location, alarm.direction) == (None, None)
        assert alarm.unlocated


def listed(scene, rows, site_of=lambda site: site):
    entries = (Entry(site_of(scene.inventory.get(f"XX.S{row:02}..HHZ")), "XX", f"S{row:02}") for row in rows)
    return replace(scene, inventory=Inventory(entries))


def test_stations_without_coordinates_are_left_out_of_the_location_only():
    ((source, alarm),) = located(listed(one_quake(), range(2, 9)))
    assert error_km(source, alarm) < 1.5
    assert (alarm.location.station_count, len(alarm.stations)) == (7, 9)
    assert "fewer than three" in first_alarm(listed(one_quake(), range(2))).unlocated


def test_local_coordinates_give_x_and_y():
    scene = one_quake()
    grid = listed(scene, range(9), lambda site: Site(*offset_m(CENTRE, site)[::-1], site.elevation_m, False))
    location = first_alarm(grid).location
    assert (location.latitude, location.longitude) == (None, None)
    assert (location.x_km, location.y_km) == pytest.approx(
        offset_m(CENTRE, scene.sources[0].site) / 1000, abs=1
    )


def test_only_end_reports_change_and_always_in_the_same_way():
    scene = one_quake()
    report, config = report_at(scene, 15), config_of(scene)
    start = replace(report, alarm=report.alarm.model_copy(update={"state": "start"}))
    assert locate(start, scene.inventory, config) is start
    assert locate(report, None, config) is report
    once, again = (locate(report, scene.inventory, config).alarm for _ in range(2))
    assert once == again == Alarm.model_validate_json(once.to_json())


SCENES = [
    one_quake(sensors=6),
    tremors(default_rng(1), 1, sensors=7, lead_s=15),
    plane_waves(default_rng(1), 1, sensors=6, lead_s=15),
]
DAMAGE = {
    "dead": lambda samples: samples * 0,
    "not a number": lambda samples: samples * np.nan,
    "infinite": lambda samples: np.where(np.arange(len(samples)) % 700, samples, np.inf),
    "spike": lambda samples: np.where(np.arange(len(samples)) == 1700, 2**23, samples),
    "late start": lambda samples: np.where(np.arange(len(samples)) < 1600, 0, samples),
    "cut short": lambda samples: samples[:1550],
    "one sample": lambda samples: samples[:301],
    "huge": lambda samples: samples * 1e30,
    "tiny": lambda samples: samples * 1e-30,
    "integer": lambda samples: (samples * 3).astype(np.int32) + 2**30,
}


@given(st.sampled_from(range(3)), st.dictionaries(st.integers(0, 6), st.sampled_from(sorted(DAMAGE))))
def test_damaged_channels_give_an_answer_or_a_reason_and_never_a_failure(which, damage):
    scene = SCENES[which]
    packets = [
        replace(packet, samples=DAMAGE[damage[row]](packet.samples)) if row in damage else packet
        for row, packet in enumerate(scene.packets)
    ]
    alarm = first_alarm(replace(scene, packets=packets))
    assert alarm.location or alarm.direction or alarm.unlocated
    assert "failed" not in (alarm.unlocated or "")
    assert "null" not in alarm.to_json()
    if len(damage) <= 1:
        assert alarm.location or alarm.direction


def test_tremor_that_reaches_every_station_at_once_is_not_called_distant(seed):
    scene = one_tremor(seed)
    at_once = [replace(packet, samples=scene.packets[0].samples) for packet in scene.packets]
    alarm = first_alarm(replace(scene, packets=at_once))
    assert "flat" not in (alarm.unlocated or "")
