import json
import traceback
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from tremord.config.explaining import KNOWN_KEYS, explain
from tremord.config.loading import load_config, mqtt_password
from tremord.config.models import DetectorConfig, MqttConfig
from tremord.core.errors import UserError

DETECTOR = '[[detector]]\nname = "utah"\nstreams = ["UU.*.*.?HZ"]\n'
SECRET = "hunter2x"
WHOLE = f"""inventory = "stations.csv"
[[seedlink]]
address = "127.0.0.1:18000"
start = 2019-10-22T06:00:00Z
[mqtt]
username = "zoë"
password = "{SECRET}"
{DETECTOR}band_hz = [5, 20]
"""


def load(folder, content):
    path = folder / "tremord.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path)


def complaint(folder, content):
    with pytest.raises(UserError) as caught:
        load(folder, content)
    assert all(line.startswith(f"{folder / 'tremord.toml'}: ") for line in str(caught.value).split("\n"))
    assert SECRET not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        WHOLE.encode("utf-8-sig"),
        WHOLE.encode("utf-16"),
        WHOLE.encode("utf-16-le"),
        WHOLE.encode("utf-16-be"),
        WHOLE.encode("utf-32"),
        WHOLE.replace("\n", "\r\n"),
        WHOLE.replace("\n", "\r"),
        "# café\n".encode("cp1252") + WHOLE.encode(),
        WHOLE.replace("[mqtt]", "[MQTT]").replace("band_hz", "Band_Hz").replace("UU.", "uu."),
        WHOLE.replace("[[detector]]", "[detector]").replace("[[seedlink]]", "[seedlink]"),
    ],
    ids=range(10),
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, content):
    config = load(tmp_path, content)
    assert config == load(tmp_path, WHOLE)
    assert config.mqtt.username == "zoë"
    assert config.detector[0].band_hz == (5, 20)
    assert config.seedlink[0].start == datetime(2019, 10, 22, 6, tzinfo=UTC)


def test_paths_start_from_the_folder_of_the_file(tmp_path, monkeypatch):
    (tmp_path / "etc").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", "/home/op")
    mqtt = '[mqtt]\nusername = "u"\npassword_file = "secret"\ntls = true\nca_file = "~/ca.pem"\n'
    config = load(Path("etc"), f'inventory = "/srv/s.xml"\n{mqtt}{DETECTOR}')
    assert config.state_dir == tmp_path / "etc/state"
    assert config.inventory == Path("/srv/s.xml")
    assert config.mqtt.password_file == tmp_path / "etc/secret"
    assert config.mqtt.ca_file == Path("/home/op/ca.pem")


def test_station_codes_in_known_delays_keep_their_case(tmp_path):
    config = load(tmp_path, DETECTOR + 'preset = "Paper"\nknown_delays_s = {"UU.FORU" = 0.1}')
    assert config.detector[0].known_delays_s == {"UU.FORU": 0.1}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (DETECTOR + "bnad_hz = [5, 20]", "detector[1].bnad_hz: unknown key; did you mean band_hz?"),
        (DETECTOR + "window = 3", "did you mean window_s?"),
        (DETECTOR + "zzz = 3", "use one of name, streams"),
        (DETECTOR.replace("detector", "detectors"), "did you mean detector?"),
        (DETECTOR + 'inventory = "s.csv"', "move it to the top of the file"),
        (DETECTOR + "latitude = [1, 2]", "move it under [detector.expect]"),
        (DETECTOR + "[detector.expect]\nlatitude = [2, 1]", "expect.latitude: put the lower bound first"),
        (DETECTOR + DETECTOR.replace("utah", "b") + "band_hz = [0,5, 2]", "detector[2].band_hz: must be two"),
        (DETECTOR + 'preset = "quake"', "must be 'earthquake', 'tremor'"),
        (DETECTOR + 'max_delay_s = "3 s"', "max_delay_s: must be a number"),
        (DETECTOR + "max_delay_s = true", "max_delay_s: this is not a switch"),
        (DETECTOR + "max_delay_s = 0,4", "line 4 (max_delay_s): not valid TOML; write a decimal point"),
        (DETECTOR + "guard = True", "in lower case"),
        (DETECTOR + "preset = “tremor”", "curly quotes"),
        (DETECTOR + "preset = tremor", 'text in "quotes"'),
        (DETECTOR + 'name = "again"', "given twice"),
        (DETECTOR + 'NAME = "again"', "given twice"),
        (DETECTOR + "[detector.expect]\nlatitude = [1, 2]", "needs coordinates; add inventory"),
        (DETECTOR + DETECTOR, "two detectors are named 'utah'"),
        ('state_dir = "C:\\data"\n' + DETECTOR, "'single quotes'"),
        ('state_dir = "C:\\temp"\n' + DETECTOR, "'single quotes'"),
        ('[[seedlink]]\naddress = "a"\nstart = 20191022\n' + DETECTOR, "seedlink[1].start: write a date"),
        ('[[mqtt]]\nhost = "a"\n' + DETECTOR, "mqtt: must be a section"),
        ('[[detector]]\nname = "a"', "detector[1].streams: is missing"),
        ("", "add a [[detector]] section"),
        (WHOLE.encode("cp1252"), "username: has characters that are not UTF-8"),
        ("a = " + "[" * 5000, "is it the right file?"),
    ],
    ids=range(27),
)
def test_a_mistake_names_the_file_the_key_and_the_fix(tmp_path, content, expected):
    assert expected in complaint(tmp_path, content)


def test_one_mistake_gets_one_line(tmp_path):
    assert "\n" not in complaint(tmp_path, DETECTOR.replace("UU.*.*.?HZ", "UU.*"))


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(UserError, match=f"{path}: cannot be read"):
            load_config(path)


@pytest.mark.parametrize(
    "line",
    [
        f"password = {SECRET}",
        f'password = "{SECRET}',
        f'password = "{SECRET}\\q"',
        f'pasword = "{SECRET}"',
        f'password = ["{SECRET}"]',
        f'password = "{SECRET}"\npassword = "{SECRET}"',
        f'password = "{SECRET}"\npassword_env = "A"',
        f"{SECRET}==",
        f'host = "mqtt://u:{SECRET}@broker"',
        f'port = "{SECRET}"',
    ],
    ids=range(10),
)
def test_no_error_shows_the_password(tmp_path, line):
    assert SECRET not in complaint(tmp_path, f'[mqtt]\nusername = "u"\n{line}\n{DETECTOR}')


def test_a_printed_config_hides_the_password(tmp_path):
    config = load(tmp_path, WHOLE)
    assert mqtt_password(config.mqtt) == SECRET
    assert SECRET not in f"{config} {config!r} {config.model_dump()} {config.model_dump_json()}"


def test_the_password_can_come_from_the_environment_or_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", SECRET)
    assert mqtt_password(MqttConfig(username="u", password_env="BROKER_PASSWORD")) == SECRET
    (tmp_path / "secret").write_bytes(f" {SECRET}\r\n".encode("utf-8-sig"))
    assert mqtt_password(MqttConfig(username="u", password_file=tmp_path / "secret")) == f" {SECRET}"
    assert mqtt_password(MqttConfig()) is None


@pytest.mark.parametrize("key", ["password_env", "password_file"])
def test_a_password_put_under_the_wrong_key_is_not_shown(key):
    with pytest.raises(UserError, match=f"mqtt.{key}") as caught:
        mqtt_password(MqttConfig(username="u", **{key: SECRET}))
    assert SECRET not in str(caught.value)


def test_flags_and_arguments_get_the_same_advice():
    with pytest.raises(ValidationError) as caught:
        DetectorConfig(name="a", streams="*.*.*.*", band_hz=(20, 5), treshold=3)
    assert explain(caught.value, {"band_hz": "--band"}).split("\n") == [
        "--band: write [low, high], with high at least 10% above low",
        "treshold: unknown key; did you mean threshold?",
    ]


@settings(max_examples=300)
@given(
    st.integers(0, len(WHOLE)), st.integers(0, 4), st.binary(max_size=4) | st.text(max_size=4).map(str.encode)
)
def test_any_damage_gives_a_config_or_a_message_without_the_password(tmp_path_factory, at, cut, insert):
    whole = WHOLE.encode()
    try:
        config = load(tmp_path_factory.getbasetemp(), whole[:at] + insert + whole[at + cut :])
    except UserError as error:
        shown = str(error)
    else:
        shown = repr(config)
    assert SECRET not in shown


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats(-1e30, 1e30) | st.text(max_size=6),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
).map(json.dumps) | st.sampled_from(["{}", "{a = 1}", "[{}]", "nan", "inf", "06:00:00", "0001-01-01"])


@settings(max_examples=400)
@given(st.sampled_from(sorted(KNOWN_KEYS)), VALUES)
def test_any_value_under_any_key_is_taken_or_explained(tmp_path_factory, key, value):
    line = f"{key} = {value}\n"
    places = ["", '[[seedlink]]\naddress = "a"\n', "[mqtt]\n", "[http]\n"]
    texts = [place + line + DETECTOR for place in places]
    for text in [*texts, line, DETECTOR + line, f"{DETECTOR}[detector.expect]\n{line}"]:
        with suppress(UserError):
            assert load(tmp_path_factory.getbasetemp(), text).detector
