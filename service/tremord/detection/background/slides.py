"""Each site's recent noise, kept so that it can be replayed out of step with the others'."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.scoring import grown

_LEAST_STEPS = 2048
"""Beyond this, only the newer half of a site's past is used: the older was judged by a cruder model."""


class Slides(Stateful):
    """Every site keeps its own glitches, and nothing real lines up. A site that is away keeps its noise."""

    stored = {"rings": "_rings", "written": "_written"}

    def __init__(self, depth: int, steps: int) -> None:
        self._rings = np.zeros((0, depth, steps), np.int8)
        self._written = np.zeros(0, np.int64)

    def add(self, values: NDArray[np.int8], kept: NDArray[np.bool_]) -> None:
        """Appends `values[site, depth, step]` where `kept[site, step]`."""
        self._rings, self._written = grown(self._rings, len(values)), grown(self._written, len(values))
        _append(self._rings, self._written, values, kept)

    def draw(self, members: NDArray[np.bool_], steps: int, rng: np.random.Generator) -> NDArray[np.int8]:
        """[member, depth, step]. The offsets are spread evenly, so that no two sites fall back into step."""
        sites = np.flatnonzero(members)
        phases = (rng.permutation(len(sites)) + 0.6 * rng.random(len(sites))) / len(sites) + rng.random()
        return _draw(self._rings, self._written, sites, phases, steps)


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
    steps: int,
) -> NDArray[np.int8]:
    drawn = np.empty((len(sites), rings.shape[1], steps), np.int8)
    capacity = rings.shape[2]
    for member, site in enumerate(sites):
        length = min(written[site], max(written[site] // 2, _LEAST_STEPS), capacity)
        length = max(length, 1)
        oldest, offset, done = written[site] - length, int(phases[member] * length) % length, 0
        while done < steps:
            place = (oldest + offset) % capacity
            count = min(length - offset, capacity - place, steps - done)
            for level in range(rings.shape[1]):
                source, target = rings[site, level, place:], drawn[member, level, done:]
                for step in range(count):
                    target[step] = source[step]
            offset, done = (offset + count) % length, done + count
    return drawn
