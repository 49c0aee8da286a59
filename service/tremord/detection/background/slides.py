"""Each site's recent noise, kept so that it can be replayed out of step with the others'."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.history import grown

_JITTER = 0.6
"""Of the spacing between two sites' offsets."""


class Slides(Stateful):
    """Every site keeps its own glitches, and nothing real lines up. A site that is away keeps its noise."""

    stored = {"rings": "_rings", "written": "written"}

    def __init__(self, depth: int, steps: int) -> None:
        self._rings = np.zeros((0, depth, steps), np.int8)
        self.written = np.zeros(0, np.int64)
        """For each site, the steps that it has ever added."""

    def add(self, values: NDArray[np.int8], kept: NDArray[np.bool_]) -> None:
        """Appends `values[site, depth, step]` where `kept[site, step]`."""
        self._rings = grown(self._rings, len(values))
        self.written = grown(self.written, len(values))
        _append(self._rings, self.written, values, kept)

    def draw(
        self, members: NDArray[np.bool_], blocks: int, block_steps: int, rng: np.random.Generator
    ) -> NDArray[np.int8]:
        """[member, depth, step]. Each block has new offsets, or a short past would repeat its coincidences.

        The offsets are spread evenly, so that no two sites fall back into step.
        """
        sites = np.flatnonzero(members)
        ranks = rng.permuted(np.tile(np.arange(len(sites)), (blocks, 1)), axis=1)
        phases = (ranks + _JITTER * rng.random(ranks.shape)) / len(sites) + rng.random((blocks, 1))
        return _draw(self._rings, self.written, sites, phases, block_steps)


@kernel
def _append(
    rings: NDArray[np.int8], written: NDArray[np.int64], values: NDArray[np.int8], kept: NDArray[np.bool_]
) -> None:
    for site in range(len(values)):
        place = written[site] % rings.shape[2]
        for step in range(values.shape[2]):
            if kept[site, step]:
                for level in range(values.shape[1]):
                    rings[site, level, place] = values[site, level, step]
                place = place + 1 if place + 1 < rings.shape[2] else 0
                written[site] += 1


@kernel
def _draw(
    rings: NDArray[np.int8],
    written: NDArray[np.int64],
    sites: NDArray[np.int64],
    phases: NDArray[np.float64],
    block_steps: int,
) -> NDArray[np.int8]:
    """Reads each site's ring round and round, from `phases[block, member]` of its length on."""
    depth, capacity = rings.shape[1:]
    drawn = np.empty((len(sites), depth, len(phases) * block_steps), np.int8)
    for member, site in enumerate(sites):
        length = max(min(written[site], capacity), 1)
        for block in range(len(phases)):
            place = int(phases[block, member] * length) % length
            done = block * block_steps
            while done < (block + 1) * block_steps:
                count = min(length - place, (block + 1) * block_steps - done)
                for level in range(depth):
                    source = rings[site, level, place:]
                    target = drawn[member, level, done:]
                    for step in range(count):
                        target[step] = source[step]
                place = (place + count) % length
                done += count
    return drawn
