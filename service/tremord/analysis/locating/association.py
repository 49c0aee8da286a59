"""Searches for the source that explains the most picks, and for rivals that explain them otherwise.

The score of a trial source is

    log prior + Σ over sensors and phases of log(1 + Σ over picks of odds_s · N(residual, variance))

A grid gives starting points, which are then all refined at once. Because of the 1, a pick that fits no phase
costs a fixed amount, however far off it is, so neither a glitch nor a wrong clock pulls on the answer.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tremord.analysis.locating.clocks import weigh_clock
from tremord.analysis.locating.medium import LEAST_DISTANCE_APERTURES, VP_OVER_VS, VP_OVER_VS_SPREAD, Medium
from tremord.analysis.locating.numerics import TINY, Floats, Indices, normal_density
from tremord.analysis.locating.picks import Picks, Timing, associated_picks

# The columns of a trial source: its position (m), origin time (s), log slowness, and log of Vp/Vs.
_EAST, _NORTH, _UP, _ORIGIN, _SLOWNESS, _RATIO = range(6)
_POSITION = slice(_EAST, _UP + 1)
_UNKNOWNS = _RATIO + 1
_IS_DAMPED = np.arange(_UNKNOWNS) != _ORIGIN
"""Which unknowns a step draws toward their prior mean."""

# Budget: the picks that the grid is timed by, its nodes, the starts from each such pick when it is taken for
# P and for S, and how many trials go on after how many steps.
_ANCHORS = 6
_NODES = 3000
_STARTS_PER_ANCHOR = (12, 6)
_FINALISTS = 32
_STEPS_WITH_ALL_STARTS = 5
# Tuned, in crossing times: the error added to every pick on the grid, at each step of the refinement, and at
# each step with one sensor left out. As it shrinks, the score's maxima sharpen.
_GRID_BLUR = 0.035
_BLURS = (0.03, 0.022, 0.015, 0.01, 0.007, 0.004, 0.002, 0, 0, 0)
_BLURS_WITHOUT_ONE = (0.025, 0.015, 0.008, 0.003, 0, 0)
_TICKS_PER_BLUR = 2
"""Tuned: how finely the grid's travel times are rounded."""
# Tuned: the grid's depths, in usual depths; its slownesses, in standard deviations; and the spread of the
# velocity up to which one slowness is enough.
_GRID_DEPTHS = (0.25, 1.1)
_GRID_SLOWNESS_SIGMAS = (-1.2, 0, 1.2)
_NARROW_VELOCITY_SPREAD = 0.06
# Tuned: the share q of the nodes lies within radius · √(q / (limit − q)) apertures.
_GRID_RADIUS_APERTURES = 0.55
_GRID_SHARE_LIMIT = 1.02
_GOLDEN_ANGLE_OVER_PI = 3 - np.sqrt(5)
"""Derived: turning by the golden angle spreads points evenly over a disc."""
# Tuned: the prior's standard deviations in depth and in origin time. The latter is in effect free.
_DEPTH_SIGMA_USUAL_DEPTHS = 1.5
_ORIGIN_SIGMA_CROSSINGS = 100
_SHORTEST_PATH_CROSSINGS = 0.3
"""Tuned, also on the simulations: a shorter path has the error of one this long."""
_SHALLOWEST_USUAL_DEPTHS = 0.02
"""Tuned: how close to the surface a source may come."""
_LONGEST_STEP_SIGMAS = 0.4
"""Tuned: of a step in position, in the prior's standard deviations."""
_SAME_PLACE_SIGMAS = 3
"""Tuned: the Mahalanobis distance within which two sources are one."""


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """A source, and the picks that are associated with it."""

    trial: Floats
    """(unknowns,)"""
    covariance_m2: Floats
    """(3, 3), of the position."""
    log_odds: float
    """Against every pick being chance."""
    chosen: Indices
    """(sensors, phases): the column of each pick, or -1."""
    left_out: int | None = None
    """A sensor that this takes to have the signal at the wrong time."""
    ahead_s: float | None = None
    """By how much its clock is ahead, if that is more than the ground could account for."""

    @property
    def source_m(self) -> Floats:
        return self.trial[_POSITION]

    @property
    def velocity_m_s(self) -> float:
        return float(np.exp(-self.trial[_SLOWNESS]))


class _Rays(NamedTuple):
    travel_s: Floats
    """(trials, sensors, phases)"""
    log_gradient: Floats
    """(trials, sensors, 3), per metre: of the logarithm of the distance, with the source's position."""


class _Match(NamedTuple):
    """Each array is (trials, sensors, phases, picks)."""

    residual_s: Floats
    variance_s2: Floats
    odds: Floats
    """That the pick is that phase rather than chance."""


class _Step(NamedTuple):
    moved: Floats
    """(trials, unknowns)"""
    score: Floats
    """(trials,), from before the step."""
    hessian: Floats
    """(trials, unknowns, unknowns), from before the step, in units of the prior's standard deviations."""


def associate(picks: Picks, sensors_m: Floats, medium: Medium, timing: Timing) -> list[Hypothesis]:
    """The distinct maxima of the score, the likeliest first. `sensors_m` is (sensors, 3)."""
    search = _Search(picks, sensors_m, medium, timing)
    trials = search.starts()
    if not len(trials):
        return []
    for number, blur in enumerate(_BLURS, start=1):
        step = search.refine(trials, blur * medium.crossing_s)
        trials = step.moved
        if number == _STEPS_WITH_ALL_STARTS:
            trials = trials[np.argsort(-step.score, kind="stable")[:_FINALISTS]]
    hypotheses = search.hypotheses(trials)
    if hypotheses:
        # A station that the answer leans on can hide its wrong clock by dragging the source along.
        leading = [hypothesis.trial for hypothesis in hypotheses[: max(_FINALISTS // len(sensors_m), 1)]]
        trials = np.repeat(leading, len(sensors_m), axis=0)
        left_out = np.tile(np.arange(len(sensors_m)), len(leading))
        for blur in _BLURS_WITHOUT_ONE:
            trials = search.refine(trials, blur * medium.crossing_s, left_out).moved
        hypotheses += search.hypotheses(trials, left_out)
    return sorted(hypotheses, key=lambda hypothesis: -hypothesis.log_odds)


class _Search:
    """`trials` is (trials, unknowns) throughout, and `left_out` (trials,) a sensor for each to ignore."""

    def __init__(self, picks: Picks, sensors_m: Floats, medium: Medium, timing: Timing) -> None:
        self._picks = picks
        self._sensors_m = sensors_m
        self._medium = medium
        self._timing = timing
        self._odds_s = picks.odds_s(medium.phase_count)

        self._prior_mean = np.zeros(_UNKNOWNS)
        self._prior_mean[_UP] = medium.surface_m - medium.usual_depth_m
        self._prior_mean[_SLOWNESS] = -np.log(medium.velocity_m_s)
        self._prior_mean[_RATIO] = np.log(VP_OVER_VS)

        self._prior_sigma = np.empty(_UNKNOWNS)
        self._prior_sigma[[_EAST, _NORTH]] = medium.aperture_m
        self._prior_sigma[_UP] = _DEPTH_SIGMA_USUAL_DEPTHS * medium.usual_depth_m
        self._prior_sigma[_ORIGIN] = _ORIGIN_SIGMA_CROSSINGS * medium.crossing_s
        self._prior_sigma[_SLOWNESS] = medium.velocity_spread
        self._prior_sigma[_RATIO] = VP_OVER_VS_SPREAD

    def starts(self) -> Floats:
        """The best nodes of a grid, each timed so that one of the strongest picks, the anchor, fits exactly.

        Travel times are rounded to ticks, so that a node's score is a sum of look-ups in one table.
        """
        picks = self._picks
        layers = self._grid()
        nodes = layers.reshape(-1, _UNKNOWNS)
        log_prior = self._log_prior(nodes)
        tick_s = _GRID_BLUR * self._medium.crossing_s / _TICKS_PER_BLUR
        ticks = np.rint(self._rays(nodes).travel_s / tick_s).astype(np.int32)
        merit = picks.recurrence_s * self._timing.density_hz(picks.time_s)
        anchors = [at for at in np.argsort(-merit, axis=None, kind="stable")[:_ANCHORS] if merit.flat[at]]
        longest_lag = int(np.ptp(ticks, axis=(1, 2)).max())
        lags = np.arange(-longest_lag, longest_lag + 1)
        # For each sensor and phase, where the flattened table has its lag of zero.
        zero_lag = np.arange(ticks[0].size, dtype=np.int32).reshape(ticks[0].shape) * len(lags) + longest_lag
        found = [np.empty((0, _UNKNOWNS))]
        for anchor in anchors:
            sensor = anchor // picks.time_s.shape[1]
            anchor_s = picks.time_s.flat[anchor]
            table = self._score_table(anchor_s, lags, tick_s).astype(np.float32).ravel()
            for phase in range(self._medium.phase_count):
                anchor_ticks = ticks[:, sensor, phase]
                terms = table.take(ticks + zero_lag - anchor_ticks[:, None, None])
                score = terms.reshape(len(nodes), -1).sum(axis=1) + log_prior
                # Some from every layer, or they would all start at the same local maximum.
                count = max(_STARTS_PER_ANCHOR[phase] // len(layers), 1)
                best = np.argpartition(-score.reshape(layers.shape[:2]), count)[:, :count]
                best = (best + layers.shape[1] * np.arange(len(layers))[:, None]).ravel()
                trials = nodes[best]
                trials[:, _ORIGIN] = anchor_s - anchor_ticks[best] * tick_s
                found.append(trials)
        return np.concatenate(found)

    def _score_table(self, anchor_s: float, lags: Indices, tick_s: float) -> Floats:
        """(sensors, phases, lags): log(1 + Σ odds), were the phase due that many ticks after the anchor."""
        picks = self._picks
        variance_s2 = (picks.error_s**2 + (_TICKS_PER_BLUR * tick_s) ** 2)[:, None, :, None]
        residual_s = picks.time_s[:, None, :, None] - anchor_s - lags * tick_s
        table: Floats = np.log1p(
            (self._odds_s[..., None] * normal_density(residual_s, variance_s2)).sum(axis=2)
        )
        return table

    def _grid(self) -> Floats:
        """(layers, nodes, unknowns): for each depth and slowness, a widening spiral of epicentres."""
        medium = self._medium
        sigmas = _GRID_SLOWNESS_SIGMAS if medium.velocity_spread > _NARROW_VELOCITY_SPREAD else (0,)
        layers = [(depth, sigma) for depth in _GRID_DEPTHS for sigma in sigmas]
        depth, slowness_sigmas = np.array(layers).T[..., None]
        index = np.arange(_NODES // len(layers))
        share = (index + 0.5) / len(index)
        radius_m = medium.aperture_m * _GRID_RADIUS_APERTURES * np.sqrt(share / (_GRID_SHARE_LIMIT - share))
        angle_rad = index * np.pi * _GOLDEN_ANGLE_OVER_PI + np.arange(len(layers))[:, None]
        nodes = np.tile(self._prior_mean, (*angle_rad.shape, 1))
        nodes[..., _EAST] = radius_m * np.sin(angle_rad)
        nodes[..., _NORTH] = radius_m * np.cos(angle_rad)
        nodes[..., _UP] = medium.surface_m - depth * medium.usual_depth_m
        nodes[..., _SLOWNESS] += slowness_sigmas * medium.velocity_spread
        return nodes

    def _rays(self, trials: Floats) -> _Rays:
        """Straight rays: the first phase takes its path · slowness, and S distance · Vp/Vs · slowness."""
        medium = self._medium
        offset_m = trials[:, None, _POSITION] - self._sensors_m
        distance_m = np.sqrt(np.einsum("tsx,tsx->ts", offset_m, offset_m))
        distance_m += LEAST_DISTANCE_APERTURES * medium.aperture_m
        paths_m = [medium.first_path_m(distance_m), distance_m * np.exp(trials[:, _RATIO, None])]
        travel_s = np.stack(paths_m[: medium.phase_count], axis=-1) * np.exp(trials[:, _SLOWNESS, None, None])
        return _Rays(travel_s, offset_m / distance_m[..., None] ** 2)

    def _log_prior(self, trials: Floats) -> Floats:
        """(trials,): the medium's log density of the position, − ½ Σ z² over log slowness and log Vp/Vs."""
        sigmas = ((trials - self._prior_mean) / self._prior_sigma)[:, _SLOWNESS:]
        prior: Floats = self._medium.log_density(trials[:, _POSITION]) - 0.5 * (sigmas**2).sum(axis=1)
        return prior

    def _match(self, trials: Floats, travel_s: Floats, blur_s: float, left_out: Indices | None) -> _Match:
        """Every pick against every predicted arrival, with variance = pick² + path² + blur²."""
        residual_s = self._picks.time_s[:, None, :] - (travel_s + trials[:, _ORIGIN, None, None])[..., None]
        tolerance_s = self._tolerance_s(travel_s)[..., None]
        variance_s2 = self._picks.error_s[:, None, :] ** 2 + tolerance_s**2 + blur_s**2
        odds = self._odds_s * normal_density(residual_s, variance_s2)
        if left_out is not None:
            odds[np.arange(len(trials)), left_out] = 0
        return _Match(residual_s, variance_s2, odds)

    def _tolerance_s(self, travel_s: Floats) -> Floats:
        """The error of each travel time: path spread · travel time, within bounds. Any shape.

        The part of a long path that all the sensors share only moves the origin time; and even the shortest
        path ends in whatever lies under the station.
        """
        crossing_s = self._medium.crossing_s
        bounded_s = np.clip(travel_s, _SHORTEST_PATH_CROSSINGS * crossing_s, VP_OVER_VS * crossing_s)
        return self._medium.path_spread * bounded_s

    def refine(self, trials: Floats, blur_s: float, left_out: Indices | None = None) -> _Step:
        """One reweighted Gauss-Newton step, in units of the prior's standard deviations.

            step = (JᵀWJ + I)⁻¹ (JᵀWr − z)

        J is the Jacobian of the arrival times, r the residuals, and z the trial's offset from the prior mean.
        A pick's weight in W is its probability of being that phase, odds / (1 + Σ odds), over its variance.
        """
        sigma = self._prior_sigma
        travel_s, log_gradient = self._rays(trials)
        match = self._match(trials, travel_s, blur_s, left_out)
        total_odds = 1 + match.odds.sum(axis=-1)
        weight = match.odds / match.variance_s2 / total_odds[..., None]

        jacobian = np.zeros((*travel_s.shape, _UNKNOWNS))
        jacobian[..., _POSITION] = travel_s[..., None] * log_gradient[:, :, None, :]
        jacobian[..., _ORIGIN] = 1
        jacobian[..., _SLOWNESS] = travel_s
        jacobian[:, :, 1:, _RATIO] = travel_s[:, :, 1:]
        jacobian = (jacobian * sigma).reshape(len(trials), -1, _UNKNOWNS)

        weighted_jacobian = jacobian * weight.sum(axis=-1).reshape(len(trials), -1, 1)
        hessian = weighted_jacobian.transpose(0, 2, 1) @ jacobian + np.eye(_UNKNOWNS)
        weighted_residual = (weight * match.residual_s).sum(axis=-1)
        gradient = np.einsum("tok,to->tk", jacobian, weighted_residual.reshape(len(trials), -1))
        gradient -= (trials - self._prior_mean) / sigma * _IS_DAMPED
        # Near the surface, times depend on depth only at second order, which Gauss-Newton would ignore.
        second_order = np.einsum("tsw,tsx,tsx->t", weighted_residual * travel_s, log_gradient, log_gradient)
        hessian[:, _UP, _UP] += np.abs(second_order) * sigma[_UP] ** 2
        inverse = np.linalg.inv(hessian)
        step = np.einsum("tjk,tk->tj", inverse, gradient)

        # A step that would leave the ground stops at it, and the other unknowns adjust to that.
        ceiling_m = self._medium.surface_m - _SHALLOWEST_USUAL_DEPTHS * self._medium.usual_depth_m
        excess = np.maximum(step[:, _UP] - (ceiling_m - trials[:, _UP]) / sigma[_UP], 0)
        step -= inverse[:, _UP] * (excess / inverse[:, _UP, _UP])[:, None]
        step /= np.maximum(np.abs(step[:, _POSITION]).max(axis=1, keepdims=True) / _LONGEST_STEP_SIGMAS, 1)
        score = np.log(total_odds).sum(axis=(1, 2)) + self._log_prior(trials)
        return _Step(trials + step * sigma, score, hessian)

    def hypotheses(self, trials: Floats, left_out: Indices | None = None) -> list[Hypothesis]:
        """The distinct trials, with the odds summed over the sources near each by Laplace's approximation.

            log odds = score + log odds of no picks + log((2π)² σx σy σz σt · timing density) − ½ log det H

        With `left_out`, each trial supposes that the clock of that sensor is wrong, and gains the odds of it.
        """
        step = self.refine(trials, 0, left_out)
        travel_s = self._rays(trials).travel_s
        chosen = associated_picks(self._match(trials, travel_s, 0, left_out).odds)
        # One pick cannot be both P and S.
        chosen[:, :, 1:][chosen[:, :, 1:] == chosen[:, :, :1]] = -1
        predicted_s = travel_s + trials[:, _ORIGIN, None, None]
        timing_hz = ((chosen >= 0) * self._timing.density_hz(predicted_s)).max(axis=(1, 2))
        volume_m3 = (2 * np.pi) ** 2 * self._prior_sigma[:_SLOWNESS].prod() * np.maximum(timing_hz, TINY)
        log_odds = (
            step.score
            + self._picks.log_odds_of_none(self._medium.phase_count)
            + np.log(volume_m3)
            - 0.5 * np.linalg.slogdet(step.hessian).logabsdet
        )
        covariance = np.linalg.inv(step.hessian) * np.outer(self._prior_sigma, self._prior_sigma)
        distinct: list[Hypothesis] = []
        for at in np.argsort(-log_odds, kind="stable"):
            found = Hypothesis(
                trials[at], covariance[at, _POSITION, _POSITION], float(log_odds[at]), chosen[at]
            )
            if left_out is not None:
                row = int(left_out[at])
                tolerance_s = self._tolerance_s(travel_s[at])
                gain, ahead_s = weigh_clock(self._picks, chosen[at], predicted_s[at], tolerance_s, row)
                found = replace(found, log_odds=found.log_odds + gain, left_out=row, ahead_s=ahead_s)
            if timing_hz[at] and not any(_is_same(found, other) for other in distinct):
                distinct.append(found)
        return distinct


def _is_same(one: Hypothesis, other: Hypothesis) -> bool:
    """The same picks, and a small distance Δᵀ (C₁ + C₂)⁻¹ Δ between the sources.

    The same picks can fit two places, such as mirror images across a row of stations.
    """
    if one.left_out != other.left_out or not np.array_equal(one.chosen, other.chosen):
        return False
    apart_m = one.source_m - other.source_m
    sigmas_squared = apart_m @ np.linalg.solve(one.covariance_m2 + other.covariance_m2, apart_m)
    return bool(sigmas_squared < _SAME_PLACE_SIGMAS**2)
