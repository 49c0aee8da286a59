"""A trial source: its unknowns, what is expected of them before any pick, and its travel times."""

from typing import NamedTuple

import numpy as np

from tremord.analysis.locating.medium import LEAST_DISTANCE_APERTURES, VP_OVER_VS, VP_OVER_VS_SPREAD, Medium
from tremord.analysis.locating.numerics import Floats

# The columns of a trial source: its position (m), origin time (s), log slowness, and log of Vp/Vs.
EAST, NORTH, UP, ORIGIN, SLOWNESS, RATIO = range(6)
POSITION = slice(EAST, UP + 1)
UNKNOWNS = RATIO + 1
# Tuned: the prior's standard deviations in depth and in origin time. The latter is in effect free.
_DEPTH_SIGMA_USUAL_DEPTHS = 1.5
_ORIGIN_SIGMA_CROSSINGS = 100


class Rays(NamedTuple):
    travel_s: Floats
    """(trials, sensors, phases)"""
    log_gradient: Floats
    """(trials, sensors, 3), per metre: of the logarithm of the distance, with the source's position."""


class SourceModel:
    """`sensors_m` is (sensors, 3), and `trials` (trials, unknowns) throughout."""

    def __init__(self, sensors_m: Floats, medium: Medium) -> None:
        self._sensors_m = sensors_m
        self.medium = medium

        self.prior_mean = np.zeros(UNKNOWNS)
        self.prior_mean[UP] = medium.surface_m - medium.usual_depth_m
        self.prior_mean[SLOWNESS] = -np.log(medium.velocity_m_s)
        self.prior_mean[RATIO] = np.log(VP_OVER_VS)

        self.prior_sigma = np.empty(UNKNOWNS)
        self.prior_sigma[[EAST, NORTH]] = medium.aperture_m
        self.prior_sigma[UP] = _DEPTH_SIGMA_USUAL_DEPTHS * medium.usual_depth_m
        self.prior_sigma[ORIGIN] = _ORIGIN_SIGMA_CROSSINGS * medium.crossing_s
        self.prior_sigma[SLOWNESS] = medium.velocity_spread
        self.prior_sigma[RATIO] = VP_OVER_VS_SPREAD

    def rays(self, trials: Floats) -> Rays:
        """Straight rays: the first phase takes its path · slowness, and S distance · Vp/Vs · slowness."""
        medium = self.medium
        offset_m = trials[:, None, POSITION] - self._sensors_m
        distance_m = np.sqrt(np.einsum("tsx,tsx->ts", offset_m, offset_m))
        distance_m += LEAST_DISTANCE_APERTURES * medium.aperture_m
        paths_m = [medium.first_path_m(distance_m), distance_m * np.exp(trials[:, RATIO, None])]
        travel_s = np.stack(paths_m[: medium.phase_count], axis=-1) * np.exp(trials[:, SLOWNESS, None, None])
        return Rays(travel_s, offset_m / distance_m[..., None] ** 2)

    def log_prior(self, trials: Floats) -> Floats:
        """(trials,): the medium's log density of the position, − ½ Σ z² over log slowness and log Vp/Vs."""
        sigmas = ((trials - self.prior_mean) / self.prior_sigma)[:, SLOWNESS:]
        prior: Floats = self.medium.log_density(trials[:, POSITION]) - 0.5 * (sigmas**2).sum(axis=1)
        return prior
