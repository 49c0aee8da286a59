"""The factors behind the page's "Could find": the peak that is found nine times in ten, over the noise.

    python -m benchmarks.sensitivity.could_find

Each scene's signals are scaled to one peak on all stations, against the second quietest station's RMS.
tremord runs at its default false-alarm rate, and without families.
"""

import logging
from dataclasses import replace

import numpy as np

from benchmarks.recordings import Record, scan
from benchmarks.sensitivity.ablation import ABLATIONS
from benchmarks.sensitivity.comparison import judged, size_found
from benchmarks.sensitivity.scenes import SCENES, build, noise_levels
from tremord.detection.assembly import make_engine
from tremord.detection.presets import PRESETS

SIGNALS = 200
LOG_SIZES = (np.log10(0.5), np.log10(64))


def with_equal_peaks(scene):
    def signals(_, noise, rng):
        draw = scene.signals(scene, noise, rng)
        level = np.sort(noise_levels(noise, scene.band_hz))[1]

        def scaled():
            wave = draw()
            in_band = Record(noise.streams, noise.rate_hz, wave).band_passed(scene.band_hz).samples
            peaks = np.abs(in_band).max(axis=1, keepdims=True)
            return level * wave / np.where(peaks > 0, peaks, np.inf)

        return scaled

    return replace(scene, signals=signals, hours=(SIGNALS + 7) * scene.every_s / 3600, log_sizes=LOG_SIZES)


def factor(scene):
    """Also returns the number of stations."""
    trial = build(with_equal_peaks(scene))
    _, without_families = ABLATIONS["families"]
    recipes = without_families(PRESETS[scene.preset].scorers)
    settings = scene.settings | {"false_alarms_per_day": 1}
    times_s = scan(trial.record, settings, lambda plan, _: make_engine(plan, None, scorers=recipes))[:, 0]
    found, _, _ = judged(trial, times_s)
    return 10 ** size_found(trial.log_sizes, found, share=0.9)[0], len(trial.record.streams)


def main():
    logging.disable(logging.WARNING)
    print("| Preset | Median | Each scene, with its number of stations |\n|---|---|---|")
    for preset in dict.fromkeys(scene.preset for scene in SCENES):
        # The scene of three components has the same noise as another.
        scenes = [scene for scene in SCENES if scene.preset == preset and not scene.name.endswith("_3c")]
        results = sorted((*factor(scene), scene.name) for scene in scenes)
        each = "; ".join(f"{name} ({stations}) {value:.2g}" for value, stations, name in results)
        print(f"| {preset} | {np.median([value for value, _, _ in results]):.2g} | {each} |", flush=True)


if __name__ == "__main__":
    main()
