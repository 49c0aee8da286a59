"""`tremord replay` beside ObsPy's read, band-pass and coincidence trigger, each as a whole process (Linux).

    python -m benchmarks.replay_day [--sizes 13x24 13x2.4 130x2.4 ...] [--keep FOLDER]

A size is stations by hours, at 100 Hz. Both are held to one core.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tremord.core.times import NS_PER_S
from tremord.simulation import Simulator, earthquakes
from tremord.sources.mseed import encode

START_NS = 1_577_836_800 * NS_PER_S
DETECTOR = '[[detector]]\nname = "day"\nstreams = ["XX.*.*.HHZ"]\n'
CONFIGS = {
    "`earthquake`": DETECTOR + "band_hz = [5, 20]\nmax_delay_s = 3\n",
    "`families = false`": DETECTOR + "band_hz = [5, 20]\nmax_delay_s = 3\nfamilies = false\n",
    "`tremor`": DETECTOR + 'preset = "tremor"\n',
}
PEER = """
import sys, obspy
from obspy.signal.trigger import coincidence_trigger
stream = obspy.read(sys.argv[1] + "/*", format="MSEED").filter("bandpass", freqmin=5, freqmax=20)
print(len(coincidence_trigger("recstalta", 3.5, 1, stream, 3, sta=0.5, lta=10)))
"""
WRITE = "import sys; from benchmarks.replay_day import write; write(*sys.argv[1:])"


def write(folder, stations, hours):
    Path(folder).mkdir(parents=True)
    quakes = earthquakes(START_NS + 600 * NS_PER_S, 1800)
    simulator = Simulator(START_NS, quakes, stations=int(stations))
    for _ in range(round(float(hours) * 5)):
        for packet in simulator.read(720):
            with open(Path(folder) / f"{packet.stream}.mseed", "ab") as file:
                file.writelines(encode([packet], record_bytes=4096))


def measure(*command):
    """The best of three: seconds on the clock, and peak megabytes."""
    core, runs = max(os.sched_getaffinity(0)), []
    for _ in range(3):
        began_s = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, command)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, {core}),
        )
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, command
        runs.append((time.perf_counter() - began_s, usage.ru_maxrss / 1024))
    return min(runs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["13x2.4", "13x24", "130x2.4"])
    parser.add_argument("--keep", type=Path, help="Keep the recordings here for the next run.")
    arguments = parser.parse_args()
    print("| Stations | Hours | Detector | tremord s | MB | ObsPy s | MB | Ratio |\n" + "|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch) / "day.toml"
        for size in arguments.sizes:
            folder, (stations, hours) = (arguments.keep or Path(scratch)) / size, size.split("x")
            if not folder.exists():
                # In a process of its own, since a child's peak memory starts from its parent's.
                subprocess.run([sys.executable, "-c", WRITE, folder, stations, hours], check=True)
            peer_s, peer_mb = measure("-c", PEER, folder)
            for name, text in CONFIGS.items():
                config.write_text(text)
                ours_s, ours_mb = measure("-m", "tremord", "replay", "--config", config, "--json", folder)
                figures = (
                    f"{ours_s:.1f} | {ours_mb:.0f} | {peer_s:.1f} | {peer_mb:.0f} | {ours_s / peer_s:.2f}"
                )
                print(f"| {stations} | {hours} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
