"""Explains picks by a plane wave instead of a point.

The search for a point always finds one. Given a distant earthquake, it would put a source deep under the
network and take an echo for S; so a point is reported only if it does better than this.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from tremord.analysis.locating.layout import PLANE_UNKNOWNS
from tremord.analysis.locating.medium import VP_OVER_VS, Medium
from tremord.analysis.locating.numerics import TINY, Floats, Indices, best_rows, normal_density
from tremord.analysis.locating.picks import Picks, Timing, associated_picks

# Budget: the sensors, and the picks of each, that starting planes go through; and the planes that are kept.
_SEED_SENSORS = 6
_SEED_PICKS = 2
_FINALISTS = 8
_CHANCE_OF_DISTANT = 0.07
"""Tuned: the prior. The search for a point covers moderate distances itself, so this is for the rest."""
_PATH_CROSSINGS = 0.6
"""Tuned, also on the simulations: every arrival has the error of a path this long."""
_PRIOR_PRECISION = np.array([1e-4, 2, 2])
"""Tuned, per crossing time squared: of a plane's time, which is in effect free, and of its two delays."""
_BLURS = (3, 1, 1, 1)
"""Tuned: the path error at each step of the refinement, as a multiple of the final one."""
_STEEP_CROSSINGS = 0.5
"""Tuned: a front that crosses the network in less comes from below."""
_LEAST_DETERMINANT = 1e-4
"""Guard: three sensors on a line fix no plane."""


@dataclass(frozen=True, slots=True)
class Front:
    log_odds: float
    """Against every pick being chance; comparable with a Hypothesis's."""
    chosen: Indices
    """(sensors,): the column of each pick, or -1."""
    predicted_s: Floats
    tolerance_s: float


def find_front(picks: Picks, sensors_m: Floats, medium: Medium, timing: Timing) -> Front | None:
    """The likeliest plane wave, scored as `association` scores a point. `sensors_m` is (sensors, 3).

        arrival = t₀ + (a · east + b · north) / aperture

    A plane is (t₀, a, b), all in seconds. Reweighted least squares refines it, and Laplace's approximation
    gives its odds.
    """
    design = np.column_stack([np.ones(len(sensors_m)), sensors_m[:, :2] / medium.aperture_m])
    planes = _seeds(picks, design)
    if not len(planes):
        return None
    tolerance_s = _PATH_CROSSINGS * medium.path_spread * medium.crossing_s
    odds_s = picks.odds_s(medium.phase_count)
    prior_precision = _PRIOR_PRECISION / medium.crossing_s**2
    for blur in _BLURS:
        variance_s2 = picks.error_s**2 + (blur * tolerance_s) ** 2
        residual_s = picks.time_s - (planes @ design.T)[..., None]
        odds = odds_s[:, 0] * normal_density(residual_s, variance_s2)
        total_odds = 1 + odds.sum(axis=-1)
        timing_hz = timing.density_hz(planes @ design.T).max(axis=1)
        score = np.log(total_odds).sum(axis=1) - 0.5 * planes**2 @ prior_precision + np.log(timing_hz + TINY)
        best = np.argsort(-score, kind="stable")[:_FINALISTS]
        weight = (odds / variance_s2 / total_odds[..., None])[best]
        hessian = np.einsum("ts,sj,sk->tjk", weight.sum(axis=-1), design, design) + np.diag(prior_precision)
        gradient = (weight * residual_s[best]).sum(axis=-1) @ design - planes[best] * prior_precision
        planes = planes[best] + np.linalg.solve(hessian, gradient[..., None])[..., 0]
    volume = np.sqrt(2 * np.pi) * prior_precision[1] / np.sqrt(np.linalg.det(hessian))
    log_odds = score[best] + np.log(_CHANCE_OF_DISTANT * volume) + picks.log_odds_of_none(medium.phase_count)
    chosen = associated_picks(odds[best])
    if medium.has_onsets:
        for at, plane in enumerate(planes):
            log_odds[at] += _second_phase(picks, odds_s[:, 1], design @ plane, chosen[at], tolerance_s)
    else:
        # Tremor is too weak to arrive steeply from afar: such a front is from a deep source underneath.
        log_odds[np.hypot(*planes[:, 1:].T) < _STEEP_CROSSINGS * medium.crossing_s] = -np.inf
    at = int(log_odds.argmax())
    return Front(float(log_odds[at]), chosen[at], design @ planes[at], tolerance_s)


def _seeds(picks: Picks, design: Floats) -> Floats:
    """(planes, 3): through the strongest picks of three sensors at a time. `design` is (sensors, 3)."""
    strongest_s = picks.recurrence_s[:, 0]
    rows = [row for row in best_rows(strongest_s, _SEED_SENSORS) if strongest_s[row]]
    triples = np.array(list(combinations(rows, PLANE_UNKNOWNS)), dtype=np.intp).reshape(-1, PLANE_UNKNOWNS)
    triples = triples[np.abs(np.linalg.det(design[triples])) > _LEAST_DETERMINANT]
    columns = np.array(list(product(range(min(picks.time_s.shape[1], _SEED_PICKS)), repeat=PLANE_UNKNOWNS)))
    time_s = picks.time_s[triples[:, None], columns]
    planes: Floats = np.einsum("tjk,tck->tcj", np.linalg.inv(design[triples]), time_s)
    return planes.reshape(-1, PLANE_UNKNOWNS)


def _second_phase(
    picks: Picks, odds_s: Floats, first_s: Floats, chosen: Indices, tolerance_s: float
) -> float:
    """The log odds gained by another front from the same side: an echo, S after P, or P before S.

        log(1 + tolerance / record · max ∏ over sensors of (1 + Σ odds))

    The maximum is over the ratio of the slownesses and a free shift. `odds_s` is (sensors, picks); `first_s`
    and `chosen`, the first front's times and picks, are (sensors,).
    """
    odds_s = np.where(np.arange(odds_s.shape[1]) == chosen[:, None], 0, odds_s)
    variance_s2 = picks.error_s**2 + (VP_OVER_VS * tolerance_s) ** 2
    scores = []
    for ratio in (1, VP_OVER_VS, 1 / VP_OVER_VS):
        residual_s = picks.time_s - ratio * first_s[:, None]
        shifts_s = residual_s.ravel()[best_rows(odds_s.ravel(), _FINALISTS)]
        odds = odds_s * normal_density(residual_s - shifts_s[:, None, None], variance_s2)
        scores.append(np.log1p(odds.sum(axis=-1)).sum(axis=1).max())
    # The free shift is paid for by the share of the record that it could as well have fallen in.
    return float(np.logaddexp(0, max(scores) + np.log(tolerance_s / (np.ptp(picks.time_s) + tolerance_s))))
