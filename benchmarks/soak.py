"""Simulated days through the daemon, as fast as it takes them: does memory stay flat, and do sums stay true?

    python -m benchmarks.soak [--days 30]

For drift, the last checkpoint and a detector that has seen only the last day score the same new hour.
"""

import argparse
import logging
import time
from collections import deque
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from testbed.daemon import Daemon, write_config
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.scene import START_NS, FeedServer, seconds_in
from tremord.config.models import DetectorConfig
from tremord.core.times import NS_PER_S
from tremord.pipeline import Pipeline
from tremord.playback.record_buffer import Record
from tremord.simulation import Simulator, earthquakes
from tremord.sources.mseed import encode
from tremord.store.checkpoints import CheckpointFiles

HOUR_S = 3600
FIRST_EARTHQUAKE_S, EARTHQUAKE_EVERY_S = 1800, 2 * HOUR_S
STREAMS = {"streams": ["XX.*..HHZ"]}
DETECTORS = [
    {"name": "earthquake", "max_delay_s": 2, **STREAMS},
    # With nothing learned at the warm-up, a fresh start has to give the very same increments.
    {"name": "paper", "preset": "paper", "window_s": 2, "drift": 3, "threshold": 2000, **STREAMS},
]


def play(folder, simulator, days):
    """Returns the resident memory at each hour, the alarms, and the last day's packets."""
    (folder / "stations.csv").write_text(simulator.inventory_csv())
    resident_mb, last_day = [], deque(maxlen=24)
    with (
        FeedServer(2000) as feed,
        Mosquitto(folder) as broker,
        Subscriber(broker, "+/alarms/#") as subscriber,
    ):
        sections = {"seedlink": [feed.settings], "mqtt": broker.settings, "detector": DETECTORS}
        with Daemon(write_config(folder / "tremord.toml", inventory="stations.csv", **sections)) as daemon:

            def has_scanned(time_ns):
                time.sleep(0.05)  # Scraping without a pause would take the daemon's core.
                lag_s = daemon.metric("tremord_detector_lag_seconds", detector="paper")
                other_s = daemon.metric("tremord_detector_lag_seconds", detector="earthquake")
                return lag_s and other_s and time.time() - max(lag_s, other_s) > time_ns / NS_PER_S

            for hour in range(24 * days):
                last_day.append(simulator.read(HOUR_S))
                records = map(Record.parse, encode(last_day[-1], record_bytes=4096))
                feed.append(sorted(records, key=lambda record: record.end_ns))
                if hour >= 6:
                    daemon.wait_for(
                        lambda: has_scanned(simulator.time_ns - 6 * HOUR_S * NS_PER_S), "its turn"
                    )
                resident_mb.append(psutil.Process(daemon.popen.pid).memory_info().rss / 1e6)
            daemon.wait_for(lambda: has_scanned(simulator.time_ns - 10 * NS_PER_S), "the end")
            if daemon.stop() or "Traceback" in daemon.log:
                raise SystemExit(daemon.log)
        return np.array(resident_mb), subscriber.alarms(), list(last_day)


def increments(pipeline, hours, after_ns):
    for packets in hours:
        for packet in packets:
            pipeline.add(packet)
        pipeline.advance_to(packets[0].end_ns)
    trace = pipeline.take_trace()
    return trace.increment[trace.time_ns >= after_ns].astype(float)


def report_drift(state_dir, last_day, next_hour):
    """Random slides make any two calibrations differ, so a second fresh start gives the yardstick."""
    after_ns = next_hour[0].start_ns
    for detector in DETECTORS:
        aged, *fresh = (Pipeline(DetectorConfig(**detector), keep_trace=True) for _ in range(3))
        aged.restore(CheckpointFiles(state_dir).read(detector["name"]).pipeline)
        old, new, newer = (
            increments(pipeline, [*hours, next_hour], after_ns)
            for pipeline, hours in zip([aged, *fresh], [last_day[-1:], last_day, last_day[6:]], strict=True)
        )
        by_age, by_chance = (np.sqrt(np.mean((other - new) ** 2)) / new.std() for other in (old, newer))
        print(
            f"{detector['name']}: RMS difference of increments over their spread: {by_age:.2g} between aged "
            f"and fresh, {by_chance:.2g} between two fresh"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    days = max(parser.parse_args().days, 3)
    series = earthquakes(START_NS + FIRST_EARTHQUAKE_S * NS_PER_S, EARTHQUAKE_EVERY_S)
    simulator = Simulator(START_NS, series, stations=5, rate_hz=20)
    logging.disable()
    began_s = time.monotonic()
    with TemporaryDirectory() as folder:
        resident_mb, alarms, last_day = play(Path(folder), simulator, days)
        print(
            f"{days} days of 5 stations at 20 Hz, in two detectors, took {time.monotonic() - began_s:.0f} s"
        )
        later_mb = resident_mb[24:]
        print("resident MB at the end of each day:", *(f"{each:.0f}" for each in resident_mb[23::24]))
        print(
            f"after the first day: {later_mb.min():.1f} to {later_mb.max():.1f} MB, "
            f"a range of {later_mb.max() / later_mb.min() - 1:.1%}"
        )
        starts = [each for each in alarms if (each["detector"], each["state"]) == ("earthquake", "start")]
        since_s = np.array([seconds_in(each["time"]) - FIRST_EARTHQUAKE_S for each in starts])
        is_true = since_s % EARTHQUAKE_EVERY_S < 15
        found = len(set(since_s[is_true] // EARTHQUAKE_EVERY_S))
        total = 24 * days * HOUR_S // EARTHQUAKE_EVERY_S
        print(
            f"earthquake: found {found} of {total}, with {np.sum(~is_true)} false alarms at a stated {days}"
        )
        report_drift(Path(folder, "state"), last_day, simulator.read(HOUR_S))


if __name__ == "__main__":
    main()
