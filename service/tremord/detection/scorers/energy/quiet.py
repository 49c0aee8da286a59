"""Picks the steps that a station may learn its noise from: those at which the other stations were quiet.

That keeps out the events that are too weak to alarm and those of the warm-up. Stations' noises are
independent, so it does not bias what is learned: a station's own glitches all get through.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.recipe import Recipe
from tremord.detection.scorers.energy.projection import UNITS_PER_NAT

_FIRST_ADAPTING_STEPS = 64
_GATE_SIGMAS = 2
_LEAST_KEPT = 0.35
"""Of the steps. Both were tuned on weak events added to the noise of Utah and Rutford 2009."""
_CLOSE_DELAY = 0.15
_KEPT_OF_QUIET = 0.8
"""Over the whole `max_delay_s`, chance hides a weak event that reaches its stations close together. So the
lanes with at most that part of it also refuse their loudest steps. Tuned on the Rutford 2009 icequakes."""
LULL_STEPS = 16
_LULL_EXCESS = -0.14
"""The others are in a lull when their energy over those steps is, on average, this far under their levels."""
_STEADY_SKEW = 1.85
"""Gaussian noise gives 1.5, or up to 1.8 under gusts. The recorded swarms give 2.1 and more."""
_LEAST_JUDGED_STEPS = 100


class Quiet(Stateful):
    stored = {"usual": "_usual", "steps": "_steps"}

    def __init__(self, recipe: Recipe, delays: NDArray[np.int64], ahead_steps: int) -> None:
        """A step is judged by the `ahead_steps` after it too, as an event may yet reach the others.

        `delays` are each lane's, in steps.
        """
        self._is_close = np.array([lane.delay <= _CLOSE_DELAY for lane in recipe.lanes])
        self._close_ahead_steps = min(int(delays[self._is_close].max(initial=0)) // 2 + 2, ahead_steps)
        self._recipe = recipe
        self._ahead_steps = ahead_steps
        self._steps = 0
        self._usual = 0.0
        """The loudness under which the least share lies, so that rough noise cannot starve a network."""

    def noise_steps(
        self, aligned: NDArray[np.int8], energy: NDArray[np.float32], usable: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Those of `usable[site, step]` that are noise.

        `aligned[site, lane, step]` reaches further ahead, and `energy[site, step]` LULL_STEPS further back.
        """
        if not usable.any():
            return usable
        steps = usable.shape[1]
        loudness = _loudness_of_others(aligned, self._ahead_steps)
        # On noise a surprise is exponential, which gives the mean and variance of what exceeds the floor.
        chance = math.exp(-self._recipe.floor_nats)
        mean_nats = chance * max(int(usable.any(axis=1).sum()) - 1, 1)
        gate = UNITS_PER_NAT * (mean_nats + _GATE_SIGMAS * math.sqrt(mean_nats * (2 - chance)))
        gate = max(gate, self._usual)
        self._steps = min(self._steps + steps, self._recipe.memory_steps)
        share = min(steps / (self._steps + _FIRST_ADAPTING_STEPS), 1)
        self._usual = gate + share * (
            min(float(np.quantile(loudness[usable][::3], _LEAST_KEPT)), 2 * gate) - gate
        )
        # After a long signal all levels stand too high. To learn from that would make plain noise look loud.
        sums = np.clip(energy - 1, -1, 1).cumsum(axis=1)
        excess = (sums[:, LULL_STEPS:] - sums[:, :-LULL_STEPS]) / LULL_STEPS
        others = np.maximum(usable.sum(axis=0) - 1, 1)
        is_lull = excess.sum(axis=0) - excess < _LULL_EXCESS * others
        is_quiet: NDArray[np.bool_] = usable & (loudness <= gate) & ~is_lull
        if is_quiet.any():
            close = np.ascontiguousarray(aligned[:, self._is_close])
            loudness = _loudness_of_others(close, self._close_ahead_steps)[:, :steps]
            is_quiet &= loudness <= np.quantile(loudness[is_quiet], _KEPT_OF_QUIET)
        return is_quiet


def is_steady(energy: NDArray[np.float32]) -> bool:
    """Whether most sites of `energy[site, step]` hold nothing but noise, by the quantiles q of its logarithm:

    skew = (q₉₉ − q₅₀) / (q₅₀ − q₁₀)
    """
    if not len(energy) or energy.shape[1] < _LEAST_JUDGED_STEPS:
        return False
    ranks = (np.array([0.1, 0.5, 0.99]) * (energy.shape[1] - 1)).astype(int)
    low, median, high = np.log(np.maximum(np.sort(energy, axis=1)[:, ranks], 1e-6)).T
    return bool(np.mean(high - median < _STEADY_SKEW * (median - low)) > 0.5)


@kernel
def _loudness_of_others(aligned: NDArray[np.int8], ahead_steps: int) -> NDArray[np.int32]:
    """[site, step]: the other sites' summed surprise, at its largest over the lanes and the steps ahead."""
    sites, lanes, length = aligned.shape
    totals = np.zeros((lanes, length), np.int32)
    for site in range(sites):
        for lane in range(lanes):
            values = aligned[site, lane]
            total = totals[lane]
            for step in range(length):
                total[step] += values[step]
    loudness = np.zeros((sites, length - ahead_steps), np.int32)
    others = np.empty(length, np.int32)
    for site in range(sites):
        others[:] = 0
        for lane in range(lanes):
            values = aligned[site, lane]
            total = totals[lane]
            for step in range(length):
                others[step] = max(others[step], np.int32(total[step] - values[step]))
        loudest = loudness[site]
        for ahead in range(ahead_steps + 1):
            later = others[ahead:]
            for step in range(len(loudest)):
                loudest[step] = max(loudest[step], later[step])
    return loudness
