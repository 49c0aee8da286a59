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
from tremord.detection.scoring import Bank, grown

_FIRST_ADAPTING_STEPS = 64
_GATE_SIGMAS = 3
_LULL = -0.12
"""The others are in a lull when their energy is, on average, this far under their levels."""


class Quiet(Stateful):
    """Holds an epoch's steps. The last `ahead_steps` wait for the next, as an event may yet follow them."""

    stored = {
        "codes": "_codes",
        "aligned": "_aligned",
        "usable": "_usable",
        "filled": "_filled",
        "usual": "_usual",
        "steps": "_steps",
    }

    def __init__(
        self, recipe: Recipe, bank: Bank, excess_of_code: NDArray[np.float32], ahead_steps: int
    ) -> None:
        """`excess_of_code[lane, code]` is the energy over the noise level, less one."""
        self._judging, lanes = np.flatnonzero(~bank.unanimous), len(bank.windows)
        self._steadiest = int(bank.windows.argmax())
        self._excess_of_code = np.clip(excess_of_code[self._steadiest], -0.5, 0.5)
        self._recipe, self._ahead_steps = recipe, ahead_steps
        capacity = recipe.epoch_steps + ahead_steps
        self._codes = np.zeros((0, lanes, capacity), np.uint8)
        self._aligned = np.zeros((0, lanes, capacity), np.int8)
        self._usable = np.zeros((0, capacity), np.bool_)
        self._filled = self._steps = 0
        self._usual = 0.0
        """The median loudness. A gate no lower than this cannot starve a network with rough noise."""

    def add(self, codes: NDArray[np.uint8], aligned: NDArray[np.int8], present: NDArray[np.bool_]) -> None:
        self._codes, self._aligned = grown(self._codes, len(codes)), grown(self._aligned, len(codes))
        self._usable = grown(self._usable, len(codes))
        place = slice(self._filled, self._filled + present.shape[1])
        self._codes[:, :, place], self._aligned[:, :, place], self._usable[:, place] = codes, aligned, present
        self._filled = place.stop

    def take(
        self, in_alarm: NDArray[np.bool_]
    ) -> tuple[NDArray[np.uint8], NDArray[np.int8], NDArray[np.bool_]]:
        """Codes and aligned surprises as [site, lane, step], and which of them are noise as [site, step]."""
        filled, steps = self._filled, max(self._filled - self._ahead_steps, 0)
        self._usable[:, filled - len(in_alarm) : filled] &= ~in_alarm
        codes, aligned = self._codes[..., :filled].copy(), self._aligned[..., :filled].copy()
        usable = self._usable[:, :filled].copy()
        self._filled = filled - steps
        waiting = slice(self._filled)
        self._codes[..., waiting], self._aligned[..., waiting] = codes[..., steps:], aligned[..., steps:]
        self._usable[:, waiting] = usable[:, steps:]
        usable[:, steps:] = False
        if usable.any():
            loudness = _loudness_of_others(aligned.take(self._judging, axis=1), self._ahead_steps)
            chance = math.exp(-self._recipe.floor_nats)
            mean_nats = chance * max(int(usable.any(axis=1).sum()) - 1, 1)
            gate = UNITS_PER_NAT * (mean_nats + _GATE_SIGMAS * math.sqrt(mean_nats * (2 - chance)))
            gate, sample = max(gate, self._usual), np.sort(loudness[usable][::3])
            self._steps = min(self._steps + steps, self._recipe.memory_steps)
            share = min(steps / (self._steps + _FIRST_ADAPTING_STEPS), 1)
            self._usual = gate + share * (min(float(sample[len(sample) // 2]), 2 * gate) - gate)
            # After a long signal all levels stand too high. To learn from that lull would make plain noise
            # look like a signal.
            excess = self._excess_of_code[codes[:, self._steadiest]] * usable
            others = np.maximum(usable.sum(axis=0) - 1, 1)
            usable &= (loudness <= gate) & (excess.sum(axis=0) - excess > _LULL * others)
        return codes, aligned, usable


@kernel
def _loudness_of_others(aligned: NDArray[np.int8], ahead_steps: int) -> NDArray[np.int32]:
    """[site, step]: the other sites' summed surprise, at its largest over the lanes and the steps ahead."""
    sites, lanes, steps = aligned.shape
    loudness, total = np.zeros((sites, steps), np.int32), np.empty((lanes, steps), np.int32)
    total[:] = 0
    for site in range(sites):
        for lane in range(lanes):
            values, sums = aligned[site, lane], total[lane]
            for n in range(steps):
                sums[n] += values[n]
    now = np.empty(steps, np.int32)
    for site in range(sites):
        now[:] = 0
        for lane in range(lanes):
            values, sums = aligned[site, lane], total[lane]
            for n in range(steps):
                now[n] = max(now[n], np.int32(sums[n] - values[n]))
        loudest = loudness[site]
        for ahead in range(min(ahead_steps + 1, steps)):
            later = now[ahead:]
            for n in range(len(later)):
                loudest[n] = max(loudest[n], later[n])
    return loudness
