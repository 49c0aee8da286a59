"""`tremord replay --catalog`, from the files to the report."""

import json

import pytest
from click.testing import CliRunner

from testbed.scene import START_NS
from tremord.cli.replay import replay
from tremord.core.times import NS_PER_S, iso, to_datetime


@pytest.mark.parametrize("is_split", [False, True])
def test_the_report_and_the_plot(archive, tmp_path, is_split):
    # One in the warm-up, three of the four earthquakes, one that never was, and one after the end.
    times_s = [30, 359, 539, 899, 630, 3000]
    rows = [f"{iso(to_datetime(START_NS + second * NS_PER_S))},1.2" for second in times_s]
    (tmp_path / "events.csv").write_text("\n".join(["time,mag", *rows]))
    options = ["--config", archive.config, "--detector", "xx", "--end", "2020-01-01T00:16", "--json"]
    options += ["--catalog", tmp_path / "events.csv", "--plot", tmp_path / "run.png"]
    if is_split:
        options += ["--resume", tmp_path / "pieces", "--piece-hours", "0.1"]
    result = CliRunner().invoke(replay, [*map(str, options), str(archive.folders[0])], catch_exceptions=False)
    report = " ".join(result.stderr.split())
    assert "Found 3 of 4 events" in report
    assert "missed 2020-01-01 00:10:30.000 1.2" in report
    assert "new 2020-01-01 00:1" in report
    assert "Not scored 2 events" in report
    assert all(json.loads(line)["detector"] == "xx" for line in result.stdout.splitlines())
    assert (tmp_path / "run-catalog.png").exists()
