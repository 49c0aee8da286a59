"""Runs a daemon while killing it, and stopping its feed, broker, mail server and webhook at random."""

import random
import re
import sqlite3
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from testbed.daemon import Daemon, write_config
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.processes import wait_for
from testbed.recipients import MailServer, Webhook
from testbed.scene import START, FeedServer, Scene
from tremord.stations.inventory import load_inventory

FAULTS = ["kill -9"] * 4 + ["SIGTERM"] + ["broker restart"] * 2 + ["feed cut"] * 2
DETECTORS = [
    {"name": "north", "streams": ["XX.*..HHZ"], "max_delay_s": 2},
    {"name": "both", "streams": ["XX.*..HHZ", "YY.*..HHZ"], "preset": "paper", "warmup_s": 150},
]
"""They share stations, and so must agree on where the backfill begins."""
DATA_PER_FAULT_S = 45
RECIPIENT_TOGGLE_CHANCE = 0.25
"""At each fault, the chance that the mail server goes down or comes back; likewise the webhook."""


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
    notices: dict[str, list]
    untold: dict[str, list]
    """Both by sink: what it received, and the ids of the alarms that none of that tells of."""


def untold(notices, expected):
    """A notice tells of a run of one detector's alarms, and gives their number and the first onset."""
    missing = []
    for detector, messages in expected.items():
        onsets = {message["id"]: message["onset"][:19].replace("T", " ") for message in messages}
        ids = list(onsets)
        told = set()
        for notice in notices:
            if notice.title.startswith(f"{detector}: "):
                count, onset = re.match(r"(?:(\d+) alarms in .*? from )?(.{19}) UTC", notice.body).groups()
                first = list(onsets.values()).index(onset)
                told.update(ids[first : first + int(count or 1)])
        missing += [each for each in ids if each not in told]
    return missing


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
        MailServer() as mail,
        Webhook() as webhook,
    ):
        recipients = {"mail": mail, "webhook": webhook}
        outages = random.Random(f"outages {seed}")
        sections = {"seedlink": [feed.settings], "mqtt": broker.settings, "detector": detectors}
        sections["notify"] = [{"name": name, "url": each.url} for name, each in recipients.items()]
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
                for recipient in recipients.values():
                    if outages.random() < RECIPIENT_TOGGLE_CHANCE:
                        recipient.stop() if recipient.is_up else recipient.start()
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
            for recipient in recipients.values():
                if not recipient.is_up:
                    recipient.start()
            play(DATA_PER_FAULT_S, 0)
            total = sum(map(len, expected.values()))
            with suppress(TimeoutError):
                wait_for(lambda: len(subscriber.alarms()) >= total)
            daemon.stop()
            # A stop sends the waiting summaries. What it has no time for must come after the next start.
            for _ in range(3):
                if any(untold(each.notices, expected) for each in recipients.values()):
                    logs.append(daemon.log)
                    daemon = Daemon(config)
                    daemon.wait_for_log("ready for data")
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
    notices = {name: each.notices for name, each in recipients.items()}
    lost = {name: untold(each, expected) for name, each in notices.items()}
    return Outcome(
        Counter(plan), expected, received, before_the_end, repeats, journaled, tracebacks, notices, lost
    )
