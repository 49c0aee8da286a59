"""Keeps earthquakes out of the tremor scores: a sudden rise counts only once it has held its level."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.history import grown

# Tuned on the local earthquakes of Utah, and on the tremor of Kilauea.
_SUDDEN_SIGMAS = 4.0
_OVER_SIGMAS = 1.5
_STEADY_STEPS = 5
_STEADY_RANGE = math.log(6)
_PEAK_FADING = 0.04
"""In nepers a step. A coda decays faster, and so never comes back within range of its peak."""
_RECENT_STEPS = 6

_SITE = np.dtype([("is_withheld", "?"), ("peak", "f4"), ("steady_steps", "i8")])


class Transients(Stateful):
    stored = {"sites": "_sites", "recent": "recent"}

    def __init__(self, groups: int, judged_group: int) -> None:
        self._judged_group = judged_group
        self._sites = np.zeros(0, _SITE)
        self.recent = np.zeros((0, groups), np.float32)

    def withhold(self, excess: NDArray[np.float32], scatter: NDArray[np.float32]) -> NDArray[np.bool_]:
        """Replaces transients in `excess[site, group, step]` by the recent level. Returns where, by site.

        `scatter[site, group]` is the noise's standard deviation from step to step.
        """
        self._sites = grown(self._sites, len(excess))
        self.recent = grown(self.recent, len(excess))
        return _withhold(excess, scatter, self._judged_group, self._sites, self.recent)


@kernel
def _withhold(
    excess: NDArray[np.float32],
    scatter: NDArray[np.float32],
    judged: int,
    sites: NDArray[np.void],
    recent: NDArray[np.float32],
) -> NDArray[np.bool_]:
    withheld = np.zeros((len(excess), excess.shape[2]), np.bool_)
    for row in range(len(excess)):
        site = sites[row]
        for step in range(excess.shape[2]):
            level = excess[row, judged, step]
            if np.isnan(level):
                continue
            sigmas = (level - max(recent[row, judged], 0)) / scatter[row, judged]
            pace = 1 / _RECENT_STEPS
            if not site["is_withheld"] and sigmas > _SUDDEN_SIGMAS:
                site["is_withheld"] = True
                site["peak"] = level
                site["steady_steps"] = 0
            if site["is_withheld"]:
                is_steady = abs(level - site["peak"]) < _STEADY_RANGE
                site["steady_steps"] = site["steady_steps"] + 1 if is_steady else 0
                site["peak"] = max(site["peak"] - _PEAK_FADING, level)
                if site["steady_steps"] >= _STEADY_STEPS:
                    site["is_withheld"] = False
                    pace = 1.0
                elif sigmas < _OVER_SIGMAS:
                    site["is_withheld"] = False
            withheld[row, step] = site["is_withheld"]
            for group in range(excess.shape[1]):
                if site["is_withheld"]:
                    excess[row, group, step] = recent[row, group]
                else:
                    recent[row, group] += pace * (excess[row, group, step] - recent[row, group])
    return withheld
