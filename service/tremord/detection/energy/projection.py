"""The align and project steps for surprises."""

import numpy as np
from numpy.typing import NDArray

from tremord.compiled import kernel
from tremord.detection.energy.surprise import UNITS_PER_NAT


@kernel
def align(surprises: NDArray[np.int8], costs: NDArray[np.int8]) -> NDArray[np.int8]:
    """Gives each site its best delay, less `costs[lane, delay]`. The first steps serve only as the past."""
    sites, lanes, length = surprises.shape
    delays = costs.shape[1]
    aligned = np.zeros((sites, lanes, length - delays + 1), np.int8)
    for site in range(sites):
        for lane in range(lanes):
            best = aligned[site, lane]
            for delay in range(delays):
                earlier, cost = surprises[site, lane, delays - 1 - delay :], costs[lane, delay]
                for n in range(len(best)):
                    best[n] = max(best[n], np.int8(earlier[n] - cost))
    return aligned


@kernel
def project(aligned: NDArray[np.int8], lead_nats: float, shrinkage: float) -> NDArray[np.float32]:
    """(û·x)² as [lane, step], where x² is the aligned surprise and û is as `weights` gives it.

    The strongest site is first held to `lead_nats` above the second, so that it cannot alarm alone.
    """
    sites, lanes, steps = aligned.shape
    scores = np.empty((lanes, steps), np.float32)
    strongest, second = np.empty(steps, np.int8), np.empty(steps, np.int8)
    powers, amplitudes = np.empty(steps, np.float32), np.empty(steps, np.float32)
    lead, tiny = np.float32(lead_nats * UNITS_PER_NAT), np.float32(1e-9)
    own, equal = np.float32(1 - shrinkage), np.float32(shrinkage)
    for lane in range(lanes):
        strongest[:], second[:], powers[:], amplitudes[:] = 0, 0, 0, 0
        for site in range(sites):
            values = aligned[site, lane]
            for n in range(steps):
                second[n] = max(second[n], min(strongest[n], values[n]))
                strongest[n] = max(strongest[n], values[n])
            for n in range(steps):
                powers[n] += np.float32(values[n])
                amplitudes[n] += np.sqrt(np.float32(values[n]))
        score = scores[lane]
        for n in range(steps):
            top = np.float32(strongest[n])
            held = min(top, np.float32(second[n]) + lead)
            along_own = np.sqrt(powers[n] - top + held)
            along_equal = max(amplitudes[n] - np.sqrt(top) + np.sqrt(held), np.float32(0)) / np.sqrt(
                np.float32(sites)
            )
            norm_squared = (
                own * own + equal * equal + np.float32(2) * own * equal * along_equal / (along_own + tiny)
            )
            projection = own * along_own + equal * along_equal
            score[n] = projection * projection / (norm_squared * np.float32(UNITS_PER_NAT))
    return scores


def weights(aligned: NDArray[np.int8], lead_nats: float, shrinkage: float) -> NDArray[np.float64]:
    """û for one step: the leading eigenvector of the aligned surprises, drawn toward equal weights."""
    held = np.sqrt(
        np.minimum(aligned, np.sort(aligned)[-2:][0] + float(lead_nats * UNITS_PER_NAT)), dtype=float
    )
    mixed = (1 - shrinkage) * held / (np.linalg.norm(held) or 1) + (shrinkage + 1e-9) / np.sqrt(len(held))
    return np.asarray(mixed / np.linalg.norm(mixed))
