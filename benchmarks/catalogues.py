"""Recall of the Rutford 2009 catalogue at six false alarms an hour, and how soon Utah's earthquakes alarm.

python -m benchmarks.catalogues
"""

import csv
import logging
from datetime import datetime

import numpy as np

from benchmarks.recordings import looped, read, scan
from benchmarks.sensitivity.trigger import grid, separate_peaks
from tests.support.needs import DATA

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
    found = ((onsets_s < events_s[:, None] + 1.5) & (ends_s > events_s[:, None] + 0.5)).any(axis=1)
    print(
        f"tremord: recall {found.mean():.2f} of {len(events_s)}, warm-up included, in {len(onsets_s)} alarms"
    )
    print(f"  on slides: {len(scan(slid, settings)) / SLID_HOURS:.1f} false alarms an hour")
    recalls, grids = {}, (grid(data, "earthquake", band_hz, max_delay_s) for data in (record, slid))
    for (setting, block_s, levels), (_, _, slid_levels) in zip(*grids, strict=True):
        threshold = separate_peaks(slid_levels[round(30 / block_s) :], round(2 / block_s))[6 * SLID_HOURS]
        edges = (np.add.outer(events_s, [0.5, 1.5 + setting.extension_s]) / block_s).astype(int)
        recalls[setting] = np.mean([levels[first:stop].max(initial=0) > threshold for first, stop in edges])
    best = max(recalls, key=recalls.get)
    print(f"best STA/LTA: recall {recalls[best]:.2f} with {best}")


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
