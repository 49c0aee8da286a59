"""Gain over rivals that are tuned in hindsight, and what each stage is worth.

Every preset meets an STA/LTA trigger. `tremor` also meets RSAM, and `array` a beamforming F-detector.

python -m benchmarks.sensitivity [--scenes PREFIX...] [--ablation PREFIX...] [--stages NAME...] [--plot FILE]
"""

import argparse
import logging
from pathlib import Path

import numpy as np

from benchmarks.recordings import scan
from benchmarks.sensitivity import beamformer, rsam, trigger
from benchmarks.sensitivity.ablation import ABLATIONS
from benchmarks.sensitivity.comparison import Rivals, compare, through_obspy
from benchmarks.sensitivity.scenes import SCENES, WAVE_M_PER_S, build
from tremord.detection.assembly import make_engine
from tremord.detection.presets import PRESETS

COLUMNS = (
    "Scene",
    "Real noise, s",
    "Looped to, h",
    "Signals",
    "Distinct waveforms",
    "Rival",
    "False alarms",
    "Gain",
    "Later, s",
    "Rival's best setting",
)


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def decisions_s(scene, trial, recipes, sites=None):
    return scan(trial.record, scene.settings, lambda plan, _: make_engine(plan, sites, scorers=recipes))[:, 0]


def basis(scene, trial):
    """What a scene's figures rest on. Their standard errors do not cover other noise or other waveforms."""
    signals = len(trial.starts_s)
    waveforms = f"{scene.real_events} real" if scene.real_events else f"{signals} made"
    return scene.name, f"{trial.noise_s:.0f}", scene.hours, signals, waveforms


def outcome(rival_name, result, later_s="–"):
    gain = f"{result.gain:+.2f} ± {result.gain_error:.2f}"
    return rival_name, result.false_alarms, gain, later_s, result.rival


def against_own_rival(scene, trial, times_s):
    """The name of what a preset's users have besides STA/LTA, and the result against it; or nothing."""
    if scene.preset == "tremor":
        rivals = Rivals.of(scene, trial, rsam.grid(trial.record, scene.band_hz))
        return {"RSAM": compare(trial, rivals, times_s)}
    if scene.preset == "array":
        grid = beamformer.grid(trial.record, scene.band_hz, trial.positions_m, WAVE_M_PER_S)
        # A beamformer needs the sensors' positions, so for this comparison tremord is told them too.
        times_s = decisions_s(scene, trial, PRESETS[scene.preset].scorers, trial.sites)
        return {"F-detector": compare(trial, Rivals.of(scene, trial, grid), times_s)}
    return {}


def report(scene, stages):
    """Prints the scene's rows. Returns the signals' sizes, and the result against each rival by its name."""
    trial = build(scene)
    recipes = PRESETS[scene.preset].scorers
    rivals = Rivals.of(
        scene, trial, trigger.grid(trial.record, scene.preset, scene.band_hz, scene.max_delay_s)
    )
    times_s = decisions_s(scene, trial, recipes)
    searched = compare(trial, rivals, times_s)
    rival = (searched.rival, searched.rival_threshold, searched.false_alarms)
    obspy_found, obspy_delays_s, _ = through_obspy(scene, trial, *rival)
    result = compare(trial, rivals, times_s, obspy_found)
    later_s = f"{np.nanmedian(result.delays_s - obspy_delays_s):+.1f}" if obspy_found.any() else "–"
    print_row(*basis(scene, trial), *outcome("STA/LTA", result, later_s))
    others = against_own_rival(scene, trial, times_s)
    for name, other in others.items():
        print_row(*basis(scene, trial), *outcome(name, other))
    for name in stages:
        presets, change = ABLATIONS[name]
        if scene.preset in presets:
            without = compare(trial, rivals, decisions_s(scene, trial, change(recipes)))
            change_in_gain = f"{without.gain - searched.gain:+.2f}"
            print_row(f"  without {name}", *[""] * 4, "STA/LTA", without.false_alarms, change_in_gain, "", "")
    return trial.log_sizes, {"STA/LTA": result} | others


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
    for panel, (scene, log_sizes, results) in zip(panels.flat, curves, strict=False):
        bins = np.array_split(np.argsort(log_sizes), 14)
        founds = {"tremord": results["STA/LTA"].found}
        founds |= {f"best {name}": result.rival_found for name, result in results.items()}
        for label, found in founds.items():
            panel.plot(
                [log_sizes[part].mean() for part in bins],
                [found[part].mean() for part in bins],
                ".-",
                label=label,
            )
        panel.set_title(scene.name, fontsize=10)
        panel.legend(fontsize=7)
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
    print_row(*COLUMNS)
    print("|---" * len(COLUMNS) + "|")
    curves = []
    for scene in SCENES:
        if scene.name.startswith(tuple(arguments.scenes)):
            stages = arguments.stages if scene.name.startswith(tuple(arguments.ablation)) else ()
            curves.append((scene, *report(scene, stages)))
    if arguments.plot:
        plot(arguments.plot, curves)


if __name__ == "__main__":
    main()
