"""Explains picks by a plane wave instead of a point.

The search for a point always finds one. Given a distant earthquake, it would put a source deep under the
network and take an echo for S; so a point is reported only if it does better than this.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from tremord.analysis.locating.gather import Floats, Indices, best_rows
from tremord.analysis.locating.medium import P_OVER_S, Medium
from tremord.analysis.locating.picks import LEAST_ODDS, Picks, Timing, bell

_SEED_SENSORS = 6
_FINALISTS = 8
_CHANCE_OF_DISTANT = 0.07
"""The search for a point covers moderate distances itself, so this is for the rest."""


@dataclass(frozen=True, slots=True)
class Front:
    log_odds: float
    """Against every pick being chance; comparable with an Explanation's."""
    chosen: Indices
    """For each sensor, the column of its pick, or -1."""
    predicted_s: Floats
    tolerance_s: float


def find_front(picks: Picks, sensors_m: Floats, medium: Medium, timing: Timing) -> Front | None:
    # A plane is its time at the middle of the map, and its delays per aperture to the east and north.
    design = np.column_stack([np.ones(len(sensors_m)), sensors_m[:, :2] / medium.aperture_m])
    planes = _seeds(picks, design)
    if not len(planes):
        return None
    tolerance_s = 0.6 * medium.path_spread * medium.crossing_s
    odds_s = picks.odds_s(medium.waves)
    stiffness = np.array([1e-4, 2, 2]) / medium.crossing_s**2
    for blur in (3, 1, 1, 1):
        variance = picks.error_s**2 + (blur * tolerance_s) ** 2
        residual_s = picks.time_s - (planes @ design.T)[..., None]
        odds = odds_s[:, 0] * bell(residual_s, variance)
        total = 1 + odds.sum(axis=-1)
        timely_hz = timing.density_hz(planes @ design.T).max(axis=1)
        score = np.log(total).sum(axis=1) - 0.5 * planes**2 @ stiffness + np.log(timely_hz + 1e-30)
        best = np.argsort(-score, kind="stable")[:_FINALISTS]
        weight = (odds / variance / total[..., None])[best]
        curvature = np.einsum("ts,sj,sk->tjk", weight.sum(axis=-1), design, design) + np.diag(stiffness)
        pull = (weight * residual_s[best]).sum(axis=-1) @ design - planes[best] * stiffness
        planes = planes[best] + np.linalg.solve(curvature, pull[..., None])[..., 0]
    volume = np.sqrt(2 * np.pi) * stiffness[1] / np.sqrt(np.linalg.det(curvature))
    log_odds = score[best] + np.log(_CHANCE_OF_DISTANT * volume) + picks.log_odds_of_none(medium.waves)
    chosen = np.where(odds[best].max(axis=-1) > LEAST_ODDS, odds[best].argmax(axis=-1), -1)
    if medium.has_onsets:
        for at, plane in enumerate(planes):
            log_odds[at] += _second_wave(picks, odds_s[:, 1], design @ plane, chosen[at], tolerance_s)
    else:
        # Tremor is too weak to arrive steeply from afar: such a front is from a deep source underneath.
        log_odds[np.hypot(*planes[:, 1:].T) < 0.5 * medium.crossing_s] = -np.inf
    at = int(log_odds.argmax())
    return Front(float(log_odds[at]), chosen[at], design @ planes[at], tolerance_s)


def _seeds(picks: Picks, design: Floats) -> Floats:
    """Planes through the clearest picks of three sensors at a time."""
    rows = [row for row in best_rows(picks.clarity_s[:, 0], _SEED_SENSORS) if picks.clarity_s[row, 0]]
    triples = np.array(list(combinations(rows, 3)), dtype=np.intp).reshape(-1, 3)
    triples = triples[np.abs(np.linalg.det(design[triples])) > 1e-4]
    columns = np.array(list(product(range(min(picks.time_s.shape[1], 2)), repeat=3)))
    time_s = picks.time_s[triples[:, None], columns]
    planes: Floats = np.einsum("tjk,tck->tcj", np.linalg.inv(design[triples]), time_s).reshape(-1, 3)
    return planes


def _second_wave(picks: Picks, odds_s: Floats, first_s: Floats, chosen: Indices, tolerance_s: float) -> float:
    """The log odds gained by another front from the same side: an echo, S after P, or P before S."""
    odds_s = np.where(np.arange(odds_s.shape[1]) == chosen[:, None], 0, odds_s)
    variance = picks.error_s**2 + (P_OVER_S * tolerance_s) ** 2
    scores = []
    for ratio in (1, P_OVER_S, 1 / P_OVER_S):
        late_s = picks.time_s - ratio * first_s[:, None]
        shifts_s = late_s.ravel()[best_rows(odds_s.ravel(), _FINALISTS)]
        odds = odds_s * bell(late_s - shifts_s[:, None, None], variance)
        scores.append(np.log1p(odds.sum(axis=-1)).sum(axis=1).max())
    # The free shift is paid for by the share of the record that it could as well have fallen in.
    return float(np.logaddexp(0, max(scores) + np.log(tolerance_s / (np.ptp(picks.time_s) + tolerance_s))))
