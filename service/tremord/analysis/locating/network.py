"""From picks on a network to a location; or to a direction, or a refusal, where a point would mislead."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from tremord.alarms.origin import Arrival, Direction, Location, Outlier
from tremord.analysis.locating.association import Explanation, associate
from tremord.analysis.locating.clocks import weigh_clock
from tremord.analysis.locating.distant import Front, find_front
from tremord.analysis.locating.gather import Floats, Layout, UnlocatedError, best_rows
from tremord.analysis.locating.medium import Medium
from tremord.analysis.locating.picks import Picks, Timing
from tremord.analysis.locating.plane_wave import fit_plane, require_spread
from tremord.analysis.locating.point_source import PointFit, Times, fit_point, quantile

_LEAST_LOG_ODDS = 4
"""A detector hands over the best coincidences in hours of noise, so even odds would be far too lax."""
_RIVAL_LOG_ODDS = 5
_LOG_ODDS_TO_NAME = 1
_MOST_SENSORS = 24
"""More cost time and add little, since they share the errors of their paths."""
_LEAST_TIMES = 5
"""One more than the unknowns, so that something checks the answer."""
_FASTEST = 1.6
"""Times the expected velocity."""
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
    picks: Picks, layout: Layout, medium: Medium, onset: datetime, timing: Timing
) -> Location | Distant:
    rows = best_rows(picks.clarity_s[:, :2].sum(axis=1), _MOST_SENSORS)
    picks, layout = picks.subset(rows), layout.subset(rows)
    explanations = associate(picks, layout.positions_m, medium, timing)
    front = find_front(picks, layout.positions_m, medium, timing)
    log_odds = explanations[0].log_odds if explanations else -np.inf
    if front and front.log_odds > max(log_odds, _LEAST_LOG_ODDS):
        return _from_front(front, picks, layout, medium)
    if log_odds < _LEAST_LOG_ODDS:
        measured = "onsets" if medium.has_onsets else "envelopes"
        raise UnlocatedError(f"the {measured} are too weak or too few to tell a source from chance")
    best = explanations[0]
    outliers = _outliers(explanations, layout)
    sensors, waves = np.nonzero(best.chosen >= 0)
    columns = best.chosen[sensors, waves]
    times = Times(
        layout.positions_m[sensors], waves, picks.time_s[sensors, columns], picks.error_s[sensors, columns]
    )
    require_spread(layout.positions_m[np.unique(sensors)])
    fit = _with_rivals(fit_point(times, medium, best), explanations)
    if reason := _why_no_point(fit, times, layout, medium):
        return _from_point(fit, times, medium, outliers, reason)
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
    if medium.has_onsets and not 0 < fit.velocity_m_s < _FASTEST * medium.velocity_m_s:
        return "the wave crossed the stations too fast for a nearby source"
    return None


def _from_front(front: Front, picks: Picks, layout: Layout, medium: Medium) -> Distant:
    reason = "the wavefront is flat, as from a source far from the stations that have it"
    rows = np.flatnonzero(front.chosen >= 0)
    time_s, error_s = picks.time_s[rows, front.chosen[rows]], picks.error_s[rows, front.chosen[rows]]
    tolerance_s = np.full((len(layout.ids), 1), front.tolerance_s)
    outliers = []
    for row in np.flatnonzero(front.chosen < 0).tolist():
        gain, ahead_s = weigh_clock(
            picks, front.chosen[:, None], front.predicted_s[:, None], tolerance_s, row
        )
        if ahead_s is not None and gain > _LOG_ODDS_TO_NAME:
            outliers.append(Outlier(id=layout.ids[row], residual_s=round(ahead_s, 3)))
    direction = _direction(layout.positions_m[rows], time_s, np.hypot(error_s, front.tolerance_s), reason)
    # Flat across one corner of the network, a wave could still have come from another corner.
    is_flat_throughout = layout.subset(rows).aperture_m > 0.6 * medium.aperture_m
    nearest_m = medium.aperture_m if is_flat_throughout else 0
    return Distant(direction.model_copy(update={"outliers": tuple(outliers)}), nearest_m, reason)


def _from_point(
    fit: PointFit, times: Times, medium: Medium, outliers: tuple[Outlier, ...], reason: str
) -> Distant:
    """A direction, if the source is surely not among the stations: from there it would mean nothing."""
    rows = np.flatnonzero(times.wave == np.bincount(times.wave).argmax())
    sensors_m = times.sensors_m[rows]
    radius_m = np.linalg.norm(sensors_m - sensors_m.mean(axis=0), axis=1).max()
    nearest_m = quantile(np.linalg.norm(fit.sources_m - sensors_m.mean(axis=0), axis=1), fit.weights, 0.1)
    if nearest_m < 1.5 * radius_m:
        raise UnlocatedError(reason)
    # A wavefront from that near is bent, which a plane wave must be forgiven.
    bend_m = np.hypot(0.15 * radius_m**2 / nearest_m, 2 * medium.path_spread * radius_m)
    error_s = np.hypot(times.error_s[rows], bend_m / medium.velocity_m_s)
    direction = _direction(sensors_m, times.time_s[rows], error_s, reason)
    from_middle_m = quantile(np.linalg.norm(fit.sources_m, axis=1), fit.weights, 0.1)
    return Distant(direction.model_copy(update={"outliers": outliers}), from_middle_m, reason)


def _direction(sensors_m: Floats, time_s: Floats, error_s: Floats, reason: str) -> Direction:
    """Failing that, the operator is better told why there is no point."""
    if len(time_s) >= 4:
        with suppress(UnlocatedError):
            return fit_plane(sensors_m, time_s, error_s, np.inf).direction(())
    raise UnlocatedError(reason)


def _as_location(
    fit: PointFit, layout: Layout, medium: Medium, station_count: int, outliers: tuple[Outlier, ...]
) -> Location:
    north, east = layout.map.unproject(fit.best_m[None, :2])[0].tolist()
    geographic = layout.map.geographic
    major_m, minor_m, azimuth_deg = _ellipse(fit)
    depth_error_m = quantile(np.abs(fit.sources_m[:, 2] - fit.best_m[2]), fit.weights, 0.9)
    below_m = medium.surface_m - fit.best_m[2]
    # With no station nearly above the source, depth would rest on the assumed velocities alone.
    is_covered = np.hypot(*(layout.positions_m - fit.best_m)[:, :2].T).min() < 1.5 * below_m
    has_depth = medium.has_onsets and is_covered and depth_error_m < 0.5 * below_m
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
