"""Scores how alike the sensors' waveforms are, once they are aligned."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.compiled import kernel
from tremord.detection.coherence.beams import follow, partners_of
from tremord.detection.engine import Plan
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import Bank, Roster, grown
from tremord.detection.slides import Slides
from tremord.detection.whitening import Whitener
from tremord.state import State, Stateful

_SLIDE_STEPS = 2048
_UNITS_PER_SIGMA = 50
"""Samples are kept as bytes, which clips them at two and a half times their running level."""
_COMPONENTS = {"N": 1, "1": 1, "E": 2, "2": 2}


class _Beams(Stateful):
    """The running correlations of one set of sensors."""

    saved = ("_past", "_tables", "_powers", "_last_delays", "_steps")

    def __init__(
        self, plan: Plan, recipe: Recipe, windows: NDArray[np.int64], sensors: int, components: int
    ) -> None:
        self._step, self._recipe, self._components = plan.step, recipe, components
        self._partners = partners_of(sensors)
        self._retentions = (1 - 2 / (windows + 1)).astype(np.float32)
        self._past = np.zeros((sensors, plan.max_delay * components), np.float32)
        self._tables = np.zeros((len(windows), *self._partners.shape, 2 * plan.max_delay + 1), np.float32)
        self._powers = np.zeros((len(windows), sensors), np.float32)
        self._last_delays = np.zeros((len(windows), sensors), np.int64)
        self._steps = 0
        self.delays, self.units = self._last_delays[None], self._powers[None]
        """As [step, lane, sensor], for the latest call."""

    def coherences(self, values: NDArray[np.int8]) -> NDArray[np.float32]:
        """[lane, step], from `values[sensor, sample and component, step]`."""
        sensors, _, steps = values.shape
        waves = np.concatenate(
            [self._past, values.transpose(0, 2, 1).reshape(sensors, -1)], axis=1, dtype=np.float32
        )
        delays = np.empty((steps + 1, *self._powers.shape), np.int64)
        delays[0] = self._last_delays
        self.units = np.empty((steps, *self._powers.shape), np.float32)
        coherences = np.empty((len(self._powers), steps), np.float32)
        correlating = (
            self._step,
            self._components,
            self._partners,
            self._retentions,
            self._tables,
            self._powers,
        )
        estimating = (self._steps, self._recipe.lanes[0].delay > 0, self._recipe.shrinkage)
        follow(waves, *correlating, *estimating, delays, self.units, coherences)
        self._past, self._steps = waves[:, waves.shape[1] - self._past.shape[1] :], self._steps + steps
        self.delays, self._last_delays = delays[1:], delays[-1]
        return coherences


class Coherence(Stateful):
    """One lane for each window. The windows fade exponentially, and cover the scored step."""

    saved = ("_whitener", "_levels", "_slides", "_values", "_present", "_filled", "_members", "_places")

    def __init__(self, plan: Plan, recipe: Recipe) -> None:
        self._plan, self._recipe = plan, recipe
        self.bank = Bank(plan, recipe, plan.max_delay)
        self._whitener = Whitener(plan, symmetric=True, adapts=recipe.whitens)
        self.lag_samples = self._whitener.lag_samples
        self.cost = 6 * (plan.max_delay + 4) * (10 + plan.step / 4)
        self._levels = np.zeros(0)
        self._places = np.zeros(0, np.int64)
        """The component that each row holds."""
        self._slides = Slides(3 * plan.step, _SLIDE_STEPS)
        self._values = np.zeros((0, plan.step, 3, recipe.epoch_steps), np.int8)
        self._present = np.zeros((0, recipe.epoch_steps), np.bool_)
        self._filled = self._piece_first = self._scored_first = 0
        self._members = np.zeros(0, np.bool_)
        self._beams: _Beams | None = None

    def condition(self, samples: NDArray[np.float32], sites: Roster) -> NDArray[np.bool_]:
        if len(samples) > len(self._places):
            self._admit(sites)
        steps = samples.shape[1] // self._plan.step
        self._piece_first, self._filled = self._filled, self._filled + steps
        place = slice(self._piece_first, self._filled)
        self._values[..., place], self._present[:, place] = 0, False
        level_samples = self._plan.step * self._recipe.level_steps
        rows = (sites.site_of_row, self._places, self._levels, level_samples)
        _control_gain(self._whitener.filter(samples), *rows, self._piece_first, self._values, self._present)
        return self._present[:, place].copy()

    def _admit(self, sites: Roster) -> None:
        self._levels = grown(self._levels, len(sites.streams))
        self._values, self._present = (
            grown(self._values, len(sites.labels)),
            grown(self._present, len(sites.labels)),
        )
        places = np.array([_COMPONENTS.get(stream[-1:], 0) for stream in sites.streams])
        if set(places) != set(self._places):
            self._beams = None
        self._places = places

    def _in_use(self, values: NDArray[np.int8]) -> NDArray[np.int8]:
        """Without the components that no sensor has."""
        by_component = values.reshape(len(values), self._plan.step, 3, -1)[:, :, np.unique(self._places)]
        return by_component.reshape(len(values), -1, values.shape[-1])

    def _fresh_beams(self, members: NDArray[np.bool_]) -> _Beams:
        return _Beams(self._plan, self._recipe, self.bank.windows, int(members.sum()), len(set(self._places)))

    def score(self, first: int, stop: int, members: NDArray[np.bool_]) -> NDArray[np.float32]:
        if members.sum() < 2:
            return np.zeros((len(self.bank.windows), stop - first), np.float32)
        if self._beams is None or not np.array_equal(np.flatnonzero(members), np.flatnonzero(self._members)):
            self._beams, self._members = self._fresh_beams(members), members
        self._scored_first = first
        values = self._values[members, ..., self._piece_first + first : self._piece_first + stop]
        return self._scores(self._beams.coherences(self._in_use(values)))

    def _scores(self, coherences: NDArray[np.float32]) -> NDArray[np.float32]:
        # Fisher's transform keeps a signal apart from noise that is itself nearly coherent.
        bounded = np.clip(coherences, -0.5, 0.995).astype(np.float64)
        return np.asarray(10 * np.arctanh(bounded) * np.sqrt(self.bank.windows)[:, None], np.float32)

    def explain(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        earlier_samples, unit = np.zeros((2, len(self._values)))
        if self._beams:
            sites, delays = np.flatnonzero(self._members), self._beams.delays[step - self._scored_first, lane]
            earlier_samples[sites] = delays.max() - delays
            unit[sites] = self._beams.units[step - self._scored_first, lane]
        return earlier_samples, unit

    def learn(self, in_alarm: NDArray[np.bool_]) -> None:
        steps, self._filled = self._filled, 0
        values = np.ascontiguousarray(self._values[..., :steps]).reshape(
            len(self._values), 3 * self._plan.step, steps
        )
        self._slides.add(values, self._present[:, :steps] & ~in_alarm)
        self._whitener.learn(from_recent=not in_alarm.any())

    def slid_scores(
        self, members: NDArray[np.bool_], steps: int, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        run_in = int(self.bank.windows.max())
        values = self._in_use(self._slides.draw(members, run_in + steps, rng))
        return self._scores(self._fresh_beams(members).coherences(values)[:, run_in:])

    def snapshot(self) -> State:
        return super().snapshot() | {"beams": self._beams and self._beams.snapshot()}

    def restore(self, state: State) -> None:
        super().restore(state)
        if state["beams"]:
            self._beams = self._fresh_beams(self._members)
            self._beams.restore(state["beams"])


@kernel
def _control_gain(
    samples: NDArray[np.float32],
    site_of_row: NDArray[np.int64],
    places: NDArray[np.int64],
    levels: NDArray[np.float64],
    level_samples: int,
    first_step: int,
    values: NDArray[np.int8],
    present: NDArray[np.bool_],
) -> None:
    """Divides each sample by its channel's running level, so that a loud sensor weighs no more than a quiet one."""
    step = values.shape[1]
    for row in range(len(samples)):
        site, level = site_of_row[row], levels[row]
        for n, sample in enumerate(samples[row]):
            power = np.float64(sample) ** 2
            if power > 0:
                level += (power - level) / level_samples if level else power
                value = min(max(_UNITS_PER_SIGMA * sample / math.sqrt(level), -127.0), 127.0)
                values[site, n % step, places[row], first_step + n // step] = round(value)
                present[site, first_step + n // step] = True
        levels[row] = level
