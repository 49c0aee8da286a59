"""Many channels in one-second packets over real sockets, with the daemon held to one core (Linux).

    python -m benchmarks.live [--detectors 100] [--seconds 120] [--history 300] [--locate]

Each detector has 20 channels at 100 Hz, which send at their own moments within the second, and an earthquake
every 40 s. Latency runs from handing the deciding packet to the server until a subscriber has the message.
ObsPy's SeedLink client then reads the same packets on the same core, with an STA/LTA on each.
"""

import argparse
import gc
import os
import re
import string
import sys
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from testbed.daemon import Daemon, write_config
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.processes import Process
from testbed.scene import START_NS, FeedServer, seconds_in
from tremord.core.times import NS_PER_S
from tremord.playback.record_buffer import Record
from tremord.simulation import Simulator, earthquakes
from tremord.sources.mseed import encode

CHANNELS = 20
EARTHQUAKE_EVERY_S = 40
SLOTS = 200
"""Moments within a second at which packets are sent."""
HISTORY_STEP_S = 30
PEER_S = 20
CORES = sorted(os.sched_getaffinity(0))


def networks(count, history_s):
    codes = [first + second for first in string.ascii_uppercase for second in string.ascii_uppercase]
    simulators = {}
    for number, code in enumerate(codes[:count]):
        first_ns = START_NS + round((history_s + 2 + number * EARTHQUAKE_EVERY_S / count) * NS_PER_S)
        series = earthquakes(first_ns, EARTHQUAKE_EVERY_S, number)
        simulators[code] = Simulator(START_NS, series, stations=CHANNELS, network=code, seed=number)
    return simulators


def records(simulators, duration_s, record_bytes=512):
    packets = [packet for simulator in simulators.values() for packet in simulator.read(duration_s)]
    return [Record.parse(data) for data in encode(packets, record_bytes=record_bytes)]


def play(feed, seconds):
    """Returns when each network's last packet of each second was sent."""
    streams = sorted({record.stream for record in seconds[0]})
    slot_of = dict(zip(streams, np.random.default_rng(0).integers(SLOTS, size=len(streams)), strict=True))
    schedule = defaultdict(list)
    for second, batch in enumerate(seconds):
        for record in batch:
            schedule[second, int(slot_of[record.stream])].append(record)
    gc.freeze()  # A pause of the server or the subscriber would be charged to the daemon.
    sent_s, began_s = {}, time.time()
    for (second, slot), batch in sorted(schedule.items()):
        time.sleep(max(began_s + second + slot / SLOTS - time.time(), 0))
        now_s = time.time()
        feed.append(batch)
        for record in batch:
            sent_s[record.stream[:2], second] = now_s
    return sent_s


@contextmanager
def on_its_own_core():
    """A process started inside gets the first core; this one and its other children keep the rest."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {CORES[0]})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def cpu_s(process):
    return sum(psutil.Process(process.popen.pid).cpu_times()[:2])


def peak_mb(process):
    status = Path(f"/proc/{process.popen.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def measure_daemon(folder, simulators, options):
    """Returns the live packets and the CPU time that each took."""
    detectors = [{"name": code, "streams": [f"{code}.*..HHZ"]} for code in simulators]
    header, *_ = next(iter(simulators.values())).inventory_csv().splitlines()
    rows = [row for simulator in simulators.values() for row in simulator.inventory_csv().splitlines()[1:]]
    (folder / "stations.csv").write_text("\n".join([header, *rows]))
    with FeedServer(50_000) as feed, Mosquitto(folder) as broker, Subscriber(broker) as subscriber:
        keys = {"inventory": "stations.csv"} if options.locate else {}
        sections = {"seedlink": [feed.settings], "mqtt": broker.settings, "detector": detectors}
        with on_its_own_core():
            daemon = Daemon(write_config(folder / "tremord.toml", **keys, **sections))
        with daemon:

            def has_scanned(data_s):
                time.sleep(1)
                lags_s = re.findall(
                    r"^tremord_detector_lag_seconds\S* (\S+)", daemon.get("/metrics")[1], re.M
                )
                if len(lags_s) < len(detectors):
                    return False
                return time.time() - max(map(float, lags_s)) > START_NS / NS_PER_S + data_s

            for played_s in range(0, options.history, HISTORY_STEP_S):
                feed.append(records(simulators, HISTORY_STEP_S, 4096))
                if played_s and played_s % 300 == 0:
                    daemon.wait_for(lambda played_s=played_s: has_scanned(played_s), "the history", 600)
            seconds = [records(simulators, 1) for _ in range(options.seconds)]
            daemon.wait_for(lambda: has_scanned(options.history - 2), "the history", 600)
            checkpoints = folder / "state" / "checkpoints"
            began_s, began_cpu_s = time.time(), cpu_s(daemon)
            with Process(sys.executable, "-c", SCRAPER, daemon.url):
                sent_s = play(feed, seconds)
            used_s, took_s = cpu_s(daemon) - began_cpu_s, time.time() - began_s
            written = [path.stat() for path in checkpoints.glob("*.zip") if path.stat().st_mtime > began_s]
            time.sleep(1)
            memory_mb = peak_mb(daemon)
            if "Traceback" in daemon.log:
                sys.exit(daemon.log)

    latencies_ms = defaultdict(list)
    for topic, alarm, arrived_s in subscriber.received:
        if "/alarms/" in topic and (second := int(seconds_in(alarm["time"])) - options.history) >= 0:
            latencies_ms[alarm["state"]].append(1000 * (arrived_s - sent_s[alarm["detector"], second]))
    packets = sum(map(len, seconds))
    print(f"tremord: {packets / options.seconds:.0f} packets a second in {len(detectors)} detectors")
    print(
        f"  {used_s / took_s:.0%} of one core, {1e6 * used_s / packets:.0f} µs a packet, {memory_mb:.0f} MB"
    )
    megabytes = sum(stat.st_size for stat in written) / 1e6
    print(f"  meanwhile {len(written)} checkpoints ({megabytes:.0f} MB), and a scrape every 15 s")
    for state, values in latencies_ms.items():
        median, p99, longest = np.percentile(values, [50, 99, 100])
        print(f"  {len(values)} {state}s: median {median:.0f} ms, p99 {p99:.0f} ms, longest {longest:.0f} ms")
    return seconds, used_s / packets


SCRAPER = """
import sys, time, urllib.request
while True:
    time.sleep(15)
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(sys.argv[1] + "/metrics").read()
"""
PEER = """
import sys, time
import numpy as np
from obspy.clients.seedlink.client.seedlinkconnection import SeedLinkConnection
from obspy.signal.trigger import recursive_sta_lta
connection = SeedLinkConnection(timeout=60)
connection.set_sl_address(sys.argv[1])
connection.add_stream("*", "*", "HHZ", -1, None)
tails, count = {}, 0
print("ready", flush=True)
while True:
    trace = connection.collect().get_trace()
    tail = tails[trace.id] = np.concatenate([tails.get(trace.id, []), trace.data])[-1100:]
    triggered = recursive_sta_lta(tail - tail.mean(), 50, 1000)[-100:].max() > 4
    if count % 100 == 0:
        print(count, time.process_time(), flush=True)
    count += 1
"""


def measure_peer(seconds):
    with FeedServer() as feed:
        with on_its_own_core():
            peer = Process(sys.executable, "-c", PEER, feed.settings["address"])
        with peer:
            peer.wait_for(lambda: peer.output, "ObsPy to start")
            time.sleep(2)
            play(feed, seconds)
            first, *_, last = (np.array(line.split(), float) for line in peer.output.splitlines()[1:])
    packets, used_s = last - first
    print(f"ObsPy: read {packets / sum(map(len, seconds)):.0%} of the packets in time")
    print(f"  {1e6 * used_s / packets:.0f} µs a packet, without band-pass, coincidence or publishing")
    return used_s / packets


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--detectors", type=int, default=100)
    parser.add_argument("--seconds", type=int, default=120, help="of live data")
    parser.add_argument("--history", type=int, default=300, help="seconds that are backfilled first")
    parser.add_argument("--locate", action="store_true", help="give the daemon coordinates")
    options = parser.parse_args()
    options.history -= options.history % HISTORY_STEP_S
    os.sched_setaffinity(0, CORES[1:] or CORES)
    with TemporaryDirectory() as folder:
        seconds, ours_s = measure_daemon(Path(folder), networks(options.detectors, options.history), options)
    print(f"ObsPy's CPU time over tremord's: {measure_peer(seconds[:PEER_S]) / ours_s:.1f}")


if __name__ == "__main__":
    main()
