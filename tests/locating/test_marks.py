import numpy as np
import pytest
from numpy.random import default_rng

from testbed.location_scenes import earthquakes, moved, offset_m, plane_waves, teleseisms
from tests.locating.reports import first_alarm
from tremord.stations.site import Site

CENTRE = Site(52, 180)
QUAKE = earthquakes(default_rng(0), 1, sensors=9, centre=CENTRE, size=20, radii=(0.5, 0.6), lead_s=15)
WAVE = plane_waves(default_rng(0), 1, sensors=7, centre=CENTRE, lead_s=15)


def box(middle, half_km):
    low, high = (moved(middle, side * 1000 * half_km, side * 1000 * half_km) for side in (-1, 1))
    return {"latitude": (low.north, high.north), "longitude": (low.east, high.east)}


def arc(middle_deg, half_deg):
    return {"back_azimuth_deg": ((middle_deg - half_deg) % 360, (middle_deg + half_deg) % 360)}


def along(bearing_deg, km):
    return moved(
        CENTRE, 1000 * km * np.sin(np.radians(bearing_deg)), 1000 * km * np.cos(np.radians(bearing_deg))
    )


def test_without_expectations_nothing_is_marked():
    assert "marks" not in first_alarm(QUAKE).to_json()


def test_a_location_is_marked_only_outside_the_region_and_is_still_given():
    assert first_alarm(QUAKE, expect=box(CENTRE, 20)).marks is None
    alarm = first_alarm(QUAKE, expect=box(along(0, 40), 20))
    assert alarm.marks == ("outside_region",)
    assert alarm.location == first_alarm(QUAKE).location


def test_a_location_whose_ellipse_reaches_into_the_region_is_not_marked():
    location = first_alarm(QUAKE).location
    just_north = location.latitude + 0.5 * location.semi_minor_km / 111
    assert first_alarm(QUAKE, expect={"latitude": (just_north, 60)}).marks is None


def test_a_location_is_judged_by_its_bearing_from_the_network():
    bearing_deg = np.degrees(np.arctan2(*offset_m(CENTRE, QUAKE.sources[0].site)))
    assert first_alarm(QUAKE, expect=arc(bearing_deg, 45)).marks is None
    assert first_alarm(QUAKE, expect=arc(bearing_deg + 180, 45)).marks == ("outside_azimuth",)


BEARING_DEG = WAVE.sources[0].back_azimuth_deg


@pytest.mark.parametrize(
    ("expect", "marks"),
    [
        (arc(BEARING_DEG, 5), None),
        (arc(BEARING_DEG, 179), None),
        ({"back_azimuth_deg": (0, 360)}, None),
        (arc(BEARING_DEG + 180, 170), ("outside_azimuth",)),
        ({"apparent_velocity_m_s": (300, 650)}, None),
        ({"apparent_velocity_m_s": (0, 300)}, ("outside_velocity",)),
        (
            {"apparent_velocity_m_s": (1000, 9000), **arc(BEARING_DEG + 30, 5)},
            ("outside_azimuth", "outside_velocity"),
        ),
        (box(CENTRE, 5), None),
        (box(along(BEARING_DEG, 30), 0.3), None),
        (box(along(BEARING_DEG + 180, 30), 10), ("outside_region",)),
        (box(along(BEARING_DEG + 60, 30), 10), ("outside_region",)),
    ],
    ids=range(11),
)
def test_a_direction_is_marked_by_azimuth_by_velocity_and_by_the_region_it_points_at(expect, marks):
    alarm = first_alarm(WAVE, expect=expect)
    assert alarm.marks == marks
    assert alarm.direction


def test_a_distant_earthquake_is_outside_the_region_of_the_network():
    scene = teleseisms(default_rng(0), 1, sensors=9, centre=CENTRE, lead_s=15)
    assert first_alarm(scene, expect=box(CENTRE, 15)).marks == ("outside_region",)
