import re
import resource
import shutil
import time
import zipfile

import pytest

from testbed import needs
from testbed.daemon import Daemon, DaemonThread
from testbed.processes import wait_for
from testbed.scene import seconds_in
from tests.daemon import stored_format
from tests.daemon.messages import keys
from tremord.config.models import DetectorConfig
from tremord.core.errors import UserError
from tremord.daemon.disk import DiskHealth
from tremord.daemon.recovery import recover
from tremord.store.checkpoints import CheckpointFiles
from tremord.store.journal import Journal, StorageError
from tremord.store.journal_reader import JournalReader


def stop_mid_alarm(rig, *detectors):
    rig.play(0, rig.mid_alarm_s)
    with DaemonThread(rig.config(*detectors)):
        rig.alarms(rig.to_mid_alarm)


def test_after_a_kill_and_a_sigterm_the_alarms_are_those_of_an_unbroken_run(rig):
    config = rig.config()
    rig.play(0, 230)
    with Daemon(config) as daemon:
        daemon.wait_for((rig.state_dir / "checkpoints" / "north.zip").exists, "a checkpoint")
        rig.play(230, rig.mid_alarm_s)
        rig.alarms(rig.to_mid_alarm)
        with Daemon(config) as second:
            assert second.wait() == 2
            assert "another tremord is running" in second.log
    rig.wait_for_status(lambda status: status["state"] == "offline")

    with Daemon(config) as daemon:
        daemon.wait_for_log("north: carrying on")
        rig.play(rig.mid_alarm_s, 380)
        rig.alarms(rig.count_before(380))
        assert daemon.stop() == 0
    rig.wait_for_status(lambda status: status["state"] == "stopped")
    assert not re.search("Traceback|s3cret|ERROR", daemon.log)

    published = len(rig.subscriber.on("/alarms/"))
    with DaemonThread(config) as daemon:
        assert daemon.metric("tremord_detector_threshold")
        rig.play(380)
        rig.receives_replay()
        assert daemon.metric("tremord_seedlink_packets_total") < 5 * 100
    assert len(rig.subscriber.on("/alarms/")) == published + rig.total - rig.count_before(380)
    assert rig.journal() == keys(rig.expected)


@pytest.mark.parametrize("was_on", [True, False])
def test_switching_families_in_mid_alarm_loses_and_repeats_no_alarm(rig, was_on):
    stop_mid_alarm(rig, rig.north | {"families": was_on})
    with DaemonThread(rig.config(rig.north | {"families": not was_on})):
        rig.play(rig.mid_alarm_s)
        alarms = rig.alarms(rig.total)
    assert [alarm["state"] for alarm in alarms] == ["start", "end"] * (rig.total // 2)
    expected_s = [seconds_in(alarm["onset"]) for alarm in rig.expected]
    assert [seconds_in(alarm["onset"]) for alarm in alarms] == pytest.approx(expected_s, abs=1)


def test_a_crash_before_any_checkpoint_repeats_no_message(rig):
    stop_mid_alarm(rig)
    shutil.rmtree(rig.state_dir / "checkpoints")
    rig.play(rig.mid_alarm_s)
    with DaemonThread(rig.config()) as daemon:
        rig.receives_replay()
        assert daemon.metric("tremord_alarms_total") == (rig.total - rig.to_mid_alarm) // 2
    assert rig.subscriber.on("/alarms/") == rig.expected


def test_the_default_first_start_is_kept_until_there_is_a_checkpoint(tmp_path, monkeypatch):
    def start_at(hours):
        monkeypatch.setattr(time, "time_ns", lambda: (500_000 + hours) * 3600 * 10**9)
        config, journal = DetectorConfig(name="north", streams=["XX.*..HHZ"]), Journal(tmp_path)
        (resumption,), _ = recover([config], journal, CheckpointFiles(tmp_path), DiskHealth())
        journal.close()
        return resumption.start_ns

    first_ns = start_at(0)
    assert start_at(2) == first_ns
    assert start_at(100) == first_ns + (100 - 24) * 3600 * 10**9


def test_settings_that_do_not_touch_what_was_learned_keep_it_and_a_new_detector_warms_up(rig):
    stop_mid_alarm(rig)
    rig.play(rig.mid_alarm_s)
    with DaemonThread(rig.config(rig.north | {"max_wait_s": 20}, rig.south)):
        rig.receives_replay()
        rig.receives_replay(rig.south)


@pytest.mark.parametrize("loss", ["changed band", "removed detector", "damaged checkpoint"])
def test_an_open_alarm_gets_its_end_when_its_detector_cannot_carry_on(rig, loss, caplog):
    stop_mid_alarm(rig)
    detector = {"changed band": rig.north | {"band_hz": [4, 16]}, "removed detector": rig.south}.get(loss)
    if loss == "damaged checkpoint":
        (rig.state_dir / "checkpoints" / "north.zip").write_bytes(b"PK" * 50)
    rig.feed.stop()
    with DaemonThread(rig.config(detector or rig.north)):
        assert keys(rig.alarms(rig.to_mid_alarm + 1)) == keys(rig.expected[: rig.to_mid_alarm + 1])
    assert rig.journal() == keys(rig.expected[: rig.to_mid_alarm + 1])
    assert ("north.zip is damaged" in caplog.text) == (loss == "damaged checkpoint")


@pytest.mark.parametrize("checkpoint_holds_it", [True, False])
def test_an_open_alarm_gets_its_end_when_the_feed_cannot_backfill(rig, checkpoint_holds_it):
    rig.play(0, 280)
    with DaemonThread(rig.config()):
        rig.alarms(rig.count_before(280))
    checkpoint = rig.state_dir / "checkpoints" / "north.zip"
    older = checkpoint.read_bytes()
    rig.play(280, rig.mid_alarm_s)
    with DaemonThread(rig.config()):
        rig.alarms(rig.to_mid_alarm)
    if not checkpoint_holds_it:
        checkpoint.write_bytes(older)
    rig.feed.forget()
    rig.play(370)
    with DaemonThread(rig.config(rig.north)):
        alarms = rig.alarms(rig.to_mid_alarm + 3)
    assert keys(alarms[: rig.to_mid_alarm + 1]) == keys(rig.expected[: rig.to_mid_alarm + 1])
    assert [alarm["state"] for alarm in alarms[rig.to_mid_alarm + 1 :][:2]] == ["start", "end"]


def test_on_a_full_disk_alarms_still_go_out_and_are_stored_once_there_is_room(rig):
    if not hasattr(resource, "prlimit"):
        needs.missing("Linux, to limit the size of another process's files")
    rig.play(0, 230)
    with Daemon(rig.config()) as daemon:
        rig.alarms(rig.count_before(230))
        unlimited = resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))
        rig.play(230)
        rig.receives_replay()
        assert (daemon.metric("tremord_storage_ok"), len(rig.journal())) == (0, rig.count_before(230))
        assert "free some space" in daemon.get("/readyz")[1]
        resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, unlimited)
        wait_for(lambda: len(rig.journal()) == rig.total, "the journal to catch up")
        wait_for(lambda: daemon.metric("tremord_storage_ok"), "the fault to clear")
        assert daemon.stop() == 0
    assert rig.subscriber.on("/alarms/") == rig.expected
    assert rig.journal() == keys(rig.expected)


def test_no_checkpoint_passes_a_message_that_the_journal_lacks(rig, monkeypatch):
    def refuse(*_, **__):
        raise StorageError("database or disk is full")

    rig.broker.stop()
    rig.play()
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", refuse)
        with DaemonThread(rig.config()) as daemon:
            wait_for(lambda: daemon.metric("tremord_outbox_messages") == rig.total, "a full outbox")
    rig.broker.start()
    with DaemonThread(rig.config()):
        rig.receives_replay()


@pytest.mark.parametrize(
    ("name", "message"), [("journal.sqlite", "is damaged"), ("checkpoints/north.zip", "newer tremord")]
)
def test_a_damaged_journal_or_newer_state_stops_the_start_and_is_left_alone(rig, name, message):
    path = rig.state_dir / name
    path.parent.mkdir(parents=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("version", "999")
    before = path.read_bytes()
    with pytest.raises(UserError, match=message), DaemonThread(rig.config()):
        pass
    assert path.read_bytes() == before


def test_a_state_dir_of_version_1_is_carried_on_from(rig, caplog):
    caplog.set_level("INFO", "tremord")
    shutil.copytree(stored_format.FOLDER, rig.state_dir)
    reader = JournalReader(rig.state_dir)
    stored = list(reader.alarms(detector="earthquake"))
    assert len(reader.report(stored[0].id).evidence.packets) == 5
    rig.play()
    with DaemonThread(rig.config(*stored_format.DETECTORS)) as daemon:
        thresholds = {detector.name: detector.threshold for detector in daemon.overview.detectors()}
        assert thresholds["paper"]
        alarms = rig.alarms(10, "earthquake")
    assert keys(alarms[: 2 * len(stored)]) == [
        (each.id, state) for each in stored for state in ("start", "end")
    ]
    assert alarms[2 * len(stored) - 1]["time"] > alarms[2 * len(stored) - 2]["time"]
    assert "warming up again" not in caplog.text
    assert caplog.text.count("earthquake: what it had learned does not fit this version") == 1
    assert len(set(keys(alarms))) == len(alarms)
    assert reader.report(stored[-1].id).evidence.packets
