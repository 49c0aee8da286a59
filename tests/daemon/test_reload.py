"""SIGHUP, sent to a real daemon."""

import signal
import socket
import sys

import pytest
from click.testing import CliRunner

from testbed.daemon import Daemon, write_config
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.scene import FeedServer, Scene
from tests.daemon.messages import keys
from tremord.cli import main

DETECTOR = {"name": "xx", "streams": ["XX.*.*.*"], "max_wait_s": 2}


def test_a_good_config_is_applied_a_bad_one_is_explained_and_no_alarm_is_lost(tmp_path):
    scene = Scene(400)
    expected = scene.replay(DETECTOR)
    path = tmp_path / "tremord.toml"
    with (
        FeedServer() as feed,
        Mosquitto(tmp_path) as broker,
        Subscriber(broker) as subscriber,
        socket.create_server(("127.0.0.1", 0)) as taken,
    ):
        settings = {"seedlink": [feed.settings], "mqtt": broker.settings, "detector": [DETECTOR]}

        def reload(answer, **changes):
            before = len(daemon.log)
            write_config(path, **settings | changes)
            daemon.popen.send_signal(signal.SIGHUP)
            daemon.wait_for(lambda: answer in daemon.log[before:], answer)

        with Daemon(write_config(path, **settings)) as daemon:
            feed.append(scene.records(0, 255))
            daemon.wait_for(lambda: len(subscriber.alarms()) == 3, "an open alarm")
            reload("band_hz", detector=[DETECTOR | {"band_hz": [9, 1]}])
            reload("lost.xml: cannot be read", inventory="lost.xml")
            reload("keeping the old config: state_dir has changed", state_dir="elsewhere")
            assert "stopped" not in daemon.log
            reload("going back to the old one", http={"listen": f"127.0.0.1:{taken.getsockname()[1]}"})
            reload("the config is reloaded", mqtt=broker.settings | {"topic_prefix": "new"})
            feed.append(scene.records(255))
            daemon.wait_for(lambda: len(subscriber.alarms()) == len(expected), "the other alarms")
            daemon.popen.terminate()
            assert daemon.popen.wait(60) == 0
    assert keys(subscriber.alarms()) == keys(expected)
    assert keys(subscriber.on("new/alarms/")) == keys(expected[3:])


@pytest.mark.parametrize("words", [["run", "tremord.toml"], ["demo"]])
def test_on_windows_the_daemon_says_what_it_needs(monkeypatch, words):
    monkeypatch.setattr(sys, "platform", "win32")
    result = CliRunner().invoke(main, words)
    assert (result.exit_code, "WSL or Docker" in result.stderr) == (2, True)
