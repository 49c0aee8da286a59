"""The align and project steps for surprises."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel

_Value = TypeVar("_Value", np.int8, np.float32)

UNITS_PER_NAT = 8
"""Surprises are bytes, so that one instruction handles 32 of them."""
MOST_NATS = 127 / UNITS_PER_NAT


def as_bytes(nats: NDArray[np.float32]) -> NDArray[np.int8]:
    return np.asarray(np.clip(UNITS_PER_NAT * nats + 0.5, 0, 127), np.int8)


@kernel
def look_up(codes: NDArray[np.uint8], table: NDArray[_Value]) -> NDArray[_Value]:
    """`table[site, lane, code]` for each of `codes[site, lane, step]`."""
    values = np.empty(codes.shape, table.dtype)
    for site in range(codes.shape[0]):
        for lane in range(codes.shape[1]):
            entries = table[site, lane]
            code = codes[site, lane]
            value = values[site, lane]
            for step in range(len(code)):
                value[step] = entries[code[step]]
    return values


@kernel
def align(values: NDArray[np.int8], delay_steps: NDArray[np.int64], past_steps: int) -> NDArray[np.int8]:
    """Gives each site its best delay: the largest of `values[site, lane, step]` since `delay_steps[lane]`.

    The first `past_steps` are not scored. Each pass doubles the span that a maximum covers.
    """
    sites, lanes, length = values.shape
    aligned = np.empty((sites, lanes, length - past_steps), np.int8)
    scratch = np.empty((2, length), np.int8)
    for site in range(sites):
        for lane in range(lanes):
            best = values[site, lane, past_steps - delay_steps[lane] :]
            span = 1
            turn = 0
            while 2 * span <= delay_steps[lane]:
                wider = scratch[turn, : len(best) - span]
                _larger(best, best[span:], wider)
                best = wider
                span *= 2
                turn = 1 - turn
            _larger(best, best[delay_steps[lane] + 1 - span :], aligned[site, lane])
    return aligned


@kernel
def _larger(first: NDArray[np.int8], second: NDArray[np.int8], out: NDArray[np.int8]) -> None:
    for step in range(len(out)):
        out[step] = max(first[step], second[step])


@kernel
def project(aligned: NDArray[np.int8], ranks: NDArray[np.int64], shrinkage: float) -> NDArray[np.float32]:
    """(û·x)² in nats, as [lane, step], where x² is `aligned[site, lane, step]`.

    û is the unit vector along (1 − shrinkage) · x/‖x‖ + shrinkage · (equal weights). No site counts for more
    than the `ranks[lane]`-th strongest, so that fewer sites than that cannot alarm.
    """
    sites, lanes, steps = aligned.shape
    scores = np.empty((lanes, steps), np.float32)
    powers = np.empty(steps, np.float32)
    amplitudes = np.empty(steps, np.float32)
    own = np.float32(1 - shrinkage)
    equal = np.float32(shrinkage)
    root_sites = np.float32(np.sqrt(max(sites, 1)))
    for lane in range(lanes):
        caps = _ranked(aligned, lane, ranks[lane])
        powers[:] = 0
        amplitudes[:] = 0
        for site in range(sites):
            values = aligned[site, lane]
            for step in range(steps):
                power = np.float32(min(values[step], caps[step]))
                powers[step] += power
                amplitudes[step] += np.sqrt(power)
        score = scores[lane]
        for step in range(steps):
            along_own = np.sqrt(powers[step])
            along_equal = amplitudes[step] / root_sites
            overlap = np.float32(2) * own * equal * along_equal / (along_own + np.float32(1e-9))
            along = own * along_own + equal * along_equal
            score[step] = along * along / ((own * own + equal * equal + overlap) * np.float32(UNITS_PER_NAT))
    return scores


@kernel
def _ranked(aligned: NDArray[np.int8], lane: int, rank: int) -> NDArray[np.int8]:
    """[step]: the `rank`-th largest of `aligned[:, lane, step]`, or zero if there are fewer sites."""
    largest = np.zeros((rank, aligned.shape[2]), np.int8)
    for site in range(len(aligned)):
        values = aligned[site, lane]
        for place in range(min(site, rank - 1), 0, -1):
            above = largest[place - 1]
            here = largest[place]
            for step in range(len(values)):
                here[step] = max(here[step], min(above[step], values[step]))
        first = largest[0]
        for step in range(len(values)):
            first[step] = max(first[step], values[step])
    ranked: NDArray[np.int8] = largest[rank - 1]
    return ranked
