"""Compares an answer with where the detector's alarms are expected to come from.

Subscribers drop marked alarms, so an alarm is marked only if its whole 90% region lies outside.
"""

import numpy as np

from tremord.alarms.origin import Direction, Location, Mark
from tremord.analysis.locating.numerics import M_PER_KM, Flags, Floats, along_and_across
from tremord.config.expect import ExpectConfig
from tremord.stations.site import LocalMap, Site

# Budget: regions are compared at sample points. An ellipse's outline has one every 5°, of which every third
# is used, on rings at these shares of its size.
_OUTLINE_POINTS = 73
_OUTLINE_STRIDE = 3
_RING_SHARES = (0, 0.33, 0.67, 1)
# Budget: the points of a direction's wedge, across it and along it between two ranges; and of a box's side.
_WEDGE_BEARINGS = 9
_WEDGE_RANGES = 24
_NEAREST_M = 100
_FARTHEST_M = 3e6
_SIDE_POINTS = 12
_AHEAD_DEG = 90
"""Derived: a point farther than this from a bearing lies behind the network."""
_ALL_LATITUDES = (-90, 90)
_ALL_LONGITUDES = (-180, 180)


def site_of(location: Location) -> Site:
    if location.latitude is not None and location.longitude is not None:
        return Site(location.latitude, location.longitude)
    return Site(M_PER_KM * (location.y_km or 0), M_PER_KM * (location.x_km or 0), geographic=False)


def outline_m(location: Location, local: LocalMap) -> Floats:
    """(points, 2), east and north on the map: the 90% ellipse, centre + major · cos θ + minor · sin θ."""
    turn_rad = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
    along = location.semi_major_km * np.cos(turn_rad)
    across = location.semi_minor_km * np.sin(turn_rad)
    axes = along_and_across(np.radians(location.major_azimuth_deg))
    outline: Floats = local.project(site_of(location)) + M_PER_KM * np.column_stack([along, across]) @ axes
    return outline


def mark_location(location: Location, expect: ExpectConfig, local: LocalMap) -> tuple[Mark, ...]:
    """The expectations that no point of the ellipse meets."""
    centre_m = local.project(site_of(location))
    rim_m = outline_m(location, local)[::_OUTLINE_STRIDE] - centre_m
    points_m = centre_m + np.concatenate([share * rim_m for share in _RING_SHARES])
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
    bearing_deg = direction.back_azimuth_deg
    error_deg = direction.back_azimuth_error_deg
    marks: list[Mark] = []
    bearings = np.radians(bearing_deg + error_deg * np.linspace(-1, 1, _WEDGE_BEARINGS))
    ranges_m = np.geomspace(min(max(nearest_m, _NEAREST_M), _FARTHEST_M), _FARTHEST_M, _WEDGE_RANGES)
    headings = np.column_stack([np.sin(bearings), np.cos(bearings)])
    points_m = (ranges_m[:, None, None] * headings).reshape(-1, 2)
    if _misses_region(points_m, expect, local) and not _points_at_region(direction, expect, local, nearest_m):
        marks.append("outside_region")
    if expect.back_azimuth_deg and not _on_arc(np.array(bearing_deg), expect.back_azimuth_deg, error_deg):
        marks.append("outside_azimuth")
    if expect.apparent_velocity_m_s:
        slowest_m_s, fastest_m_s = expect.apparent_velocity_m_s
        slowness_s_m = 1 / direction.apparent_velocity_m_s
        error_s_m = direction.slowness_error_s_km / M_PER_KM
        if (slowness_s_m - error_s_m) * slowest_m_s > 1 or (slowness_s_m + error_s_m) * fastest_m_s < 1:
            marks.append("outside_velocity")
    return tuple(marks)


def _on_arc(angles_deg: Floats, arc_deg: tuple[float, float], slack_deg: float = 0) -> Flags:
    """Which angles lie on the arc, clockwise from its first end to its last, give or take the slack."""
    first, last = arc_deg
    width = 360 if last - first == 360 else (last - first) % 360
    on_arc: Flags = (angles_deg - first + slack_deg) % 360 <= width + 2 * slack_deg
    return on_arc


def _misses_region(points_m: Floats, expect: ExpectConfig, local: LocalMap) -> bool:
    """Whether a region is expected, and none of `points_m` (points, 2) is in it."""
    if not local.geographic or not (expect.latitude or expect.longitude):
        return False
    south, north = expect.latitude or _ALL_LATITUDES
    latitudes, longitudes = local.unproject(points_m).T
    inside = (
        (south <= latitudes) & (latitudes <= north) & _on_arc(longitudes, expect.longitude or _ALL_LONGITUDES)
    )
    return not inside.any()


def _points_at_region(direction: Direction, expect: ExpectConfig, local: LocalMap, nearest_m: float) -> bool:
    """Whether the bearing crosses the region's border: a small region could lie between sampled points."""
    south, north = expect.latitude or _ALL_LATITUDES
    west, east = expect.longitude or _ALL_LONGITUDES
    latitudes = np.linspace(south, north, _SIDE_POINTS)
    longitudes = np.linspace(west, east if east > west else east + 360, _SIDE_POINTS)
    corners = [(latitude, longitude) for latitude in (south, north) for longitude in longitudes]
    corners += [(latitude, longitude) for longitude in (west, east) for latitude in latitudes]
    border_m = np.array([local.project(Site(*corner)) for corner in corners])
    border_m = border_m[np.hypot(*border_m.T) >= nearest_m]
    off_deg = (np.degrees(np.arctan2(*border_m.T)) - direction.back_azimuth_deg + 180) % 360 - 180
    ahead_deg = off_deg[np.abs(off_deg) < max(_AHEAD_DEG, direction.back_azimuth_error_deg + 1)]
    error_deg = direction.back_azimuth_error_deg
    return bool((ahead_deg <= error_deg).any() and (ahead_deg >= -error_deg).any())
