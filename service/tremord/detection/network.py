"""Which sites a detector has, and which of them it may use.

A site is what counts once toward `min_stations`: a station, or an element of an array.
"""

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.core.streams import is_vertical
from tremord.detection.engine import Contribution, Plan
from tremord.detection.history import History, grown
from tremord.detection.plan import site_of

_AWAY_STEPS = 128
"""A site that is silent for this long leaves the calibration, and the threshold comes down to match."""
_READY_PART = 0.75
"""Of the warm-up. A site with a short gap in it still starts with the others."""


class Network(Stateful):
    stored = {
        "streams": "streams",
        "site_of_row": "site_of_row",
        "labels": "labels",
        "members": "members",
        "is_warm": "is_warm",
        "ages": "_ages",
        "away": "_away",
        "ready": "_ready",
        "usable": "_usable",
    }

    def __init__(self, plan: Plan) -> None:
        self._site_of = site_of(plan.config)
        self.streams: list[str] = []
        self.site_of_row = np.zeros(0, np.int64)
        self.labels: list[str] = []
        """For each site, the stream that stands for it in messages."""
        self.members = np.zeros(0, np.bool_)
        """The sites that are scored, and that the threshold is for."""
        self.is_warm = False
        self._ages = np.zeros(0, np.int64)
        """For each site, its steps with data."""
        self._away = np.zeros(0, np.int64)
        """And its steps since the last of them."""
        self._ready = np.zeros(0, np.bool_)
        self._usable = History(np.zeros((0, 2), np.bool_))

    def admit(self, streams: tuple[str, ...]) -> None:
        for stream in streams[len(self.streams) :]:
            sites = [self._site_of(label) for label in self.labels]
            if self._site_of(stream) not in sites:
                sites.append(self._site_of(stream))
                self.labels.append(stream)
            site = sites.index(self._site_of(stream))
            if is_vertical(stream) and not is_vertical(self.labels[site]):
                self.labels[site] = stream
            self.streams.append(stream)
            self.site_of_row = np.append(self.site_of_row, site)
        self.members = grown(self.members, len(self.labels))
        self._ages = grown(self._ages, len(self.labels))
        self._away = grown(self._away, len(self.labels))
        self._ready = grown(self._ready, len(self.labels))

    def count(self, first_step: int, present: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Takes where there is data, and returns where it may be scored; both as [site, step]."""
        seen = present.sum(axis=1)
        self._ages += seen
        self._away = np.where(seen > 0, present[:, ::-1].argmax(axis=1), self._away + present.shape[1])
        usable = present & self._ready[:, None] if self.is_warm else present
        self._usable.append(first_step, usable)
        return usable

    def usable_at(self, step: int) -> NDArray[np.int64]:
        return np.flatnonzero(self._usable[step : step + 1])

    def review(self, warmup_steps: int) -> NDArray[np.bool_]:
        """At the end of an epoch: the sites that have warmed up and have not gone away."""
        self._ready = self._ages >= _READY_PART * warmup_steps
        return self._ready & (self._away < _AWAY_STEPS)

    @property
    def heard(self) -> NDArray[np.bool_]:
        return self._ages > 0

    @property
    def has_lost_a_site(self) -> bool:
        return bool(self._away.max(initial=0) > _AWAY_STEPS)

    def youngest_age(self, within_steps: int) -> int:
        """Among the sites that were heard lately."""
        return int(self._ages[self._away < within_steps].min(initial=self._ages.max()))

    def contributions(
        self, step: int, arrivals_s: NDArray[np.float64], weights: NDArray[np.float64]
    ) -> tuple[Contribution, ...]:
        """For the sites in use at `step`. Both arrays have an element for each site; arrivals may be NaN."""
        sites = self.usable_at(step)
        sites = sites[sites < len(weights)]
        norm = np.linalg.norm(weights[sites])
        unit = weights[sites] / norm if norm else np.full(len(sites), max(len(sites), 1) ** -0.5)
        arrivals_s = arrivals_s[sites]
        earliest_s = np.fmin.reduce(arrivals_s, initial=np.inf)
        delays_s = np.nan_to_num(arrivals_s - earliest_s)
        labels = (self.labels[site] for site in sites)
        return tuple(map(Contribution, labels, delays_s.tolist(), unit.tolist()))
