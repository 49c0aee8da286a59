"""From picks on a network to a location; or to a direction, or a refusal, where a point would mislead."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from tremord.alarms.origin import Arrival, Direction, Location, Outlier
from tremord.analysis.locating.association import Hypothesis, associate
from tremord.analysis.locating.clocks import weigh_clock
from tremord.analysis.locating.distant import Front, find_front
from tremord.analysis.locating.layout import PLANE_UNKNOWNS, Layout, UnlocatedError
from tremord.analysis.locating.medium import Medium
from tremord.analysis.locating.numerics import M_PER_KM, Floats, best_rows, weighted_quantile
from tremord.analysis.locating.picks import Picks, Timing
from tremord.analysis.locating.plane_wave import fit_plane, require_spread
from tremord.analysis.locating.point_source import PhaseTimes, PointFit, fit_point

_MS_PER_S = 1000
_CONFIDENCE = 0.9
"""Derived: the message promises 90% regions."""
_LEAST_LOG_ODDS = 4
"""Tuned: a detector hands over the best coincidences in hours of noise, so even odds would be far too lax."""
_LOG_ODDS_TO_NAME = 1
"""Tuned: by which a wrong clock must beat every other reading, for its station to be named."""
_MOST_SENSORS = 24
"""Budget: more add little, since they share the errors of their paths."""
_RANKING_PICKS = 2
"""Derived: a sensor is ranked by as many picks as there are phases, P and S."""
_LEAST_TIMES = 5
"""Derived: one more than the position and origin time, so that something checks the answer."""
# Tuned: a rival counts if it is within these log odds of the best, and shares this many of its picks and this
# share of them. The odds rest on a simple model of the ground, so they are tempered by an exponent.
_RIVAL_LOG_ODDS = 5
_RIVAL_LEAST_PICKS = 3
_RIVAL_LEAST_SHARE = 0.5
_RIVAL_TEMPERING = 0.7
_BULK_SHARE = 0.95
"""Tuned: the share of the posterior that gives the ellipse its shape."""
_LEAST_VARIANCE_M2 = 1e-6
"""Guard."""
# Tuned: the limits of a point's semi-major axis and of its distance from the nearest station, in which depth
# counts for less; and of its velocity, over the expected one.
_WIDEST_REGION_APERTURES = 0.4
_FARTHEST_STATION_APERTURES = 0.6
_DEPTH_WEIGHT = 0.5
_FASTEST_OVER_EXPECTED = 1.6
# Tuned: the limits for reporting a depth, of the nearest station's epicentral distance and of the error.
_FARTHEST_STATION_DEPTHS = 1.5
_MOST_ERROR_DEPTHS = 0.5
_FLAT_THROUGHOUT_APERTURES = 0.6
"""Tuned: a front that is flat over this much of the network comes from outside it."""
# Tuned: the quantile of its distance that a source is surely beyond; and how many radii of the stations that
# must be, for a direction to mean anything.
_NEAREST_QUANTILE = 0.1
_OUTSIDE_RADII = 1.5
# Tuned: a front's error as a plane, from its curvature in radius² / distance, and a path of so many radii.
_CURVATURE_ERROR = 0.15
_PATH_RADII = 2


class _Ellipse(NamedTuple):
    semi_major_m: float
    semi_minor_m: float
    major_azimuth_deg: float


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
    """Lets a point source, a plane wave and chance compete for the picks, and describes the winner."""
    rows = best_rows(picks.recurrence_s[:, :_RANKING_PICKS].sum(axis=1), _MOST_SENSORS)
    picks = picks.subset(rows)
    layout = layout.subset(rows)
    hypotheses = associate(picks, layout.positions_m, medium, timing)
    front = find_front(picks, layout.positions_m, medium, timing)
    log_odds = hypotheses[0].log_odds if hypotheses else -np.inf
    if front and front.log_odds > max(log_odds, _LEAST_LOG_ODDS):
        return _from_front(front, picks, layout, medium)
    if log_odds < _LEAST_LOG_ODDS:
        measured = "onsets" if medium.has_onsets else "envelopes"
        raise UnlocatedError(f"the {measured} are too weak or too few to tell a source from chance")
    best = hypotheses[0]
    outliers = _outliers(hypotheses, layout)
    sensors, phases = np.nonzero(best.chosen >= 0)
    columns = best.chosen[sensors, phases]
    times = PhaseTimes(
        layout.positions_m[sensors], phases, picks.time_s[sensors, columns], picks.error_s[sensors, columns]
    )
    require_spread(layout.positions_m[np.unique(sensors)])
    fit = _with_rivals(fit_point(times, medium, best), hypotheses)
    if reason := _why_no_point(fit, times, layout, medium):
        return _from_point(fit, times, medium, outliers, reason)
    location = _as_location(fit, layout, medium, len(np.unique(sensors)), outliers)
    if not medium.has_onsets:
        return location
    arrivals = tuple(
        Arrival(
            id=layout.ids[sensor],
            phase="S" if phase else "P",
            time=_after(onset, time_s),
            residual_s=round(float(residual_s), 4),
        )
        for sensor, phase, time_s, residual_s in zip(
            sensors, phases, times.time_s, fit.residual_s, strict=True
        )
    )
    origin_time = _after(onset, fit.origin_s)
    return location.model_copy(update={"time": origin_time, "arrivals": arrivals})


def _outliers(hypotheses: list[Hypothesis], layout: Layout) -> tuple[Outlier, ...]:
    """The station that the best hypothesis leaves out, if every other reading is clearly less likely."""
    best = hypotheses[0]
    doubt = max((other.log_odds for other in hypotheses if other.left_out != best.left_out), default=0)
    if best.left_out is None or best.ahead_s is None or best.log_odds < doubt + _LOG_ODDS_TO_NAME:
        return ()
    return (Outlier(id=layout.ids[best.left_out], residual_s=round(best.ahead_s, 3)),)


def _with_rivals(fit: PointFit, hypotheses: list[Hypothesis]) -> PointFit:
    """Adds the other places that the same picks could have come from. Other picks are another event.

    A rival gets a copy of the draws, moved to its source and weighted by its tempered odds against the best.
    """
    best = hypotheses[0]
    own = {(sensor, column) for (sensor, _), column in np.ndenumerate(best.chosen) if column >= 0}
    least_shared = max(_RIVAL_LEAST_PICKS, _RIVAL_LEAST_SHARE * len(own))
    clouds = [fit.sources_m]
    weights = [fit.weights]
    for rival in hypotheses[1:]:
        shared = sum((sensor, column) in own for (sensor, _), column in np.ndenumerate(rival.chosen))
        if rival.log_odds > best.log_odds - _RIVAL_LOG_ODDS and shared >= least_shared:
            clouds.append(fit.sources_m - fit.best_m + rival.source_m)
            weights.append(fit.weights * np.exp(_RIVAL_TEMPERING * (rival.log_odds - best.log_odds)))
    joined = np.concatenate(weights)
    return replace(fit, sources_m=np.concatenate(clouds), weights=joined / joined.sum())


def _ellipse(fit: PointFit) -> _Ellipse:
    """Around the best epicentre: the axes of the draws' second moments, scaled to hold 90% of the weight."""
    offsets_m = (fit.sources_m - fit.best_m)[:, :2]
    radius_m = np.hypot(*offsets_m.T)
    # The shape comes from the bulk, since the far tail would decide it alone.
    bulk = fit.weights * (radius_m <= weighted_quantile(radius_m, fit.weights, _BULK_SHARE))
    variances, axes = np.linalg.eigh((offsets_m.T * bulk) @ offsets_m + _LEAST_VARIANCE_M2 * np.eye(2))
    size = weighted_quantile(
        np.sqrt(((offsets_m @ axes) ** 2 / variances).sum(axis=1)), fit.weights, _CONFIDENCE
    )
    minor_m, major_m = size * np.sqrt(variances)
    return _Ellipse(float(major_m), float(minor_m), float(np.degrees(np.arctan2(*axes[:, 1])) % 180))


def _why_no_point(fit: PointFit, times: PhaseTimes, layout: Layout, medium: Medium) -> str | None:
    """The reason, for the operator, why this fit would mislead; or None."""
    if len(times.time_s) < _LEAST_TIMES:
        return "too few stations have a clear signal to fix a point"
    if _ellipse(fit).semi_major_m > _WIDEST_REGION_APERTURES * medium.aperture_m:
        return "the stations that have the signal leave the source's position open"
    offsets_m = (layout.positions_m - fit.best_m) * (1, 1, _DEPTH_WEIGHT)
    if np.linalg.norm(offsets_m, axis=1).min() > _FARTHEST_STATION_APERTURES * medium.aperture_m:
        return "the source is too far outside the network to fix a point"
    if medium.has_onsets and not 0 < fit.velocity_m_s < _FASTEST_OVER_EXPECTED * medium.velocity_m_s:
        return "the wave crossed the stations too fast for a nearby source"
    return None


def _from_front(front: Front, picks: Picks, layout: Layout, medium: Medium) -> Distant:
    """The direction of a plane wave, with any station that has it at the wrong time."""
    reason = "the wavefront is flat, as from a source far from the stations that have it"
    rows = np.flatnonzero(front.chosen >= 0)
    time_s = picks.time_s[rows, front.chosen[rows]]
    error_s = picks.error_s[rows, front.chosen[rows]]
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
    is_flat_throughout = layout.subset(rows).aperture_m > _FLAT_THROUGHOUT_APERTURES * medium.aperture_m
    nearest_m = medium.aperture_m if is_flat_throughout else 0
    return Distant(direction.model_copy(update={"outliers": tuple(outliers)}), nearest_m, reason)


def _from_point(
    fit: PointFit, times: PhaseTimes, medium: Medium, outliers: tuple[Outlier, ...], reason: str
) -> Distant:
    """A direction, if the source is surely not among the stations: from there it would mean nothing.

    A plane is fitted to the phase with the most picks, whose errors grow by the front's curvature and path.
    """
    rows = np.flatnonzero(times.phase == np.bincount(times.phase).argmax())
    sensors_m = times.sensors_m[rows]
    radius_m = np.linalg.norm(sensors_m - sensors_m.mean(axis=0), axis=1).max()
    nearest_m = weighted_quantile(
        np.linalg.norm(fit.sources_m - sensors_m.mean(axis=0), axis=1), fit.weights, _NEAREST_QUANTILE
    )
    if nearest_m < _OUTSIDE_RADII * radius_m:
        raise UnlocatedError(reason)
    off_plane_m = np.hypot(
        _CURVATURE_ERROR * radius_m**2 / nearest_m, _PATH_RADII * medium.path_spread * radius_m
    )
    error_s = np.hypot(times.error_s[rows], off_plane_m / medium.velocity_m_s)
    direction = _direction(sensors_m, times.time_s[rows], error_s, reason)
    from_middle_m = weighted_quantile(np.linalg.norm(fit.sources_m, axis=1), fit.weights, _NEAREST_QUANTILE)
    return Distant(direction.model_copy(update={"outliers": outliers}), from_middle_m, reason)


def _direction(sensors_m: Floats, time_s: Floats, error_s: Floats, reason: str) -> Direction:
    """A plane wave with a time to spare. Failing that, the operator is better told why there is no point."""
    if len(time_s) > PLANE_UNKNOWNS:
        with suppress(UnlocatedError):
            return fit_plane(sensors_m, time_s, error_s, np.inf).direction(())
    raise UnlocatedError(reason)


def _as_location(
    fit: PointFit, layout: Layout, medium: Medium, station_count: int, outliers: tuple[Outlier, ...]
) -> Location:
    """The fit in the message's units, with a depth only where the stations constrain it."""
    north, east = layout.map.unproject(fit.best_m[None, :2])[0].tolist()
    geographic = layout.map.geographic
    ellipse = _ellipse(fit)
    depth_error_m = weighted_quantile(np.abs(fit.sources_m[:, 2] - fit.best_m[2]), fit.weights, _CONFIDENCE)
    below_m = medium.surface_m - fit.best_m[2]
    # With no station nearly above the source, depth would rest on the assumed velocities alone.
    is_covered = (
        np.hypot(*(layout.positions_m - fit.best_m)[:, :2].T).min() < _FARTHEST_STATION_DEPTHS * below_m
    )
    has_depth = medium.has_onsets and is_covered and depth_error_m < _MOST_ERROR_DEPTHS * below_m
    return Location(
        latitude=round(north, 6) if geographic else None,
        longitude=round(east, 6) if geographic else None,
        x_km=None if geographic else _km(east),
        y_km=None if geographic else _km(north),
        semi_major_km=_km(ellipse.semi_major_m),
        semi_minor_km=_km(ellipse.semi_minor_m),
        major_azimuth_deg=round(ellipse.major_azimuth_deg, 1),
        depth_km=_km(-fit.best_m[2]) if has_depth else None,
        depth_error_km=_km(depth_error_m) if has_depth else None,
        velocity_m_s=round(fit.velocity_m_s),
        method="onsets" if medium.has_onsets else "envelopes",
        misfit_s=round(float(np.sqrt(np.mean(fit.residual_s**2))), 4),
        station_count=station_count,
        outliers=outliers,
    )


def _km(metres: float) -> float:
    return round(float(metres) / M_PER_KM, 4)


def _after(onset: datetime, time_s: float) -> datetime:
    """To the millisecond."""
    return onset + timedelta(milliseconds=round(_MS_PER_S * time_s))
