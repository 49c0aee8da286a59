"""Does limiting an array's delays to those of plane waves find weaker signals than free delays do?

python -m benchmarks.sensitivity.geometry [SCENE ...]
"""

import argparse
import logging
from functools import partial

import numpy as np

from benchmarks.recordings import scan
from benchmarks.sensitivity.comparison import half_size, judged
from benchmarks.sensitivity.scenes import SCENES, build
from tremord.detection.assembly import make_engine

_USUAL_SCENES = ("array/brp", "array/wghs", "array/adak")


def _layouts(trial):
    """What the detector is told of the sensors' positions. Free delays come first."""
    sites = list(trial.sites.values())
    moved_on = dict(zip(trial.sites, sites[1:] + sites[:1], strict=True))
    return {"free": None, "plane waves": trial.sites, "every position wrong": moved_on}


def _engine(sites, plan, _inventory):
    return make_engine(plan, sites)


def _report(scene):
    trial, free_sizes = build(scene), None
    count = len(trial.log_sizes)
    # The signals as they are, and then resampled: the same way for each variant, so the error is paired.
    picks = np.vstack([np.arange(count), np.random.default_rng(0).integers(count, size=(200, count))])
    for name, sites in _layouts(trial).items():
        alarms = scan(trial.record, scene.settings, partial(_engine, sites))
        found, _, false_alarms = judged(trial, alarms[:, 0])
        sizes = half_size(trial.log_sizes[picks], found[picks])
        free_sizes = sizes if free_sizes is None else free_sizes
        gains = free_sizes - sizes
        gain = "" if name == "free" else f"{gains[0]:+.3f} ± {gains[1:].std():.3f}"
        print(f"| {scene.name} | {name} | {false_alarms} | {sizes[0]:+.3f} | {gain} |", flush=True)


def main():
    known = {scene.name: scene for scene in SCENES if scene.preset == "array"}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help=f"any of {', '.join(known)}")
    names = parser.parse_args().scenes or _USUAL_SCENES
    if unknown := set(names) - set(known):
        parser.error(f"no such scene: {', '.join(sorted(unknown))}")
    logging.disable(logging.WARNING)
    print("| Scene | Delays | False alarms | log10 size found half the time | Gain over free |")
    print("|---|---|---|---|---|")
    for name in names:
        _report(known[name])


if __name__ == "__main__":
    main()
