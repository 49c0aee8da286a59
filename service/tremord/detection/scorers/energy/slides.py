"""Slid surprises: each site's own noise, and ideal noise for as much as a short past cannot show."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.background.slides import Slides
from tremord.detection.scorers.energy.projection import as_bytes, look_up
from tremord.detection.scoring import Bank

_KEPT_STEPS = 8192
_BLOCK_STEPS = 256
_IDEAL_STEPS = 1 << 16
_IDEAL_PEAKS = 30
"""Ideal noise weighs as much as this many independent peaks of a site's own. Tuned on the first hours of
Gaussian noise, for 3 to 200 stations."""
_IDEAL_SCALE_NATS = 1.1
"""A value beyond all of a short past is given more surprise than it deserves, two or three times as often as
an exponential of scale 1 allows. Measured on the same noise."""


@cache
def _ideal_nats(window_steps: int) -> NDArray[np.float32]:
    """[step]: the exponential's quantiles, shuffled. Random draws would leave its tail to luck."""
    # Overlapping windows keep a value for a few steps.
    held_steps = window_steps // 2 + 1
    count = -(-_IDEAL_STEPS // held_steps)
    nats = -_IDEAL_SCALE_NATS * np.log((np.random.default_rng(0).permutation(count) + 0.5) / count)
    return np.repeat(nats.astype(np.float32), held_steps)[:_IDEAL_STEPS]


class SlidSurprises(Stateful):
    """The past is kept as codes, so that it is always judged by the newest histogram.

    That histogram was made from the same past, which therefore holds no surprise above log(its length).
    Noise that is yet to come will. A surprise is exponential by its definition, so blocks of such values
    are mixed in.
    """

    stored = {"slides": "_slides"}

    def __init__(self, bank: Bank, held_steps: NDArray[np.int64], floors_nats: NDArray[np.float32]) -> None:
        self._held_steps = held_steps
        self._slides = Slides(len(bank.windows), _KEPT_STEPS)
        nats = np.stack([_ideal_nats(window) for window in bank.windows.tolist()])
        self._ideal = as_bytes(nats - floors_nats)

    def add(self, codes: NDArray[np.uint8], is_noise: NDArray[np.bool_]) -> None:
        self._slides.add(codes.view(np.int8), is_noise)

    def codes(
        self, sites: NDArray[np.bool_], least_steps: int, rng: np.random.Generator
    ) -> NDArray[np.uint8]:
        """[site, lane, step], with no ideal noise."""
        return self._slides.draw(sites, -(-least_steps // _BLOCK_STEPS), _BLOCK_STEPS, rng).view(np.uint8)

    def draw(
        self, members: NDArray[np.bool_], table: NDArray[np.int8], least_steps: int, rng: np.random.Generator
    ) -> NDArray[np.int8]:
        """[member, lane, step]"""
        codes = self.codes(members, least_steps, rng)
        surprises = look_up(codes, table[members])
        own_peaks = np.minimum(self._slides.written[members], _KEPT_STEPS)[:, None] / self._held_steps
        chances = rng.random((len(codes), codes.shape[2] // _BLOCK_STEPS))
        places = rng.integers(_IDEAL_STEPS - _BLOCK_STEPS, size=chances.shape)
        _mix_in(surprises, self._ideal, _IDEAL_PEAKS / (_IDEAL_PEAKS + own_peaks), chances, places)
        return surprises


@kernel
def _mix_in(
    surprises: NDArray[np.int8],
    ideal: NDArray[np.int8],
    shares: NDArray[np.float64],
    chances: NDArray[np.float64],
    places: NDArray[np.int64],
) -> None:
    """Where `chances[member, block]` < `shares[member, lane]`, copies in `ideal[lane]` from `places`."""
    for member in range(len(surprises)):
        for lane in range(len(ideal)):
            for block in range(chances.shape[1]):
                if chances[member, block] < shares[member, lane]:
                    source = ideal[lane, places[member, block] :]
                    target = surprises[member, lane, block * _BLOCK_STEPS :]
                    for step in range(_BLOCK_STEPS):
                        target[step] = source[step]
