"""The paper's simulation: detection delay against average run length, beside the one-shot scheme.

Each of 50 sensors steps from N(0, 1) to N(μ, 1), at its own time within 20 samples. Every method is told μ:
the one-shot scheme for its likelihood ratio, the others for a drift halfway between their two means.
"""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numba import njit
from tqdm import tqdm

from tremord.detection.paper.alignment import Aligner, Settings
from tremord.detection.paper.calibration import drift_interval

SENSORS, MAX_DELAY = 50, 20
SHIFTS = (0.1, 0.25)
RUN_LENGTHS = (300, 1000, 3000, 10_000)
TRIALS = 400
ONSET_STEPS = 2 * MAX_DELAY + 1
"""After this many steps, no shift reaches back to before a sensor's change."""

GUARDED = Settings(20, MAX_DELAY, MAX_DELAY, loudest_is_reference=True)
# Each setting is run once, and scored for every listed pull of û toward equal weights.
METHODS = {
    Settings(20, MAX_DELAY, 0): {"As printed": 0},
    GUARDED: {"With the guard": 0, "Guard, û shrunk halfway": 1},
    GUARDED._replace(window=200): {"Guard, w = 200": 0},
}


def observe(rng, behind, length, shift, changes):
    """[sensor, time], where time 0 is at column `behind`."""
    times = np.arange(-behind, length)
    return rng.standard_normal((SENSORS, len(times)), np.float32) + np.float32(shift) * (times >= changes)


def subspace_scores(settings, pulls, rng, steps, shift, changes):
    """[pull, step, 1]"""
    x = observe(rng, settings.behind, steps + settings.ahead - 1, shift, changes)
    result = Aligner(SENSORS, settings).run(x)
    aligned = x[np.arange(SENSORS), settings.behind + np.arange(steps)[:, None] + result.delays]
    weights = result.weights + np.float32(pulls)[:, None, None] / np.float32(np.sqrt(SENSORS))
    return ((weights * aligned).sum(axis=2) ** 2 / (weights**2).sum(axis=2))[..., None]


def own_samples(rng, steps, shift, changes):
    """[1, step, sensor]: the one-shot scheme runs a CUSUM on each sensor."""
    return observe(rng, 0, steps, shift, changes).T[None]


def simulate(scores, rng, noise_steps):
    """Scores on noise, and for each μ, around many changes and long after one."""
    noise = scores(rng, noise_steps, 0, 0)
    changed = {}
    for shift in SHIFTS:
        changes = rng.integers(0, MAX_DELAY + 1, (TRIALS, SENSORS, 1))
        onsets = [scores(rng, ONSET_STEPS, shift, times - times.min()) for times in changes]
        changed[shift] = np.stack(onsets, axis=1), scores(rng, noise_steps // 4, shift, -np.inf)
    return noise, changed


@njit
def advance(sums, scores, drift):
    largest = 0.0
    for lane in range(len(sums)):
        sums[lane] = max(sums[lane], 0) + scores[lane] - drift
        largest = max(largest, sums[lane])
    return largest


@njit
def run_length(noise, drift, threshold):
    sums, alarms = np.zeros(noise.shape[1]), 0
    for scores in noise:
        if advance(sums, scores, drift) >= threshold:
            alarms += 1
            sums[:] = 0
    return len(noise) / max(alarms, 1e-9)


@njit
def stopping_times(onsets, steady, drift, threshold):
    """Each trial goes on from its own onset into its own part of the steady record."""
    stops = np.zeros(len(onsets), np.int64)
    for trial, onset in enumerate(onsets):
        sums, step, entry = np.zeros(steady.shape[1]), 0, trial * len(steady) // len(onsets)
        while step < len(steady):
            scores = onset[step] if step < len(onset) else steady[(entry + step) % len(steady)]
            step += 1
            if advance(sums, scores, drift) >= threshold:
                break
        stops[trial] = step
    return stops


def mean_delays(noise, onsets, steady, look_ahead):
    """For each run length, the mean delay and its standard error."""
    drift = (noise.mean(dtype=float) + steady.mean(dtype=float)) / 2
    results = []
    for wanted in RUN_LENGTHS:
        low, high = 0.1, 1e4
        for _ in range(14):
            threshold = np.sqrt(low * high)
            low, high = (
                (threshold, high) if run_length(noise, drift, threshold) < wanted else (low, threshold)
            )
        delays = stopping_times(onsets, steady, drift, threshold) + look_ahead
        # Trials longer than their spacing in the steady record share data.
        independent = min(TRIALS, len(steady) / (delays.mean() - look_ahead))
        results.append((delays.mean(), delays.std() / np.sqrt(independent)))
    return np.array(results)


def measure(noise_steps):
    rng = np.random.default_rng(1)
    runs = [(own_samples, ["One-shot"], 0)] + [
        (partial(subspace_scores, settings, list(pulls.values())), list(pulls), settings.ahead - 1)
        for settings, pulls in METHODS.items()
    ]
    curves = {shift: {} for shift in SHIFTS}
    for scores, names, look_ahead in tqdm(runs, unit="method"):
        noise, changed = simulate(scores, rng, noise_steps)
        for shift, (onsets, steady) in changed.items():
            for row, name in enumerate(names):
                arrays = (np.ascontiguousarray(array[row]) for array in (noise, onsets, steady))
                curves[shift][name] = mean_delays(*arrays, look_ahead)
    return curves


def draw(curves, path):
    figure, panels = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    for panel, (shift, methods) in zip(panels, curves.items(), strict=True):
        for name, curve in methods.items():
            style = {"color": "black", "linestyle": "--"} if name == "One-shot" else {}
            panel.errorbar(RUN_LENGTHS, *curve.T, marker="o", markersize=4, capsize=2, label=name, **style)
        panel.set(xscale="log", yscale="log", title=f"μ = {shift}", xlabel="Average run length (samples)")
        panel.set_yticks(ticks := [50, 100, 200, 500, 1000, 2000, 5000], ticks)
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("Mean delay, look-ahead included (samples)")
    panels[1].legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise-steps", type=int, default=240_000, help="samples that set the thresholds")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/images/paper.png")
    arguments = parser.parse_args()
    curves = measure(arguments.noise_steps)
    for shift, methods in curves.items():
        print(f"\nμ = {shift}: mean delay at an average run length of {RUN_LENGTHS}")
        for name, curve in methods.items():
            print(f"{name:26}", *(f"{mean:6.0f} ±{error:<4.0f}" for mean, error in curve))
        for window in sorted({settings.window for settings in METHODS}):
            low, high = drift_interval(SENSORS * shift**2, SENSORS, window)
            print(
                f"Lemma 1 at w = {window}:", f"{low:g} < d < {high:.2f}" if low < high else "no drift works"
            )
    draw(curves, arguments.out)


if __name__ == "__main__":
    main()
