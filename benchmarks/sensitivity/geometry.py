"""Does limiting the delays to those that the geometry allows find weaker signals than free delays do?

python -m benchmarks.sensitivity.geometry [SCENE ...]
"""

import argparse
import logging
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from benchmarks.recordings import scan
from benchmarks.sensitivity.comparison import half_size, judged
from benchmarks.sensitivity.scenes import SCENES, build
from testbed.needs import DATA
from tremord.detection.calibrated import CalibratedEngine
from tremord.detection.presets import preset_of
from tremord.detection.scorers.coherence.scorer import Coherence
from tremord.detection.scorers.energy.scorer import Energy
from tremord.detection.scoring import grown
from tremord.stations.inventory import load_inventory
from tremord.stations.site import LocalMap, Site

_NETWORKS = {
    "quakes/utah_quiet": ("utah_2019_swarm", 4000, (5500, 3200)),
    "quakes/rutford_2009": ("rutford_2009_icequakes", 2200, (3840, 1970)),
}
"""The folder with the coordinates, the sources' depth in metres, and the speeds of P and S."""
_USUAL_SCENES = ("array/brp", "array/wghs", "array/adak", *_NETWORKS)
_NETWORK_SHARE = 0.4
"""Of the scene's hours, since a grid of sources costs a hundred times what free delays do."""
_TOLERANCE = 0.25
"""The part of the largest delay by which a station may still miss its place."""


class GridEnergy(Energy):
    """Scores the best of a grid of sources. The slides hold unshifted stations, so they search it too."""

    def __init__(self, plan, recipe, travel_times_s):
        lanes = tuple(replace(lane, delay=_TOLERANCE) for lane in recipe.lanes)
        super().__init__(plan, replace(recipe, lanes=lanes))
        delays = (travel_times_s - travel_times_s.min(axis=1, keepdims=True)) / plan.step_s
        self._reach = reach = self._delay_steps
        delays, self._sources = np.rint(np.minimum(delays, reach)).astype(int), []
        while len(delays):
            self._sources.append(delays[0] + reach - delays[0].max())
            delays = delays[np.ptp(delays - delays[0], axis=1) > self.bank.delays[0]]
        self._history = np.zeros((0, len(lanes), reach), np.int8)

    def condition(self, samples, sites):
        present = super().condition(samples, sites)
        before = grown(self._history, len(present))[..., -self._reach :]
        self._history = np.concatenate([before, self._aligned], axis=2)
        return present

    def _best(self, values, members):
        windows = np.lib.stride_tricks.sliding_window_view(values, values.shape[2] - self._reach, axis=2)
        rows, sites = np.arange(len(values)), np.flatnonzero(members)
        shifted = (np.ascontiguousarray(windows[rows, :, source[sites]]) for source in self._sources)
        return np.max([self._project(aligned) for aligned in shifted], axis=0)

    def score(self, first, stop, members):
        self._members = members
        return self._best(self._history[members, :, first : stop + self._reach], members)

    def slid_scores(self, members, steps, rng):
        return self._best(self._slides.draw(members, steps + self._reach, rng), members)


def _travel_times_s(streams, folder, depth_m, speeds_m_per_s):
    """[source and phase, station], for sources under the network and a little beyond it."""
    sites = list(map(load_inventory(DATA / folder / "stations.csv").get, streams))
    positions_m = np.array(list(map(LocalMap(sites).project, sites)))
    margin_m = 0.1 * np.ptp(positions_m, axis=0).max()
    axes_m = np.linspace(positions_m.min(axis=0) - margin_m, positions_m.max(axis=0) + margin_m, 100).T
    offsets_m = np.array(list(product(*axes_m)))[:, None] - positions_m
    distances_m = np.hypot(np.linalg.norm(offsets_m, axis=2), depth_m)
    return np.concatenate([distances_m / speed for speed in speeds_m_per_s])


def _variants(scene, trial):
    """Each one's name, and what makes its scorer from a plan and a recipe. Free delays come first."""
    streams = trial.record.streams
    if scene.name in _NETWORKS:
        travel_times_s = _travel_times_s(streams, *_NETWORKS[scene.name])
        return {"free": Energy, "grid of sources": partial(GridEnergy, travel_times_s=travel_times_s)}
    sites = [Site(north, east, geographic=False) for east, north in trial.positions_m]
    layouts = {"plane waves": sites}
    if scene.tuned_on:
        layouts["every position wrong"] = sites[1:] + sites[:1]
    return {"free": Coherence} | {
        name: partial(Coherence, site_of_stream=dict(zip(streams, layout, strict=True)).get)
        for name, layout in layouts.items()
    }


def _engine(make_scorer, plan, _inventory):
    recipe = preset_of(plan.config).scorers[0]
    return CalibratedEngine(plan, [(recipe, make_scorer(plan, recipe))])


def _report(scene):
    trial, free_sizes = build(scene), None
    count = len(trial.log_sizes)
    # The signals as they are, and then resampled: the same way for each variant, so the error is paired.
    picks = np.vstack([np.arange(count), np.random.default_rng(0).integers(count, size=(200, count))])
    for name, make_scorer in _variants(scene, trial).items():
        alarms = scan(trial.record, scene.settings, partial(_engine, make_scorer))
        found, _, false_alarms = judged(trial, alarms[:, 0])
        sizes = half_size(trial.log_sizes[picks], found[picks])
        free_sizes = sizes if free_sizes is None else free_sizes
        gains = free_sizes - sizes
        gain = "" if name == "free" else f"{gains[0]:+.3f} ± {gains[1:].std():.3f}"
        print(f"| {scene.name} | {name} | {false_alarms} | {sizes[0]:+.3f} | {gain} |", flush=True)


def main():
    known = {scene.name: scene for scene in SCENES if scene.preset == "array" or scene.name in _NETWORKS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help=f"any of {', '.join(known)}")
    names = parser.parse_args().scenes or _USUAL_SCENES
    if unknown := set(names) - set(known):
        parser.error(f"no such scene: {', '.join(sorted(unknown))}")
    logging.disable(logging.WARNING)
    print("| Scene | Delays | False alarms | log10 size found half the time | Gain over free |")
    print("|---|---|---|---|---|")
    for name in names:
        _report(replace(known[name], hours=known[name].hours * (_NETWORK_SHARE if name in _NETWORKS else 1)))


if __name__ == "__main__":
    main()
