"""Finds the station of a network that has the signal, but at the wrong time."""

import numpy as np

from tremord.alarms.locating.association import Explanation
from tremord.alarms.locating.picks import Picks

_OFF_SIGMAS = 3


def wrong_clock(picks: Picks, explanation: Explanation) -> tuple[int, float] | None:
    """Its row, and by how many seconds it is ahead.

    A station that missed the signal and had a burst of noise instead looks much the same. So a station is
    named only if all the others show the signal plainly, as their clearest picks, and it alone does not.
    """
    chosen, predicted_s = explanation.chosen, explanation.predicted_s
    waves = chosen.shape[1]
    # Both waves shifted alike are one explanation; is it better than leaving the clock alone?
    shifts_s = np.concatenate([np.zeros((len(chosen), 1)), picks.time_s - predicted_s[:, :1]], axis=1)
    residual_s = picks.time_s[:, None, None] - predicted_s[:, None, :, None] - shifts_s[:, :, None, None]
    sigma_s = np.hypot(picks.error_s[:, None, None], explanation.tolerance_s[:, None, :, None])
    odds = picks.clarity_s[:, None, None] / (2.5 * sigma_s) * np.exp(-0.5 * (residual_s / sigma_s) ** 2)
    score = np.log1p(odds.sum(axis=-1)).sum(axis=-1)
    score[:, 1:][(picks.clarity_s == 0) | (np.abs(shifts_s[:, 1:]) < _OFF_SIGMAS * sigma_s[:, 0, 0])] = 0
    gain = score[:, 1:].max(axis=1) - score[:, 0]
    row = int(gain.argmax())
    others = np.arange(len(chosen)) != row
    plain = ((chosen >= 0) & (chosen < waves)).any(axis=1)[others]
    usual = np.median(score[others, 0])
    if plain.sum() < max(4, 0.8 * len(plain)) or gain[row] < 0.45 * usual:
        return None
    return row, float(shifts_s[row, 1 + score[row, 1:].argmax()])
