"""The confusion table of `kind`, on the public recordings and on added signals.

python -m benchmarks.kinds [--seed 1] [WORD ...]    (only the rows whose title has one of the words)

Every alarm comes from the detector itself. The true kinds are model-labelled: catalogues give only times.
"""

import argparse
import logging
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
from scipy import ndimage, signal

from testbed import location_scenes
from testbed.location_runs import SETTINGS, config_of, end_reports, real_scene
from testbed.location_scenes import START_NS, Scene, Source
from testbed.needs import DATA
from testbed.networks import recorded
from tremord.analysis.chain import AnalysisChain
from tremord.core.kinds import Kind
from tremord.core.times import NS_PER_S, to_ns
from tremord.stations.inventory import load_inventory

COLUMNS = (*get_args(Kind), "no alarm")
SIMULATED_NETWORKS = 5
PATH_S = 10
"""How long the coda of an added tremor's path lasts."""


def ends_of(scene):
    chain = AnalysisChain(config_of(scene), scene.inventory)
    return [chain.analyse(report).alarm for report in end_reports(scene)]


def tally(scene, before_s, after_s, *, only_nearest=True):
    """The kinds of the alarms that begin near each source."""
    ends = ends_of(scene)
    onsets_s = np.array([(to_ns(end.onset) - START_NS) / NS_PER_S for end in ends])
    kinds = Counter()
    for source in scene.sources:
        lags_s = onsets_s - source.arrival_s
        near = sorted(
            np.flatnonzero((lags_s > -before_s) & (lags_s < after_s)), key=lambda at: abs(lags_s[at])
        )
        kinds.update([ends[at].kind for at in near[: 1 if only_nearest else None]] or ["no alarm"])
    return kinds


def catalogued(name, before_s, after_s, _rng):
    return tally(real_scene(DATA / name), before_s, after_s)


def every_alarm(name, _rng):
    """For a recording that holds one kind of signal only."""
    return Counter(end.kind for end in ends_of(real_scene(DATA / name))) or Counter(["no alarm"])


def simulated(make, rng):
    return sum((tally(make(rng, 4), 8, 8) for _ in range(SIMULATED_NETWORKS)), Counter())


def pulses(rng):
    """Each reaches all stations in one instant, through an anti-alias filter, as lightning does."""
    packets = recorded("utah_2019_quiet", to_s=2100)
    pulse = signal.firwin(41, 0.8)
    times_s = range(400, 2100, 100)
    for packet in packets:
        noise = np.diff(packet.samples).std()
        for time_s in times_s:
            first = round(time_s * packet.rate_hz)
            size = noise * rng.choice([-1, 1]) * rng.uniform(15, 60)
            packet.samples[first : first + len(pulse)] += size * pulse / pulse.max()
    inventory = load_inventory(DATA / "utah_2019_quiet" / "stations.csv")
    return tally(Scene(packets, inventory, list(map(Source, times_s)), SETTINGS["utah_2019_quiet"]), 8, 8)


def swells(rng, *, has_one_source):
    """Every four hours of a real day, one at 3 to 8 times the noise: one source, or each station's gusts."""
    band_hz = (1.5, 8)
    length_s = 3600
    times_s = range(14_400, 80_000, 14_400)
    packets = [
        replace(packet, rate_hz=packet.rate_hz / 4, samples=signal.decimate(packet.samples, 4))
        for packet in recorded("fournaise_2010_day")
    ]
    rate_hz = packets[0].rate_hz
    count = round(length_s * rate_hz)
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    levels = [np.median(np.abs(signal.sosfilt(sections, packet.samples))) / 0.6745 for packet in packets]
    coda = np.exp(-np.linspace(0, 5, round(PATH_S * rate_hz)))
    for time_s in times_s:
        envelope = rng.uniform(3, 8) * signal.windows.tukey(count, 0.5)
        source = rng.standard_normal(count)
        for packet, level in zip(packets, levels, strict=True):
            gusts = 1
            if not has_one_source:
                source = rng.standard_normal(count)
                gusts = ndimage.gaussian_filter1d(rng.standard_normal(count), 15 * rate_hz)
                gusts = np.exp(0.5 * gusts / gusts.std())
            path = coda * rng.standard_normal(len(coda))
            wave = signal.sosfilt(sections, signal.oaconvolve(source, path, "same"))
            first = round(time_s * rate_hz)
            packet.samples[first : first + count] += level * envelope * gusts * wave / wave.std()
    scene = Scene(packets, None, list(map(Source, times_s)), {"preset": "tremor", "band_hz": band_hz})
    return tally(scene, 300, length_s, only_nearest=False)


ROWS = (
    ("Utah, catalogued", "earthquake", partial(catalogued, "utah_2019_swarm", 1, 6)),
    ("St Helens, catalogued", "earthquake", partial(catalogued, "st_helens_2004_swarm", 2, 5)),
    ("Mesetas, catalogued", "earthquake", partial(catalogued, "mesetas_2019_aftershocks", 5, 50)),
    ("Rutford icequakes, catalogued", "earthquake", partial(catalogued, "rutford_2009_icequakes", 0.5, 1.5)),
    ("Kīlauea", "tremor", partial(every_alarm, "kilauea_2018_tremor")),
    (
        "Cascadia's envelopes on simulated noise",
        "tremor",
        partial(every_alarm, "cascadia_2020_tremor_envelopes"),
    ),
    ("BRP infrasound", "tremor, unknown", partial(every_alarm, "brp_2012_infrasound")),
    ("Simulated local earthquakes", "earthquake", partial(simulated, location_scenes.earthquakes)),
    ("Simulated steep waves at 5 to 20 Hz", "distant", partial(simulated, location_scenes.teleseisms)),
    ("Pulses added to Utah's noise", "glitch", pulses),
    ("One source added to Fournaise's day", "tremor", partial(swells, has_one_source=True)),
    ("Gusts added to Fournaise's day", "rise", partial(swells, has_one_source=False)),
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Signals | Model label |", " | ".join(COLUMNS), "|")
    print("|---" * (2 + len(COLUMNS)) + "|")
    for title, label, measure in ROWS:
        if not options.words or any(word in title for word in options.words):
            kinds = measure(np.random.default_rng(options.seed))
            print(
                f"| {title} | {label} |",
                " | ".join(str(kinds[each] or "") for each in COLUMNS),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    main()
