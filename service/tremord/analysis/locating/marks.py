"""Compares an answer with where the detector's alarms are expected to come from.

Subscribers drop marked alarms, so an alarm is marked only if its whole 90% region lies outside.
"""

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.origin import Direction, Location, Mark
from tremord.analysis.locating.gather import Floats
from tremord.config.models import ExpectConfig
from tremord.stations.site import LocalMap, Site

_FARTHEST_M = 3e6


def site_of(location: Location) -> Site:
    if location.latitude is not None and location.longitude is not None:
        return Site(location.latitude, location.longitude)
    return Site(1000 * (location.y_km or 0), 1000 * (location.x_km or 0), geographic=False)


def outline_m(location: Location, local: LocalMap) -> Floats:
    """Points around the 90% ellipse, east and north on the map."""
    turn, azimuth = np.linspace(0, 2 * np.pi, 73), np.radians(location.major_azimuth_deg)
    along, across = location.semi_major_km * np.cos(turn), location.semi_minor_km * np.sin(turn)
    axes = np.array([[np.sin(azimuth), np.cos(azimuth)], [np.cos(azimuth), -np.sin(azimuth)]])
    outline: Floats = local.project(site_of(location)) + 1000 * np.column_stack([along, across]) @ axes
    return outline


def mark_location(location: Location, expect: ExpectConfig, local: LocalMap) -> tuple[Mark, ...]:
    centre_m = local.project(site_of(location))
    rim_m = outline_m(location, local)[::3] - centre_m
    points_m = centre_m + np.concatenate([share * rim_m for share in (0, 0.33, 0.67, 1)])
    marks: list[Mark] = []
    if _misses_region(points_m, expect, local):
        marks.append("outside_region")
    azimuths_deg = np.degrees(np.arctan2(*points_m.T))
    if expect.back_azimuth_deg and not _on_arc(azimuths_deg, expect.back_azimuth_deg).any():
        marks.append("outside_azimuth")
    return tuple(marks)


def mark_direction(
    direction: Direction, expect: ExpectConfig, local: LocalMap, nearest_m: float
) -> tuple[Mark, ...]:
    """The source is somewhere along the bearing, at least `nearest_m` from the middle of the map."""
    bearing_deg, error_deg = direction.back_azimuth_deg, direction.back_azimuth_error_deg
    marks: list[Mark] = []
    bearings = np.radians(bearing_deg + error_deg * np.linspace(-1, 1, 9))
    ranges_m = np.geomspace(min(max(nearest_m, 100), _FARTHEST_M), _FARTHEST_M, 24)
    points_m = (ranges_m[:, None, None] * np.column_stack([np.sin(bearings), np.cos(bearings)])).reshape(
        -1, 2
    )
    if _misses_region(points_m, expect, local) and not _points_at_region(direction, expect, local, nearest_m):
        marks.append("outside_region")
    if expect.back_azimuth_deg and not _on_arc(np.array(bearing_deg), expect.back_azimuth_deg, error_deg):
        marks.append("outside_azimuth")
    if expect.apparent_velocity_m_s:
        slowest, fastest = expect.apparent_velocity_m_s
        slowness, error = 1 / direction.apparent_velocity_m_s, direction.slowness_error_s_km / 1000
        if (slowness - error) * slowest > 1 or (slowness + error) * fastest < 1:
            marks.append("outside_velocity")
    return tuple(marks)


def _on_arc(angles_deg: Floats, arc_deg: tuple[float, float], slack_deg: float = 0) -> NDArray[np.bool_]:
    first, last = arc_deg
    width = 360 if last - first == 360 else (last - first) % 360
    on_arc: NDArray[np.bool_] = (angles_deg - first + slack_deg) % 360 <= width + 2 * slack_deg
    return on_arc


def _misses_region(points_m: Floats, expect: ExpectConfig, local: LocalMap) -> bool:
    if not local.geographic or not (expect.latitude or expect.longitude):
        return False
    south, north = expect.latitude or (-90, 90)
    latitudes, longitudes = local.unproject(points_m).T
    inside = (
        (south <= latitudes) & (latitudes <= north) & _on_arc(longitudes, expect.longitude or (-180, 180))
    )
    return not inside.any()


def _points_at_region(direction: Direction, expect: ExpectConfig, local: LocalMap, nearest_m: float) -> bool:
    """Whether the bearing crosses the region's border: a small region could lie between sampled points."""
    (south, north), (west, east) = expect.latitude or (-90, 90), expect.longitude or (-180, 180)
    latitudes = np.linspace(south, north, 12)
    longitudes = np.linspace(west, east if east > west else east + 360, 12)
    corners = [(latitude, longitude) for latitude in (south, north) for longitude in longitudes]
    corners += [(latitude, longitude) for longitude in (west, east) for latitude in latitudes]
    border_m = np.array([local.project(Site(*corner)) for corner in corners])
    border_m = border_m[np.hypot(*border_m.T) >= nearest_m]
    off_deg = (np.degrees(np.arctan2(*border_m.T)) - direction.back_azimuth_deg + 180) % 360 - 180
    ahead_deg = off_deg[np.abs(off_deg) < max(90, direction.back_azimuth_error_deg + 1)]
    error_deg = direction.back_azimuth_error_deg
    return bool((ahead_deg <= error_deg).any() and (ahead_deg >= -error_deg).any())
