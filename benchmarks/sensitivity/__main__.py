"""Gain over the best STA/LTA trigger in hindsight, and what each stage is worth.

python -m benchmarks.sensitivity [--scenes PREFIX...] [--ablation PREFIX...] [--stages NAME...] [--plot FILE]
"""

import argparse
import logging
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.recordings import scan
from benchmarks.sensitivity.ablation import ABLATIONS
from benchmarks.sensitivity.comparison import Rivals, compare, through_obspy
from benchmarks.sensitivity.scenes import SCENES, build
from tremord.detection.assembly import make_engine
from tremord.detection.presets import PRESETS


def decisions_s(scene, trial, recipes):
    return scan(trial.record, scene.settings, partial(make_engine, scorers=recipes))[:, 0]


def gain_row(scene, trial, result, rival_delays_s):
    cells = (
        scene.name,
        "tuning" if scene.tuned_on else "held out",
        f"{len(trial.starts_s)}",
        f"{result.false_alarms}",
        f"{result.gain:+.2f} ± {result.gain_error:.2f}",
        f"{np.nanmedian(result.delays_s - rival_delays_s):+.1f}" if (rival_delays_s >= 0).any() else "–",
        f"{result.rival}",
    )
    return f"| {' | '.join(cells)} |"


def plot(path, curves):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(
        -(-len(curves) // 4),
        4,
        sharey=True,
        figsize=(11, 2.3 * -(-len(curves) // 4)),
        layout="constrained",
        squeeze=False,
    )
    for panel in panels.flat[len(curves) :]:
        panel.set_axis_off()
    for panel, (scene, log_sizes, result) in zip(panels.flat, curves, strict=False):
        bins = np.array_split(np.argsort(log_sizes), 14)
        for label, found in (("tremord", result.found), ("best STA/LTA", result.rival_found)):
            panel.plot(
                [log_sizes[part].mean() for part in bins],
                [found[part].mean() for part in bins],
                ".-",
                label=label,
            )
        panel.set_title(f"{scene.name}  {result.gain:+.2f}", fontsize=10)
    panels.flat[0].legend(fontsize=8)
    figure.supxlabel("log10 amplitude against the noise", fontsize=10)
    figure.supylabel("share found", fontsize=10)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", nargs="+", default=[""])
    parser.add_argument("--ablation", nargs="+", default=[], help="Scenes in which to leave out each stage.")
    parser.add_argument("--stages", nargs="+", choices=ABLATIONS, default=ABLATIONS, help="Only these.")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Scene | Use | Signals | False alarms | Gain | Later, s | Rival |")
    print("|---" * 7 + "|")
    curves = []
    for scene in SCENES:
        if not scene.name.startswith(tuple(arguments.scenes)):
            continue
        trial = build(scene)
        recipes = PRESETS[scene.preset].scorers
        rivals = Rivals.of(scene, trial)
        times_s = decisions_s(scene, trial, recipes)
        searched = compare(trial, rivals, times_s)
        rival = (searched.rival, searched.rival_threshold, searched.false_alarms)
        obspy_found, obspy_delays_s, _ = through_obspy(scene, trial, *rival)
        result = compare(trial, rivals, times_s, obspy_found)
        print(gain_row(scene, trial, result, obspy_delays_s), flush=True)
        curves.append((scene, trial.log_sizes, result))
        for name in arguments.stages:
            presets, change = ABLATIONS[name]
            if scene.name.startswith(tuple(arguments.ablation)) and scene.preset in presets:
                times_s = decisions_s(scene, trial, change(recipes))
                change_in_gain = compare(trial, rivals, times_s).gain - searched.gain
                print(f"|   without {name} | | | | {change_in_gain:+.2f} | | |", flush=True)
    if arguments.plot:
        plot(arguments.plot, curves)


if __name__ == "__main__":
    main()
