import pytest

from tests.notices.alarms import end, start
from tremord.config.loading import load_config, notify_url
from tremord.config.notify import NotifyConfig
from tremord.core.errors import UserError
from tremord.outputs.notices.filters import is_wanted, unmet_filters

URL = "json://127.0.0.1:1/s3cret"
CLIPPED = tuple(station.model_copy(update={"clipped": True}) for station in end().stations)


def load(folder, notify):
    path = folder / "tremord.toml"
    path.write_text(
        f'[[detector]]\nname = "utah"\nstreams = ["UU.*.*.*"]\n[[notify]]\nname = "duty"\n{notify}'
    )
    return load_config(path)


@pytest.mark.parametrize(
    ("filters", "passes", "fails"),
    [
        ({"kinds": ["earthquake"]}, end(), end(kind="glitch")),
        ({"kinds": ["unknown"]}, end(kind=None), start()),
        ({"min_magnitude": 0}, end(ml=0.0), end(ml=-0.1)),
        ({"min_magnitude": 2}, end().model_copy(update={"stations": CLIPPED}), end()),
        ({"min_amplitude": 1e-5}, start(amplitude=1e-5), end(amplitude=9e-6)),
        ({"min_magnitude": 2, "min_amplitude": 1e-6}, end(), end(ml=1.0)),
        ({"mute_families": ["quarry"]}, end(family="fault"), end(family="quarry")),
        ({"mute_families": "quarry"}, end(), start(family="quarry")),
        ({"swarm": {"count": 2, "within_s": 9}}, end(), start()),
    ],
    ids=range(9),
)
def test_a_filter_passes_one_alarm_and_stops_the_other(filters, passes, fails):
    config = NotifyConfig(name="duty", url=URL, **filters)
    assert is_wanted(passes, config, seeks_tremor=False)
    assert not is_wanted(fails, config, seeks_tremor=False)


def test_whoever_asks_for_tremor_need_not_wait_for_its_end():
    config = NotifyConfig(name="duty", url=URL, kinds=["tremor"])
    assert is_wanted(start(), config, seeks_tremor=True)
    assert not is_wanted(start(), config, seeks_tremor=False)


def test_a_magnitude_filter_without_responses_is_warned_of(tmp_path):
    (warning,) = unmet_filters(load(tmp_path, f'url = "{URL}"\nmin_magnitude = 1'), None)
    assert "min_magnitude needs an inventory with responses" in warning


def test_the_url_may_come_from_the_environment_or_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("DUTY_URL", URL)
    (tmp_path / "url.txt").write_bytes(f"{URL}\r\n".encode("utf-8-sig"))
    for line in (f'url = "{URL}"', 'url_env = "DUTY_URL"', 'url_file = "url.txt"'):
        config = load(tmp_path, line)
        assert notify_url(config.notify[0]) == URL
        assert "s3cret" not in repr(config)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", "exactly one of url"),
        (f'url = "{URL}"\nurl_env = "A"', "exactly one of url"),
        (f"url = {URL}", "quotes"),
        (f'url = "{URL}', "line 6"),
        (f'url = ["{URL}"]', "must be text"),
        (f'url_env = "{URL}"', "unset or empty"),
        (f'url_file = "{URL}"', "cannot be read"),
        (f'url = "{URL}"\ndetectors = ["uta"]', "no detector is named 'uta'"),
        (f'url = "{URL}"\nkinds = ["quake"]', "'earthquake'"),
        (f'url = "{URL}"\nkinds = []', "nothing would be told"),
        (f'url = "{URL}"\nswarm = 6', "count = 6, within_s = 3600"),
        (f'url = "{URL}"\n[[notify]]\nname = "Duty"\nurl = "{URL}"', "two [[notify]] are named"),
    ],
    ids=range(12),
)
def test_a_mistake_is_explained_without_the_url(tmp_path, lines, expected):
    with pytest.raises(UserError) as caught:
        notify_url(load(tmp_path, lines).notify[0])
    assert expected in str(caught.value)
    assert "s3cret" not in str(caught.value)
