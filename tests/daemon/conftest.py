import math
import sqlite3
from contextlib import closing
from functools import cache

import pytest

from testbed.daemon import write_config
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.processes import wait_for
from testbed.scene import FeedServer, Scene, seconds_in


@cache
def _scene():
    return Scene(440, networks=("XX", "YY"))


class Rig:
    """A feed, a broker, a subscriber, and what a detector on each of two networks ought to publish."""

    def __init__(self, folder, feed, broker, subscriber):
        self.feed, self.broker, self.subscriber, self.scene = feed, broker, subscriber, _scene()
        self.folder, self.state_dir = folder, folder / "state"
        self.north = {"name": "north", "streams": ["XX.*..HHZ"], "max_delay_s": 2, "max_wait_s": 0.2}
        self.south = {"name": "south", "streams": ["YY.*..HHZ"], "max_delay_s": 2, "max_wait_s": 0.2}
        self.expected = self.scene.replay(self.north)
        start, end = [message for message in self.expected if seconds_in(message["time"]) > 295][:2]
        self.mid_alarm_s = math.ceil(seconds_in(start["time"]) + 0.1)
        """With the data up to here, the alarm for the third earthquake is open."""
        assert self.mid_alarm_s < seconds_in(end["time"])
        self.total, self.to_mid_alarm = len(self.expected), self.count_before(self.mid_alarm_s)

    def count_before(self, time_s):
        return sum(seconds_in(message["time"]) < time_s for message in self.expected)

    def config(self, *detectors, **keys):
        keys = {"instance": "rig", "seedlink": [self.feed.settings], "mqtt": self.broker.settings} | keys
        keys = {key: value for key, value in keys.items() if value is not None}
        return write_config(self.folder / "tremord.toml", detector=list(detectors or [self.north]), **keys)

    def play(self, from_s=0, to_s=None):
        self.feed.append(self.scene.records(from_s, to_s))

    def alarms(self, count, detector="north"):
        """Waits for that many."""

        def received():
            return [alarm for alarm in self.subscriber.alarms() if alarm["detector"] == detector]

        wait_for(lambda: len(received()) >= count, lambda: f"{count} messages, but got {received()}")
        return received()

    def receives_replay(self, detector=None, inventory=None):
        expected = self.scene.replay(detector, inventory) if detector else self.expected
        assert len(expected) >= 10
        assert self.alarms(len(expected), expected[0]["detector"]) == expected

    def wait_for_status(self, condition, instance="rig"):
        def latest_if_met():
            statuses = self.subscriber.on(f"tremord/status/{instance}")
            return statuses and condition(statuses[-1]) and statuses[-1]

        return wait_for(latest_if_met, lambda: f"a status other than {self.subscriber.on('/status/')}")

    def journal(self):
        with closing(sqlite3.connect(self.state_dir / "journal.sqlite")) as database:
            return database.execute("SELECT id, state FROM messages ORDER BY sequence").fetchall()


@pytest.fixture
def rig(tmp_path):
    with (
        FeedServer() as feed,
        Mosquitto(tmp_path, password="s3cret-word") as broker,
        Subscriber(broker) as subscriber,
    ):
        yield Rig(tmp_path, feed, broker, subscriber)
