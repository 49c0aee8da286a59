"""`tremord init` and `tremord check`, as a user runs them."""

import asyncio
import time

import pytest
from click.testing import CliRunner

from testbed import needs
from testbed.mosquitto import Mosquitto, Subscriber
from testbed.processes import free_port, wait_for
from tests.sources.waveforms import EVERYTHING, T0, S, by_the_second, channel, write
from tests.sources.wire import relayed
from tremord.cli import main
from tremord.config.loading import load_config
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection
from tremord.detection.plan import make_plan
from tremord.onboarding import survey
from tremord.sources.channels import choose_streams
from tremord.sources.recordings import open_recordings

NAMES = [f"XX.{station}..{code}" for station in "ABC" for code in ("HHZ", "HHN", "BHZ")]


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def init(folder, *arguments):
    result = run("init", *arguments)
    assert result.exit_code == 0, result.stderr
    (folder / "tremord.toml").write_text(result.stdout)
    return load_config(folder / "tremord.toml")


def check(folder, text, *flags):
    (folder / "tremord.toml").write_text(f'{text}\n[http]\nlisten = "127.0.0.1:0"\n')
    return run("check", folder / "tremord.toml", *flags)


def config_text(port, detector='streams = ["XX.*.*.HH?"]'):
    return f'[[seedlink]]\naddress = "127.0.0.1:{port}"\n[[detector]]\nname = "x"\n{detector}\n'


def network(start_ns, names=NAMES):
    return [channel(name, 5, start_ns=start_ns, rate_hz=20 if "BH" in name else 100) for name in names]


@pytest.fixture
async def live():
    async with relayed() as relay:
        relay.server.append(by_the_second(*network(time.time_ns() // S * S - 5 * S)))
        yield relay


@pytest.mark.parametrize(
    ("name", "preset", "located"),
    [
        ("adak_2017_infrasound", "array", False),
        ("brp_2012_infrasound", "array", True),
        ("wghs_noise_bigx", "array", True),
        ("cascadia_2020_tremor_envelopes", "earthquake", True),
        ("forge_2019_nodal", "earthquake", True),
        ("kilauea_2018_tremor", "earthquake", True),
        ("mesetas_2019_aftershocks", "earthquake", True),
        ("rutford_2009_icequakes", "earthquake", True),
        ("rutford_2020_array", "earthquake", True),
        ("unterhaching_2010", "earthquake", False),
        ("utah_2019_quiet", "earthquake", True),
        ("utah_2019_swarm/waveforms", "earthquake", True),
    ],
)
def test_the_config_for_each_recording_takes_all_its_channels_and_warms_up_in_time(
    tmp_path, name, preset, located
):
    config = init(tmp_path, needs.recording(name))
    detector = config.detector[0]
    spans = open_recordings([str(needs.recording(name))], EVERYTHING, FaultLog()).spans()
    assert all(span.stream in Selection(detector.streams) for span in spans)
    assert (detector.preset, config.inventory is not None) == (preset, located)
    plan = make_plan(detector, {span.stream: span.rate_hz for span in spans})
    assert plan.warmup * plan.period_ns < (spans[0].end_ns - spans[0].start_ns) / 3


def test_the_config_for_a_short_recording_finds_its_earthquakes(tmp_path):
    init(tmp_path, needs.recording("unterhaching_2010"))
    result = run(
        "replay", "--config", tmp_path / "tremord.toml", "--json", needs.recording("unterhaching_2010")
    )
    assert '"onset":"2010-05-27T16:27:' in result.stdout.replace(" ", "")


def test_the_largest_delay_follows_the_coordinates(tmp_path):
    write(tmp_path / "data" / "a", *network(T0))
    (tmp_path / 'my "list".csv').write_text("station,latitude,longitude\nA,0,0\nB,0,0.54\nC,0.1,0.2\n")
    detector = init(tmp_path, tmp_path / "data", "--inventory", tmp_path / 'my "list".csv').detector[0]
    assert detector.max_delay_s == pytest.approx(60 / 6, rel=0.15)


@pytest.mark.parametrize(
    ("rates_hz", "chosen"),
    [
        (
            {"A.A.00.BHZ": 40, "A.A.00.HHZ": 100, "A.A.00.HHN": 100, "A.A.10.HHZ": 100, "A.A.20.HNZ": 200}
            | {"A.A..VMZ": 0.1, "A.B..ENZ": 100, "A.B..BDF": 40, "A.C..BHZ": 40, "A.D..LHZ": 1},
            ["A.A.00.HHN", "A.A.00.HHZ", "A.B..ENZ", "A.C..BHZ"],
        ),
        ({"A.A.01.BDF": 20, "A.A.02.BDF": 20, "A.A.01.LDO": 1, "A.A..BHZ": 40}, ["A.A.01.BDF", "A.A.02.BDF"]),
        ({".A..Z": 100, ".A..N": 100, ".B..Z": 100}, [".A..N", ".A..Z", ".B..Z"]),
    ],
)
def test_one_good_instrument_is_chosen_at_each_site(rates_hz, chosen):
    assert choose_streams(rates_hz) == chosen


async def test_a_live_server_s_config_passes_the_check(tmp_path, live):
    config = await asyncio.to_thread(init, tmp_path, f"127.0.0.1:{live.port}")
    assert (config.detector[0].streams, config.seedlink[0].start) == (("XX.*.*.HH?",), None)
    path = tmp_path / "tremord.toml"
    path.write_text(path.read_text().replace(":9480", ":0"))
    result = await asyncio.to_thread(run, "check", path)
    assert result.exit_code == 0
    assert "ok       XX.C..HHN: 100 Hz, latency" in result.stdout
    assert "6 channels at 3 sites" in result.stdout
    assert not config.state_dir.exists()


async def test_a_playback_gets_a_start_time_and_the_filter_is_kept_to(tmp_path):
    async with relayed() as relay:
        relay.refuses = "SLPROTO"
        relay.server.append(by_the_second(*network(T0)))
        config = await asyncio.to_thread(
            init, tmp_path, f"127.0.0.1:{relay.port}", "--stations", "xx.a.*.*Z,XX.B.*.HHZ"
        )
        assert config.seedlink[0].start.timestamp() == T0 / S
        assert config.detector[0].streams == ("XX.A.*.HHZ", "XX.B.*.HHZ")


async def test_a_server_that_lists_nothing_is_listened_to(tmp_path, live, monkeypatch):
    monkeypatch.setattr(survey, "WAIT_S", 2)
    live.refuses = "INFO"
    config = await asyncio.to_thread(init, tmp_path, f"127.0.0.1:{live.port}", "--stations", "XX")
    assert config.detector[0].streams == ("XX.*.*.HH?",)


async def test_wrong_turns_in_init_say_what_to_do(tmp_path, live):
    async def complaint(*arguments):
        result = await asyncio.to_thread(run, "init", *arguments)
        assert (result.exit_code, result.stdout) == (2, "")
        return result.stderr

    address = f"127.0.0.1:{live.port}"
    assert "no such file or folder" in await complaint(tmp_path / "typo")
    assert "check the port" in await complaint(f"127.0.0.1:{free_port()}")
    assert "it has XX.A, XX.B, XX.C" in await complaint(address, "--stations", "XX.Q*")
    assert "at least two sensors" in await complaint(address, "--stations", "XX.A")
    assert "--stations" in await complaint(address, "--stations", "X/Y")
    live.server.append(by_the_second(*(channel(f"YY.S{number}..HHZ", 1) for number in range(200))))
    assert "203 such stations" in await complaint(address)


@pytest.mark.parametrize(
    ("detector", "complaint"),
    [
        ('streams = ["XX.*.*.HH?", "XX.A..HZH"]', "matches XX.A..HZH; the nearest are XX.A.."),
        ('streams = ["XX.*.*.?HZ"]\nband_hz = [5, 20]', "XX.A..BHZ is sampled at 20 Hz"),
        ('streams = ["XX.A.*.HH?"]', "needs 3 stations and has 1"),
        ('streams = ["ZZ.*.*.*"]', "has none of the detectors' streams"),
    ],
)
async def test_a_detector_that_could_not_work_fails_the_check(tmp_path, live, detector, complaint):
    result = await asyncio.to_thread(check, tmp_path, config_text(live.port, detector))
    assert result.exit_code == 2
    assert complaint in result.stdout


async def test_dead_late_and_wild_stations_are_pointed_out(tmp_path, live):
    now_ns = time.time_ns() // S * S
    for name, offset_s in (("DEAD", -86400 * 3), ("LATE", -200), ("WILD", 86400 * 30)):
        live.server.append(by_the_second(*network(now_ns + offset_s * S, [f"XX.{name}..HHZ"])))
    result = await asyncio.to_thread(check, tmp_path, config_text(live.port))
    lines = {line.split()[1]: line for line in result.stdout.splitlines() if line.startswith("warning")}
    assert "latency 3.0 days" in lines["XX.DEAD..HHZ:"]
    assert "behind the others" in lines["XX.LATE..HHZ:"]
    assert "clock" in lines["XX.WILD..HHZ:"]
    assert result.exit_code == 0


def test_every_failure_is_reported_in_one_run(tmp_path):
    (tmp_path / "file").touch()
    paths = 'state_dir = "file/state"\ninventory = "lost.xml"\n'
    result = check(tmp_path, f"{paths}{config_text(free_port())}[mqtt]\nport = {free_port()}")
    failed = [line.split()[1].rstrip(":") for line in result.stdout.splitlines() if line.startswith("FAILED")]
    assert (result.exit_code, failed) == (2, ["state_dir", "server", "inventory", "broker"])


def test_the_test_alarm_cannot_be_taken_for_a_real_one(tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as subscriber:
        text = f'[mqtt]\nport = {broker.port}\n[[detector]]\nname = "x"\nstreams = ["XX.*.*.*"]'
        assert check(tmp_path, text, "--test-alarm").exit_code == 0
        ((topic, message, _),) = wait_for(lambda: subscriber.received)
    assert (topic, message["state"]) == ("tremord/test", "test")
