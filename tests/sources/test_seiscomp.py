"""The reader and the daemon against a server with SeisComP's habits."""

import asyncio
import json
import time
from functools import partial

import pytest

from testbed.daemon import DaemonThread, write_config
from testbed.networks import due_s, live, noise, pipeline, records
from testbed.processes import wait_for
from testbed.scene import START, Scene
from testbed.seiscomp import SeisComP
from tests.sources.test_init_and_check import check, config_text, init, network, run
from tests.sources.waveforms import T0, S, assert_same, by_the_second, channel, kinds
from tests.sources.wire import Client, relayed
from tremord.config.models import DetectorConfig
from tremord.core.streams import Selection
from tremord.core.times import iso
from tremord.daemon import recovery
from tremord.daemon.feed import Feed, FeedClock
from tremord.onboarding import survey
from tremord.pipeline import Pipeline
from tremord.sources.mseed import encode
from tremord.sources.seedlink import pacing

MANY = [channel(f"XX.S{number:03}..HHZ", 2) for number in range(300)]


def in_records(packet, record_s):
    starts_ns = range(packet.start_ns, packet.end_ns, record_s * S)
    return list(encode(packet.between(at_ns, at_ns + record_s * S) for at_ns in starts_ns))


@pytest.mark.parametrize("levels", [("STATIONS", "STREAMS"), ("STATIONS",), ()])
@pytest.mark.parametrize("patterns", [["XX.*.*.HH?"], [each.stream for each in MANY]], ids=["wild", "named"])
async def test_hundreds_of_stations_take_a_few_round_trips_and_no_fault(levels, patterns, caplog):
    records = by_the_second(*MANY, channel("YY.OTHER..HHZ", 2))
    async with SeisComP(records, levels) as server, Client(server.port, None, patterns) as client:
        await client.has(600)
    assert_same(client.packets, MANY)
    assert server.replies <= 12
    assert (client.faults.counts, client.reader.reconnects) == ({}, 0)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


async def test_missing_stations_among_many_are_each_named(caplog):
    patterns = [*(each.stream for each in MANY[:20]), "XX.GONE..HHZ", "XX.TYPO..HHZ"]
    async with SeisComP(by_the_second(*MANY[:20])) as server, Client(server.port, None, patterns) as client:
        await client.has(40)
    assert "XX.GONE" in caplog.text
    assert "XX.TYPO" in caplog.text


@pytest.mark.parametrize(("protocol", "refused"), [(3, "BATCH"), (4, "STATION XX_S010"), (4, "(?!)")])
async def test_another_server_gets_many_stations_whatever_it_refuses(protocol, refused):
    async with relayed() as relay:
        relay.refuses = refused
        relay.server.append(by_the_second(*MANY[:20]))
        expected = [each for each in MANY[:20] if each.stream.split(".")[1] not in refused]
        async with Client(relay.port, protocol, [each.stream for each in MANY[:20]], reply_s=1) as client:
            await client.has(2 * len(expected))
    assert_same(client.packets, expected)


async def test_an_excluded_station_is_not_asked_for():
    async with SeisComP(by_the_second(*MANY[:3])) as server:
        client = Client(server.port, None, Selection(["XX.*.*.*"], exclude=["XX.S001.*.*"]))
        async with client:
            await client.has(4)
    assert_same(client.packets, [MANY[0], MANY[2]])
    assert "STATION S001 XX" not in server.commands


async def test_a_healthy_link_is_kept_until_there_is_a_new_station():
    first = channel("XX.A..HHZ", 3000)
    records = iter(by_the_second(first))
    async with SeisComP([next(records)]) as server, Client(server.port, None, no_data_s=0.2) as client:
        while server.commands.count("INFO STATIONS") < 4:
            server.append([next(records)])
            await asyncio.sleep(0.02)
        assert (server.transfers, client.reader.reconnects) == (1, 0)
        server.append(by_the_second(MANY[0]))
        while MANY[0].stream not in {packet.stream for packet in client.packets}:
            server.append([next(records)])
            await asyncio.sleep(0.02)
    assert (server.transfers, client.reader.reconnects, kinds(client.faults)) == (2, 1, set())


@pytest.mark.parametrize("levels", [("STATIONS", "STREAMS"), ()])
async def test_three_days_come_once_each_with_no_station_far_ahead(monkeypatch, levels):
    monkeypatch.setattr(pacing, "LEAD_SAMPLES", 60_000)
    day_s = 86400
    slow = partial(channel, rate_hz=0.25)
    parts = [
        (slow("XX.A..HHZ", 3 * day_s), 100),
        (slow("XX.B..HHZ", 3 * day_s), 200),
        (slow("XX.C..HHZ", 3 * day_s), 400),
        (slow("XX.DIES..HHZ", day_s), 100),
        (slow("XX.GAP..HHZ", 4000), 400),
        (slow("XX.GAP..HHZ", day_s, start_ns=T0 + 2 * day_s * S), 400),
    ]
    records = [record for packet, record_s in parts for record in in_records(packet, record_s)]
    async with SeisComP(records, levels) as server, Client(server.port, None, first_data_s=0.1) as client:
        await client.has(len(records))
    assert_same(client.packets, [packet for packet, _ in parts])
    assert client.faults.counts == {}
    assert client.reader.reconnects == server.transfers - 1 > 0
    # Each station's share is 12,000 samples, counting 80 for each packet: under 8 hours of C's.
    slowest_ns = T0
    for packet in client.packets:
        slowest_ns = packet.end_ns if packet.stream == "XX.A..HHZ" else slowest_ns
        assert packet.stream == "XX.GAP..HHZ" or packet.start_ns < slowest_ns + 9 * 3600 * S


def test_live_data_never_waits_for_a_station_that_is_late_or_sends_old_data(monkeypatch):
    monkeypatch.setattr(pacing, "LEAD_SAMPLES", 1000)
    pacer = pacing.Pacer()
    for second in range(1000):
        now_ns = T0 + second * S
        starts_ns = {"A": now_ns, "B": now_ns, "LATE": now_ns - 3600 * S}
        if second > 500:
            starts_ns["BACKFILL"] = T0 - 86400 * S + 20 * second * S
        for name, start_ns in starts_ns.items():
            assert pacer.admits(channel(f"XX.{name}..HHZ", 1, start_ns=start_ns), second, now_ns)


async def test_the_feed_s_clock_stands_still_through_a_break_in_a_backlog():
    clock = FeedClock()
    feed = Feed([], clock, lambda _: False)
    await feed.deliver([])
    stopped_s = clock.now_s()
    await asyncio.sleep(0.01)
    assert clock.now_s() == stopped_s
    await feed.deliver(MANY[:1])
    await asyncio.sleep(0.01)
    assert clock.now_s() > stopped_s


async def test_the_daemon_gives_the_replay_s_alarms_for_a_backlog_that_it_cannot_hold(tmp_path, monkeypatch):
    monkeypatch.setattr(pacing, "LEAD_SAMPLES", 100_000)
    monkeypatch.setattr(recovery, "Pipeline", partial(Pipeline, backlog_samples=500_000))
    scene = Scene(4000, every_s=400)
    scene._packets[0] = scene._packets[0].between(0, scene._packets[0].start_ns + 1500 * S)
    lengths_s = zip(scene._packets, (1, 1, 2, 3, 3), strict=True)
    records = [record for packet, record_s in lengths_s for record in in_records(packet, record_s)]
    detector = {"name": "x", "streams": ["XX.*.*.HHZ"], "max_wait_s": 2}
    expected = scene.replay(DetectorConfig(**detector).model_dump())

    def live(port):
        server = {"address": f"127.0.0.1:{port}", "start": iso(START)}
        config = write_config(tmp_path / "tremord.toml", seedlink=[server], detector=[detector])
        with DaemonThread(config) as daemon:
            wait_for(lambda: (daemon.overview.detectors()[0].time_ns or 0) > scene._packets[1].end_ns - 5 * S)
        return [json.loads(line) for line in run("alarms", config, "--json").stdout.splitlines()]

    async with SeisComP(records) as server:
        found = await asyncio.to_thread(live, server.port)
    assert server.transfers > 3
    ends = [message for message in expected if message["state"] == "end"]
    assert len(ends) >= 8
    summary = ("id", "onset", "end", "stations")
    assert [[each[key] for key in summary] for each in found if each["state"] == "end"] == [
        [each[key] for key in summary] for each in ends
    ]


@pytest.mark.parametrize("levels", [("STATIONS", "STREAMS"), ("STATIONS",)])
async def test_init_and_check_report_no_refusal(tmp_path, monkeypatch, caplog, levels):
    monkeypatch.setattr(survey, "WAIT_S", 1)
    async with SeisComP(by_the_second(*network(time.time_ns() // S * S - 5 * S)), levels) as server:
        config = await asyncio.to_thread(init, tmp_path, f"127.0.0.1:{server.port}")
        result = await asyncio.to_thread(check, tmp_path, config_text(server.port))
    assert config.detector[0].streams == ("XX.*.*.HH?",)
    assert result.exit_code == 0
    assert "refused" not in result.stdout + caplog.text


def test_a_detector_is_not_blind_while_the_slow_stations_of_a_backlog_catch_up():
    packets = noise(900)
    detector = pipeline(warmup_s=60)
    ahead = [(0.0, packet) for packet in records(packets[:3], 100)]
    behind = [(due_s(packet) / 10, packet) for packet in records(packets[3:], 4) if due_s(packet) < 700]
    live(detector, ahead + behind)
    assert detector.status().mode in ("watching", "alarm")
