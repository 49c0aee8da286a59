"""Recall of the Rutford 2009 catalogue at six false alarms an hour, and how soon Utah's earthquakes alarm.

python -m benchmarks.catalogues
"""

import csv
import logging
from datetime import datetime

import numpy as np

from benchmarks.recordings import looped, read, scan
from benchmarks.sensitivity.trigger import grid, separate_peaks
from testbed.needs import DATA

SLID_HOURS = 3


def origins_s(folder, start, keep=lambda row: True):
    with open(DATA / folder / "catalog.csv") as file:
        times = [datetime.fromisoformat(row["time"]) for row in csv.DictReader(file) if keep(row)]
    return np.array([(time - datetime.fromisoformat(start)).total_seconds() for time in times])


def rutford():
    """An event counts if an alarm is on 0.5 to 1.5 s after its origin. False alarms are counted on slides."""
    band_hz, max_delay_s = (20, 124), 1.0
    record = read("rutford_2009_icequakes", band_hz)
    slid = looped(record, SLID_HOURS * 3600, np.random.default_rng(0))
    events_s = origins_s("rutford_2009_icequakes", "2009-01-21T04:00Z")
    settings = {"band_hz": band_hz, "max_delay_s": max_delay_s, "false_alarms_per_day": 144}
    _, onsets_s, ends_s = scan(record, settings).T
    false_alarms = len(scan(slid, settings))

    def recall(times_s):
        return ((onsets_s < times_s[:, None] + 1.5) & (ends_s > times_s[:, None] + 0.5)).any(axis=1).mean()

    def rival_recall(times_s, setting, block_s, is_on):
        edges = (np.add.outer(times_s, [0.5, 1.5 + setting.extension_s]) / block_s).astype(int)
        return np.mean([is_on[first:stop].any() for first, stop in edges])

    random_s = np.random.default_rng(0).uniform(0, record.seconds - 3, 2000)
    print(f"tremord: {len(onsets_s)} alarms, and {false_alarms / SLID_HOURS:.1f} an hour on slides")
    print(f"  recall {recall(events_s):.2f} of {len(events_s)}; of random times {recall(random_s):.2f}")
    rivals, grids = [], (grid(data, "earthquake", band_hz, max_delay_s) for data in (record, slid))
    for (setting, block_s, levels), (_, _, slid_levels) in zip(*grids, strict=True):
        peaks = separate_peaks(slid_levels[round(30 / block_s) :], round(2 / block_s))
        rivals.append((setting, block_s, levels > peaks[max(false_alarms, 6 * SLID_HOURS)]))
    best = max(rivals, key=lambda rival: rival_recall(events_s, *rival))
    print(f"best STA/LTA with as many on slides: {best[0]}")
    print(
        f"  recall {rival_recall(events_s, *best):.2f}; of random times {rival_recall(random_s, *best):.2f}"
    )


def utah():
    """From the third station's arrival: when its amplitude first passes six times the noise."""
    record = read("utah_2019_swarm", (5, 20), "??Z")
    decisions_s = scan(record, {"band_hz": (5, 20), "max_delay_s": 3})[:, 0]
    filtered, delays_s = record.band_passed((5, 20)), []
    clear_s = origins_s(
        "utah_2019_swarm", "2019-10-22T06:00Z", lambda row: float(row["magnitude"] or -9) >= 0.1
    )
    for origin_s in clear_s:
        loud = (
            6 * filtered.between(origin_s - 7, origin_s - 2).samples.std(axis=1)
            < np.abs(filtered.between(origin_s, origin_s + 20).samples).T
        )
        arrival_s = origin_s + np.sort(loud.argmax(axis=0)[loud.any(axis=0)])[2] / record.rate_hz
        delays_s.append(decisions_s[np.abs(decisions_s - arrival_s).argmin()] - arrival_s)
    print(f"Utah, M 0.1 or more: alarms {np.round(delays_s, 1)} s after, median {np.median(delays_s):.1f}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    utah()
    rutford()
