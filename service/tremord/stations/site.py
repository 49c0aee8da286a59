"""A sensor's position, and the local map on which distances and azimuths are worked out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tremord.core.errors import UserError

_EQUATOR_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
_PLACEHOLDERS_M = (-999, -9999, -12345)
"""What lists write for an unknown elevation, besides heights that no ground has."""
_UNKNOWN_DEPTHS_M = (999, 9999)
_LOWEST_M = -15_000
_HIGHEST_M = 9_000


@dataclass(frozen=True, slots=True)
class Site:
    north: float
    """Latitude in degrees, or metres on a local grid."""
    east: float
    """Longitude in degrees, or metres on a local grid."""
    elevation_m: float | None = None
    """Of the sensor itself, so below the surface in a borehole."""
    geographic: bool = True


@dataclass(frozen=True, slots=True)
class Entry:
    """A site, and the streams and times that it holds for. A code of None matches any."""

    site: Site
    network: str | None
    station: str
    location: str | None = None
    channel: str | None = None
    start_ns: int = -(2**63)
    end_ns: int = 2**63
    doubt: str = ""
    """What was listed for it and not believed."""

    @property
    def name(self) -> str:
        return f"{self.network}.{self.station}" if self.network else self.station


@dataclass(frozen=True, slots=True)
class Height:
    """A listed elevation and depth, with any placeholder taken out."""

    elevation_m: float | None
    depth_m: float
    doubt: str

    @classmethod
    def listed(cls, elevation_m: float | None, depth_m: float | None) -> "Height":
        doubts = []
        if elevation_m is not None and (
            not _LOWEST_M <= elevation_m <= _HIGHEST_M or int(elevation_m) in _PLACEHOLDERS_M
        ):
            doubts.append(f"its elevation of {elevation_m:g} m is taken as unknown")
            elevation_m = None
        if depth_m and (
            not abs(depth_m) <= -_LOWEST_M
            or int(depth_m) in _PLACEHOLDERS_M
            or int(depth_m) in _UNKNOWN_DEPTHS_M
        ):
            doubts.append(f"its depth of {depth_m:g} m is taken as unknown")
            depth_m = None
        return cls(elevation_m, depth_m or 0, "; ".join(doubts))

    @property
    def buried_m(self) -> float | None:
        """The sensor's elevation, if the listed one is the surface's."""
        if self.elevation_m is None or self.depth_m == -self.elevation_m:  # On the sea floor: the water's.
            return self.elevation_m
        return self.elevation_m - self.depth_m


def geographic_site(latitude: float, longitude: float, elevation_m: float | None) -> Site:
    if not -90 <= latitude <= 90:
        raise UserError(f"latitude {latitude:g} is outside -90 to 90; is it swapped with the longitude?")
    if not -180 <= longitude <= 360:
        raise UserError(f"longitude {longitude:g} is outside -180 to 360; write it in decimal degrees")
    return Site(latitude, longitude - 360 if longitude > 180 else longitude, elevation_m)


class LocalMap:
    """Metres east and north on the plane that touches WGS84 amid some sites: no date line, and no pole."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.geographic = sites[0].geographic
        if self.geographic:
            up = np.mean([_vertical(site.north, site.east) for site in sites], axis=0)
            latitude, longitude = _angles(up)
            self._origin = _on_ellipsoid(latitude, longitude)
            self._up = _vertical(latitude, longitude)
            east = _vertical(0, longitude + 90)
            self._axes = np.array([east, np.cross(self._up, east)])
        else:
            self._origin = np.mean([(site.east, site.north) for site in sites], axis=0)

    def project(self, site: Site) -> NDArray[np.float64]:
        """East and north of the middle, in metres."""
        if not self.geographic:
            return np.subtract((site.east, site.north), self._origin, dtype=np.float64)
        point_m: NDArray[np.float64] = self._axes @ (_on_ellipsoid(site.north, site.east) - self._origin)
        return point_m

    def unproject(self, points_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """From rows of east and north on the map to rows of a Site's `north` and `east`."""
        if not self.geographic:
            return (points_m + self._origin)[:, ::-1]
        # Drop each point along the map's vertical onto the ellipsoid, which this stretch makes a sphere.
        stretch = np.array([1, 1, 1 / math.sqrt(1 - _ECCENTRICITY_SQUARED)])
        points, up = (self._origin + points_m @ self._axes) * stretch, self._up * stretch
        along, above = points @ up / (up @ up), ((points**2).sum(axis=1) - _EQUATOR_M**2) / (up @ up)
        drop = along - np.sqrt(np.maximum(along**2 - above, 0))
        return _angles((points - drop[:, None] * up) * stretch)


def aperture_m(sites: Sequence[Site]) -> float:
    """The largest distance between two of them, along the ground."""
    local = LocalMap(sites)
    points = np.array([local.project(site) for site in sites])
    return float(np.linalg.norm(points[:, None] - points, axis=-1).max())


def position_m(site: Site) -> NDArray[np.float64]:
    """(3,): at sea level. Unlike a map's, distances between these hold however far apart the sites are."""
    return _on_ellipsoid(site.north, site.east) if site.geographic else np.array([site.east, site.north, 0.0])


def distance_m(one: Site, other: Site) -> float:
    return math.dist(position_m(one), position_m(other))


def _vertical(latitude: float, longitude: float) -> NDArray[np.float64]:
    phi, lam = math.radians(latitude), math.radians(longitude)
    return np.array([math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi)])


def _angles(vertical: NDArray[np.float64]) -> NDArray[np.float64]:
    x, y, z = vertical.T
    return np.stack([np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))], axis=-1)


def _on_ellipsoid(latitude: float, longitude: float) -> NDArray[np.float64]:
    vertical = _vertical(latitude, longitude)
    radius_m = _EQUATOR_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * vertical[2] ** 2)
    return radius_m * vertical * (1, 1, 1 - _ECCENTRICITY_SQUARED)
