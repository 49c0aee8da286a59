"""From picks on a network to a location; or to a direction, or a refusal, where a point would mislead."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from tremord.alarms.locating.association import Explanation, associate
from tremord.alarms.locating.gather import Indices, Layout, UnlocatedError, best_rows
from tremord.alarms.locating.medium import PATH_SPREAD, Medium
from tremord.alarms.locating.picks import Picks
from tremord.alarms.locating.plane_wave import fit_plane, require_spread
from tremord.alarms.locating.point_source import PointFit, Times, fit_point, quantile
from tremord.alarms.origin import Arrival, Direction, Location, Outlier

_LEAST_LOG_ODDS = 2
_RIVAL_LOG_ODDS = 5
_LOG_ODDS_TO_NAME = 1
_MOST_SENSORS = 24
"""More cost time and add little, since they share the errors of their paths."""
_LEAST_TIMES = 5
"""One more than the unknowns, so that something checks the answer."""
_LEAST_CURVATURE = 4
"""In chi-square: by how much a point must fit better than a plane wave."""
# In apertures.
_WIDEST_REGION = 0.4
_FARTHEST_FROM_A_STATION = 0.6


@dataclass(frozen=True, slots=True)
class Distant:
    """A source that the network can point at, but not place."""

    direction: Direction
    nearest_m: float
    """It is at least this far from the network's middle, or this deep."""
    reason: str


def find_source(
    picks: Picks, layout: Layout, medium: Medium, onset: datetime, near_onset_s: float
) -> Location | Distant:
    rows = best_rows(picks.clarity_s[:, :2].sum(axis=1), _MOST_SENSORS)
    picks, layout = picks.subset(rows), layout.subset(rows)
    explanations = associate(picks, layout.positions_m, medium, near_onset_s)
    if not explanations or explanations[0].log_odds < _LEAST_LOG_ODDS:
        measured = "onsets" if medium.has_onsets else "envelopes"
        raise UnlocatedError(f"no single source explains the {measured} better than chance does")
    best = explanations[0]
    outliers = _outliers(explanations, layout)
    sensors, waves = np.nonzero(best.chosen >= 0)
    columns = best.chosen[sensors, waves]
    times = Times(
        layout.positions_m[sensors], waves, picks.time_s[sensors, columns], picks.error_s[sensors, columns]
    )
    require_spread(layout.positions_m[np.unique(sensors)])
    fit = _with_rivals(fit_point(times, medium, best.source_m, best.covariance_m2), explanations)
    if reason := _why_no_point(fit, times, layout, medium):
        return _as_distant(fit, times, medium, outliers, reason)
    location = _as_location(fit, layout, medium, len(np.unique(sensors)), outliers)
    if not medium.has_onsets:
        return location
    arrivals = tuple(
        Arrival(
            id=layout.ids[sensor],
            phase="S" if wave else "P",
            time=onset + timedelta(milliseconds=round(1000 * time_s)),
            residual_s=round(float(residual_s), 4),
        )
        for sensor, wave, time_s, residual_s in zip(sensors, waves, times.time_s, fit.residual_s, strict=True)
    )
    origin_time = onset + timedelta(milliseconds=round(1000 * fit.origin_s))
    return location.model_copy(update={"time": origin_time, "arrivals": arrivals})


def _outliers(explanations: list[Explanation], layout: Layout) -> tuple[Outlier, ...]:
    best = explanations[0]
    doubt = max((other.log_odds for other in explanations if other.left_out != best.left_out), default=0)
    if best.left_out is None or best.ahead_s is None or best.log_odds < doubt + _LOG_ODDS_TO_NAME:
        return ()
    return (Outlier(id=layout.ids[best.left_out], residual_s=round(best.ahead_s, 3)),)


def _with_rivals(fit: PointFit, explanations: list[Explanation]) -> PointFit:
    """Adds the other places that the same picks could have come from. Other picks are another event."""
    best = explanations[0]
    own = {(sensor, column) for (sensor, _), column in np.ndenumerate(best.chosen) if column >= 0}
    clouds, weights = [fit.sources_m], [fit.weights]
    for rival in explanations[1:]:
        shared = sum((sensor, column) in own for (sensor, _), column in np.ndenumerate(rival.chosen))
        if rival.log_odds > best.log_odds - _RIVAL_LOG_ODDS and shared >= max(3, len(own) / 2):
            clouds.append(fit.sources_m - fit.best_m + rival.source_m)
            # The odds rest on a simple model of the ground, so they are taken at less than face value.
            weights.append(fit.weights * np.exp(0.7 * (rival.log_odds - best.log_odds)))
    joined = np.concatenate(weights)
    return replace(fit, sources_m=np.concatenate(clouds), weights=joined / joined.sum())


def _ellipse(fit: PointFit) -> tuple[float, float, float]:
    """Semi-axes in metres, and the long one's azimuth in degrees."""
    offsets_m = (fit.sources_m - fit.best_m)[:, :2]
    radius_m = np.hypot(*offsets_m.T)
    # The shape comes from the bulk, since the far tail would decide it alone.
    bulk = fit.weights * (radius_m <= quantile(radius_m, fit.weights, 0.95))
    variances, axes = np.linalg.eigh((offsets_m.T * bulk) @ offsets_m + 1e-6 * np.eye(2))
    size = quantile(np.sqrt(((offsets_m @ axes) ** 2 / variances).sum(axis=1)), fit.weights, 0.9)
    minor_m, major_m = size * np.sqrt(variances)
    return float(major_m), float(minor_m), float(np.degrees(np.arctan2(*axes[:, 1])) % 180)


def _why_no_point(fit: PointFit, times: Times, layout: Layout, medium: Medium) -> str | None:
    if len(times.time_s) < _LEAST_TIMES:
        return "too few stations have a clear signal to fix a point"
    if _ellipse(fit)[0] > _WIDEST_REGION * medium.aperture_m:
        return "the stations that have the signal leave the source's position open"
    offsets_m = (layout.positions_m - fit.best_m) * (1, 1, 0.5)
    if np.linalg.norm(offsets_m, axis=1).min() > _FARTHEST_FROM_A_STATION * medium.aperture_m:
        return "the source is too far outside the network to fix a point"
    if np.bincount(times.wave, minlength=2).min() < 3 and _curvature(fit, times) < _LEAST_CURVATURE:
        return "the wavefront is flat, as from a distant source"
    return None


def _main_wave(times: Times) -> Indices:
    return np.flatnonzero(times.wave == np.bincount(times.wave).argmax())


def _curvature(fit: PointFit, times: Times) -> float:
    rows = _main_wave(times)
    whitener = np.linalg.inv(np.linalg.cholesky(fit.covariance_s2[np.ix_(rows, rows)]))
    design = whitener @ np.column_stack([np.ones(len(rows)), times.sensors_m[rows, :2]])
    chi_squares = []
    for columns, time_s in ((design, times.time_s), (design[:, :1], fit.residual_s)):
        white = whitener @ time_s[rows]
        chi_squares.append(((white - columns @ np.linalg.lstsq(columns, white)[0]) ** 2).sum())
    return float(chi_squares[0] - chi_squares[1])


def _as_distant(
    fit: PointFit, times: Times, medium: Medium, outliers: tuple[Outlier, ...], reason: str
) -> Distant:
    """A direction, if the source is surely not among the stations: from there it would mean nothing."""
    rows = _main_wave(times)
    sensors_m = times.sensors_m[rows]
    radius_m = np.linalg.norm(sensors_m - sensors_m.mean(axis=0), axis=1).max()
    distance_m = np.linalg.norm(fit.sources_m - sensors_m.mean(axis=0), axis=1)
    nearest_m = quantile(distance_m, fit.weights, 0.1)
    if len(rows) < 4 or nearest_m < 1.5 * radius_m:
        raise UnlocatedError(reason)
    # A wavefront from that near is bent by this much, which a plane wave must be forgiven.
    sag_s = radius_m**2 / (2 * nearest_m) / medium.velocity_m_s
    error_s = np.sqrt(
        times.error_s[rows] ** 2
        + (0.3 * sag_s) ** 2
        + (2 * PATH_SPREAD * radius_m / medium.velocity_m_s) ** 2
    )
    try:
        direction = fit_plane(sensors_m, times.time_s[rows], error_s, np.inf).direction(outliers)
    except UnlocatedError:
        raise UnlocatedError(reason) from None
    return Distant(direction, quantile(np.linalg.norm(fit.sources_m, axis=1), fit.weights, 0.1), reason)


def _as_location(
    fit: PointFit, layout: Layout, medium: Medium, station_count: int, outliers: tuple[Outlier, ...]
) -> Location:
    north, east = layout.map.unproject(fit.best_m[None, :2])[0].tolist()
    geographic = layout.map.geographic
    major_m, minor_m, azimuth_deg = _ellipse(fit)
    depth_error_m = quantile(np.abs(fit.sources_m[:, 2] - fit.best_m[2]), fit.weights, 0.9)
    below_m = medium.surface_m - fit.best_m[2]
    has_depth = medium.has_onsets and depth_error_m < 0.5 * min(
        max(below_m, major_m), medium.usual_depth_m * 2
    )
    return Location(
        latitude=round(north, 6) if geographic else None,
        longitude=round(east, 6) if geographic else None,
        x_km=None if geographic else _km(east),
        y_km=None if geographic else _km(north),
        semi_major_km=_km(major_m),
        semi_minor_km=_km(minor_m),
        major_azimuth_deg=round(azimuth_deg, 1),
        depth_km=_km(-fit.best_m[2]) if has_depth else None,
        depth_error_km=_km(depth_error_m) if has_depth else None,
        velocity_m_s=round(fit.velocity_m_s),
        method="onsets" if medium.has_onsets else "envelopes",
        misfit_s=round(float(np.sqrt(np.mean(fit.residual_s**2))), 4),
        station_count=station_count,
        outliers=outliers,
    )


def _km(metres: float) -> float:
    return round(float(metres) / 1000, 4)
