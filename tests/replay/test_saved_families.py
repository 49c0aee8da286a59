"""Families outside the detector: the file, the listing, members' locations, restarts and upgrades."""

import csv
import io
import json
from dataclasses import replace
from types import SimpleNamespace

import obspy
import pytest
from click.testing import CliRunner

import tremord
from testbed.archives import ends, messages, replay, write_archive
from testbed.daemon import DaemonThread, write_config
from testbed.processes import wait_for
from testbed.scene import START_NS, FeedServer, records_of, seconds_in
from tremord.cli import main
from tremord.config.loading import load_config
from tremord.core.times import NS_PER_S
from tremord.daemon import worker
from tremord.daemon.disk import DiskHealth
from tremord.daemon.recovery import recover
from tremord.pipeline import Pipeline, inheritance
from tremord.simulation.earthquakes import Earthquake, place
from tremord.sources.obspy_stream import packets_of
from tremord.store.checkpoints import Checkpoint, CheckpointFiles
from tremord.store.families import checkpointed_library, read_families, write_families
from tremord.store.journal import Journal
from tremord.store.journal_reader import JournalReader

DETECTOR = {"name": "xx", "streams": ["XX.*.*.*"], "warmup_s": 100, "false_alarms_per_day": 0.1}
SIZES = {200: 30, 240: 3, 420: 0.6, 450: 0.6, 480: 0.6}
"""By origin time."""
LATE = ("--start", "2020-01-01T00:04:20")
"""After the events that are clear."""


def command(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    root = tmp_path_factory.mktemp("swarm")
    events = [
        Earthquake(START_NS + at_s * NS_PER_S, *place(1500, 1), 2500, size, repeats=1)
        for at_s, size in SIZES.items()
    ]
    (root / "stations.xml").write_text(write_archive(root / "data", 510, events).inventory_xml())

    def config(folder, top=None, **keys):
        top = {"inventory": str(root / "stations.xml")} | (top or {})
        return write_config(folder / "tremord.toml", detector=[DETECTOR | keys], **top)

    file = root / "families.zip"
    found = messages("--config", config(root), "--save-families", file, root / "data")
    return SimpleNamespace(data=root / "data", file=file, config=config, found=found, ends=ends(found))


def test_weak_members_take_the_place_of_a_clear_one_and_keep_their_own_time(swarm):
    by_id = {end["id"]: end for end in swarm.ends}
    assert [seconds_in(end["location"]["time"]) for end in swarm.ends] == pytest.approx(list(SIZES), abs=0.5)
    assert "reference" not in swarm.ends[0]["location"]
    for weak in swarm.ends[2:]:
        reference = by_id[weak["location"]["reference"]]
        assert weak["location"]["latitude"] == reference["location"]["latitude"]
        assert (weak["kind"], weak["location"]["arrivals"], weak.get("unlocated")) == ("earthquake", [], None)


def test_a_file_is_listed_in_each_format(swarm):
    (family,) = map(json.loads, command("families", swarm.file, "--json").stdout.splitlines())
    assert (family["id"], family["members"]) == (swarm.ends[0]["family"], len(SIZES))
    assert family["last"] == swarm.ends[-1]["onset"]
    assert (family["latitude"], family["longitude"]) == pytest.approx(place(1500, 1), abs=0.01)
    (row,) = csv.DictReader(io.StringIO(command("families", swarm.file, "--format", "csv").stdout))
    assert row["stations"].split() == family["stations"]
    assert "°N" in command("families", swarm.file).stdout.splitlines()[1]
    assert "it has xx" in command("families", swarm.file, "--detector", "yy").stderr


def test_a_file_teaches_a_replay_its_pieces_and_the_api(swarm, tmp_path):
    def places(found):
        return [(end.get("family"), end.get("location")) for end in found]

    untaught = ends(messages("--config", swarm.config(tmp_path, families=True), *LATE, swarm.data))
    assert swarm.ends[0]["family"] not in {end.get("family") for end in untaught}
    (tmp_path / "known.zip").write_bytes(swarm.file.read_bytes())
    config = swarm.config(tmp_path, families="known.zip")
    expected = places(swarm.ends[2:])
    assert places(ends(messages("--config", config, *LATE, swarm.data))) == expected
    split = ("--resume", tmp_path / "pieces", "--piece-hours", 0.03)
    assert places(ends(messages("--config", config, *LATE, *split, swarm.data))) == expected
    stream = obspy.read(swarm.data / "*").slice(obspy.UTCDateTime(LATE[1]))
    alarms = tremord.detect(stream, **DETECTOR, families=swarm.file)
    assert places(json.loads(alarm.to_json()) for alarm in alarms) == expected
    assert "needs a single pass" in replay(*split, "--save-families", tmp_path / "f.zip", swarm.data).stderr


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"families": "absent.zip"}, "absent.zip does not exist"),
        ({"families": "cut.zip"}, "cut.zip is damaged"),
        ({"families": "checkpoints/xx.zip"}, "is not a families file"),
        ({"families": "two.zip"}, "holds those of a, b"),
        ({"band_hz": [3, 9]}, "this detector has band_hz = [3, 9]"),
        ({"window_s": 2}, "does not fit"),
        ({"streams": ["YY.*.*.*"]}, "not among this detector's streams"),
        ({"preset": "tremor"}, 'only to preset = "earthquake"'),
        ({"families": "False"}, "without quotes"),
        ({"families": 1}, "must be true, false or a path"),
    ],
)
def test_replay_and_check_say_what_is_wrong_with_the_key(swarm, tmp_path, keys, complaint):
    (tmp_path / "cut.zip").write_bytes(swarm.file.read_bytes()[:-100])
    CheckpointFiles(tmp_path).write(Checkpoint("xx", 0, None, {}))
    write_families(tmp_path / "two.zip", dict.fromkeys("ab", read_families(swarm.file)["xx"]))
    config = swarm.config(tmp_path, **{"families": str(swarm.file)} | keys)
    for result in replay("--config", config, swarm.data), command("check", config):
        assert (result.exit_code, complaint in result.output) == (2, True), result.output


def test_a_daemon_that_is_restarted_after_the_clear_events_equals_the_replay(swarm, tmp_path):
    packets = packets_of(obspy.read(swarm.data / "*"))
    with FeedServer() as feed:
        config = swarm.config(tmp_path, {"seedlink": [feed.settings]}, max_wait_s=2)
        for from_s, to_s, count in (0, 300, 2), (300, 510, len(SIZES)):
            feed.append(records_of(packets, from_s, to_s))
            with DaemonThread(config):
                wait_for(lambda count=count: len(stored_ends(tmp_path)) >= count)
    assert stored_ends(tmp_path) == swarm.ends
    assert command("families", config).stdout == command("families", swarm.file).stdout


def test_a_detector_that_fails_keeps_the_families_of_its_checkpoint(swarm, tmp_path, monkeypatch):
    packets = packets_of(obspy.read(swarm.data / "*"))
    monkeypatch.setattr(worker, "FIRST_PAUSE_S", 0)
    advance = Pipeline.advance

    def fail_once(*_):
        monkeypatch.setattr(Pipeline, "advance", advance)
        raise RuntimeError

    with FeedServer() as feed:
        config = swarm.config(tmp_path, {"seedlink": [feed.settings]}, max_wait_s=2)
        feed.append(records_of(packets, 0, 280))
        with DaemonThread(config):
            wait_for(lambda: len(stored_ends(tmp_path)) >= 2)
        with DaemonThread(config):
            monkeypatch.setattr(Pipeline, "advance", fail_once)
            wait_for(lambda: Pipeline.advance is advance)
            feed.append(records_of(packets, 280, 510))
            wait_for(lambda: len(stored_ends(tmp_path)) >= 4)
    assert stored_ends(tmp_path)[-1]["family"] == swarm.ends[0]["family"]


def stored_ends(folder):
    return ends(json.loads(alarm.to_json()) for alarm in JournalReader(folder / "state").alarms())


def restarted(swarm, folder, spoil=lambda state: None, **keys):
    """Recovers as the daemon does, scans a little, and returns the families of its next checkpoint."""
    files = CheckpointFiles(folder)
    journal = Journal(folder)
    (resumption,), _ = recover(
        load_config(swarm.config(folder, **keys)).detector, journal, files, DiskHealth()
    )
    journal.close()
    for packet in packets_of(obspy.read(swarm.data / "*")):
        resumption.pipeline.add(packet.between(START_NS, START_NS + 90 * NS_PER_S))
    resumption.pipeline.advance_to(START_NS + 90 * NS_PER_S)
    state = resumption.pipeline.snapshot()
    spoil(state)
    files.write(Checkpoint("xx", START_NS + 90 * NS_PER_S, None, state))
    library = checkpointed_library(folder, "xx")
    return {family.id: family.members for family in library.families} if library else {}


def test_families_outlast_an_upgrade_and_a_switch_but_not_another_band(swarm, tmp_path, caplog):
    known = restarted(swarm, tmp_path, lambda state: state["engine"].clear(), families=str(swarm.file))
    assert known
    for keys in {}, {"families": False}, {"families": False}, {}, {"max_delay_s": 5}:
        assert restarted(swarm, tmp_path, **keys) == known
    assert restarted(swarm, tmp_path, band_hz=[3, 9]) == {}
    assert "dropping its families" in caplog.text


def test_a_file_is_added_once_and_never_over_the_checkpoint(swarm, tmp_path, monkeypatch, caplog):
    saved = read_families(swarm.file)["xx"]
    (family,) = saved.library.families

    def save(**members):
        saved.library.families = [replace(family, id=name, members=count) for name, count in members.items()]
        write_families(tmp_path / "f.zip", {"xx": saved})

    save(a=1, b=1)
    restarted(swarm, tmp_path, lambda state: state["families"]["families"].pop(), families="f.zip")
    assert restarted(swarm, tmp_path, families="f.zip") == {"a": 1}
    save(a=9, b=2, c=3)
    monkeypatch.setattr(inheritance, "MAX_FAMILIES", 2)
    assert restarted(swarm, tmp_path, families="f.zip") == {"a": 1, "c": 3}
    assert "room for only 1 of the 2" in caplog.text
