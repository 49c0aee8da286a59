"""The reader, over real sockets, against a server that fails in each way that real ones do."""

import asyncio
import re
import ssl
import struct
import subprocess
import time

import pytest

from testbed import needs
from testbed.processes import free_port
from tests.sources.waveforms import T0, S, assert_same, by_the_second, channel, kinds
from tests.sources.wire import Client, relayed
from tremord.core.limits import MAX_RECORD_BYTES
from tremord.playback import PlaybackServer
from tremord.sources.mseed import encode

NETWORK = [channel(name, 20) for name in ("XX.A..HHZ", "XX.B.00.HHZ", "XX.C..HHZ")]
RECORDS = by_the_second(*NETWORK)
BY_NAME = ("XX.A.*.HHZ", "XX.B.00.HHZ", "XX.C..HHZ")
DAY = 86400 * S
both_versions = pytest.mark.parametrize("protocol", [3, 4])


@pytest.fixture
async def relay():
    async with relayed() as relay:
        yield relay


async def interrupt(relay, client, records):
    """The records reach the server while the client is cut off."""
    await relay.stop()
    relay.server.append(records)
    await client.until(lambda: not client.reader.connected)
    relay.commands.clear()
    relay.data_bytes = 0
    await relay.start(relay.port)


@both_versions
async def test_only_the_selected_streams_come_from_the_start_time_on(relay, protocol):
    others = [channel(name, 20) for name in ("XX.A..BHZ", "YY.A..HHZ", "XX.C.10.HHZ", "XX.D..HHZ")]
    relay.server.append(by_the_second(*others, *NETWORK))
    async with Client(relay.port, protocol, BY_NAME, start_ns=T0 + 11 * S) as client:
        await client.has(30)
    assert_same(client.packets, [each.between(T0 + 10 * S, T0 + DAY) for each in NETWORK])
    assert (client.reader.packets, client.reader.reconnects, client.faults.counts) == (30, 0, {})


async def test_a_restart_gets_each_stream_from_its_own_position(relay):
    relay.server.append(RECORDS)
    positions = {each.stream: T0 + seconds * S for each, seconds in zip(NETWORK, (5, 10, 15), strict=True)}
    async with Client(relay.port, 4, start_ns=time.time_ns(), positions=positions) as client:
        await client.has(30)
    assert_same(client.packets, [each.between(positions[each.stream], T0 + DAY) for each in NETWORK])


@both_versions
async def test_overlapping_patterns_each_get_their_channels(relay, protocol):
    network = [*NETWORK, channel("XX.A..BHN", 20), channel("XX.BB..EHZ", 20)]
    relay.server.append(by_the_second(*network))
    async with Client(relay.port, protocol, ["XX.*.*.H*", "XX.A..BHN", "X?.B*.*.*Z"]) as client:
        await client.has(100)
    assert_same(client.packets, network)


async def test_a_server_with_only_miniseed_3_is_read_over_version_4(relay):
    network = [*NETWORK, channel("XX.LONGNAME..HHZ", 20)]
    relay.server.append(by_the_second(*network, version=3))
    async with Client(relay.port, None) as client:
        await client.has(80)
    assert_same(client.packets, network)


async def test_version_3_is_used_where_4_is_refused(relay):
    relay.refuses = "SLPROTO"
    relay.server.append(RECORDS)
    async with Client(relay.port, None) as client:
        await client.has(60)
    assert_same(client.packets, NETWORK)


@both_versions
async def test_a_server_that_is_down_at_the_start_or_restarts_with_new_numbers_loses_nothing(protocol):
    port = free_port()
    async with Client(port, protocol) as client:
        await client.until(lambda: client.reader.reconnects > 1)
        assert "connection refused" in client.reader.last_error
        for count, first_sequence in ((25, 5000), (60, 1)):
            server = PlaybackServer(first_sequence=first_sequence)
            server.append(RECORDS[:count])
            await server.start("127.0.0.1", port)
            await client.has(count)
            assert (client.reader.connected, client.reader.last_error) == (True, "")
            await server.close()
    assert_same(client.packets, NETWORK)


async def test_retries_back_off_with_jitter_up_to_a_limit(monkeypatch):
    pauses_s, sleep = [], asyncio.sleep

    async def note_pause(pause_s):
        pauses_s.extend([pause_s] if pause_s > 0.1 else [])
        await sleep(0)

    monkeypatch.setattr(asyncio, "sleep", note_pause)
    async with Client(free_port(), 4, first_retry_s=1, longest_retry_s=8) as client:
        await client.until(lambda: len(pauses_s) >= 7)
    assert all(
        most / 2 <= pause <= most for pause, most in zip(pauses_s, [1, 2, 4, 8, 8, 8, 8], strict=False)
    )
    assert len(set(pauses_s[3:7])) == 4


@both_versions
@pytest.mark.parametrize("ending", ["cut", "stall"])
async def test_a_cut_or_stall_at_any_byte_loses_and_doubles_nothing(relay, protocol, ending):
    relay.server.append(RECORDS)
    relay.budgets = [(size, ending) for size in (0, 30, 113, 700, 5000, 9999)]
    async with Client(relay.port, protocol, reply_s=0.15, keepalive_s=0.05) as client:
        await client.has(60)
    assert client.reader.reconnects >= 6
    assert_same(client.packets, NETWORK)


@both_versions
async def test_a_quiet_server_that_answers_keepalives_is_kept_until_it_has_long_sent_no_data(relay, protocol):
    async with Client(relay.port, protocol, keepalive_s=0.02) as client:
        await client.until(lambda: relay.commands.count("INFO ID") > 3)
        relay.server.append(RECORDS)
        await client.has(60)
    assert (client.reader.reconnects, client.faults.counts) == (0, {})
    async with Client(relay.port, protocol, ["ZZ.*.*.*"], keepalive_s=0.02, no_data_s=0.1) as client:
        await client.until(lambda: "no data" in client.reader.last_error or client.reader.reconnects)
    assert kinds(client.faults) == {"disconnected"}


@both_versions
async def test_a_record_overtaken_just_before_a_cut_is_still_fetched(relay, protocol):
    records = by_the_second(NETWORK[0])
    relay.server.append(records[:3] + records[4:15])
    async with Client(relay.port, protocol) as client:
        await client.has(14)
        await interrupt(relay, client, [records[3], *records[15:]])
        await client.has(20)
    assert_same(client.packets, NETWORK[:1])


@both_versions
async def test_a_refused_station_leaves_the_rest_and_joins_once_it_is_allowed(relay, protocol):
    relay.refuses = "STATION (XX_B|B XX)"
    relay.server.append(RECORDS)
    async with Client(relay.port, protocol, BY_NAME, keepalive_s=0.02, no_data_s=0.2) as client:
        await client.has(40)
        assert_same(client.packets, NETWORK[::2])
        assert "refused_station" in kinds(client.faults)
        relay.refuses = "(?!)"
        await client.has(60)
    assert_same(client.packets, NETWORK)


@both_versions
@pytest.mark.parametrize("refused", [r"STATION.*\*", "SELECT"])
async def test_refused_wildcards_and_selectors_are_worked_around(relay, protocol, refused):
    relay.refuses = refused
    relay.server.append(by_the_second(channel("XX.A..BHZ", 20), *NETWORK))
    async with Client(relay.port, protocol) as client:
        await client.has(60)
    assert_same(client.packets, NETWORK)


async def test_a_server_that_refuses_every_station_is_reported(relay):
    relay.refuses = "STATION"
    async with Client(relay.port, 4) as client:
        await client.until(lambda: "refused every station" in client.reader.last_error)
    assert not client.reader.connected


async def streaming(relay, client):
    """Until the server has taken in the handshake, which it does not acknowledge."""
    await client.until(lambda: "END" in relay.commands and relay.commands[-2:] == ["INFO ID"] * 2)


@both_versions
@pytest.mark.parametrize("patterns", [BY_NAME, ["XX.*.*.HHZ"]])
async def test_where_times_are_refused_each_station_resumes_by_its_number_across_the_wrap(protocol, patterns):
    async with (
        relayed(first_sequence=0xFFFFFF - 29) as relay,
        Client(relay.port, protocol, patterns, keepalive_s=0.02) as client,
    ):
        relay.refuses = "TIME|DATA ALL"
        await streaming(relay, client)
        relay.server.append(RECORDS[:30])
        await client.has(30)
        await interrupt(relay, client, RECORDS[30:])
        await client.has(60)
    assert_same(client.packets, NETWORK)
    assert ("DATA 000000" if protocol == 3 else f"DATA {1 << 24}") in relay.commands
    assert "refused_time" in kinds(client.faults)


@both_versions
async def test_with_neither_times_nor_its_old_numbers_a_server_still_gives_new_data(relay, protocol):
    relay.refuses = "TIME|DATA ."
    async with Client(relay.port, protocol, BY_NAME, keepalive_s=0.02) as client:
        await streaming(relay, client)
        relay.server.append(RECORDS[:30])
        await client.has(30)
        await interrupt(relay, client, [])
        await streaming(relay, client)
        relay.server.append(RECORDS[30:])
        await client.has(60)
    assert_same(client.packets, NETWORK)
    assert "lost_sequence" in kinds(client.faults)


@both_versions
@pytest.mark.parametrize(
    ("place", "damage"),
    [(0, b"\xff" * 64), (200, b"\x55"), (54, b"\x0c"), (54, b"\x16"), (54, b"\x07"), (-8, b"\xee" * 8)],
    ids=["header", "samples", "longer", "huge", "shorter", "frame"],
)
async def test_a_bad_record_served_at_every_connection_is_skipped(relay, protocol, place, damage):
    def spoil(data):
        if (at := data.find(RECORDS[29])) < 0:
            return data
        at += place - (14 if place < 0 and protocol == 4 else 0)
        return data[:at] + damage + data[at + len(damage) :]

    relay.alter = spoil
    relay.server.append(RECORDS[:31])
    async with Client(relay.port, protocol) as client:
        await client.has(30)
        await interrupt(relay, client, RECORDS[31:])
        await client.has(59)
    rest = [NETWORK[2].between(T0, T0 + 9 * S), NETWORK[2].between(T0 + 10 * S, T0 + DAY)]
    assert_same(client.packets, NETWORK[:2] + rest)
    assert kinds(client.faults) & {"bad_record", "oversized_record"}


async def test_an_oversized_record_is_refused_and_the_next_is_read(relay):
    size = MAX_RECORD_BYTES + 1
    oversized = struct.pack("<4sIQB", b"SE3D", size, 0, 0) + bytes(size)
    relay.alter = lambda data: oversized + data if data.startswith(b"SE2D") else data
    relay.server.append(RECORDS)
    async with Client(relay.port, 4) as client:
        await client.has(60)
    assert_same(client.packets, NETWORK)
    assert kinds(client.faults) == {"oversized_record"}


@both_versions
@pytest.mark.parametrize(
    "wild_ns", [0, T0 + 365 * DAY, time.time_ns() // S * S + 365 * DAY], ids=["1970", "ahead", "future"]
)
async def test_a_wild_clock_does_not_move_the_resume_point(relay, protocol, wild_ns):
    relay.server.append([*RECORDS[:30], *by_the_second(channel("XX.A..HHZ", 5, start_ns=wild_ns))])
    async with Client(relay.port, protocol, BY_NAME, start_ns=T0) as client:
        count = 35 if wild_ns else 30
        await client.has(count)
        await interrupt(relay, client, RECORDS[30:])
        await client.has(count + 30)
    assert_same([each for each in client.packets if abs(each.start_ns - T0) < DAY], NETWORK)


@both_versions
@pytest.mark.parametrize("patterns", [BY_NAME, ["XX.*.*.HHZ"]])
async def test_a_dead_station_does_not_make_a_reconnection_fetch_days_again(relay, protocol, patterns):
    alive = [
        channel(each.stream, 1, start_ns=T0 + step * 300 * S) for step in range(600) for each in NETWORK[1:]
    ]
    relay.server.append([*by_the_second(NETWORK[0]), *encode(alive[:-2])])
    async with Client(relay.port, protocol, patterns) as client:
        await client.has(1218)
        await interrupt(relay, client, encode(alive[-2:]))
        await client.has(1220)
    assert_same(client.packets, [NETWORK[0], *alive])
    assert relay.data_bytes < 10_000
    starts = [command for command in relay.commands if command.startswith(("TIME", "DATA"))]
    assert all(re.search("2019.10.24", command) for command in starts)


@both_versions
async def test_a_station_that_is_days_behind_in_its_backlog_keeps_its_place(relay, protocol):
    ahead = [channel(each.stream, 5, start_ns=T0 + 2 * DAY) for each in NETWORK[1:]]
    relay.server.append(by_the_second(NETWORK[0], *ahead))
    positions = {"XX.A..HHZ": T0, "XX.B.00.HHZ": T0 + 2 * DAY, "XX.C..HHZ": T0 + 2 * DAY}
    async with Client(relay.port, protocol, start_ns=time.time_ns(), positions=positions) as client:
        await client.has(30)
    assert_same(client.packets, [NETWORK[0], *ahead])


@both_versions
async def test_a_first_run_finds_a_server_that_plays_the_past(relay, protocol):
    relay.server.append(RECORDS)
    async with Client(relay.port, protocol, start_ns=time.time_ns() - 300 * S, first_data_s=0.05) as client:
        await client.has(60)
    assert_same(client.packets, NETWORK)


async def test_a_pattern_that_matches_nothing_is_reported(relay, caplog):
    relay.server.append(RECORDS)
    async with Client(relay.port, 4, ["XX.*.*.BHZ"], first_data_s=0.05) as client:
        await client.until(lambda: client.faults.counts)
    assert "has no stream that matches XX.*.*.BHZ" in caplog.text


async def test_either_of_two_servers_may_fail():
    async with (
        relayed() as one,
        relayed() as two,
        Client(one.port, 3) as first,
        Client(two.port, 4) as second,
    ):
        for relay in (one, two):
            relay.server.append(RECORDS[:30])
        await first.has(30)
        await one.stop()
        two.server.append(RECORDS[30:])
        await second.has(60)
    assert_same(second.packets, NETWORK)
    assert second.reader.reconnects == 0


async def test_a_slow_consumer_holds_the_reader_back_and_is_not_taken_for_a_silent_server(relay):
    long = channel("XX.A..HHZ", 2000)
    relay.server.append(by_the_second(long))
    async with Client(relay.port, 4, keepalive_s=0.02, no_data_s=0.5) as client:
        client.open.clear()
        await client.until(lambda: relay.data_bytes > 2000 * 512)
        await asyncio.sleep(0.6)
        assert client.reader.packets == 0
        client.open.set()
        await client.has(2000)
    assert_same(client.packets, [long])


async def test_another_kind_of_server_is_named_as_such(relay):
    relay.alter = lambda data: data and b"HTTP/1.1 400 Bad Request\r\n\r\n"
    async with Client(relay.port, None) as client:
        await client.until(lambda: client.reader.last_error)
    assert "not a SeedLink server" in client.reader.last_error


@pytest.mark.parametrize(
    ("name", "trusted"), [("IP:127.0.0.1", True), ("IP:127.0.0.1", False), ("DNS:other.test", True)]
)
async def test_tls_needs_a_trusted_certificate_for_the_right_name(tmp_path, monkeypatch, name, trusted):
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
    files = [
        "-keyout",
        tmp_path / "key",
        "-out",
        tmp_path / "certificate",
        "-addext",
        f"subjectAltName={name}",
    ]
    subprocess.run([needs.program("openssl"), *options.split(), *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "certificate", tmp_path / "key")
    if trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate"))
    async with relayed(ssl=context) as relay, Client(relay.port, None, tls=True) as client:
        relay.server.append(RECORDS)
        await client.until(lambda: client.reader.last_error or len(client.packets) == 60)
    if trusted and name.startswith("IP"):
        assert_same(client.packets, NETWORK)
    else:
        assert "certificate is not trusted" in client.reader.last_error
        assert not relay.commands
