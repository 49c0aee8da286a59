"""Scores the known families against the data, and learns new ones from the events that it is shown."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.detection.background.pooled import PooledBackground
from tremord.detection.background.slid import SlidBackground
from tremord.detection.background.slides import Slides
from tremord.detection.engine import Plan
from tremord.detection.families import founding
from tremord.detection.families.correlation import (
    MARGIN_SAMPLES,
    control_gain,
    match_signatures,
    match_templates,
)
from tremord.detection.families.library import Family, Library, Sampling
from tremord.detection.families.packing import LEAD_STEPS, Packed, pack
from tremord.detection.history import History
from tremord.detection.network import Network
from tremord.detection.plan import site_of
from tremord.detection.presets import epoch_steps_of
from tremord.detection.recipe import Recipe
from tremord.detection.revision import check_revision, revision_of
from tremord.detection.scorers.energy.scorer import Energy

_GAIN_STEPS = 3
"""Gain control looks this far back: with the step itself, about a second at 5 to 20 Hz."""
_UNITS_PER_SIGMA = 30
_KEPT_STEPS = 4096
_BLOCK_STEPS = 256
_DRAW_STEPS = 1024
_FRESH_DRAWS = 12
_ENOUGH_DRAWS = 48
"""The first family gets the fresh draws at once, and again at each epoch until there are enough. All at once,
they would hold up other detectors' alarms."""
_STEPS_PER_DRAW = 512
"""Of real data, for each later draw."""


@dataclass(frozen=True, slots=True)
class Scores:
    """For each onset step: the best family's score, as a multiple of its threshold. Under 1, it may be 0."""

    templates: NDArray[np.float32]
    template_families: NDArray[np.int64]
    lags: NDArray[np.int64]
    """In half samples."""
    signatures: NDArray[np.float32]
    signature_families: NDArray[np.int64]


def _with_silence(values: NDArray[np.float32], count: int) -> NDArray[np.float32]:
    """A contiguous copy, with this many zeros after the last axis."""
    return np.concatenate([values, np.zeros((*values.shape[:-1], count), np.float32)], axis=-1)


class Matcher(Stateful):
    """The library is not part of its state, so that it can be kept when all else is learned again."""

    stored = {
        "waves": "_waves",
        "slides": "_slides",
        "templates": "_templates",
        "signatures": "_signatures",
        "draws": "_draws",
        "owed_steps": "_owed_steps",
    }

    def __init__(
        self,
        plan: Plan,
        recipes: dict[str, Recipe],
        network: Network,
        energy: Energy,
        general: SlidBackground,
    ) -> None:
        """`recipes` are all the detector's, by kind. `general` gives up its share once there is a family."""
        shares = {
            kind: each.share / sum(other.share for other in recipes.values())
            for kind, each in recipes.items()
        }
        self._plan = plan
        self._network = network
        self._energy = energy
        self._general = general
        self._general_share = shares["energy"]
        self._revision = revision_of(plan, recipes)
        self.library = Library(Sampling.of(plan))
        self._window_steps = plan.window // plan.step
        self._margin_steps = math.ceil(MARGIN_SAMPLES / plan.step)
        held_steps = max(energy.past_steps, epoch_steps_of(plan.config)) + _GAIN_STEPS
        self._waves = History(np.zeros((0, plan.step, held_steps), np.float32))
        """[row, sample, step], whitened; zero in a gap."""
        self._slides = Slides(plan.step, _KEPT_STEPS)
        self._templates = PooledBackground(plan, recipes["templates"], shares["templates"])
        self._signatures = PooledBackground(plan, recipes["signatures"], shares["signatures"])
        self._draws = 0
        self._owed_steps = 0
        self._packed = pack(self.library, network, energy.bank)
        self._packed_for: tuple[int, int, bytes] | None = None

    @property
    def packed(self) -> Packed:
        state = (self.library.changes, len(self._network.streams), self._network.members.tobytes())
        if state != self._packed_for:
            self._packed = pack(self.library, self._network, self._energy.bank)
            self._packed_for = state
        return self._packed

    @property
    def reach_steps(self) -> int:
        """An onset can be scored in full this many steps later. Zero while there is nothing to match."""
        is_ready = self._network.is_warm and self._templates.slid_steps and self.packed.reach_steps
        return self.packed.reach_steps + self._margin_steps if is_ready else 0

    def condition(self, first_step: int) -> None:
        waves = np.nan_to_num(self._energy.whitened, posinf=0, neginf=0)
        self._waves.append(first_step, waves.reshape(len(waves), -1, self._plan.step).swapaxes(1, 2))

    def scores(self, first_step: int, stop_step: int, known_step: int) -> Scores:
        """For these onsets, from the data before `known_step`. What has not come yet counts as silence."""
        packed = self.packed
        steps = stop_step - first_step
        read = slice(first_step - LEAD_STEPS, min(stop_step + self.reach_steps, known_step))
        missing = stop_step + self.reach_steps - read.stop
        levelled = self._levelled(read.start - self._margin_steps, read.stop)
        samples = levelled[:, self._margin_steps * self._plan.step - MARGIN_SAMPLES :]
        count = len(self.library.families)
        template_level = np.float32(self._templates.level(count))
        # A signature is made of energy, so noise that stations share raises it as it does the general lanes.
        signature_level = np.float32(
            self._signatures.level(count) * self._energy.shared_noise.widening.mean()
        )
        samples = _with_silence(samples, missing * self._plan.step)
        nats, families, lags = packed.screen.match(samples, steps, float(template_level))
        surprises = _with_silence(self._energy.nats(read.start, read.stop), missing)
        cells, cell_families = match_signatures(
            surprises.reshape(-1, surprises.shape[2]), packed.signature_parts, steps
        )
        return Scores(nats / template_level, families, lags, cells / signature_level, cell_families)

    def _levelled(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        return control_gain(
            np.ascontiguousarray(self._waves[first_step - _GAIN_STEPS : stop_step]), _GAIN_STEPS
        )

    def rate_per_day(self, multiple: float) -> float:
        count = len(self.library.families)
        return sum(each.rate_per_day(multiple, count) for each in (self._templates, self._signatures))

    def clear_event(
        self, onset_step: int, onset_ns: int, arrivals: dict[int, int], stop_step: int
    ) -> tuple[founding.Event, dict[int, int]] | None:
        """The event and its windows, if a family can be learned from it. Call within `past_steps` of it."""
        steps = slice(onset_step - LEAD_STEPS, stop_step)
        waves = self._waves[steps].swapaxes(1, 2).reshape(len(self._network.streams), -1)
        event = founding.Event(
            onset_ns, arrivals, self._energy.energy[steps], self._energy.excess[steps], waves
        )
        limits = (self._window_steps, min(self._plan.min_stations, 3), self._energy.delay_steps)
        if windows := founding.clear_windows(event, *limits):
            event = founding.from_own_onset(event, windows, self._window_steps)
            windows = founding.clear_windows(event, *limits)
        return (event, windows) if windows else None

    def stack(self, family: Family, onset_step: int, lag: int, stop_step: int) -> bool:
        """Returns whether the event at this onset and lag is like enough to be a member."""
        waves = (
            self._waves[onset_step - LEAD_STEPS : stop_step]
            .swapaxes(1, 2)
            .reshape(len(self._network.streams), -1)
        )
        template = family.template
        stacked = template.stacked
        aligned = founding.aligned_waves(template, waves, self._network.streams, self._plan.step, lag)
        correlation = founding.stack(
            template, aligned, list(map(site_of(self._plan.config), template.streams)), self._plan.step
        )
        self.library.changes += template.stacked - stacked
        return correlation >= founding.JOINING_CORRELATION

    def found(self, event: founding.Event, windows: dict[int, int]) -> Family:
        family = founding.found(event, windows, self._network, self._energy.bank, self._window_steps)
        self.library.add(family)
        self._slide(0)
        return family

    def learn(self, first_step: int, in_alarm: NDArray[np.bool_]) -> None:
        levelled = self._levelled(first_step, first_step + len(in_alarm))
        values = np.rint(_UNITS_PER_SIGMA * levelled).clip(-127, 127).astype(np.int8)
        values = np.ascontiguousarray(values.reshape(len(values), -1, self._plan.step).swapaxes(1, 2))
        self._slides.add(values, values.any(axis=1) & ~in_alarm)
        if self.library.families:
            self._general.set_share(self._general_share)
            self._templates.forget(len(in_alarm))
            self._signatures.forget(len(in_alarm))
            draws, self._owed_steps = divmod(self._owed_steps + len(in_alarm), _STEPS_PER_DRAW)
            self._slide(max(draws, _FRESH_DRAWS) if self._draws < _ENOUGH_DRAWS else draws)

    def _slide(self, draws: int) -> None:
        """Each draw scores one family, in turn. The first time there are `_FRESH_DRAWS`."""
        if not self._network.is_warm:
            return
        packed = self.packed
        numbers = np.unique(packed.template_parts["family"])
        step = self._plan.step
        length = _DRAW_STEPS + packed.reach_steps + LEAD_STEPS + 2 * self._margin_steps
        for _ in range((draws if self._templates.slid_steps else _FRESH_DRAWS) if len(numbers) else 0):
            self._draws += 1
            rng = np.random.default_rng(self._draws)
            number = numbers[self._draws % len(numbers)]
            is_own = packed.template_parts["family"] == number
            parts = packed.template_parts[is_own]
            rows = np.isin(np.arange(len(self._slides.written)), parts["row"])
            parts["row"] = rows.cumsum()[parts["row"]] - 1
            drawn = self._slides.draw(rows, -(-length // _BLOCK_STEPS), _BLOCK_STEPS, rng)
            samples = drawn.swapaxes(1, 2).reshape(len(drawn), -1) * np.float32(1 / _UNITS_PER_SIGMA)
            self._templates.add(match_templates(samples, parts, packed.waves[is_own], step, _DRAW_STEPS)[0])
            parts = packed.signature_parts[packed.signature_parts["family"] == number]
            if len(parts):
                nats = self._energy.slid_nats(parts["row"], length, rng)
                parts["row"] = np.arange(len(parts))
                self._signatures.add(match_signatures(nats, parts, _DRAW_STEPS)[0])

    def snapshot(self) -> State:
        return super().snapshot() | {"revision": self._revision}

    def restore(self, state: State) -> None:
        check_revision(state, self._revision, "the families' matcher")
        super().restore(state)
