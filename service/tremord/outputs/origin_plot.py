"""The map or slowness plot of an alarm's figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from tremord.alarms.message import Alarm
from tremord.alarms.origin import Direction, Location
from tremord.analysis.locating.marks import outline_m, site_of
from tremord.core.times import to_ns
from tremord.stations.inventory import Inventory
from tremord.stations.site import LocalMap, Site

_SOURCE = "#c8372d"
_STATION = "#27567d"
_OUTLIER = "#d98a00"
_FAINT = "#d5d9de"
_MOST_LABELS = 16


def draw_origin(figure: Figure | SubFigure, alarm: Alarm, inventory: Inventory) -> None:
    """A map for a location, a slowness plot for a direction, and nothing for neither."""
    if alarm.location:
        axes = figure.add_subplot()
        _draw_map(axes, alarm, alarm.location, inventory)
        _caption(axes, alarm, alarm.location, _describe_location(alarm.location))
    elif alarm.direction:
        axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
        _draw_slowness(axes, alarm.direction)
        _caption(axes, alarm, alarm.direction, _describe_direction(alarm.direction))


def _draw_map(axes: Axes, alarm: Alarm, location: Location, inventory: Inventory) -> None:
    epicentre = site_of(location)
    local = LocalMap([epicentre])
    outliers = {outlier.id for outlier in location.outliers}
    streams = {station.id for station in alarm.stations} | {arrival.id for arrival in location.arrivals}
    sites: dict[Site, str] = {}
    for stream in [*sorted(outliers), *sorted(streams)]:
        site = inventory.get(stream, to_ns(alarm.onset))
        # The inventory may have been replaced since the alarm was located.
        if site and site.geographic == epicentre.geographic:
            sites.setdefault(site, stream)
    points_km = {stream: local.project(site) / 1000 for site, stream in sites.items()}
    for stream, point_km in points_km.items():
        colour = _OUTLIER if stream in outliers else _STATION
        axes.plot(*point_km, "^", color=colour, markersize=7 if len(sites) <= _MOST_LABELS else 4)
    axes.fill(*outline_m(location, local).T / 1000, facecolor=_SOURCE + "30", edgecolor=_SOURCE)
    axes.plot(0, 0, "+", color=_SOURCE, markersize=9, markeredgewidth=1.5)
    (west, south), (east, north) = axes.dataLim.get_points()
    half_km = 0.66 * max(east - west, north - south)
    axes.set_xlim((west + east) / 2 - half_km, (west + east) / 2 + half_km)
    axes.set_ylim((south + north) / 2 - half_km, (south + north) / 2 + half_km)
    axes.set_aspect("equal")
    labelled_km: list[NDArray[np.float64]] = []
    for stream, point_km in points_km.items():
        has_room = all(
            (np.abs(point_km - other_km) > (0.25 * half_km, 0.08 * half_km)).any() for other_km in labelled_km
        )
        if stream in outliers or (has_room and len(sites) <= _MOST_LABELS):
            labelled_km.append(point_km)
            colour = _OUTLIER if stream in outliers else _STATION
            code = stream.split(".")[1]
            axes.annotate(code, tuple(point_km), (4, 3), textcoords="offset points", size=7, color=colour)
    axes.grid(color=_FAINT, linewidth=0.5)
    axes.set_axisbelow(True)
    axes.set_xlabel("km east of the epicentre")
    axes.set_ylabel("km north")


def _draw_slowness(axes: Axes, direction: Direction) -> None:
    slowness_s_km = 1000 / direction.apparent_velocity_m_s
    error_s_km = direction.slowness_error_s_km
    azimuth = np.radians(direction.back_azimuth_deg)
    arc = azimuth + np.radians(direction.back_azimuth_error_deg) * np.linspace(-1, 1, 61)
    bounds_s_km = max(slowness_s_km - error_s_km, 0), slowness_s_km + error_s_km
    axes.fill_between(arc, *bounds_s_km, facecolor=_SOURCE + "30", edgecolor=_SOURCE)
    axes.plot([azimuth, azimuth], [0, slowness_s_km], color=_SOURCE, linewidth=1)
    axes.plot(azimuth, slowness_s_km, "o", color=_SOURCE, markersize=3)
    axes.set_ylim(0, 1.3 * bounds_s_km[1])
    axes.yaxis.set_major_locator(MaxNLocator(4, prune="both"))
    axes.yaxis.set_major_formatter("{x:g} s/km")
    axes.set_xticks(np.radians(range(0, 360, 45)), ["N", "", "E", "", "S", "", "W", ""])
    axes.tick_params(axis="y", labelsize=7)
    axes.tick_params(axis="x", pad=0)
    axes.grid(color=_FAINT, linewidth=0.5)


def _describe_location(location: Location) -> str:
    if location.latitude is None or location.longitude is None:
        place = f"x {location.x_km} km, y {location.y_km} km"
    else:
        north = "NS"[location.latitude < 0]
        east = "EW"[location.longitude < 0]
        place = f"{abs(location.latitude):.4f}°{north} {abs(location.longitude):.4f}°{east}"
    depth = "depth not constrained"
    if location.depth_km is not None and location.depth_error_km is not None:
        depth = f"{location.depth_km:.1f} ± {_length(location.depth_error_km)} below sea level"
    return f"{place} ± {_length(location.semi_major_km)}\n{depth}"


def _describe_direction(direction: Direction) -> str:
    bearing = f"From {direction.back_azimuth_deg:.1f}° ± {direction.back_azimuth_error_deg:.1f}°"
    return f"{bearing} at {direction.apparent_velocity_m_s:,.0f} m/s"


def _length(km: float) -> str:
    return f"{km:.2g} km" if km < 10 else f"{km:.0f} km"


def _caption(axes: Axes, alarm: Alarm, fit: Location | Direction, headline: str) -> None:
    lines = [headline, f"90% region; {fit.station_count} stations, misfit {fit.misfit_s:.2g} s"]
    lines += [f"{outlier.id} left out: {outlier.residual_s:+.2f} s" for outlier in fit.outliers[:3]]
    if alarm.location and alarm.location.reference:
        lines.append(f"From its family: the location of {alarm.location.reference}")
    if alarm.marks:
        lines.append("Marked: " + ", ".join(alarm.marks).replace("_", " "))
    axes.set_title("\n".join(lines), fontsize=9, parse_math=False)
