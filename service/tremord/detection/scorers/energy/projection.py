"""The align and project steps for surprises."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel

UNITS_PER_NAT = 8
"""Surprises are bytes: slides then need little memory, and one instruction handles 32 of them."""
_UNITS_PER_ROOT_NAT = 64


def as_excess(surprise_nats: NDArray[np.float32], floors_nats: NDArray[np.float32]) -> NDArray[np.int8]:
    return np.clip(UNITS_PER_NAT * (surprise_nats - floors_nats) + 0.5, 0, 127).astype(np.int8)


def as_assent(surprise_nats: NDArray[np.float32], tries: NDArray[np.float32]) -> NDArray[np.int8]:
    """For unanimous lanes. Dissent is −log P(the best of `tries` delays is this low), stored by its root."""
    dissent_nats = -tries * np.log(1.0001 - np.exp(-surprise_nats))
    return np.asarray(np.clip(127.5 - _UNITS_PER_ROOT_NAT * np.sqrt(np.abs(dissent_nats)), 0, 127), np.int8)


@kernel
def align(values: NDArray[np.int8], delay_steps: NDArray[np.int64], past_steps: int) -> NDArray[np.int8]:
    """Gives each site its best delay, up to `delay_steps[lane]`. The first `past_steps` are not scored."""
    sites, lanes, length = values.shape
    aligned = np.zeros((sites, lanes, length - past_steps), np.int8)
    for site in range(sites):
        for lane in range(lanes):
            best = aligned[site, lane]
            for delay in range(delay_steps[lane] + 1):
                earlier = values[site, lane, past_steps - delay :]
                for n in range(len(best)):
                    best[n] = max(best[n], earlier[n])
    return aligned


@kernel
def project(aligned: NDArray[np.int8], unanimous: NDArray[np.bool_], shrinkage: float) -> NDArray[np.float32]:
    """The score as [lane, step]: (û·x)², where x² is the aligned excess and û is as `weights` gives it.

    The strongest site counts only as much as the second, so that it cannot alarm alone.
    A unanimous lane scores how far the sites' summed dissent falls short of its mean.
    """
    sites, lanes, steps = aligned.shape
    scores = np.empty((lanes, steps), np.float32)
    strongest, second = np.empty(steps, np.int8), np.empty(steps, np.int8)
    powers, amplitudes = np.empty(steps, np.float32), np.empty(steps, np.float32)
    tiny, zero = np.float32(1e-9), np.float32(0)
    own, equal, root_sites = np.float32(1 - shrinkage), np.float32(shrinkage), np.float32(np.sqrt(sites))
    for lane in range(lanes):
        score = scores[lane]
        for n in range(steps):
            strongest[n], second[n], powers[n], amplitudes[n] = 0, 0, 0, 0
        for site in range(sites):
            values = aligned[site, lane]
            for n in range(steps):
                second[n] = max(second[n], min(strongest[n], values[n]))
                strongest[n] = max(strongest[n], values[n])
            if unanimous[lane]:
                for n in range(steps):
                    powers[n] += _dissent(values[n])
            else:
                for n in range(steps):
                    powers[n] += np.float32(values[n])
                    amplitudes[n] += np.sqrt(np.float32(values[n]))
        if unanimous[lane]:
            for n in range(steps):
                total = powers[n] - _dissent(strongest[n]) + _dissent(second[n])
                # The fourth root makes the sum nearly Gaussian, with room above for a strong signal.
                root = np.sqrt(np.sqrt(total * np.float32(1 / (sites * _UNITS_PER_ROOT_NAT**2))))
                score[n] = np.float32(16) * root_sites * (np.float32(1) - root)
            continue
        for n in range(steps):
            top, held = np.float32(strongest[n]), np.float32(second[n])
            along_own = np.sqrt(powers[n] - top + held)
            along_equal = max(amplitudes[n] - np.sqrt(top) + np.sqrt(held), zero) / root_sites
            overlap = np.float32(2) * own * equal * along_equal / (along_own + tiny)
            projection = own * along_own + equal * along_equal
            score[n] = (
                projection * projection / ((own * own + equal * equal + overlap) * np.float32(UNITS_PER_NAT))
            )
    return scores


@kernel
def _dissent(assent: np.int8) -> np.float32:
    root = np.float32(127) - np.float32(assent)
    return root * root


def weights(aligned: NDArray[np.int8], shrinkage: float) -> NDArray[np.float64]:
    """û for one step: the leading eigenvector of the aligned window, drawn toward equal weights."""
    held = np.sqrt(np.minimum(aligned, np.sort(aligned)[-2:][0]), dtype=np.float64)
    mixed = (1 - shrinkage) * held / (np.linalg.norm(held) or 1) + (shrinkage + 1e-9) / np.sqrt(len(held))
    return np.asarray(mixed / np.linalg.norm(mixed))
