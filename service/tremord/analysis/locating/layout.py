"""The sensors of an alarm whose positions are known, on a flat map."""

from dataclasses import dataclass

import numpy as np

from tremord.alarms.evidence import Evidence
from tremord.analysis.locating.numerics import Floats, Indices
from tremord.core.streams import is_vertical, sensor_of
from tremord.stations.inventory import Inventory
from tremord.stations.site import LocalMap, Site

PLANE_UNKNOWNS = 3
"""Derived: a plane wave has a time and two components of slowness, so it takes this many sensors."""


class UnlocatedError(Exception):
    """Says, in words for the operator, why there is no answer."""


@dataclass(frozen=True, slots=True)
class Layout:
    ids: tuple[str, ...]
    """One stream for each sensor: the vertical, if there is one."""
    channels: tuple[tuple[str, ...], ...]
    """All of each sensor's streams, that one first."""
    positions_m: Floats
    """(sensors, 3): east, north and up."""
    map: LocalMap

    @property
    def aperture_m(self) -> float:
        """The largest horizontal distance between two sensors."""
        flat = self.positions_m[:, :2]
        return float(np.linalg.norm(flat[:, None] - flat, axis=-1).max())

    def subset(self, rows: Indices) -> "Layout":
        return Layout(
            tuple(self.ids[row] for row in rows),
            tuple(self.channels[row] for row in rows),
            self.positions_m[rows],
            self.map,
        )


def lay_out(evidence: Evidence, inventory: Inventory, onset_ns: int) -> Layout:
    """The sensors that the inventory knows at the onset. A missing elevation is the median of the rest."""
    by_sensor: dict[str, list[str]] = {}
    for stream in sorted({packet.stream for packet in evidence.packets}):
        by_sensor.setdefault(sensor_of(stream), []).append(stream)
    for streams in by_sensor.values():
        streams.sort(key=lambda stream: not is_vertical(stream))
    sites = inventory.sites((streams[0] for streams in by_sensor.values()), onset_ns)
    # Sensors in one place add no geometry, and must not pass for independent witnesses.
    by_site: dict[Site, list[str]] = {}
    for streams in by_sensor.values():
        if site := sites.get(streams[0]):
            by_site.setdefault(site, []).extend(streams)
    if len({(site.north, site.east) for site in by_site}) < PLANE_UNKNOWNS:
        raise UnlocatedError("the inventory gives fewer than three different positions for these sensors")
    local = LocalMap(list(by_site))
    known_m = [site.elevation_m for site in by_site if site.elevation_m is not None]
    usual_m = float(np.median(known_m)) if known_m else 0.0
    positions_m = [
        (*local.project(site), usual_m if site.elevation_m is None else site.elevation_m) for site in by_site
    ]
    channels = tuple(tuple(streams) for streams in by_site.values())
    return Layout(tuple(streams[0] for streams in channels), channels, np.array(positions_m), local)
