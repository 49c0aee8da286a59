"""How fast recordings are indexed and decoded, in several layouts, beside `obspy.read`.

python -m benchmarks.read_day [--hours 24]
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.streams import Selection
from tremord.sources.mseed import encode
from tremord.sources.recordings import open_recordings

STATIONS, RATE_HZ, START_NS = 13, 100, 1_571_702_400 * 10**9
LAYOUTS = (("by channel", 512), ("by channel", 4096), ("multiplexed", 512), ("shuffled", 512))


def write(folder, hours, layout, record_bytes):
    rng = np.random.default_rng(0)
    channels = []
    for station in range(STATIONS):
        noise = rng.normal(0, 60, round(hours * 3600 * RATE_HZ)).astype(np.int32)
        packet = Packet(f"XX.S{station:02}..HHZ", START_NS, RATE_HZ, noise)
        channels.append(list(encode([packet], record_bytes=record_bytes)))
    if layout == "by channel":
        for station, records in enumerate(channels):
            (folder / f"{station}.mseed").write_bytes(b"".join(records))
        return
    place = np.concatenate([np.linspace(0, 1, len(records)) for records in channels])
    order = rng.permutation(len(place)) if layout == "shuffled" else np.argsort(place)
    records = [record for channel in channels for record in channel]
    (folder / "all.mseed").write_bytes(b"".join(records[index] for index in order))


def read_with_tremord(folder):
    faults = FaultLog()
    batches = open_recordings([str(folder)], Selection(["*.*.*.*"]), faults).read(None, None, faults)
    return sum(len(packet.samples) for packets, _ in batches for packet in packets)


def read_with_obspy(folder):
    import obspy

    return sum(len(trace) for trace in obspy.read(str(folder / "*"), format="MSEED"))


def measure(read, warm_up, folder):
    """CPU seconds and peak megabytes, with imports and the loading of kernels left out of the time."""
    read(warm_up)
    began_s = time.process_time()
    samples = read(folder)
    cpu_s = time.process_time() - began_s
    return samples, cpu_s, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def in_a_fresh_process(*call):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(*call).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    hours = parser.parse_args().hours
    print("| Layout | Record bytes | CPU s | Peak MB | ObsPy CPU s | ObsPy peak MB |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as warm_up:
        write(Path(warm_up), 0.01, *LAYOUTS[0])
        read_with_tremord(warm_up)
        for layout, record_bytes in LAYOUTS:
            with tempfile.TemporaryDirectory() as folder:
                write(Path(folder), hours, layout, record_bytes)
                paths = Path(warm_up), Path(folder)
                samples, cpu_s, peak_mb = in_a_fresh_process(measure, read_with_tremord, *paths)
                assert samples == STATIONS * round(hours * 3600 * RATE_HZ)
                peer = "not run | "  # ObsPy would leave every record a trace of its own
                if layout != "shuffled":
                    peer = "{1:.2f} | {2:.0f}".format(*in_a_fresh_process(measure, read_with_obspy, *paths))
                print(f"| {layout} | {record_bytes} | {cpu_s:.2f} | {peak_mb:.0f} | {peer} |", flush=True)


if __name__ == "__main__":
    main()
