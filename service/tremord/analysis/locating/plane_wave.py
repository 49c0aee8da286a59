"""The plane wave that fits most of some arrival times."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.origin import Direction, Outlier
from tremord.analysis.locating.gather import Floats, UnlocatedError
from tremord.analysis.locating.point_source import TRUST_IN_ERRORS

_OUTLIER_SIGMAS = 4
_WIDEST_USEFUL_DEG = 45
_STEEP_S_M = 1 / 8000
"""A wave with less slowness than this comes from below: worth reporting even without an azimuth."""


@dataclass(frozen=True, slots=True)
class PlaneFit:
    slowness_s_m: Floats
    """East and north, pointing the way the wave travels."""
    covariance: Floats
    """Of the slowness, widened so that one standard deviation is half a 90% interval."""
    residual_s: Floats
    kept: NDArray[np.bool_]

    def direction(self, outliers: tuple[Outlier, ...]) -> Direction:
        slowness = max(float(np.hypot(*self.slowness_s_m)), 1e-6)
        azimuth = np.arctan2(*-self.slowness_s_m)
        along, across = np.array([[np.sin(azimuth), np.cos(azimuth)], [np.cos(azimuth), -np.sin(azimuth)]])
        along_error, across_error = (np.sqrt(axis @ self.covariance @ axis) for axis in (along, across))
        is_known = max(along_error, across_error) < slowness
        error_deg = float(np.degrees(np.arcsin(across_error / slowness))) if is_known else 180.0
        if error_deg > _WIDEST_USEFUL_DEG and slowness + max(along_error, across_error) > _STEEP_S_M:
            raise UnlocatedError("the delays are too uncertain to give a direction")
        return Direction(
            back_azimuth_deg=round(float(np.degrees(azimuth)) % 360, 2) % 360,
            back_azimuth_error_deg=round(error_deg, 2),
            apparent_velocity_m_s=round(1 / slowness, 1),
            slowness_error_s_km=round(1000 * float(along_error), 5),
            misfit_s=round(float(np.sqrt(np.mean(self.residual_s[self.kept] ** 2))), 5),
            station_count=int(self.kept.sum()),
            outliers=outliers,
        )


def fit_plane(sensors_m: Floats, time_s: Floats, error_s: Floats, most_slowness_s_m: float) -> PlaneFit:
    require_spread(sensors_m)
    design = np.column_stack([sensors_m[:, :2] - sensors_m[:, :2].mean(axis=0), np.ones(len(time_s))])
    kept = _consensus(design, time_s, error_s, most_slowness_s_m)
    require_spread(sensors_m[kept])
    white = design[kept] / error_s[kept, None]
    covariance = np.linalg.inv(white.T @ white)
    plane = covariance @ white.T @ (time_s / error_s)[kept]
    residual_s = time_s - design @ plane
    freedom = TRUST_IN_ERRORS + kept.sum() - 3
    scale = (TRUST_IN_ERRORS + ((residual_s / error_s)[kept] ** 2).sum()) / freedom
    student_95 = 1.645 + 1.52 / freedom + 1.6 / freedom**2
    return PlaneFit(plane[:2], covariance[:2, :2] * scale * student_95**2, residual_s, kept)


def require_spread(sensors_m: Floats) -> None:
    if len(sensors_m) < 3:
        raise UnlocatedError("fewer than three sensors with coordinates share the signal")
    long_m, wide_m = np.linalg.svd(sensors_m[:, :2] - sensors_m[:, :2].mean(axis=0), compute_uv=False)
    if wide_m <= 0.03 * long_m:
        raise UnlocatedError("the sensors that have the signal lie on a line, so its two sides look alike")


def _consensus(
    design: Floats, time_s: Floats, error_s: Floats, most_slowness_s_m: float
) -> NDArray[np.bool_]:
    """The largest set of sensors that agree with a physically possible wave through three of them."""
    triples = np.array(list(combinations(range(len(time_s)), 3)))
    areas = np.abs(np.linalg.det(design[triples]))
    triples = triples[areas > 1e-3 * areas.max()]
    # Each sensor's predicted time is a blend of the triple's, and inherits their errors.
    inverses = np.linalg.inv(design[triples])
    blends = design @ inverses
    residual_s = time_s - np.einsum("tsk,tk->ts", blends, time_s[triples])
    variance = error_s**2 + np.einsum("tsk,tk->ts", np.minimum(blends**2, 4), error_s[triples] ** 2)
    cost = np.minimum(residual_s**2 / variance, _OUTLIER_SIGMAS**2)
    slowness = np.linalg.norm(np.einsum("tjk,tk->tj", inverses[:, :2], time_s[triples]), axis=1)
    agreeing = (cost < _OUTLIER_SIGMAS**2) & (slowness <= most_slowness_s_m)[:, None]
    counts = agreeing.sum(axis=1)
    if counts.max() < max(3, 0.6 * len(time_s)):
        raise UnlocatedError("the delays fit no plane wave")
    largest = counts == counts.max()
    if counts.max() == 3 and (len(time_s) > 4 or largest.sum() > 1):
        raise UnlocatedError(
            "the delays fit no plane wave; a clock may be wrong, but there are too few sensors to say which"
        )
    kept: NDArray[np.bool_] = agreeing[np.where(largest, cost.sum(axis=1), np.inf).argmin()]
    return kept
