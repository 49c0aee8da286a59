from dataclasses import replace
from datetime import timedelta

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.signal.invsim import simulate_seismometer

from testbed.networks import START_NS
from tests.analysis.scenes import (
    CONFIG,
    LONGITUDE,
    RATE_HZ,
    accelerometer,
    channel,
    fournaise_event,
    geophone,
    inventory_of,
    recorded,
    report_of,
    wavelet,
)
from tremord.alarms.message import Station
from tremord.alarms.origin import Location
from tremord.alarms.size import Magnitude
from tremord.analysis.amplitude import AmplitudeMeter
from tremord.analysis.magnitude import add_magnitude, magnitude_by_ratio
from tremord.core.times import NS_PER_S, to_datetime
from tremord.stations.inventory import load_inventory

NORTH_KM = np.array([10, 20, 30, 60])
DISTANCES_KM = np.hypot(NORTH_KM, 8)
LOCATION = Location(
    latitude=0,
    longitude=LONGITUDE,
    semi_major_km=1,
    semi_minor_km=1,
    major_azimuth_deg=0,
    depth_km=8,
    depth_error_km=1,
    time=to_datetime(START_NS + 15 * NS_PER_S),
    velocity_m_s=6000,
    method="onsets",
    misfit_s=0.02,
    station_count=4,
)
WOOD_ANDERSON = {
    "poles": [-5.49779 + 5.60886j, -5.49779 - 5.60886j],
    "zeros": [0j],
    "gain": 1,
    "sensitivity": 1,
}
REFERENCE = Magnitude(value=2.0, uncertainty=0.2, station_count=4)


def s_waves(hz=3):
    return [1e-3 / km * wavelet(16 + km / 3.46, hz, width_s=0.5) for km in DISTANCES_KM]


def by_obspy(motions, law=(1.11, 0.00189, -2.09), distances_km=DISTANCES_KM):
    """Each station's ML."""
    peaks_nm = [
        1e9 * np.abs(simulate_seismometer(each, RATE_HZ, None, WOOD_ANDERSON)).max() for each in motions
    ]
    return np.log10(peaks_nm) + law[0] * np.log10(distances_km) + law[1] * distances_km + law[2]


@pytest.fixture
def magnitude_of(tmp_path):
    def measure(motions, *, sensor=geophone, until_s=60, config=CONFIG, damage=list, **fields):
        inventory = inventory_of(tmp_path, *([channel(sensor(), north_km=km)] for km in NORTH_KM))
        packets = [recorded(f"XX.S{index}..HHZ", motion, sensor()) for index, motion in enumerate(motions)]
        report = report_of(
            damage(packets), 17, until_s, **{"kind": "earthquake", "location": LOCATION} | fields
        )
        return add_magnitude(AmplitudeMeter(config, inventory)(report), config, inventory).alarm.magnitude

    return measure


@pytest.mark.parametrize(("sensor", "hz"), [(geophone, 2), (geophone, 9), (accelerometer, 4)])
def test_ml_agrees_with_obspys_wood_anderson_simulation(magnitude_of, sensor, hz):
    magnitude = magnitude_of(s_waves(hz), sensor=sensor)
    assert magnitude.value == pytest.approx(np.median(by_obspy(s_waves(hz))), abs=0.03)
    assert magnitude.station_count == 4
    assert 0.05 < magnitude.uncertainty < 0.2


def test_a_misplaced_station_gives_no_magnitude(tmp_path):
    inventory = inventory_of(tmp_path, *([channel(geophone(), north_km=km)] for km in (10, 11, 12, 170)))
    motions = [1e-4 * wavelet(at_s, 3, length_s=90, width_s=0.5) for at_s in (20, 20, 20, 65)]
    packets = [recorded(f"XX.S{index}..HHZ", motion, geophone()) for index, motion in enumerate(motions)]
    report = report_of(packets, 17, 90, kind="earthquake", location=LOCATION)
    assert add_magnitude(report, CONFIG, inventory).alarm.magnitude.station_count == 3


def test_the_distance_law_can_be_set(magnitude_of):
    law = (1.5, 0.0, -3.0)
    magnitude = magnitude_of(s_waves(), config=CONFIG.model_copy(update={"distance_law": law}))
    assert magnitude.value == pytest.approx(np.median(by_obspy(s_waves(), law)), abs=0.03)


def test_only_stations_whose_s_wave_has_passed_are_used(magnitude_of):
    assert magnitude_of(s_waves(), until_s=30).station_count == 3
    assert magnitude_of(s_waves(), until_s=21.5) is None


def test_a_clipped_station_is_left_out(magnitude_of):
    def clip_nearest(packets):
        return [replace(packets[0], samples=packets[0].samples.clip(-5000, 5000)), *packets[1:]]

    magnitude = magnitude_of(s_waves(), damage=clip_nearest)
    assert magnitude.station_count == 3
    assert magnitude.value == pytest.approx(np.median(by_obspy(s_waves())[1:]), abs=0.03)


def test_there_is_none_rather_than_a_wrong_one(magnitude_of):
    assert magnitude_of([0 * motion for motion in s_waves()]) is None
    assert magnitude_of(s_waves(), location=None) is None
    assert magnitude_of(s_waves(), location=LOCATION.model_copy(update={"semi_major_km": 80})) is None
    assert magnitude_of(s_waves(), kind="glitch") is None


def test_an_alarm_that_goes_on_to_a_larger_event_does_not_get_the_first_ones_magnitude(magnitude_of):
    later = wavelet(55, 3, width_s=0.5)
    assert magnitude_of([motion + 0.5 * motion.max() * later for motion in s_waves()]).station_count == 4
    assert magnitude_of([motion + 10 * motion.max() * later for motion in s_waves()]) is None


def test_a_real_event_agrees_with_obspy_at_a_given_place():
    """Its three stations fix no place, so both are given the same one: 8 km under the first station."""
    stream, inventory_path, report = fournaise_event()
    listed = obspy.read_inventory(inventory_path)
    sites = [listed.get_coordinates(trace.id, trace.stats.starttime) for trace in stream]
    place = {key: sites[0][key] for key in ("latitude", "longitude")}
    location = LOCATION.model_copy(update=place | {"time": report.alarm.onset - timedelta(seconds=1.5)})
    alarm = report.alarm.model_copy(update={"kind": "earthquake", "location": location})
    magnitude = add_magnitude(
        replace(report, alarm=alarm), CONFIG, load_inventory(inventory_path)
    ).alarm.magnitude

    stream.remove_response(listed, "VEL", water_level=None, pre_filt=(0.2, 0.4, 40, 45))
    distances_km = [
        np.hypot(
            gps2dist_azimuth(*place.values(), site["latitude"], site["longitude"])[0],
            8000 + site["elevation"],
        )
        / 1000
        for site in sites
    ]
    expected = by_obspy([trace.data for trace in stream], distances_km=np.array(distances_km))
    assert magnitude.value == pytest.approx(np.median(expected), abs=0.03)


def stations(*amplitudes, **first):
    listed = [
        Station(id=f"XX.S{index}..HHZ", delay_s=0, weight=0.5, amplitude=amplitude)
        for index, amplitude in enumerate(amplitudes)
    ]
    return [listed[0].model_copy(update=first), *listed[1:]]


def test_a_hundredth_of_the_amplitude_is_two_units_less_and_no_more_certain():
    magnitude = magnitude_by_ratio(REFERENCE, stations(100, 5000, 300), stations(1, 50, 3))
    assert (magnitude.value, magnitude.station_count) == (0, 3)
    assert REFERENCE.uncertainty <= magnitude.uncertainty < 0.25


@pytest.mark.parametrize("flaw", [{"clipped": True}, {"saw_signal": False}, {"amplitude": None}])
def test_the_ratio_leaves_out_a_station_that_is_flawed_in_either_event(flaw):
    for reference, member in ((flaw, {}), ({}, flaw)):
        magnitude = magnitude_by_ratio(
            REFERENCE, stations(7, 100, 200, **reference), stations(7, 10, 20, **member)
        )
        assert (magnitude.value, magnitude.station_count) == (1, 2)


def test_the_ratio_gives_none_from_one_station_or_from_ratios_that_disagree():
    assert magnitude_by_ratio(REFERENCE, stations(100), stations(1, 2)) is None
    assert magnitude_by_ratio(REFERENCE, stations(100, 100), stations(1, 1000)) is None
