import asyncio
import json
import subprocess
import threading
import time
from types import SimpleNamespace

import pytest

from testbed import needs
from testbed.daemon import DaemonThread
from testbed.mosquitto import Subscriber
from testbed.processes import wait_for
from testbed.scene import FeedServer
from tests.daemon.messages import keys
from tremord.analysis import chain
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.times import to_ns
from tremord.daemon import watchdog, worker
from tremord.daemon.share import Share
from tremord.outputs import sinks
from tremord.outputs.links import LinkStatus
from tremord.pipeline import Pipeline
from tremord.simulation import Simulator
from tremord.sources.mseed import encode
from tremord.stations.inventory import load_inventory
from tremord.store.journal_reader import JournalReader


def before_advancing(monkeypatch, detector, action):
    advance = Pipeline.advance

    def patched(pipeline, now_s):
        if pipeline.config.name == detector:
            action()
        return advance(pipeline, now_s)

    monkeypatch.setattr(Pipeline, "advance", patched)


def test_two_detectors_publish_what_a_replay_gives_and_store_it_with_evidence(rig):
    (rig.folder / "stations.csv").write_text(rig.scene.simulators[0].inventory_csv())
    inventory = load_inventory(rig.folder / "stations.csv")
    rig.play()
    with DaemonThread(rig.config(rig.north, rig.south, inventory="stations.csv")) as daemon:
        for detector in (rig.north, rig.south):
            rig.receives_replay(detector, inventory)
        assert daemon.metric("tremord_alarms_total", detector="north") == rig.total / 2
        assert len(daemon.overview.recent_alarms()) == len(rig.subscriber.alarms()) / 2
    report = JournalReader(rig.state_dir).report(rig.expected[-1]["id"])
    assert report.alarm.location
    assert len(report.evidence.packets) == 5


def test_an_open_alarm_has_its_waveforms_so_far_also_once_the_feed_has_died(rig):
    rig.play(0, rig.mid_alarm_s)
    with DaemonThread(rig.config()) as daemon:
        start = rig.alarms(rig.to_mid_alarm)[-1]
        wait_for(lambda: daemon.modes() == {"north": "blind"}, "the feed to be missed")
        assert "No data since" in json.loads(daemon.get(f"/api/alarms/{start['id']}")[1])["stalled"]
        assert daemon.get(f"/alarms/{start['id']}.png")[0] == 200
        report = asyncio.run(daemon.overview.report(start["id"]))
    assert report.alarm.state == "start"
    assert len(report.evidence.packets) == 5
    assert all(each.start_ns < to_ns(report.alarm.onset) < each.end_ns for each in report.evidence.packets)


def test_warming_up_watching_alarm_and_blind_are_told_apart_everywhere(rig):
    def shows(daemon, state, status_code):
        wait_for(lambda: daemon.modes() == {"north": state}, state)
        rig.wait_for_status(lambda status: status["detectors"][0]["state"] == state)
        assert daemon.metric("tremord_detector_state", state=state) == daemon.metric("tremord_detector_state")
        assert (daemon.get("/readyz")[0], daemon.get("/healthz")[0]) == (status_code, 200)

    # A detector goes blind soon after max_wait_s without data, so each stage has a run of its own.
    for from_s, to_s, state, status_code in (
        (0, 60, "warming_up", 503),
        (60, 190, "watching", 200),
        (190, rig.mid_alarm_s, "alarm", 200),
    ):
        rig.play(from_s, to_s)
        with DaemonThread(rig.config(rig.north | {"max_wait_s": 60 if from_s else 0.2})) as daemon:
            wait_for(lambda: daemon.metric("tremord_detector_lag_seconds"), "the first scan")
            shows(daemon, state, status_code)
    with DaemonThread(rig.config(rig.north | {"max_wait_s": 0})) as daemon:
        shows(daemon, "blind", 503)


def test_the_metrics_pass_promtool_and_the_docs_list_them(rig):
    rig.play()
    with DaemonThread(rig.config()) as daemon:
        rig.receives_replay()
        assert daemon.metric("tremord_station_gaps_total", stream="XX.S05..HHZ") == 0
        assert daemon.metric("tremord_seedlink_packets_total") > 2000
        text = daemon.get("/metrics")[1]
    subprocess.run([needs.program("promtool"), "check", "metrics"], input=text, text=True, check=True)
    manual = (needs.ROOT / "docs" / "metrics.md").read_text()
    names = [line.split()[2] for line in text.splitlines() if line.startswith("# TYPE")]
    assert [name for name in names if name not in manual and "tremord_process_" not in name] == []


def test_either_of_two_servers_may_fail_unnoticed(rig):
    with (
        FeedServer() as spare,
        DaemonThread(rig.config(seedlink=[rig.feed.settings, spare.settings])) as daemon,
    ):
        rig.play(0, rig.mid_alarm_s)
        spare.append(rig.scene.records(0, 100))
        rig.alarms(rig.to_mid_alarm)
        rig.feed.stop()
        spare.append(rig.scene.records(100))
        rig.receives_replay()
        assert daemon.metric("tremord_seedlink_connected") == 1


def test_a_clock_that_all_stations_share_cannot_carry_the_detector_into_the_future(rig):
    rig.play(0, rig.mid_alarm_s)
    with DaemonThread(rig.config()) as daemon:
        rig.alarms(rig.to_mid_alarm)
        next_year_ns = (int(time.time()) + 365 * 86_400) * 10**9
        rig.feed.append(encode(Simulator(next_year_ns, stations=5).read(60)))
        wait_for(lambda: daemon.metric("tremord_faults_total", kind="clock"), "the fault")
        rig.play(rig.mid_alarm_s)
        rig.receives_replay()


def test_detection_goes_on_while_the_broker_is_down_and_alarms_follow_in_order(rig):
    rig.broker.stop()
    rig.play()
    with DaemonThread(rig.config()) as daemon:
        wait_for(lambda: daemon.metric("tremord_outbox_messages") == rig.total, "a full outbox")
        assert daemon.metric("tremord_mqtt_connected") == 0
        assert "cannot reach the broker" in daemon.get("/readyz")[1]
        rig.broker.start()
        rig.receives_replay()
        wait_for(lambda: daemon.metric("tremord_outbox_messages") == 0, "an empty outbox")


def test_a_sink_that_hangs_delays_no_other_and_finds_its_messages_after_a_restart(rig, monkeypatch):
    is_up = threading.Event()
    received = []

    async def run(queue):
        while True:
            messages = await queue.oldest(99)
            if not is_up.is_set():
                await asyncio.Event().wait()
            received.extend(json.loads(message.body) for message in messages)
            await queue.acknowledge(messages)

    second = SimpleNamespace(
        name="second",
        faults=FaultLog(),
        accepts=lambda alarm: True,
        link=lambda: LinkStatus("mqtt", "second", is_up.is_set(), ""),
        set_status=lambda status, is_news: None,
        run=run,
        finish=lambda queue: asyncio.sleep(0),
    )
    monkeypatch.setattr(sinks, "SINK_KINDS", [lambda *_: [second], *sinks.SINK_KINDS])
    rig.play()
    with DaemonThread(rig.config()):
        rig.receives_replay()
    is_up.set()
    with DaemonThread(rig.config()):
        wait_for(lambda: len(received) >= rig.total, "the second sink's messages")
    assert received == rig.expected


def test_a_refused_password_is_named_but_not_shown_and_nothing_is_lost(rig, caplog):
    rig.play()
    with DaemonThread(rig.config(mqtt=rig.broker.settings | {"password": "wr0ng-word"})) as daemon:
        wait_for(lambda: daemon.metric("tremord_outbox_messages") == rig.total, "a full outbox")
        wait_for(lambda: "refused the user name or password" in daemon.get("/readyz")[1], "the cause")
        shown = [daemon.get(path)[1] for path in ("/", "/readyz", "/metrics")]
    assert "wr0ng-word" not in "".join([caplog.text, *shown])
    with DaemonThread(rig.config()):
        rig.receives_replay()


def test_without_a_broker_alarms_are_stored_and_not_held_for_a_later_one(rig):
    rig.play()
    with DaemonThread(rig.config(mqtt=None)) as daemon:
        wait_for(lambda: len(rig.journal()) == rig.total, "every message")
        assert daemon.metric("tremord_mqtt_connected") is None
    with DaemonThread(rig.config()) as daemon:
        assert daemon.metric("tremord_outbox_messages") == 0
    assert rig.subscriber.alarms() == []


def test_a_detector_that_fails_ends_its_alarm_starts_afresh_and_spares_the_other(rig, monkeypatch):
    failing = threading.Event()

    def fail_once():
        if failing.is_set():
            failing.clear()
            raise ZeroDivisionError

    before_advancing(monkeypatch, "north", fail_once)
    monkeypatch.setattr(worker, "FIRST_PAUSE_S", 0.5)
    rig.play(0, rig.mid_alarm_s)
    with DaemonThread(rig.config(rig.north, rig.south)) as daemon:
        rig.alarms(rig.to_mid_alarm)
        failing.set()
        assert keys(rig.alarms(rig.to_mid_alarm + 1)) == keys(rig.expected[: rig.to_mid_alarm + 1])
        wait_for(lambda: daemon.modes()["north"] == "warming_up", "a fresh start")
        rig.play(rig.mid_alarm_s)
        rig.receives_replay(rig.south)
        wait_for(lambda: daemon.metric("tremord_detector_lag_seconds", detector="north"), "north to scan")
        assert daemon.metric("tremord_detector_failures_total") == 1


def test_a_setting_that_the_data_rules_out_blinds_its_detector_with_the_fix(rig, caplog):
    rig.play()
    with DaemonThread(rig.config(rig.north, rig.south | {"window_s": 600})) as daemon:
        rig.receives_replay()
        wait_for(lambda: "change window_s" in daemon.get("/readyz")[1], "the reason")
        assert daemon.modes()["south"] == "blind"
    assert "Traceback" not in caplog.text


def test_a_slow_detector_slows_the_reader_and_loses_nothing(rig, monkeypatch):
    free = threading.Event()
    before_advancing(monkeypatch, "north", free.wait)
    monkeypatch.setattr(worker, "MAX_WAITING_PACKETS", 100)
    rig.play()
    with DaemonThread(rig.config()) as daemon:
        try:
            wait_for(lambda: daemon.metric("tremord_detector_backlog_packets") >= 100, "a backlog")
            assert max(daemon.metric("tremord_seedlink_packets_total") for _ in range(20)) < 1000
        finally:
            free.set()
        rig.receives_replay()


def test_a_stuck_detector_fails_healthz_and_does_not_hold_up_the_other(rig, monkeypatch):
    free = threading.Event()
    before_advancing(monkeypatch, "south", free.wait)
    monkeypatch.setattr(watchdog, "STUCK_AFTER_S", 1)
    monkeypatch.setattr(worker, "MAX_WAITING_PACKETS", 1500)
    rig.play()
    with DaemonThread(rig.config(rig.north, rig.south)) as daemon:
        try:
            rig.receives_replay()
            wait_for(lambda: daemon.modes()["south"] == "blind", "south to be blind")
            status_code, text = daemon.get("/healthz")
            assert (status_code, "detector south" in json.loads(text)["stuck"]) == (503, True)
        finally:
            free.set()


def test_slow_locating_holds_up_no_start_but_the_next_of_its_own_detector(rig, monkeypatch):
    free = threading.Event()

    def locate(report, inventory, config):
        if config.name == "north" and report.alarm.state == "end":
            free.wait()
            raise MemoryError
        return report

    monkeypatch.setattr(chain, "locate", locate)
    rig.play()
    with DaemonThread(rig.config(rig.north, rig.south)):
        try:
            rig.receives_replay(rig.south)
            assert rig.alarms(1) == rig.expected[:1]
        finally:
            free.set()
        rig.receives_replay()


def test_two_shares_split_the_detectors_on_one_broker_and_one_state_dir(rig):
    rig.play()
    config = rig.config(rig.north, rig.south)
    with DaemonThread(config, "1/2") as first, DaemonThread(config, "tremord-1/2") as second:
        for daemon, detector in ((first, rig.north), (second, rig.south)):
            rig.receives_replay(detector)
            assert list(daemon.modes()) == [detector["name"]]
            assert daemon.metric("tremord_seedlink_packets_total") <= 5 * rig.scene.duration_s
            assert not daemon.metric("tremord_faults_total", source="mqtt")
        with Subscriber(rig.broker, "tremord/status/+") as late:
            wait_for(lambda: late.on("rig-share1") and late.on("rig-share2"), "the retained statuses")
    assert rig.subscriber.on("/alarms/") == rig.subscriber.alarms()
    assert len(list(JournalReader(rig.state_dir).alarms())) == len(rig.subscriber.alarms()) / 2


@pytest.mark.parametrize("text", ["0/3", "4/3", "-1/3", "tremord-3/3", "2", "1/0", "a/b", ""])
def test_a_share_that_does_not_exist_is_refused(text):
    with pytest.raises(UserError, match="such as 2/3"):
        Share.parse(text)
