"""Runs a daemon while killing it, restarting Mosquitto and cutting the feed at random."""

import random
import sqlite3
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from testbed.daemon import Daemon, write_config
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.processes import wait_for
from testbed.scene import START, FeedServer, Scene
from tremord.stations.inventory import load_inventory

FAULTS = ["kill -9"] * 4 + ["SIGTERM"] + ["broker restart"] * 2 + ["feed cut"] * 2
DETECTORS = [
    {"name": "north", "streams": ["XX.*..HHZ"], "max_delay_s": 2},
    {"name": "both", "streams": ["XX.*..HHZ", "YY.*..HHZ"], "preset": "paper", "warmup_s": 150},
]
"""They share stations, and so must agree on where the backfill begins."""
DATA_PER_FAULT_S = 45


@dataclass
class Outcome:
    faults: Counter
    expected: dict[str, list]
    received: dict[str, list]
    """By detector, in order of first arrival."""
    during_faults: int
    """Messages that had arrived by the last fault. With few, the faults would have met nothing."""
    repeats: int
    journaled: int
    tracebacks: list[str]


def run(folder: Path, faults: int, seed: int, detectors=DETECTORS) -> Outcome:
    chance = random.Random(seed)
    plan = chance.sample(FAULTS * -(-faults // len(FAULTS)), faults)
    lead_s = 180
    scene = Scene(lead_s + DATA_PER_FAULT_S * (faults + 1), networks=("XX", "YY"), every_s=41, seed=seed)
    (folder / "stations.csv").write_text(scene.simulators[0].inventory_csv())
    inventory = load_inventory(folder / "stations.csv")
    expected = {detector["name"]: scene.replay(detector, inventory) for detector in detectors}
    logs = []

    with (
        FeedServer(10 * scene.duration_s) as feed,
        Mosquitto(folder) as broker,
        Subscriber(broker) as subscriber,
    ):
        sections = {"seedlink": [feed.settings], "mqtt": broker.settings, "detector": detectors}
        config = write_config(folder / "tremord.toml", inventory="stations.csv", **sections)
        played_s = 0

        def play(duration_s, over_s):
            nonlocal played_s
            for _ in range(duration_s):
                feed.append(scene.records(played_s, played_s + 1))
                played_s += 1
                time.sleep(over_s / duration_s)

        def has_caught_up():
            time.sleep(0.05)
            lag_s = daemon.metric("tremord_detector_lag_seconds", detector=detectors[-1]["name"])
            return lag_s and time.time() - lag_s > START.timestamp() + played_s - 10

        daemon = Daemon(config)
        try:
            play(lead_s, 0)
            for fault in plan:
                # Most faults meet a daemon that is deciding alarms; the rest, one that starts or backfills.
                if chance.random() < 0.7:
                    daemon.wait_for(has_caught_up, "the backfill")
                before_s = chance.randrange(DATA_PER_FAULT_S)
                play(before_s, chance.uniform(0, 0.8))
                if fault in ("kill -9", "SIGTERM"):
                    daemon.kill() if fault == "kill -9" else daemon.stop()
                    logs.append(daemon.log)
                    daemon = Daemon(config)
                    play(DATA_PER_FAULT_S - before_s, 0)
                else:
                    victim = feed if fault == "feed cut" else broker
                    victim.stop()
                    play(DATA_PER_FAULT_S - before_s, chance.uniform(0, 0.3))
                    victim.start()
            before_the_end = len(subscriber.alarms())
            play(DATA_PER_FAULT_S, 0)
            total = sum(map(len, expected.values()))
            with suppress(TimeoutError):
                wait_for(lambda: len(subscriber.alarms()) >= total)
            daemon.stop()
        finally:
            daemon.kill()
        logs.append(daemon.log)
        alarms, arrivals = subscriber.alarms(), len(subscriber.on("/alarms/"))

    with closing(sqlite3.connect(folder / "state" / "journal.sqlite")) as journal:
        (journaled,) = journal.execute("SELECT count(*) FROM messages").fetchone()
    received = {name: [alarm for alarm in alarms if alarm["detector"] == name] for name in expected}
    repeats = arrivals - len(alarms)
    tracebacks = [log for log in logs if "Traceback" in log]
    return Outcome(Counter(plan), expected, received, before_the_end, repeats, journaled, tracebacks)
