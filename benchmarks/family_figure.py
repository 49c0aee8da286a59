"""Draws the largest family of a recording, as learned with the config that `tremord init` writes.

python -m benchmarks.family_figure [RECORDING] [--out FILE]
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import obspy
from matplotlib.figure import Figure

from testbed.needs import DATA, ROOT
from tremord.core.times import NS_PER_S
from tremord.store.families import read_families

CHANNELS = 3
SEARCH_STEPS = 3
"""An onset is good to a step or two, so each member is aligned within this many."""


def tremord(*words):
    command = [sys.executable, "-m", "tremord", *map(str, words)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def learn(folder):
    """The library, and the end messages."""
    with TemporaryDirectory() as scratch:
        config = Path(scratch, "tremord.toml")
        file = Path(scratch, "families.zip")
        waveforms = folder / "waveforms"
        config.write_text(
            tremord("init", waveforms, "--inventory", folder / "stations.csv", "--preset", "earthquake")
        )
        lines = tremord("replay", "--config", config, "--json", "--save-families", file, waveforms)
        (saved,) = read_families(file).values()
    return saved.library, [each for each in map(json.loads, lines.splitlines()) if each["state"] == "end"]


def strongest_channels(template):
    """Places in the template, one for each of the stations with the most weight."""
    merits = np.array(template.weights) * np.linalg.norm(template.waves.astype(float), axis=1)
    by_station = {}
    for place in np.argsort(-merits):
        by_station.setdefault(template.streams[place].split(".")[1], place)
    return list(by_station.values())[:CHANNELS]


def cut(trace, starts, length_s):
    """[member, sample]"""
    length = round(length_s * trace.stats.sampling_rate)
    firsts = [round((start - trace.stats.starttime) * trace.stats.sampling_rate) for start in starts]
    padded = np.pad(trace.data, (0, length))
    return np.array([padded[first : first + length] for first in firsts])


def shifts_s(traces, firsts_s, onsets, length_s, search_s):
    """One for each member, by its correlation with the largest. Shifting channels apart would align noise."""
    lags_s = np.arange(-search_s, search_s, min(trace.stats.delta for trace in traces))
    correlations = np.zeros((len(onsets), len(lags_s)))
    starts = [onset + firsts_s[0] for onset in onsets]
    largest = onsets[np.abs(cut(traces[0], starts, length_s)).max(axis=1).argmax()]
    for trace, first_s in zip(traces, firsts_s, strict=True):
        (model,) = cut(trace, [largest + first_s], length_s)
        for row, onset in zip(correlations, onsets, strict=True):
            waves = cut(trace, [onset + first_s + lag_s for lag_s in lags_s], length_s)
            row += waves @ model / np.linalg.norm(waves, axis=1) / np.linalg.norm(model)
    return lags_s[correlations.argmax(axis=1)]


def draw(folder, library, family, members):
    sampling = library.sampling
    step_s = sampling.step * sampling.period_ns / NS_PER_S
    length_s = sampling.window_steps * step_s
    recorded = obspy.read(str(folder / "waveforms" / "*")).merge(fill_value="interpolate")
    template = family.template
    places = strongest_channels(template)
    traces = obspy.Stream([recorded.select(id=template.streams[place])[0] for place in places]).detrend()
    traces.filter("bandpass", freqmin=sampling.band_hz[0], freqmax=sampling.band_hz[1])
    firsts_s = [template.first_steps[place] * step_s for place in places]
    onsets = np.array([obspy.UTCDateTime(member["onset"]) for member in members])
    onsets += shifts_s(traces, firsts_s, onsets, length_s, SEARCH_STEPS * step_s)
    figure = Figure((10, 6), layout="constrained")
    grid = figure.subplots(2, len(places), sharex="col", sharey="row", height_ratios=(1, 4), squeeze=False)
    for (top, bottom), trace, first_s in zip(grid.T, traces, firsts_s, strict=True):
        waves = cut(trace, [onset + first_s for onset in onsets], length_s)
        waves /= np.abs(waves).max(axis=1, keepdims=True)
        stack = waves.mean(axis=0)
        top.plot(first_s + np.arange(len(stack)) * trace.stats.delta, stack, color="black", linewidth=0.8)
        top.set_title(trace.id, fontsize=10)
        extent = (first_s, first_s + length_s, len(waves) + 0.5, 0.5)
        bottom.imshow(waves, cmap="RdBu", vmin=-1, vmax=1, aspect="auto", extent=extent, interpolation="none")
        bottom.set_xlabel("Seconds after the onset")
    grid[0, 0].set_ylabel("Stack")
    grid[1, 0].set_ylabel("Member, in order of time")
    figure.suptitle(f"Family {family.id}: {len(members)} alarms")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", nargs="?", default="utah_2019_swarm")
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images" / "family.png")
    arguments = parser.parse_args()
    folder = DATA / arguments.recording
    library, ends = learn(folder)
    family = max(library.families, key=lambda each: each.members)
    members = [end for end in ends if end.get("family") == family.id]
    draw(folder, library, family, members).savefig(arguments.out, dpi=90)
    borrowed = sum("reference" in end.get("location", {}) for end in ends)
    print(f"{len(ends)} alarms, {borrowed} located by their family; {len(library.families)} families")


if __name__ == "__main__":
    main()
