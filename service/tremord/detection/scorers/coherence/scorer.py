"""Scores how alike the sensors' waveforms are, once they are aligned."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.detection.engine import Plan
from tremord.detection.history import grown
from tremord.detection.network import Network
from tremord.detection.presets import epoch_steps_of
from tremord.detection.recipe import Recipe
from tremord.detection.scorers.coherence.bands import Band
from tremord.detection.scorers.coherence.pairs import partners_of
from tremord.detection.scorers.coherence.planes import plane_delays
from tremord.detection.scorers.coherence.running import Correlations
from tremord.detection.scoring import Bank
from tremord.stations.site import LocalMap, Site

_FREE_SHARE = 0.1
"""Beside plane waves, free delays stay on watch for a near source, a wrong coordinate or a wrong clock."""
_SEEING_PART = 0.2
"""Of the largest CUSUM. The shortest of the lanes above this dates the onset."""
_COMPONENTS = {"N": 1, "1": 1, "E": 2, "2": 2}


class Coherence(Stateful):
    """With `site_of_stream`, each lane gains a twin that tries only plane waves.

    While a sensor has no position the twins repeat the free lanes, which is the same as having none.
    """

    stored = {
        "bands": "_bands",
        "present": "_present",
        "filled": "_filled",
        "members": "_members",
        "components": "_components",
        "cost_ns": "_cost_ns",
    }

    def __init__(
        self,
        plan: Plan,
        recipe: Recipe,
        network: Network,
        site_of_stream: Callable[[str], Site | None] | None = None,
    ) -> None:
        self._plan = plan
        self._recipe = recipe
        self._network = network
        self._site_of_stream = site_of_stream
        lanes = recipe.lanes
        free = (
            tuple(replace(lane, share=_FREE_SHARE * lane.share) for lane in lanes) if site_of_stream else ()
        )
        self.bank = Bank(plan, free + lanes, plan.max_delay)
        self.held_steps = 1 + self.bank.delays // plan.step
        # Correlations add, so a wide lane is the sum of the parts that the narrow ones need anyway.
        parts = list(pairwise(sorted({edge for lane in lanes for edge in lane.band})))
        self._lane_bands = np.array(
            [[lane.band[0] <= low < lane.band[1] for low, _ in parts] for lane in lanes]
        )
        self._bands = [Band(plan, recipe, part) for part in parts]
        self.lag_samples = self._bands[0].whitener.lag_samples
        self._cost_ns = self._cost(9, None)
        self._components = np.zeros(0, np.int64)
        """The one that each row holds."""
        self._present = np.zeros((0, epoch_steps_of(plan.config)), np.bool_)
        self._filled = 0
        self._epoch_step = 0
        """The step at which the epoch began."""
        self._scored_step = 0
        """The first of those that were scored last."""
        self._members = np.zeros(0, np.bool_)
        self._running: Correlations | None = None

    def condition(self, first_step: int, samples: NDArray[np.float32]) -> NDArray[np.bool_]:
        sites = self._network
        if len(samples) > len(self._components):
            components = np.array([_COMPONENTS.get(stream[-1:], 0) for stream in sites.streams])
            if set(components) != set(self._components):
                self._running = None
            self._components = components
            self._present = grown(self._present, len(sites.labels))
        present = np.zeros((len(sites.labels), samples.shape[1] // self._plan.step), np.bool_)
        first = self._filled
        self._epoch_step = first_step - first
        self._filled += present.shape[1]
        for band in self._bands:
            band.condition(samples, sites.site_of_row, self._components, first, present)
        self._present[:, first : self._filled] = present
        return present

    def _planes(self, members: NDArray[np.bool_]) -> NDArray[np.int64] | None:
        if self._site_of_stream is None:
            return None
        labels = [self._network.labels[member] for member in np.flatnonzero(members)]
        sites = [site for site in map(self._site_of_stream, labels) if site]
        if len(sites) < len(labels) or len({site.geographic for site in sites}) > 1:
            return None
        local = LocalMap(sites)
        return plane_delays(np.array([local.project(site) for site in sites]), self._plan.max_delay)

    def slide_cost_ns(self) -> float:
        return self._cost_ns * int(self._network.members.sum())

    def _cost(self, sensors: int, planes: NDArray[np.int64] | None) -> float:
        """In nanoseconds for each step and sensor; fitted to timings of the kernels."""
        lags, (lanes, bands) = self._plan.max_delay + 16, self._lane_bands.shape
        for_each_partner = lags * (0.05 * bands * self._plan.step + 0.8 * lanes)
        for_planes = 0 if planes is None else lanes * (0.4 * lags + 0.02 * len(planes))
        return float(900 + partners_of(sensors).shape[1] * (for_each_partner + for_planes))

    def _fresh(self, members: NDArray[np.bool_]) -> Correlations:
        shape = (int(members.sum()), len(set(self._components)), self._plan.step)
        windows, planes = self.bank.windows[: len(self._lane_bands)], self._planes(members)
        self._cost_ns = self._cost(shape[0], planes)
        return Correlations(
            shape, self._lane_bands, windows, int(self.bank.delays.max()), self._recipe.shrinkage, planes
        )

    def _scores(self, running: Correlations, values: list[NDArray[np.int8]]) -> NDArray[np.float32]:
        scores = running.scores(np.stack([band[:, np.unique(self._components)] for band in values]))
        return np.concatenate([scores[0], scores[-1]]) if self._site_of_stream else scores[0]

    def score(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        members = self._network.members
        if members.sum() < 2:
            return np.zeros((len(self.bank.windows), stop_step - first_step), np.float32)
        if not self._running or not np.array_equal(np.flatnonzero(members), np.flatnonzero(self._members)):
            self._running = self._fresh(members)
            self._members = members
        self._scored_step = first_step
        steps = slice(first_step - self._epoch_step, stop_step - self._epoch_step)
        return self._scores(self._running, [band.values[..., steps][members] for band in self._bands])

    def overwhelming_score(self) -> float:
        """Noise itself may be all but perfectly coherent."""
        return math.inf

    def arrivals(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        delays, unit = np.zeros((2, len(self._present)))
        if self._running:
            is_twin, lane = divmod(lane, len(self._lane_bands))
            sites = np.flatnonzero(self._members)
            delays[sites], unit[sites] = self._running.alignment(
                step - self._scored_step, lane, plane=is_twin > 0
            )
            delays[sites] -= delays[sites].min()
        return delays / self._plan.rate_hz, unit

    def onset_step(self, step: int, lane: int, left_zero_step: int, sums: NDArray[np.float64]) -> float:
        spread_steps = self.arrivals(step, lane)[0].max() / self._plan.step_s
        window_steps = int(self.bank.windows[sums > _SEEING_PART * sums.max()].min())
        return float(min(left_zero_step, step - spread_steps)) - (window_steps - 1) / 2

    def learn(self, first_step: int, in_alarm: NDArray[np.bool_]) -> None:
        self._filled = 0
        for band in self._bands:
            band.learn(self._present[:, : len(in_alarm)], in_alarm)

    def slid_scores(self, steps: int, rng: np.random.Generator) -> NDArray[np.float32]:
        members = self._network.members
        run_in, seed = int(self.bank.windows.max()), rng.integers(1 << 62)
        # The bands are slid alike, since a sensor's noise in one is not independent of that in another.
        drawn = [band.slid(members, run_in + steps, np.random.default_rng(seed)) for band in self._bands]
        values = [band.reshape(len(band), 3, self._plan.step, -1) for band in drawn]
        return np.ascontiguousarray(self._scores(self._fresh(members), values)[:, run_in:])

    def snapshot(self) -> State:
        return super().snapshot() | {"running": self._running.snapshot() if self._running else None}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._running = self._fresh(self._members) if state["running"] else None
        if self._running:
            self._running.restore(state["running"])
        self._cost_ns = state["cost_ns"]
