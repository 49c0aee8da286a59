"""Weighs whether a station of a network has the signal, but at the wrong time."""

import numpy as np

from tremord.analysis.locating.gather import Floats, Indices
from tremord.analysis.locating.picks import Picks, bell

_CHANCE_OF_WRONG_CLOCK = 0.05
_OFF_SIGMAS = 5
_WHEN_PLAIN_ELSEWHERE = 12
"""By this much it is harder to believe that a station missed a signal that all the others show plainly."""


def weigh_clock(
    picks: Picks, chosen: Indices, predicted_s: Floats, tolerance_s: Floats, row: int
) -> tuple[float, float | None]:
    """The log odds of a wrong clock against chance picks, and by how many seconds it would be ahead.

    The second is None for a shift so small that the ground may be the cause. The arrays are by
    sensor and wave, for a source that was found without this station.
    """
    waves = chosen.shape[1]
    sigma_s = np.hypot(picks.error_s[row], tolerance_s[row, :, None])
    late_s = picks.time_s[row] - predicted_s[row, :, None]
    # Each pick in turn is taken for the first wave, and then says where S should be.
    shifts_s = late_s[0]
    odds_s = picks.odds_s(waves)[row]
    with_s = (1 + (odds_s * bell(late_s - shifts_s[:, None, None], 2 * sigma_s**2)).sum(axis=-1))[:, 1:].prod(
        axis=1
    )
    # Clock errors come in all sizes: evenly in the logarithm, over about two decades either way.
    least_s = _OFF_SIGMAS * sigma_s[0]
    density_hz = 0.1 / np.maximum(np.abs(shifts_s), least_s)
    odds = _CHANCE_OF_WRONG_CLOCK * density_hz * odds_s[0] * with_s
    # A late first wave with nothing to confirm it is more simply S, if it comes when S should.
    is_s = (np.abs(late_s[1:]) < _OFF_SIGMAS * sigma_s[1:]).any(axis=0)
    plain = np.delete(((chosen >= 0) & (chosen < waves)).any(axis=1), row)
    if plain.mean() >= 0.8 and plain.sum() >= 4:
        odds *= np.where(is_s, 1, _WHEN_PLAIN_ELSEWHERE)
    best = odds.argmax()
    ahead_s = float(shifts_s[best]) if abs(shifts_s[best]) > least_s[best] else None
    return float(np.log(odds.sum() + 1e-12)), ahead_s
