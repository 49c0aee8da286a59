import json
from contextlib import closing

import pytest
from click.testing import CliRunner

from testbed.daemon import write_config
from tests.outputs.samples import ended, sized, started
from tremord.cli.alarms import alarms
from tremord.core.errors import UserError
from tremord.store.journal import Journal

STORED = [started(), ended(), started("gone", after_s=60), ended("gone", after_s=60), started(after_s=120)]


@pytest.fixture
def config(tmp_path):
    (tmp_path / "state").mkdir()
    journal = Journal(tmp_path / "state")
    journal.append(STORED, stored_s=0)
    yield write_config(tmp_path / "tremord.toml", detector=[{"name": "utah", "streams": ["XX.*.*.*"]}])
    journal.close()


def run(config, *options):
    return CliRunner().invoke(alarms, [str(config), *options], catch_exceptions=False)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], [1, 3, 4]),
        (["--detector", "gone"], [3]),
        (["--limit", "2"], [3, 4]),
        (["--start", "2019-10-22T06:20", "--end", "2019-10-22 08:21+02:00"], [3]),
    ],
)
def test_it_gives_the_latest_message_of_each_alarm_asked_for(config, options, expected):
    lines = run(config, "--json", *options).stdout.splitlines()
    assert list(map(json.loads, lines)) == [json.loads(STORED[index].to_json()) for index in expected]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--kind", "tremor", "--kind", "Earthquake"], [0, 1, 2]),
        (["--min-magnitude", "-0.5"], [0, 1]),
        (["--min-amplitude", "2e-6"], [1, 2]),
        (["--family", "a", "--min-magnitude", "1"], []),
        (["--family", "a"], [0]),
    ],
)
def test_it_filters_by_kind_size_and_family(config, options, expected):
    added = [
        sized(200, magnitude=-0.5, family="a"),
        sized(300, magnitude=1.2, amplitude=9e-6),
        sized(400, kind="tremor", amplitude=2e-6),
    ]
    with closing(Journal(config.parent / "state")) as journal:
        journal.append(added, stored_s=0)
    lines = run(config, "--json", *options).stdout.splitlines()
    assert [json.loads(line)["id"] for line in lines] == [added[index].id for index in expected]


@pytest.mark.parametrize(("name", "opening"), [("table", "Onset"), ("CSV", "id,"), ("quakeml", "<?xml")])
def test_it_writes_each_format(config, name, opening):
    assert run(config, "--format", name).stdout.startswith(opening)


def test_finding_nothing_is_said_on_stderr_only(config):
    result = run(config, "--json", "--start", "2030-01-01")
    assert (result.exit_code, result.stdout) == (0, "")
    assert "No stored alarm" in result.stderr


def test_a_misspelt_detector_is_not_taken_for_a_quiet_one(config):
    with pytest.raises(UserError, match="no detector named 'utha'; it has utah"):
        run(config, "--detector", "utha")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--start", "yesterday"], "write it like 2019-10-22"),
        (["--end", "9999-01-01"], "is not a time"),
        (["--start", "2020-01-02", "--end", "2020-01-01"], "--end must be later"),
        (["--kind", "quake"], "'earthquake'"),
        (["--min-magnitude", "nan"], "give a number"),
        (["--json", "--format", "csv"], "not both"),
    ],
)
def test_a_wrong_option_is_explained(config, options, words):
    result = run(config, *options)
    assert result.exit_code == 2
    assert words in result.stderr
