import numpy as np
import pytest

from testbed import networks
from testbed.daemon import DaemonThread, write_config
from testbed.processes import wait_for
from testbed.scene import START_NS, FeedServer, Scene
from tests.analysis.scenes import CONFIG, RATE_HZ, accelerometer, channel, geophone, inventory_of, recorded
from tremord.analysis.rsam import MINUTE_NS, Rsam, RsamMeter
from tremord.pipeline import Pipeline
from tremord.stations.responses import Responses
from tremord.store.journal import StorageError
from tremord.store.rsam import FILE_NAME, RsamStore, read_rsam

DAY_S = 86_400


def rsam_of(records, responses=None, *, restarts=False):
    minutes = []
    meter = RsamMeter(responses or Responses())
    pipeline = Pipeline(CONFIG, on_frames=lambda plan, frames: minutes.extend(meter.add(plan, frames)))
    for record in records:
        meter.note_rate(record)
        pipeline.add(record)
        pipeline.advance()
        if restarts:
            meter = RsamMeter(responses or Responses(), meter.snapshot())
    pipeline.finish()
    return minutes


def test_a_sinusoid_gives_two_over_pi_of_its_ground_velocity(tmp_path):
    sensors = [geophone(), geophone(1e8), accelerometer()]
    inventory = inventory_of(tmp_path, *([channel(sensor)] for sensor in sensors))
    times_s = np.arange(0, 200, 1 / RATE_HZ)
    # The microseism is larger, and outside the band.
    motion = 1e-5 * np.sin(2 * np.pi * 6.1 * times_s) + 1e-4 * np.sin(2 * np.pi * 0.2 * times_s)
    packets = [recorded(f"XX.S{index}..HHZ", motion, sensor) for index, sensor in enumerate(sensors)]
    minutes = rsam_of(networks.records(packets, 20), inventory.responses)
    assert [each.value for each in minutes] == pytest.approx([2e-5 / np.pi] * 9, rel=0.03)
    assert {(each.unit, each.start_ns % MINUTE_NS) for each in minutes} == {("m/s", 0)}


def test_neither_the_cut_of_the_records_nor_a_restart_changes_a_value():
    packets = networks.noise(200, 3)
    whole = rsam_of(networks.records(packets, 20))
    assert len(whole) == 9
    assert rsam_of(networks.records(packets, 1.7), restarts=True) == whole


def test_a_minute_that_is_mostly_gap_has_no_value():
    first, *others = networks.noise(200, 4)
    minutes = rsam_of(networks.records([*networks.without(first, 85, 135), *others], 5))
    assert [sum(each.stream == packet.stream for each in minutes) for packet in (first, others[0])] == [2, 3]


def minute(number, value):
    return Rsam("north", "XX.A..HHZ", (2, 20), "m/s", START_NS + number * MINUTE_NS, value)


def history(folder, minutes, **options):
    series = read_rsam(folder, "north", START_NS, START_NS + minutes * MINUTE_NS, **options)
    return [(point.mean, point.highest) for points in series.values() for point in points]


def test_the_history_is_read_by_the_minute_or_the_hour_and_a_repeat_replaces_itself(tmp_path):
    store = RsamStore(tmp_path)
    store.append([minute(number, 1) for number in range(120)], 0)
    store.append([minute(1, 61)], 0)
    assert history(tmp_path, 3) == [(1, 1), (61, 61), (1, 1)]
    assert history(tmp_path, 120, most_points=2) == [(2, 61), (1, 1)]
    store.close()


def test_retention_removes_the_oldest_first(tmp_path):
    store = RsamStore(tmp_path)
    store.append([minute(1440 * day, day) for day in range(5)], stored_s=0)
    store.prune(now_s=0, retention_s=2.5 * DAY_S)
    assert history(tmp_path, 1440 * 5) == [(2, 2), (3, 3), (4, 4)]
    store.prune(now_s=3 * DAY_S, retention_s=2.5 * DAY_S)
    assert history(tmp_path, 1440 * 5) == []
    store.close()


def test_a_damaged_history_is_named_and_left_until_it_is_moved_away(tmp_path):
    store = RsamStore(tmp_path)
    (tmp_path / FILE_NAME).write_bytes(b"not a database" * 100)
    with pytest.raises(StorageError, match=r"rsam\.sqlite is damaged"):
        store.append([minute(0, 1)], 0)
    assert (tmp_path / FILE_NAME).read_bytes() == b"not a database" * 100
    (tmp_path / FILE_NAME).rename(tmp_path / "damaged")
    store.append([minute(0, 1)], 0)
    assert history(tmp_path, 1) == [(1, 1)]
    store.close()


def test_the_daemon_stores_each_minute_across_a_restart_and_serves_the_latest(tmp_path):
    scene = Scene(260)
    detector = {"name": "north", "streams": ["XX.*..HHZ"], "max_wait_s": 0.2}

    def stored():
        series = read_rsam(tmp_path / "state", "north", START_NS, START_NS + 9 * MINUTE_NS)
        return [point.mean for key, points in series.items() if ".S01." in key.stream for point in points]

    with FeedServer() as feed:
        config = write_config(tmp_path / "tremord.toml", seedlink=[feed.settings], detector=[detector])
        for from_s, to_s, count in ((0, 150, 2), (150, 260, 4)):
            feed.append(scene.records(from_s, to_s))
            with DaemonThread(config) as daemon:
                wait_for(lambda count=count: len(stored()) == count, stored)
                served = daemon.metric("tremord_station_rsam", stream="XX.S01..HHZ", unit="counts")
                assert served == stored()[-1]
