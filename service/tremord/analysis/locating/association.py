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
from tremord.analysis.locating.medium import VP_OVER_VS, Medium
from tremord.analysis.locating.numerics import TINY, Floats, Indices, normal_density
from tremord.analysis.locating.picks import Picks, Timing, associated_picks
from tremord.analysis.locating.source_model import (
    ORIGIN,
    POSITION,
    RATIO,
    SLOWNESS,
    UNKNOWNS,
    UP,
    SourceModel,
)
from tremord.analysis.locating.starts import starting_trials

_IS_DAMPED = np.arange(UNKNOWNS) != ORIGIN
"""Which unknowns a step draws toward their prior mean."""

# Budget: how many trials go on after how many steps.
_FINALISTS = 32
_STEPS_WITH_ALL_STARTS = 5
# Tuned, in crossing times: the error added to every pick at each step of the refinement, and at each step
# with one sensor left out. As it shrinks, the score's maxima sharpen.
_BLURS = (0.03, 0.022, 0.015, 0.01, 0.007, 0.004, 0.002, 0, 0, 0)
_BLURS_WITHOUT_ONE = (0.025, 0.015, 0.008, 0.003, 0, 0)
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
        return self.trial[POSITION]

    @property
    def velocity_m_s(self) -> float:
        return float(np.exp(-self.trial[SLOWNESS]))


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
    model = SourceModel(sensors_m, medium)
    search = _Search(picks, model, timing)
    trials = starting_trials(picks, model, timing)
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

    def __init__(self, picks: Picks, model: SourceModel, timing: Timing) -> None:
        self._picks = picks
        self._model = model
        self._medium = model.medium
        self._timing = timing
        self._odds_s = picks.odds_s(model.medium.phase_count)

    def _match(self, trials: Floats, travel_s: Floats, blur_s: float, left_out: Indices | None) -> _Match:
        """Every pick against every predicted arrival, with variance = pick² + path² + blur²."""
        residual_s = self._picks.time_s[:, None, :] - (travel_s + trials[:, ORIGIN, None, None])[..., None]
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
        sigma = self._model.prior_sigma
        travel_s, log_gradient = self._model.rays(trials)
        match = self._match(trials, travel_s, blur_s, left_out)
        total_odds = 1 + match.odds.sum(axis=-1)
        weight = match.odds / match.variance_s2 / total_odds[..., None]

        jacobian = np.zeros((*travel_s.shape, UNKNOWNS))
        jacobian[..., POSITION] = travel_s[..., None] * log_gradient[:, :, None, :]
        jacobian[..., ORIGIN] = 1
        jacobian[..., SLOWNESS] = travel_s
        jacobian[:, :, 1:, RATIO] = travel_s[:, :, 1:]
        jacobian = (jacobian * sigma).reshape(len(trials), -1, UNKNOWNS)

        weighted_jacobian = jacobian * weight.sum(axis=-1).reshape(len(trials), -1, 1)
        hessian = weighted_jacobian.transpose(0, 2, 1) @ jacobian + np.eye(UNKNOWNS)
        weighted_residual = (weight * match.residual_s).sum(axis=-1)
        gradient = np.einsum("tok,to->tk", jacobian, weighted_residual.reshape(len(trials), -1))
        gradient -= (trials - self._model.prior_mean) / sigma * _IS_DAMPED
        # Near the surface, times depend on depth only at second order, which Gauss-Newton would ignore.
        second_order = np.einsum("tsw,tsx,tsx->t", weighted_residual * travel_s, log_gradient, log_gradient)
        hessian[:, UP, UP] += np.abs(second_order) * sigma[UP] ** 2
        inverse = np.linalg.inv(hessian)
        step = np.einsum("tjk,tk->tj", inverse, gradient)

        # A step that would leave the ground stops at it, and the other unknowns adjust to that.
        ceiling_m = self._medium.surface_m - _SHALLOWEST_USUAL_DEPTHS * self._medium.usual_depth_m
        excess = np.maximum(step[:, UP] - (ceiling_m - trials[:, UP]) / sigma[UP], 0)
        step -= inverse[:, UP] * (excess / inverse[:, UP, UP])[:, None]
        step /= np.maximum(np.abs(step[:, POSITION]).max(axis=1, keepdims=True) / _LONGEST_STEP_SIGMAS, 1)
        score = np.log(total_odds).sum(axis=(1, 2)) + self._model.log_prior(trials)
        return _Step(trials + step * sigma, score, hessian)

    def hypotheses(self, trials: Floats, left_out: Indices | None = None) -> list[Hypothesis]:
        """The distinct trials, with the odds summed over the sources near each by Laplace's approximation.

            log odds = score + log odds of no picks + log((2π)² σx σy σz σt · timing density) − ½ log det H

        With `left_out`, each trial supposes that the clock of that sensor is wrong, and gains the odds of it.
        """
        step = self.refine(trials, 0, left_out)
        travel_s = self._model.rays(trials).travel_s
        chosen = associated_picks(self._match(trials, travel_s, 0, left_out).odds)
        # One pick cannot be both P and S.
        chosen[:, :, 1:][chosen[:, :, 1:] == chosen[:, :, :1]] = -1
        predicted_s = travel_s + trials[:, ORIGIN, None, None]
        timing_hz = ((chosen >= 0) * self._timing.density_hz(predicted_s)).max(axis=(1, 2))
        volume_m3 = (2 * np.pi) ** 2 * self._model.prior_sigma[:SLOWNESS].prod() * np.maximum(timing_hz, TINY)
        log_odds = (
            step.score
            + self._picks.log_odds_of_none(self._medium.phase_count)
            + np.log(volume_m3)
            - 0.5 * np.linalg.slogdet(step.hessian).logabsdet
        )
        covariance = np.linalg.inv(step.hessian) * np.outer(self._model.prior_sigma, self._model.prior_sigma)
        distinct: list[Hypothesis] = []
        for at in np.argsort(-log_odds, kind="stable"):
            found = Hypothesis(
                trials[at], covariance[at, POSITION, POSITION], float(log_odds[at]), chosen[at]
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
