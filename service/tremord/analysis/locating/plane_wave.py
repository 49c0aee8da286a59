"""The plane wave that fits most of some arrival times."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tremord.alarms.origin import Direction, Outlier
from tremord.analysis.locating.layout import PLANE_UNKNOWNS, UnlocatedError
from tremord.analysis.locating.numerics import M_PER_KM, Flags, Floats, along_and_across
from tremord.analysis.locating.point_source import PRIOR_FREEDOM

_OUTLIER_SIGMAS = 4
"""Tuned: a sensor with a larger residual does not agree with the plane."""
_LEAST_SHARE_AGREEING = 0.6
"""Tuned."""
_MOST_INHERITED_VARIANCE = 4
"""Tuned: bounds how much a badly placed triple may excuse a residual, as a multiple of its own variances."""
_WIDEST_USEFUL_DEG = 45
"""Tuned: of the error in back-azimuth."""
_STEEP_S_M = 1 / 8000
"""Tuned: a wave with less slowness than this comes from below, and is reported even without an azimuth."""
_LEAST_WIDTH_OVER_LENGTH = 0.03
"""Tuned: sensors in a narrower strip lie on a line."""
# Derived: the 95th centile of Student's t with ν degrees of freedom is close to normal + a / ν + b / ν².
_NORMAL_95 = 1.645
_STUDENT_95_A = 1.52
_STUDENT_95_B = 1.6
# Guards: against a slowness of zero, and a triple on a line, by its area over that of the largest.
_LEAST_SLOWNESS_S_M = 1e-6
_LEAST_AREA_SHARE = 1e-3


@dataclass(frozen=True, slots=True)
class PlaneFit:
    slowness_s_m: Floats
    """(2,): east and north, pointing the way the wave travels."""
    covariance: Floats
    """(2, 2), in s²/m²: of the slowness, widened so that one standard deviation is half a 90% interval."""
    residual_s: Floats
    """(sensors,)"""
    kept: Flags
    """(sensors,): those that were fitted."""

    def direction(self, outliers: tuple[Outlier, ...]) -> Direction:
        """For slowness s: the azimuth of −s, ± arcsin(error across s / |s|), and the velocity 1 / |s|."""
        slowness = max(float(np.hypot(*self.slowness_s_m)), _LEAST_SLOWNESS_S_M)
        azimuth = np.arctan2(*-self.slowness_s_m)
        along, across = along_and_across(azimuth)
        along_error = np.sqrt(along @ self.covariance @ along)
        across_error = np.sqrt(across @ self.covariance @ across)
        is_known = max(along_error, across_error) < slowness
        error_deg = float(np.degrees(np.arcsin(across_error / slowness))) if is_known else 180.0
        if error_deg > _WIDEST_USEFUL_DEG and slowness + max(along_error, across_error) > _STEEP_S_M:
            raise UnlocatedError("the delays are too uncertain to give a direction")
        return Direction(
            back_azimuth_deg=round(float(np.degrees(azimuth)) % 360, 2) % 360,
            back_azimuth_error_deg=round(error_deg, 2),
            apparent_velocity_m_s=round(1 / slowness, 1),
            slowness_error_s_km=round(M_PER_KM * float(along_error), 5),
            misfit_s=round(float(np.sqrt(np.mean(self.residual_s[self.kept] ** 2))), 5),
            station_count=int(self.kept.sum()),
            outliers=outliers,
        )


def fit_plane(sensors_m: Floats, time_s: Floats, error_s: Floats, most_slowness_s_m: float) -> PlaneFit:
    """Weighted least squares of time = slowness · position + t₀, on the sensors that agree.

    `sensors_m` is (sensors, 3), of which elevation is ignored; the times and errors are (sensors,). With k =
    PRIOR_FREEDOM and ν = k + n − 3, the covariance is scaled by (k + χ²) / ν and by Student's t₉₅(ν)².
    """
    require_spread(sensors_m)
    design = np.column_stack([sensors_m[:, :2] - sensors_m[:, :2].mean(axis=0), np.ones(len(time_s))])
    kept = _consensus(design, time_s, error_s, most_slowness_s_m)
    require_spread(sensors_m[kept])
    whitened = design[kept] / error_s[kept, None]
    covariance = np.linalg.inv(whitened.T @ whitened)
    plane = covariance @ whitened.T @ (time_s / error_s)[kept]
    residual_s = time_s - design @ plane
    freedom = PRIOR_FREEDOM + kept.sum() - PLANE_UNKNOWNS
    scale = (PRIOR_FREEDOM + ((residual_s / error_s)[kept] ** 2).sum()) / freedom
    student_95 = _NORMAL_95 + _STUDENT_95_A / freedom + _STUDENT_95_B / freedom**2
    return PlaneFit(plane[:2], covariance[:2, :2] * scale * student_95**2, residual_s, kept)


def require_spread(sensors_m: Floats) -> None:
    """Refuses sensors (sensors, 3) that are too few, or whose two singular values show a line."""
    if len(sensors_m) < PLANE_UNKNOWNS:
        raise UnlocatedError("fewer than three sensors with coordinates share the signal")
    long_m, wide_m = np.linalg.svd(sensors_m[:, :2] - sensors_m[:, :2].mean(axis=0), compute_uv=False)
    if wide_m <= _LEAST_WIDTH_OVER_LENGTH * long_m:
        raise UnlocatedError("the sensors that have the signal lie on a line, so its two sides look alike")


def _consensus(design: Floats, time_s: Floats, error_s: Floats, most_slowness_s_m: float) -> Flags:
    """(sensors,): the largest set that agree with a physically possible wave through three of them.

    This is RANSAC over every triple. `design` is (sensors, 3): east (m), north (m) and 1. A tie goes to the
    least Σ min(residual² / variance, outlier limit²).
    """
    triples = np.array(list(combinations(range(len(time_s)), PLANE_UNKNOWNS)))
    areas = np.abs(np.linalg.det(design[triples]))
    triples = triples[areas > _LEAST_AREA_SHARE * areas.max()]
    # Each sensor's predicted time is a blend of the triple's, and inherits their errors.
    inverses = np.linalg.inv(design[triples])
    blends = design @ inverses
    residual_s = time_s - np.einsum("tsk,tk->ts", blends, time_s[triples])
    inherited = np.minimum(blends**2, _MOST_INHERITED_VARIANCE)
    variance = error_s**2 + np.einsum("tsk,tk->ts", inherited, error_s[triples] ** 2)
    cost = np.minimum(residual_s**2 / variance, _OUTLIER_SIGMAS**2)
    slowness = np.linalg.norm(np.einsum("tjk,tk->tj", inverses[:, :2], time_s[triples]), axis=1)
    agreeing = (cost < _OUTLIER_SIGMAS**2) & (slowness <= most_slowness_s_m)[:, None]
    counts = agreeing.sum(axis=1)
    if counts.max() < max(PLANE_UNKNOWNS, _LEAST_SHARE_AGREEING * len(time_s)):
        raise UnlocatedError("the delays fit no plane wave")
    largest = counts == counts.max()
    # Any three sensors agree with their own plane. That counts only if it is the one possible reading.
    if counts.max() == PLANE_UNKNOWNS and (len(time_s) > PLANE_UNKNOWNS + 1 or largest.sum() > 1):
        raise UnlocatedError(
            "the delays fit no plane wave; a clock may be wrong, but there are too few sensors to say which"
        )
    kept: Flags = agreeing[np.where(largest, cost.sum(axis=1), np.inf).argmin()]
    return kept
