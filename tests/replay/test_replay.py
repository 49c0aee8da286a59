import csv
import io
import json
import os
import re
import select
import socket
import subprocess
import sys
import threading
import tracemalloc
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import obspy
import pytest
from jsonschema import Draft202012Validator
from matplotlib.image import imread

from testbed import needs
from testbed.archives import copy_as_sds, ends, messages, replay, write_archive
from testbed.daemon import write_config
from testbed.scene import Scene, seconds_in
from tremord.core.packet import Packet
from tremord.sources.files import reading
from tremord.sources.mseed import encode

EARLY = ("--end", "2020-01-01T00:14")


def test_json_is_what_a_pipeline_fed_the_same_packets_gives(tmp_path):
    scene, detector = Scene(440), {"name": "a", "streams": ["XX.*.*.*"], "warmup_s": 100}
    (tmp_path / "all.mseed").write_bytes(b"".join(record.data for record in scene.records()))
    found = messages(
        "--config", write_config(tmp_path / "t.toml", detector=[detector]), tmp_path / "all.mseed"
    )
    assert len(ends(found)) >= 5
    assert found == scene.replay(detector)


def test_each_detector_finds_its_own_earthquakes_in_order_of_time(archive):
    found = messages("--config", archive.config, *archive.folders)
    assert [message["time"] for message in found] == sorted(message["time"] for message in found)
    for name, times_s in archive.times_s.items():
        onsets_s = [seconds_in(message["onset"]) for message in ends(found) if message["detector"] == name]
        assert onsets_s == pytest.approx(list(times_s), abs=4)


def test_files_an_sds_archive_and_a_data_centre_give_the_same_messages(archive, tmp_path, monkeypatch):
    records = b"".join(path.read_bytes() for path in archive.folders[0].iterdir())

    class Dataselect(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(200)
            self.send_header("Content-Length", str(len(records)))
            self.end_headers()
            self.wfile.write(records)

    options = ("--config", archive.config, "--detector", "xx", "--start", "2020-01-01T00:02", *EARLY)
    expected = messages(*options, archive.folders[0])
    assert len(ends(expected)) == 3
    copy_as_sds(archive.folders[0], tmp_path)
    assert messages(*options, tmp_path) == expected
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Dataselect) as centre:
        threading.Thread(target=centre.serve_forever, args=(0.01,), daemon=True).start()
        try:
            assert messages(*options, f"http://127.0.0.1:{centre.server_port}") == expected
        finally:
            centre.shutdown()


def test_a_record_stamped_1970_adds_no_pieces_and_changes_no_alarm(archive, tmp_path, caplog):
    stray = Packet("XX.S01..HHZ", 0, 50.0, np.arange(100, dtype=np.int32))
    (tmp_path / "stray.mseed").write_bytes(b"".join(encode([stray])))
    options = ("--config", archive.config, "--detector", "xx", *EARLY, archive.folders[0])
    expected = messages(*options)
    assert messages(*options, "--plot", tmp_path / "plot.png", tmp_path / "stray.mseed") == expected
    assert messages(*options, "--resume", tmp_path / "run", tmp_path / "stray.mseed") == expected
    assert "1 of 1 pieces" in caplog.text


def test_real_messages_are_located_and_follow_the_schema(tmp_path):
    folder = needs.recording("utah_2019_swarm")
    detector = {"name": "utah", "streams": ["UU.*.*.?HZ"], "band_hz": [5, 20]}
    config = write_config(tmp_path / "t.toml", inventory=str(folder / "stations.csv"), detector=[detector])
    found = messages("--config", config, "--end", "2019-10-22T06:24", folder)
    validator = Draft202012Validator(json.loads((needs.ROOT / "docs" / "alarm.schema.json").read_text()))
    assert [error for message in found for error in validator.iter_errors(message)] == []
    assert any("location" in message for message in found)


def test_the_other_formats_have_one_entry_for_each_alarm(archive, tmp_path):
    config = write_config(
        tmp_path / "t.toml", inventory=str(archive.inventory), detector=archive.detectors[:1]
    )
    arguments = ("--config", config, *EARLY, archive.folders[0])
    ids = [message["id"] for message in ends(messages(*arguments))]
    assert len(replay(*arguments).stdout.splitlines()) == 1 + len(ids)
    assert [
        row["id"] for row in csv.DictReader(io.StringIO(replay("--format", "csv", *arguments).stdout))
    ] == ids
    events = obspy.read_events(io.BytesIO(replay("--format", "quakeml", *arguments).stdout_bytes))
    assert [len({pick.waveform_id.station_code for pick in event.picks}) for event in events] == [6] * len(
        ids
    )
    assert events[0].preferred_origin().latitude == pytest.approx(38.5, abs=0.05)


def test_without_a_config_it_says_what_it_chose(archive, caplog):
    result = replay(*EARLY, archive.folders[0])
    assert "one earthquake detector" in caplog.text
    assert "XX.S01..HHZ" in caplog.text
    assert f"default: {len(result.stdout.splitlines()) - 1} alarms" in result.stderr


def test_it_never_touches_the_broker_or_the_state(archive, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as broker:
        mqtt = {"host": "127.0.0.1", "port": broker.getsockname()[1]}
        config = write_config(tmp_path / "t.toml", mqtt=mqtt, detector=archive.detectors)
        assert messages("--config", config, *EARLY, *archive.folders)
        assert select.select([broker], [], [], 0)[0] == []
    assert list(tmp_path.iterdir()) == [config]


def test_no_alarms_comes_with_what_was_watched(archive):
    result = replay(
        "--config", archive.config, "--detector", "yy", "--end", "2020-01-01T00:06", *archive.folders
    )
    assert (result.exit_code, result.stdout) == (0, "")
    watched_min = float(re.search(r"yy: 0 alarms. Watched (\S+) min", result.stderr)[1])
    assert watched_min == pytest.approx(4, abs=0.3)
    assert "of the 6.0 min recorded from 2020-01-01T00:00:00" in result.stderr


def test_a_detector_without_data_is_named_while_the_other_goes_on(archive):
    result = replay("--config", archive.config, *EARLY, archive.folders[0])
    assert result.exit_code == 0
    assert "yy never got to watch: no channel matches YY.*.*.*" in result.stderr


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(
    ("settings", "options", "words"),
    [
        ({}, ["--end", "2020-01-01T00:01"], "shorter warmup_s"),
        ({}, ["--start", "2021-01-01"], "the recordings run from 2020-01-01"),
        ({"streams": ["ZZ.*.*.*"]}, [], "XX.S01..HHZ"),
        ({"streams": ["XX.S01.*.*"]}, [], "stations"),
        ({"band_hz": [10, 40]}, [], "sampled at 50 Hz"),
        ({}, ["--detector", "zz"], "no detector named 'zz'"),
    ],
)
def test_a_replay_that_could_not_have_alarmed_fails_and_says_why(
    archive, tmp_path, split, settings, options, words
):
    config = write_config(tmp_path / "t.toml", detector=[archive.detectors[0] | settings])
    splitting = ["--resume", tmp_path / "run"] * split
    result = replay("--json", "--config", config, *options, *splitting, archive.folders[0])
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["nowhere"], "no such file or folder"),
        (["--plot", "out.txt"], ".png"),
        (["--plot", "nowhere/out.png"], "not a folder"),
        (["--plot", "out.png", "--workers", "2"], "single pass"),
        (["--workers", "2", "--scheduler", "127.0.0.1:1"], "not both"),
        (["--piece-hours", "2"], "need --workers"),
        (["--workers", "1", "--lead-in-hours", "nan"], "number of hours"),
        (["--detector", "xx"], "add --config"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(archive, options, words):
    result = replay(*options, archive.folders[0])
    assert result.exit_code == 2
    assert words in result.stderr


@pytest.mark.filterwarnings("error:.*layout")
@pytest.mark.parametrize("count", [1, 3])
def test_a_plot_with_no_alarms_keeps_its_layout(archive, tmp_path, count):
    deaf = [archive.detectors[0] | {"name": f"deaf{number}", "threshold": 1e12} for number in range(count)]
    config = write_config(tmp_path / "t.toml", detector=deaf)
    assert messages("--config", config, "--plot", tmp_path / "plot.png", *EARLY, archive.folders[0]) == []
    has_ink = (imread(tmp_path / "plot.png")[..., :3] < 0.9).any(axis=(1, 2))
    assert has_ink.mean() > 0.6


def test_the_plot_has_a_part_for_each_detector_and_marks_the_alarms(archive, tmp_path):
    messages("--config", archive.config, "--plot", tmp_path / "plot.png", *EARLY, *archive.folders)
    for half in np.array_split(imread(tmp_path / "plot.png"), 2):
        above_waveforms = half[: len(half) // 8]
        assert ((above_waveforms[..., 0] > 0.7) & (above_waveforms[..., 1] < 0.3)).any()


def test_memory_does_not_grow_with_the_length(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_SAMPLES", 100_000)
    write_archive(tmp_path / "data", 6 * 3600, stations=4)
    peaks = []
    for hour in (1, 3, 6):  # The first run only pays for the imports.
        tracemalloc.start()
        messages("--end", f"2020-01-01T0{hour}:00", tmp_path / "data")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_on_a_terminal_a_bar_shows_and_stdout_holds_only_messages(archive):
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    pytest.importorskip("termios").tcsetwinsize(terminal, (24, 100))
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "tremord",
        "replay",
        "--json",
        *EARLY,
        archive.folders[0],
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while chunk := read_terminal(screen):
            shown += chunk
        lines = process.stdout.readlines()
    os.close(screen)
    assert b"Scanning 14 min" in shown
    assert {json.loads(line)["state"] for line in lines} == {"start", "end"}
    imported = {line.rpartition(b"|")[2].strip() for line in shown.splitlines()}
    assert b"numpy" in imported
    assert not imported & {b"obspy", b"matplotlib", b"scipy.signal", b"distributed", b"aiohttp"}


def read_terminal(screen):
    try:
        return os.read(screen, 65536)
    except OSError:  # How Linux says that the other end has closed.
        return b""
