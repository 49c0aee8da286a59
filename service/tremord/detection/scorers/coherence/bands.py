"""One part of the band, whitened and with its gain controlled."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.background.slides import Slides
from tremord.detection.engine import Plan
from tremord.detection.history import grown
from tremord.detection.presets import epoch_steps_of
from tremord.detection.recipe import Recipe
from tremord.detection.whitening import Whitener

_SLIDE_STEPS = 2048
_SAME_OFFSETS_STEPS = 160
"""Less than a warm-up. Kept longer, offsets replay a short past, and one peak counts as many."""
UNITS_PER_SIGMA = 50
"""Samples are kept as bytes, which clips them at two and a half times their usual level."""
_USUAL_LEVELS = 60
"""A channel's usual level is tracked this many times more slowly than its running one."""
_LEAST_WEIGHT, _MOST_WEIGHT = 0.4, 1.5
_MOST_STEP_POWER = 3.0
"""Times the running power, which alone would let the front of a sudden burst through."""


class Band(Stateful):
    stored = {"whitener": "whitener", "levels": "_levels", "values": "values", "slides": "slides"}

    def __init__(self, plan: Plan, recipe: Recipe, part: tuple[float, float]) -> None:
        low_hz, high_hz = np.interp(part, (0, 1), plan.band_hz).tolist()
        self.whitener = Whitener(plan, (low_hz, high_hz), symmetric=True, adapts=recipe.whitens)
        self._level_samples = max(recipe.level_steps * plan.step / (part[1] - part[0]), 1.0)
        self._weights = (_LEAST_WEIGHT, _MOST_WEIGHT) if recipe.discounts_gusts else (1.0, 1.0)
        self._levels = np.zeros((0, 3))
        """For each channel: its running power, its usual power, and the samples that these have seen."""
        self.values = np.zeros((0, 3, plan.step, epoch_steps_of(plan.config)), np.int8)
        """[site, component, sample, step of the epoch]"""
        self.slides = Slides(3 * plan.step, _SLIDE_STEPS)

    def condition(
        self,
        samples: NDArray[np.float32],
        site_of_row: NDArray[np.int64],
        components: NDArray[np.int64],
        first: int,
        present: NDArray[np.bool_],
    ) -> None:
        self._levels, self.values = grown(self._levels, len(samples)), grown(self.values, len(present))
        self.values[..., first : first + present.shape[1]] = 0
        rows = (self.whitener.filter(samples), site_of_row, components, self._levels)
        _control_gain(*rows, self._level_samples, self._weights, first, self.values, present)

    def slid(self, members: NDArray[np.bool_], steps: int, rng: np.random.Generator) -> NDArray[np.int8]:
        return self.slides.draw(members, -(-steps // _SAME_OFFSETS_STEPS), _SAME_OFFSETS_STEPS, rng)[
            ..., :steps
        ]

    def learn(self, present: NDArray[np.bool_], in_alarm: NDArray[np.bool_]) -> None:
        sites, steps = present.shape
        values = np.ascontiguousarray(self.values[..., :steps]).reshape(sites, -1, steps)
        self.slides.add(values, present & ~in_alarm)
        if spectra := self.whitener.learn(from_recent=not in_alarm.any()):
            # A new filter is not a gust.
            before, after = (spectrum.sum(axis=1, keepdims=True) for spectrum in spectra)
            self._levels[:, :2] *= after / before


@kernel
def _control_gain(
    samples: NDArray[np.float32],
    site_of_row: NDArray[np.int64],
    components: NDArray[np.int64],
    levels: NDArray[np.float64],
    level_samples: float,
    weights: tuple[float, float],
    first_step: int,
    values: NDArray[np.int8],
    present: NDArray[np.bool_],
) -> None:
    """Divides each sample by its channel's running power, within limits: a gust weighs less than calm."""
    step, following = values.shape[2], 1 / level_samples
    for row in range(len(samples)):
        site, level, usual, seen = site_of_row[row], levels[row, 0], levels[row, 1], levels[row, 2]
        for n in range(samples.shape[1] // step):
            heard, least_level = 0, 0.0
            for sample in samples[row, n * step : (n + 1) * step]:
                least_level += (
                    np.float64(sample) ** 2 / (step * _MOST_STEP_POWER) if np.isfinite(sample) else 0
                )
            for phase in range(step):
                raw = np.float64(samples[row, n * step + phase])
                if raw * raw > 0:
                    heard += 1
                    level += (raw * raw - level) * max(following, 1 / (seen + heard))
                    weight = min(max(usual / level, weights[0]), weights[1])
                    value = UNITS_PER_SIGMA * raw * math.sqrt(weight / max(level, least_level))
                    values[site, components[row], phase, first_step + n] = np.rint(min(max(value, -127), 127))
            if heard:
                present[site, n], seen = True, seen + heard
                # Steps of bounded ratio settle near the median, whatever the size of a burst.
                pace = min(heard / min(_USUAL_LEVELS * level_samples, seen / 8), 0.4)
                usual = usual * (1 + 2 * pace * (level - usual) / (level + usual)) if usual else level
        levels[row, 0], levels[row, 1], levels[row, 2] = level, usual, seen
