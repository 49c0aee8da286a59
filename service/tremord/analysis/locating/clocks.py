"""Weighs whether a station of a network has the signal, but at the wrong time."""

import numpy as np

from tremord.analysis.locating.numerics import Floats, Indices, normal_density
from tremord.analysis.locating.picks import Picks

_CHANCE_OF_WRONG_CLOCK = 0.05
"""Tuned: the prior, for each station."""
_OFF_SIGMAS = 5
"""Tuned: the ground may be the cause of a smaller shift."""
_SHIFT_DENSITY = 0.1
"""Derived: errors even in the logarithm, over two decades and both signs, have about 1 / (2 ln 100)."""
# Tuned: if this share of the other stations, and at least this many, show the signal plainly, it is by this
# factor harder to believe that this station missed it.
_PLAIN_SHARE = 0.8
_PLAIN_STATIONS = 4
_WHEN_PLAIN_ELSEWHERE = 12
_LEAST_ODDS = 1e-12
"""Guard."""


def weigh_clock(
    picks: Picks, chosen: Indices, predicted_s: Floats, tolerance_s: Floats, row: int
) -> tuple[float, float | None]:
    """The log odds of a wrong clock at `row` against chance picks, and by how many seconds it is ahead.

    Each of its picks in turn is taken for the first phase, which gives a shift Δ and says where S should be:

        odds = Σ prior · density(Δ) · the pick's odds_s · (1 + Σ odds of a pick being S, given Δ)

    The shift is None if it is so small that the ground may be the cause. The arrays are (sensors, phases),
    for a source that was found without this station.
    """
    phase_count = chosen.shape[1]
    sigma_s = np.hypot(picks.error_s[row], tolerance_s[row, :, None])
    residual_s = picks.time_s[row] - predicted_s[row, :, None]
    shifts_s = residual_s[0]
    odds_s = picks.odds_s(phase_count)[row]
    # A shifted residual is the difference of two, and so has twice the variance.
    shifted_odds = odds_s * normal_density(residual_s - shifts_s[:, None, None], 2 * sigma_s**2)
    s_wave_factor = (1 + shifted_odds.sum(axis=-1))[:, 1:].prod(axis=1)
    least_s = _OFF_SIGMAS * sigma_s[0]
    density_hz = _SHIFT_DENSITY / np.maximum(np.abs(shifts_s), least_s)
    odds = _CHANCE_OF_WRONG_CLOCK * density_hz * odds_s[0] * s_wave_factor

    # A late first phase with nothing to confirm it is more simply S, if it comes when S should.
    is_s_wave = (np.abs(residual_s[1:]) < _OFF_SIGMAS * sigma_s[1:]).any(axis=0)
    # A station shows the signal plainly if one of its strongest picks was associated.
    is_plain = np.delete(((chosen >= 0) & (chosen < phase_count)).any(axis=1), row)
    if is_plain.mean() >= _PLAIN_SHARE and is_plain.sum() >= _PLAIN_STATIONS:
        odds *= np.where(is_s_wave, 1, _WHEN_PLAIN_ELSEWHERE)
    best = odds.argmax()
    ahead_s = float(shifts_s[best]) if abs(shifts_s[best]) > least_s[best] else None
    return float(np.log(odds.sum() + _LEAST_ODDS)), ahead_s
