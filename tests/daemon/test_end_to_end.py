import json
import re
import signal
import socket

from testbed import chaos, needs
from testbed.daemon import Daemon, get, write_config
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.processes import free_port, tremord
from tests.daemon.messages import keys
from tremord.demo import broker as embedded


def test_the_utah_swarm_gives_the_same_alarms_live_as_in_a_replay(tmp_path):
    waveforms = needs.recording("utah_2019_swarm") / "waveforms"
    verticals = {"streams": ["*.*.*.??Z"], "band_hz": [5, 20]}
    address = f"127.0.0.1:{free_port()}"
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as subscriber:
        config = write_config(
            tmp_path / "utah.toml",
            seedlink=[{"address": address, "start": "2019-10-22T05:59:00Z"}],
            mqtt=broker.settings,
            detector=[
                {"name": "paper", "preset": "paper", "max_delay_s": 0.4, **verticals},
                {"name": "earthquake", **verticals},
            ],
        )
        with tremord("feed", waveforms, "--listen", address, "--speed", 60), Daemon(config) as daemon:
            with tremord("replay", "--config", config, "--json", waveforms) as replay:
                assert replay.wait(300) == 0, replay.log
            replayed = [json.loads(line) for line in replay.output.splitlines()]
            starts = {alarm["id"] for alarm in replayed}
            daemon.wait_for(
                lambda: starts <= {alarm["id"] for alarm in subscriber.alarms()}, "the alarms", 300
            )
            assert daemon.stop() == 0
        live = subscriber.alarms()
    for name in ("paper", "earthquake"):
        expected, received = (
            [each for each in alarms if each["detector"] == name] for alarms in (replayed, live)
        )
        assert len(expected) >= 10
        # Only a replay knows that the data has ended, and ends an alarm for that reason.
        assert received in (expected, expected[:-1])


def test_no_message_is_lost_or_changed_by_kills_broker_restarts_and_feed_cuts(tmp_path):
    outcome = chaos.run(tmp_path, faults=9, seed=3, detectors=[chaos.DETECTORS[0] | {"max_wait_s": 2}])
    assert outcome.tracebacks == []
    assert outcome.during_faults > 0
    assert outcome.received == outcome.expected
    assert outcome.untold == {"mail": [], "webhook": []}
    assert outcome.journaled == len(set(keys(outcome.expected["north"]))) > 15


def test_the_demo_prints_a_located_alarm_and_its_page_and_stops_on_ctrl_c():
    with tremord("demo", "--listen", "127.0.0.1:0") as demo:
        demo.wait_for(
            lambda: re.search(r"ALARM  demo-.*located at 38\.", demo.output, re.S), "a located alarm"
        )
        assert get(re.search(r"http://\S+", demo.output)[0])[0] == 200
        assert demo.stop(signal.SIGINT) == 0
    assert not re.search("Traceback|ERROR|Warning", demo.log)


def test_the_demo_publishes_to_an_outside_broker(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker) as subscriber,
        tremord("demo", "--listen", "127.0.0.1:0", "--broker", f"127.0.0.1:{broker.port}") as demo,
    ):
        demo.wait_for(lambda: subscriber.on("tremord/alarms/demo") and "ALARM" in demo.output, "an alarm")


def test_the_demo_finds_another_port_when_its_own_is_taken():
    port = free_port()
    assert embedded.free_port(port) == port
    with socket.create_server(("127.0.0.1", port)):
        assert embedded.free_port(port) != port


def test_a_taken_http_port_is_a_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        sections = {"seedlink": [{"address": address}], "detector": [{"name": "a", "streams": ["XX.*.*.*"]}]}
        with Daemon(write_config(tmp_path / "c.toml", **sections), "--listen", address) as daemon:
            assert daemon.wait() == 2
    assert "http.listen" in daemon.log
    assert "Traceback" not in daemon.log
