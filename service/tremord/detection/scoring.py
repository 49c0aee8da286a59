"""What a self-calibrating preset provides: the input to the core, and its align and project steps."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.detection.engine import Plan
from tremord.detection.recipe import Recipe

_Scalar = TypeVar("_Scalar", bound=np.generic)


class Bank:
    """A recipe's lanes in a plan's units, with one element for each lane."""

    def __init__(self, plan: Plan, recipe: Recipe, max_delay: int) -> None:
        """Delays are in the unit of `max_delay`."""
        lanes = recipe.lanes
        self.bands = sorted({lane.band for lane in lanes})
        self.groups = np.array([self.bands.index(lane.band) for lane in lanes])
        """Indexes `bands`."""
        self.windows = np.array([math.ceil(lane.window * (plan.window // plan.step)) for lane in lanes])
        """In steps."""
        self.delays = np.array([math.ceil(lane.delay * max_delay) for lane in lanes])
        self.passing = np.array([lane.passing for lane in lanes])
        self.codas = np.array([lane.coda for lane in lanes], np.float32)
        self.shares = np.array([lane.share for lane in lanes]) / sum(lane.share for lane in lanes)
        self.drifts = np.array([lane.drift for lane in lanes])
        self.unanimous = np.array([lane.unanimous for lane in lanes])


class Scorer(Protocol):
    """Works on one piece of data at a time. A site is what counts once: a station, or an array's element."""

    bank: Bank
    lag_samples: int
    """How far the scored data trails the newest."""
    cost: float
    """Roughly the nanoseconds that scoring one step takes, for each site."""

    def condition(self, samples: NDArray[np.float32], sites: "Roster") -> NDArray[np.bool_]:
        """Takes the next piece. Returns where there is usable data, as [site, step]."""

    def score(self, first: int, stop: int, members: NDArray[np.bool_]) -> NDArray[np.float32]:
        """(û·x)² as [lane, step] for these steps of the piece, which are asked for once and in order."""

    def explain(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For a step just scored: how many samples earlier each site's signal came, and û."""

    def learn(self, in_alarm: NDArray[np.bool_]) -> None:
        """Ends an epoch. `in_alarm` has a flag for each of its steps."""

    def slid_scores(
        self, members: NDArray[np.bool_], steps: int, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """Scores of recent noise, with each site shifted by an offset of its own."""

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Roster(Stateful):
    """Which site each row of the frames belongs to."""

    stored = {"streams": "streams", "site_of_row": "site_of_row", "labels": "labels"}

    def __init__(self, site_of: Callable[[str], str]) -> None:
        self._site_of = site_of
        self.streams: list[str] = []
        self.site_of_row = np.zeros(0, np.int64)
        self.labels: list[str] = []
        """For each site, the stream that stands for it in messages."""

    def update(self, streams: tuple[str, ...]) -> None:
        for stream in streams[len(self.streams) :]:
            sites = [self._site_of(label) for label in self.labels]
            if self._site_of(stream) not in sites:
                sites.append(self._site_of(stream))
                self.labels.append(stream)
            site = sites.index(self._site_of(stream))
            if stream.endswith("Z") and not self.labels[site].endswith("Z"):
                self.labels[site] = stream
            self.streams.append(stream)
            self.site_of_row = np.append(self.site_of_row, site)


def grown(array: NDArray[_Scalar], rows: int, fill: object = 0) -> NDArray[_Scalar]:
    """With new rows for channels or sites that have just appeared."""
    if len(array) == rows:
        return array
    return np.concatenate([array, np.full((rows - len(array), *array.shape[1:]), fill, array.dtype)])
