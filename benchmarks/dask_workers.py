"""A split replay on two Dask workers against one, each as a whole process.

python -m benchmarks.dask_workers [--days 6]
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.replay_day import CONFIGS, write

STATIONS = 13


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=6)
    days = parser.parse_args().days
    with TemporaryDirectory() as scratch:
        config = Path(scratch, "day.toml")
        config.write_text(CONFIGS["`earthquake`"])
        write(Path(scratch, "data"), STATIONS, 24 * days)
        command = [sys.executable, "-m", "tremord", "replay", "--config", config, Path(scratch, "data")]
        times_s = {}
        for workers in (1, 2):
            began_s = time.perf_counter()
            subprocess.run([*command, "--workers", str(workers)], check=True, capture_output=True)
            times_s[workers] = time.perf_counter() - began_s
    print(f"{days} days of {STATIONS} stations: {times_s[1]:.0f} s on one worker, {times_s[2]:.0f} s on two")
    print(f"{times_s[1] / times_s[2]:.2f} times as fast")


if __name__ == "__main__":
    main()
