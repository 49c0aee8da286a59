"""Every public recording as a new user would try it: `init`, then `replay` with that config unedited.

python -m benchmarks.as_recorded [--out FOLDER] [PREFIX ...]

FOLDER keeps each config, plot and report.
"""

import argparse
import json
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed.needs import DATA

COLUMNS = ("Recording", "Preset", "Alarms", "Families", "Catalogued events found", "By chance")


def tremord(*arguments):
    command = [sys.executable, "-m", "tremord", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def rows(recording, out):
    config = out / f"{recording.name}.toml"
    config.write_text(tremord("init", recording).stdout)
    catalogue = recording / "catalog.csv"
    options = ["--config", config, "--json", "--plot", config.with_suffix(".png")]
    options += ["--catalog", catalogue] if catalogue.exists() else []
    replay = tremord("replay", *options, recording / "waveforms")
    config.with_suffix(".txt").write_text(replay.stderr + replay.stdout)
    if replay.returncode:
        yield recording.name, "", replay.stderr.splitlines()[-1], "", "", ""
        return
    ends = [alarm for alarm in map(json.loads, replay.stdout.splitlines()) if alarm["state"] == "end"]
    # The first detector is the one for short events, which is what the catalogues list.
    matches = re.search(r"Found +(\d+ of \d+).*?By chance +([\d.]+)", replay.stderr, re.DOTALL)
    scores = matches.groups() if matches else ("", "")
    for detector in tomllib.loads(config.read_text())["detector"]:
        families = Counter(alarm.get("family") for alarm in ends if alarm["detector"] == detector["name"])
        named = len(families.keys() - {None})
        yield recording.name, detector["preset"], families.total(), named or "", *scores
        scores = ("", "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", default=[""])
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |\n" + "|---" * len(COLUMNS) + "|")
    with TemporaryDirectory() as scratch:
        out = options.out or Path(scratch)
        out.mkdir(exist_ok=True)
        for waveforms in sorted(DATA.glob("*/waveforms")):
            if waveforms.parent.name.startswith(tuple(options.prefixes)):
                for row in rows(waveforms.parent, out):
                    print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    main()
