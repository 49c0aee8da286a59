"""Lost stations, and the amplitude that could be found."""

import json
import logging
from dataclasses import replace

import pytest

from testbed.daemon import DaemonThread, write_config
from testbed.processes import wait_for
from testbed.scene import FeedServer
from tests.outputs.samples import status
from tremord.alarms.size import Amplitude
from tremord.config.models import DetectorConfig
from tremord.core.times import NS_PER_S
from tremord.daemon.sensitivity import PEAK_OVER_NOISE, SensitivityWatch
from tremord.simulation import Simulator
from tremord.sources.mseed import encode

CONFIG = DetectorConfig(name="north", streams="*.*.*.*")


def at(second, *, out=(), mode="watching"):
    usual = status("north", mode)
    now_ns = usual.time_ns + second * NS_PER_S
    channels = tuple(
        replace(each, in_use=index not in out, newest_ns=now_ns) for index, each in enumerate(usual.channels)
    )
    return replace(usual, time_ns=now_ns, channels=channels)


def test_a_short_gap_is_no_loss_and_blindness_ends_none():
    watch = SensitivityWatch(CONFIG, lambda _: None)
    course = [at(0, out=[1]), at(10), at(15, out=[1]), at(30, out=[1]), at(40, out=[1])]
    course += [at(50, out=range(6), mode="blind"), at(60)]
    missing = [watch.assess(each).missing_stations for each in course]
    assert missing == [(), (), (), (), ("XX.S01",), ("XX.S01",), ()]


def test_a_station_that_stopped_within_a_backlog_is_missing_at_once():
    assert SensitivityWatch(CONFIG, lambda _: None).assess(status("north")).missing_stations == ("XX.S05",)


def test_a_spare_twin_is_not_missing():
    watch = SensitivityWatch(CONFIG, lambda _: None)
    for second in (0, 60):
        usual = at(second, out=[0, 1])
        spare = replace(usual.channels[0], is_spare=True)
        assessed = watch.assess(replace(usual, channels=(spare, *usual.channels[1:])))
    assert assessed.missing_stations == ("XX.S01",)


def test_the_second_quietest_station_in_use_sets_the_amplitude():
    def noise_of(stream):
        number = int(stream[4:6])
        # A channel without a response cannot be compared with the others.
        return (
            Amplitude(value=1e-8 * 2**number, unit="m/s")
            if number < 5
            else Amplitude(value=1e-9, unit="counts")
        )

    watch = SensitivityWatch(CONFIG, noise_of)
    factor = PEAK_OVER_NOISE["earthquake"]
    assert watch.assess(at(0)).detectable == (pytest.approx(factor * 2e-8, rel=0.05), "m/s")
    assert watch.assess(at(1, out=[0, 2])).detectable == (pytest.approx(factor * 8e-8, rel=0.05), "m/s")
    assert watch.assess(at(2, mode="blind")).detectable is None


def test_half_a_network_cut_off_is_told_and_leaves_the_detector_ready(tmp_path, caplog):
    caplog.set_level(logging.INFO, "tremord")
    simulator = Simulator(1_599_999_990 * NS_PER_S, stations=6)
    detector = {"name": "north", "streams": ["XX.*..HHZ"], "max_delay_s": 2, "max_wait_s": 0.2}

    def play_until(condition, stations):
        def step():
            feed.append(encode(simulator.read(5)[:stations]))
            return condition()

        wait_for(step, "the detector's state")

    def told():
        return json.loads(daemon.get("/readyz")[1])["detectors"][0]

    with FeedServer() as feed:
        for _ in range(30):
            feed.append(encode(simulator.read(10)))
        config = write_config(tmp_path / "tremord.toml", seedlink=[feed.settings], detector=[detector])
        with DaemonThread(config) as daemon:
            play_until(lambda: told()["stations_in_use"] == 6 and "detectable_amplitude" in told(), 6)
            assert daemon.metric("tremord_detector_stations_missing") == 0
            assert daemon.metric("tremord_detector_detectable_amplitude", unit="counts") > 0

            play_until(lambda: "north: has lost 3 of 6 stations (XX.S04, XX.S05, XX.S06)" in caplog.text, 3)
            assert told()["missing_stations"] == ["XX.S04", "XX.S05", "XX.S06"]
            assert daemon.metric("tremord_detector_stations_missing") == 3
            assert daemon.get("/readyz")[0] == 200

            play_until(lambda: "north: has all its stations again" in caplog.text, 6)
            assert told()["missing_stations"] == []
        with DaemonThread(config) as daemon:
            day = json.loads(daemon.get("/api/detectors/north/day/XX.S01..HHZ")[1])
    assert day["end_ms"] - day["start_ms"] >= 300_000
    assert None not in day["peaks"][:300]
