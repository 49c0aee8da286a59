"""How far a replay in pieces differs from a single pass, and what the pieces cost.

python -m benchmarks.split_replay [--hours 48] [--piece-hours 6]

The simulated archive has an earthquake every five minutes, with sizes spread around the detection limit, and
an hour of tremor across the second seam. The aftershock sequence is real, and is used if it is there.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from testbed.archives import ends, overlap, write_archive
from testbed.daemon import write_config
from testbed.needs import DATA
from testbed.scene import START_NS, seconds_in
from tremord.core.times import NS_PER_S
from tremord.simulation import earthquakes

AFTERMATH_S = 6 * 3600
COLUMNS = (
    "Lead-in",
    "Alarms",
    "Same id",
    "Same event, other id",
    "Only in one pass",
    "Only in pieces",
    "Doubled",
    "Strongest unmatched",
    "The same, away from the tremor",
    "Threshold ratio, 5–95%",
    "Wall time",
)


def run(*arguments):
    began_s = time.perf_counter()
    command = [sys.executable, "-m", "tremord", "replay", "--json", *map(str, arguments)]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return ends(map(json.loads, output.splitlines())), time.perf_counter() - began_s


def strongest(alarms):
    return f"{max(alarm['peak'] / alarm['threshold'] for alarm in alarms):.1f}×" if alarms else "–"


def differences(single, pieced, tremors_s):
    twins = [[other for other in pieced if overlap(one, other)] for one in single]
    pairs = [(one, others[0]) for one, others in zip(single, twins, strict=True) if others]
    lost = [one for one, others in zip(single, twins, strict=True) if not others]
    new = [other for other in pieced if not any(overlap(one, other) for one in single)]
    same = sum(one["id"] == other["id"] for one, other in pairs)
    doubled = sum(overlap(one, other) for index, one in enumerate(pieced) for other in pieced[:index])
    away = [
        alarm
        for alarm in lost + new
        if not any(
            start_s <= seconds_in(alarm["onset"]) < end_s + AFTERMATH_S for start_s, end_s in tremors_s
        )
    ]
    low, high = np.percentile([other["threshold"] / one["threshold"] for one, other in pairs], [5, 95])
    counts = (len(pieced), same, len(pairs) - same, len(lost), len(new), doubled)
    return *counts, strongest(lost + new), strongest(away), f"{low:.2f}–{high:.2f}"


def compare(title, folder, detector, scratch, piece_hours, lead_ins_hours, workers, tremors_s=()):
    arguments = ("--config", write_config(scratch / "tremord.toml", detector=[detector]), folder)
    single, single_s = run(*arguments)
    print(f"\n{title}, pieces of {piece_hours:g} h. One pass: {len(single)} alarms in {single_s:.1f} s.\n")
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for hours in lead_ins_hours:
        splitting = ("--workers", workers, "--piece-hours", piece_hours, "--lead-in-hours", hours)
        pieced, pieced_s = run(*splitting, *arguments)
        cells = (f"{hours:g} h", *differences(single, pieced, tremors_s), f"{pieced_s:.1f} s")
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=int, default=48)
    parser.add_argument("--piece-hours", type=float, default=6)
    parser.add_argument("--lead-in-hours", type=float, nargs="+", default=[0, 1, 3, 6])
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()

    random = np.random.default_rng(0)
    series = (
        replace(earthquake, size=float(np.exp(random.uniform(np.log(0.3), np.log(6)))))
        for earthquake in earthquakes(START_NS + 599 * NS_PER_S, 300)
    )
    seam_s = 2 * 3600 * options.piece_hours
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        tremors_s = [(seam_s - 1800, seam_s + 1800)]
        write_archive(scratch / "data", 3600 * options.hours, series, tremors_s=tremors_s, stations=8)
        detector = {"name": "simulated", "streams": ["*.*.*.*"]}
        title = f"{options.hours} simulated hours"
        compare(
            title,
            scratch / "data",
            detector,
            scratch,
            options.piece_hours,
            options.lead_in_hours,
            options.workers,
            tremors_s,
        )
        if (real := DATA / "mesetas_2019_aftershocks").is_dir():
            detector = {"name": "mesetas", "streams": ["*.*.*.??Z"], "band_hz": [2, 12], "max_delay_s": 30}
            compare("3 hours of aftershocks", real, detector, scratch, 0.5, [0, 1], options.workers)


if __name__ == "__main__":
    main()
