"""Searches for the source that explains the most picks, and for rivals that explain them otherwise.

A grid gives starting points, which are then all refined at once. A pick that fits no wave from the source
costs a fixed amount, however far off it is, so neither a glitch nor a wrong clock pulls on the answer.
"""

from dataclasses import dataclass, replace

import numpy as np

from tremord.analysis.locating.clocks import weigh_clock
from tremord.analysis.locating.gather import Floats, Indices
from tremord.analysis.locating.medium import P_OVER_S, P_OVER_S_SPREAD, Medium
from tremord.analysis.locating.picks import LEAST_ODDS, Picks, Timing, bell

# A trial source is a row of: east, north, up (m), origin time (s), log slowness, log of S over P slowness.
_POSITION, _ORIGIN, _SLOWNESS, _RATIO = slice(0, 3), 3, 4, 5
_ANCHORS = 6
_NODES = 3000
_STARTS_PER_ANCHOR = (12, 6)  # taken for P, and for S
_FINALISTS = 32
# The blur added to every pick, in units of the time to cross the network, at each step of the refinement.
_GRID_BLUR = 0.035
_BLURS = (0.03, 0.022, 0.015, 0.01, 0.007, 0.004, 0.002, 0, 0, 0)
_STEPS_WITH_ALL_STARTS = 5
_BLURS_WITHOUT_ONE = (0.025, 0.015, 0.008, 0.003, 0, 0)


@dataclass(frozen=True, slots=True)
class Explanation:
    trial: Floats
    covariance_m2: Floats
    log_odds: float
    """Against every pick being chance."""
    chosen: Indices
    """For each sensor and wave, the column of its pick, or -1."""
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


def associate(picks: Picks, sensors_m: Floats, medium: Medium, timing: Timing) -> list[Explanation]:
    """The best first."""
    search = _Search(picks, sensors_m, medium, timing)
    trials = search.starts()
    if not len(trials):
        return []
    for step, blur in enumerate(_BLURS):
        trials, score, _ = search.refine(trials, blur * medium.crossing_s)
        if step + 1 == _STEPS_WITH_ALL_STARTS:
            trials = trials[np.argsort(-score, kind="stable")[:_FINALISTS]]
    explanations = search.explanations(trials)
    if explanations:
        # A station that the answer leans on can hide its wrong clock by dragging the source along.
        leading = [explanation.trial for explanation in explanations[: max(_FINALISTS // len(sensors_m), 1)]]
        trials = np.repeat(leading, len(sensors_m), axis=0)
        left_out = np.tile(np.arange(len(sensors_m)), len(leading))
        for blur in _BLURS_WITHOUT_ONE:
            trials = search.refine(trials, blur * medium.crossing_s, left_out)[0]
        explanations += search.explanations(trials, left_out)
    return sorted(explanations, key=lambda explanation: -explanation.log_odds)


class _Search:
    def __init__(self, picks: Picks, sensors_m: Floats, medium: Medium, timing: Timing) -> None:
        self._timing = timing
        self._picks, self._sensors_m, self._medium = picks, sensors_m, medium
        self._odds_s = picks.odds_s(medium.waves)
        self._usual = np.array([0, 0, 0, 0, -np.log(medium.velocity_m_s), np.log(P_OVER_S)])
        self._usual[2] = medium.surface_m - medium.usual_depth_m
        self._spread = np.array(
            [
                medium.aperture_m,
                medium.aperture_m,
                1.5 * medium.usual_depth_m,
                100 * medium.crossing_s,
                medium.velocity_spread,
                P_OVER_S_SPREAD,
            ]
        )

    def starts(self) -> Floats:
        """The best nodes of a grid, each timed so that one of the clearest picks fits exactly."""
        picks, medium = self._picks, self._medium
        layers = self._grid()
        nodes = layers.reshape(-1, 6)
        log_prior = self._log_prior(nodes)
        tick_s = _GRID_BLUR * medium.crossing_s / 2
        ticks = np.rint(self._travel_s(nodes)[0] / tick_s).astype(np.int32)
        eligible = picks.clarity_s * self._timing.density_hz(picks.time_s)
        anchors = [
            at for at in np.argsort(-eligible, axis=None, kind="stable")[:_ANCHORS] if eligible.flat[at]
        ]
        reach = int(np.ptp(ticks, axis=(1, 2)).max())
        rows = np.arange(ticks[0].size, dtype=np.int32).reshape(ticks[0].shape) * (2 * reach + 1) + reach
        variance = (picks.error_s**2 + (2 * tick_s) ** 2)[:, None, :, None]
        found = [np.empty((0, 6))]
        for anchor in anchors:
            sensor, anchor_s = anchor // picks.time_s.shape[1], picks.time_s.flat[anchor]
            lag_s = picks.time_s[:, None, :, None] - anchor_s - np.arange(-reach, reach + 1) * tick_s
            table = (
                np.log1p((self._odds_s[..., None] * bell(lag_s, variance)).sum(axis=2))
                .astype(np.float32)
                .ravel()
            )
            for wave in range(self._medium.waves):
                own = ticks[:, sensor, wave]
                score = table.take(ticks + rows - own[:, None, None]).reshape(len(nodes), -1).sum(axis=1)
                # Some from every layer, or they would all start in the same hollow.
                by_layer = (score + log_prior).reshape(layers.shape[:2])
                count = max(_STARTS_PER_ANCHOR[wave] // len(layers), 1)
                best = np.argpartition(-by_layer, count)[:, :count]
                best = (best + layers.shape[1] * np.arange(len(layers))[:, None]).ravel()
                found.append(nodes[best])
                found[-1][:, _ORIGIN] = anchor_s - own[best] * tick_s
        return np.concatenate(found)

    def _grid(self) -> Floats:
        """For each of a few depths and velocities, a sunflower of epicentres that thins out with distance."""
        medium = self._medium
        spreads = (-1.2, 0, 1.2) if medium.velocity_spread > 0.06 else (0,)
        layers = [(depth, spread) for depth in (0.25, 1.1) for spread in spreads]
        depth, spread = np.array(layers).T[..., None]
        index = np.arange(_NODES // len(layers))
        share = (index + 0.5) / len(index)
        radius_m = medium.aperture_m * 0.55 * np.sqrt(share / (1.02 - share))
        angle = index * np.pi * (3 - np.sqrt(5)) + np.arange(len(layers))[:, None]
        nodes = np.tile(self._usual, (*angle.shape, 1))
        nodes[..., 0], nodes[..., 1] = radius_m * np.sin(angle), radius_m * np.cos(angle)
        nodes[..., 2] = medium.surface_m - depth * medium.usual_depth_m
        nodes[..., _SLOWNESS] += spread * medium.velocity_spread
        return nodes

    def _travel_s(self, trials: Floats) -> tuple[Floats, Floats]:
        """By trial, sensor and wave; and the gradient of its logarithm with the source's position."""
        offset_m = trials[:, None, _POSITION] - self._sensors_m
        distance_m = np.sqrt(np.einsum("tsx,tsx->ts", offset_m, offset_m)) + 1e-4 * self._medium.aperture_m
        paths_m = [self._medium.first_path_m(distance_m), distance_m * np.exp(trials[:, _RATIO, None])]
        travel_s = np.stack(paths_m[: self._medium.waves], axis=-1) * np.exp(trials[:, _SLOWNESS, None, None])
        return travel_s, offset_m / distance_m[..., None] ** 2

    def _log_prior(self, trials: Floats) -> Floats:
        speeds = ((trials - self._usual) / self._spread)[:, _SLOWNESS:]
        prior: Floats = self._medium.log_density(trials[:, _POSITION]) - 0.5 * (speeds**2).sum(axis=1)
        return prior

    def _match(
        self, trials: Floats, travel_s: Floats, blur_s: float, left_out: Indices | None
    ) -> tuple[Floats, Floats, Floats]:
        """Residual, variance and odds of being that wave, by trial, sensor, wave and pick."""
        residual_s = self._picks.time_s[:, None, :] - (travel_s + trials[:, _ORIGIN, None, None])[..., None]
        tolerance_s = self._tolerance_s(travel_s)[..., None]
        variance = self._picks.error_s[:, None, :] ** 2 + tolerance_s**2 + blur_s**2
        odds = self._odds_s * bell(residual_s, variance)
        if left_out is not None:
            odds[np.arange(len(trials)), left_out] = 0
        return residual_s, variance, odds

    def _tolerance_s(self, travel_s: Floats) -> Floats:
        # The part of a long path that all the sensors share only moves the origin time; and even the
        # shortest path ends in whatever lies under the station.
        crossing_s = self._medium.crossing_s
        return self._medium.path_spread * np.clip(travel_s, 0.3 * crossing_s, P_OVER_S * crossing_s)

    def refine(
        self, trials: Floats, blur_s: float, left_out: Indices | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """One reweighted Gauss-Newton step. Also the score and the curvature, from before the step."""
        travel_s, gradient = self._travel_s(trials)
        residual_s, variance, odds = self._match(trials, travel_s, blur_s, left_out)
        total = 1 + odds.sum(axis=-1)
        weight = odds / variance / total[..., None]
        slopes = np.zeros((*travel_s.shape, 6))
        slopes[..., _POSITION] = travel_s[..., None] * gradient[:, :, None, :]
        slopes[..., _ORIGIN], slopes[..., _SLOWNESS] = 1, travel_s
        slopes[:, :, 1:, _RATIO] = travel_s[:, :, 1:]
        slopes = (slopes * self._spread).reshape(len(trials), -1, 6)
        weighted = slopes * weight.sum(axis=-1).reshape(len(trials), -1, 1)
        curvature = weighted.transpose(0, 2, 1) @ slopes + np.eye(6)
        late = (weight * residual_s).sum(axis=-1)
        pull = np.einsum("tok,to->tk", slopes, late.reshape(len(trials), -1))
        pull -= (trials - self._usual) / self._spread * (1, 1, 1, 0, 1, 1)
        # Near the surface, times depend on depth only at second order, which Gauss-Newton would ignore.
        bend = np.einsum("tsw,tsx,tsx->t", late * travel_s, gradient, gradient)
        curvature[:, 2, 2] += np.abs(bend) * self._spread[2] ** 2
        inverse = np.linalg.inv(curvature)
        step = np.einsum("tjk,tk->tj", inverse, pull)
        # A step that would leave the ground stops at it, and the other unknowns adjust to that.
        ceiling_m = self._medium.surface_m - 0.02 * self._medium.usual_depth_m
        excess = np.maximum(step[:, 2] - (ceiling_m - trials[:, 2]) / self._spread[2], 0)
        step -= inverse[:, 2] * (excess / inverse[:, 2, 2])[:, None]
        step /= np.maximum(np.abs(step[:, _POSITION]).max(axis=1, keepdims=True) / 0.4, 1)
        moved = trials + step * self._spread
        return moved, np.log(total).sum(axis=(1, 2)) + self._log_prior(trials), curvature

    def explanations(self, trials: Floats, left_out: Indices | None = None) -> list[Explanation]:
        """With `left_out`, each trial supposes that the clock of that sensor is wrong."""
        _, score, curvature = self.refine(trials, 0, left_out)
        travel_s = self._travel_s(trials)[0]
        odds = self._match(trials, travel_s, 0, left_out)[2]
        chosen = np.where(odds.max(axis=-1) > LEAST_ODDS, odds.argmax(axis=-1), -1)
        chosen[:, :, 1:][chosen[:, :, 1:] == chosen[:, :, :1]] = -1
        predicted_s = travel_s + trials[:, _ORIGIN, None, None]
        timely_hz = ((chosen >= 0) * self._timing.density_hz(predicted_s)).max(axis=(1, 2))
        # Laplace's approximation of the odds, summed over all the sources close to each trial.
        volume = (2 * np.pi) ** 2 * self._spread[:_SLOWNESS].prod() * np.maximum(timely_hz, 1e-30)
        log_odds = (
            score
            + self._picks.log_odds_of_none(self._medium.waves)
            + np.log(volume)
            - 0.5 * np.linalg.slogdet(curvature)[1]
        )
        covariance = np.linalg.inv(curvature) * np.outer(self._spread, self._spread)
        distinct: list[Explanation] = []
        for at in np.argsort(-log_odds, kind="stable"):
            found = Explanation(trials[at], covariance[at, :3, :3], float(log_odds[at]), chosen[at])
            if left_out is not None:
                row, tolerance_s = int(left_out[at]), self._tolerance_s(travel_s[at])
                gain, ahead_s = weigh_clock(self._picks, chosen[at], predicted_s[at], tolerance_s, row)
                found = replace(found, log_odds=found.log_odds + gain, left_out=row, ahead_s=ahead_s)
            if timely_hz[at] and not any(_is_same(found, other) for other in distinct):
                distinct.append(found)
        return distinct


def _is_same(one: Explanation, other: Explanation) -> bool:
    """The same picks can fit two places, such as mirror images across a row of stations."""
    if one.left_out != other.left_out or not np.array_equal(one.chosen, other.chosen):
        return False
    apart_m = one.source_m - other.source_m
    return bool(apart_m @ np.linalg.solve(one.covariance_m2 + other.covariance_m2, apart_m) < 9)
