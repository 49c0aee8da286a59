import json
import shutil
import signal
import sys
from contextlib import ExitStack

import pytest

from testbed import needs
from testbed.archives import copy_as_sds, ends, messages, overlap, replay, write_archive
from testbed.daemon import write_config
from testbed.processes import Process, free_port, is_listening, tremord
from testbed.scene import seconds_in
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.replay import cluster, split
from tremord.replay.coverage import Coverage
from tremord.replay.job import Request, configured_job
from tremord.replay.pieces import Survey, cut, scan_piece

# A seam every 360 s, where the archive has an earthquake.
PIECES = ("--piece-hours", 0.1, "--lead-in-hours", 0.1)


@pytest.fixture(scope="module")
def arguments(archive):
    return ("--config", archive.config, *PIECES, *archive.folders)


@pytest.fixture(scope="module")
def finished(arguments, tmp_path_factory):
    """The folder and the messages of a split run in this process."""
    folder = tmp_path_factory.mktemp("finished")
    return folder, messages("--resume", folder, *arguments)


def test_earthquakes_on_the_seams_are_neither_lost_nor_doubled(archive, finished):
    single, pieced = ends(messages("--config", archive.config, *archive.folders)), ends(finished[1])
    assert len(single) == len(pieced) == sum(map(len, archive.times_s.values()))
    assert all(sum(overlap(one, other) for other in pieced) == 1 for one in single)
    assert [message["time"] for message in finished[1]] == sorted(message["time"] for message in finished[1])


def test_a_tremor_across_several_seams_stays_one_episode(tmp_path):
    write_archive(tmp_path / "data", 3600, tremors_s=[(1300, 2500)])
    detector = {"name": "t", "streams": ["*.*.*.*"], "preset": "tremor", "false_alarms_per_day": 0.01}
    config = write_config(tmp_path / "t.toml", detector=[detector])

    def during_the_tremor(*options):
        found = ends(messages("--config", config, *options, tmp_path / "data"))
        return [end for end in found if seconds_in(end["end"]) > 1300 and seconds_in(end["onset"]) < 2500]

    (episode,) = during_the_tremor("--resume", tmp_path / "run", *PIECES)
    (whole,) = during_the_tremor()
    assert seconds_in(whole["end"]) - seconds_in(whole["onset"]) > 3 * 360
    for key in ("onset", "end"):
        assert seconds_in(episode[key]) == pytest.approx(seconds_in(whole[key]), abs=15)


def test_a_resumed_run_scans_only_what_is_missing_or_damaged(arguments, finished, tmp_path, monkeypatch):
    folder = shutil.copytree(finished[0], tmp_path / "run")
    (folder / "xx-000003.json").unlink()
    (folder / "yy-000007.json").write_text('{"piece": ')
    scanned = []

    def watched(survey, piece):
        scanned.append((piece.detector, piece.number))
        return scan_piece(survey, piece)

    monkeypatch.setattr(split, "scan_piece", watched)
    assert messages("--resume", folder, *arguments) == finished[1]
    assert scanned == [("xx", 3), ("yy", 7)]


def test_a_run_of_other_settings_or_inputs_is_not_resumed(archive, arguments, finished, tmp_path):
    detectors = [detector | {"max_delay_s": 2} for detector in archive.detectors]
    other = write_config(tmp_path / "other.toml", detector=detectors)
    located = write_config(
        tmp_path / "located.toml", inventory=str(archive.inventory), detector=archive.detectors
    )
    for options, words in [
        (("--config", other), "the detectors' settings"),
        (("--config", located), "the inventory"),
        (("--piece-hours", 0.2), "--piece-hours"),
        (("--end", "2020-01-01T00:30"), "the recordings"),
        ((shutil.copy(next(archive.folders[0].iterdir()), tmp_path),), "the recordings"),
    ]:
        result = replay("--resume", finished[0], *arguments, *options)
        assert result.exit_code == 2
        assert f"differs in: {words}" in result.stderr


def test_a_folder_with_other_files_is_left_alone(arguments, tmp_path):
    (tmp_path / "thesis.tex").touch()
    assert "holds other files" in replay("--resume", tmp_path, *arguments).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_worker_that_cannot_see_the_archive_fails_rather_than_finding_nothing(archive, tmp_path):
    copy_as_sds(archive.folders[0], tmp_path)
    job = configured_job(Request([str(tmp_path)], None, None, FaultLog()), archive.config, ["xx"])
    survey = Survey(job.detectors[0], job.recordings, Coverage(job.recordings.spans()), None)
    piece = cut(survey, 360, 0)[1]
    assert scan_piece(survey, piece).episodes
    shutil.rmtree(tmp_path / "2020" / "XX" / "S01")
    with pytest.raises(UserError, match="same path"):
        scan_piece(survey, piece)


def test_without_dask_it_says_how_to_get_it(arguments, monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda _: None)
    result = replay("--workers", 2, *arguments)
    assert result.exit_code == 2
    assert 'pip install ".[dask]"' in result.stderr


def test_a_scheduler_that_is_not_there_is_named(arguments, monkeypatch):
    needs.module("distributed")
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    address = f"127.0.0.1:{free_port()}"
    result = replay("--scheduler", address, *arguments)
    assert result.exit_code == 2
    assert f"--scheduler {address}: cannot connect" in result.stderr


def test_local_workers_give_the_same_messages(arguments, finished):
    needs.module("distributed")
    with tremord("replay", "--json", "--workers", 2, *arguments) as run:
        assert run.wait(300) == 0, run.log
    assert list(map(json.loads, run.output.splitlines())) == finished[1]
    assert "Traceback" not in run.log


def test_a_run_on_a_real_scheduler_survives_the_loss_of_a_worker(arguments, finished, tmp_path):
    needs.module("distributed")
    port, folder = free_port(), tmp_path / "run"
    dask = (sys.executable, "-m", "dask")
    private = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        scheduler = stack.enter_context(Process(*dask, "scheduler", "--port", port, *private))
        worker = (*dask, "worker", f"127.0.0.1:{port}", "--no-nanny", "--nthreads", 1, *private)
        scheduler.wait_for(lambda: is_listening(port), "the scheduler")
        workers = [stack.enter_context(Process(*worker, "--local-directory", tmp_path)) for _ in range(2)]
        for each in workers:
            each.wait_for_log("Registered to")
        # A frozen worker keeps the pieces that it is given, so the run cannot end before it is killed.
        workers[0].popen.send_signal(signal.SIGSTOP)
        options = ("--scheduler", f"127.0.0.1:{port}", "--resume", folder)
        run = stack.enter_context(tremord("replay", "--json", *options, *arguments))
        run.wait_for(lambda: len(list(folder.glob("*-*.json"))) >= 2, "the first pieces", 300)
        workers[0].kill()
        assert run.wait(300) == 0, run.log
    assert list(map(json.loads, run.output.splitlines())) == finished[1]
