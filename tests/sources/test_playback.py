"""The playback server and `tremord feed`, read by other people's clients."""

import asyncio
import re
import socket
import time

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.clients.seedlink.basic_client import Client as ObsPyClient
from seedlink_client import AsyncSeedLink, Protocol

from testbed import needs
from testbed.processes import tremord
from tests.sources.waveforms import EVERYTHING, T0, S, assert_same, by_the_second, channel, read, write
from tremord.core.faults import FaultLog
from tremord.playback import PlaybackServer, player
from tremord.playback.handshake import Handshake
from tremord.playback.info import info_v3, info_v4
from tremord.playback.record_buffer import Record, RecordBuffer
from tremord.sources.files import reading
from tremord.sources.mseed import decode_record
from tremord.sources.obspy_stream import packets_of
from tremord.sources.recordings import open_recordings

STREAMS = ("XX.A..HHZ", "XX.A.00.HHN", "XX.B.00.BHZ", "YY.A..HHZ")
RECORDS = by_the_second(*(channel(name, 10) for name in STREAMS))


@pytest.fixture
async def port():
    server = PlaybackServer()
    server.append(RECORDS)
    yield await server.start("127.0.0.1", 0)
    await server.close()


async def converse(port, commands):
    """The sequence numbers that the server sends before END. Record n has the number n + 1."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(commands.replace(";", "\r").encode() + b"\n")
    received = b""
    async with asyncio.timeout(60):
        while not received.endswith(b"END"):
            received += await reader.read(1 << 16)
    writer.close()
    assert b"ERROR" not in received
    return [number for number, record in enumerate(RECORDS, 1) if record in received]


@pytest.mark.parametrize(
    ("commands", "streams", "seconds"),
    [
        ("STATION A XX;FETCH 1;END", [0, 1], range(10)),
        ("station A;select HHZ.D;fetch 0x15;end", [0, 3], range(5, 10)),
        ("BATCH;STATION * XX;SELECT 00???;SELECT !B??;FETCH 1;END", [1], range(10)),
        ("SELECT --HHZ;FETCH 1 2019,10,22,6,0,8", [0, 3], range(8, 10)),
        ("STATION B XX;SELECT ??BH?;TIME 2019,10,22,06,00,02 2019,10,22,06,00,04;END", [2], range(2, 4)),
        ("STATION A XX;SELECT HHZ.L;FETCH 1;END", [], []),
        ("STATION A XX;FETCH;END", [], []),
        ("SLPROTO 4.0;STATION XX_A;SELECT _H_H_?;DATA ALL;STATION *_B;DATA ALL;ENDFETCH", [0, 2], range(10)),
        ("SLPROTO 4.0;STATION XX_A;SELECT *N.2D;DATA 37;STATION XX_*;DATA 37;ENDFETCH", [1, 2], [9]),
        (
            "SLPROTO 4.0;STATION *;SELECT * !00_*;DATA ALL 2019-10-22T06:00:01.5Z 2019-10-22T06:00:03Z;END",
            [0, 3],
            [1, 2],
        ),
        ("SLPROTO 4.0;STATION *;DATA 999;ENDFETCH", [], []),
    ],
)
async def test_selection_times_and_resume_are_honoured(port, commands, streams, seconds):
    assert await converse(port, commands) == [
        4 * second + stream + 1 for second in seconds for stream in streams
    ]


async def test_a_full_ring_forgets_its_oldest_records():
    server = PlaybackServer(6)
    server.append(RECORDS)
    assert await converse(await server.start("127.0.0.1", 0), "FETCH 1") == list(range(35, 41))
    await server.close()


@pytest.mark.parametrize("protocol", Protocol)
async def test_earthscope_s_client_reads_the_listing_and_the_data(port, protocol):
    async with AsyncSeedLink("127.0.0.1", port, protocol=protocol, timeout=60, dialup=True) as client:
        listing = await client.info_dict("STREAMS")
        stations = listing["station"] if protocol is Protocol.V4 else listing["seedlink"]["station"]
        assert [len(station["stream"]) for station in stations] == [2, 1, 1]
        client.add_stream("XX_B", "BH?", seqnum=20)
        assert [packet.payload async for packet in client.collect(reconnect=False)] == RECORDS[22::4]


async def test_a_line_without_end_closes_only_that_connection(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"A" * 5000)
    assert await asyncio.wait_for(reader.read(), 60) == b""
    writer.close()
    assert await converse(port, "FETCH 28") == [40]


VERBS = [
    "HELLO",
    "CAT",
    "SLPROTO",
    "STATION",
    "SELECT",
    "DATA",
    "FETCH",
    "TIME",
    "END",
    "ENDFETCH",
    "BATCH",
    "INFO",
]
WORDS = ["4.0", "ALL", "XX_A", "*", "!", "HHZ.D", "-1", "F" * 40, "STREAMS", "[", "9999,12,31,23,59,NAN"]
WORDS += ["2019,10,22,6,0,0", "0001-01-01T00:00:00+23:00", "2019-10-22T06:00:00Z", "1,1,1,1,1,1E999"]
ARGUMENTS = st.lists(st.sampled_from(WORDS) | st.text(min_size=1, max_size=12), max_size=4)


@settings(max_examples=300)
@given(
    v4=st.booleans(), commands=st.lists(st.tuples(st.sampled_from(VERBS) | st.text(max_size=4), ARGUMENTS))
)
def test_any_command_gets_a_well_formed_answer(v4, commands):
    ring = RecordBuffer(10, 1)
    ring.add(Record.parse(RECORDS[0]))
    handshake = Handshake(ring)
    for verb, arguments in [("SLPROTO", ["4.0"])] * v4 + commands:
        if verb == "INFO":
            assert (info_v4 if v4 else info_v3)(ring, arguments).startswith((b"SEJ", b"SLINFO"))
        else:
            reply = handshake.answer(verb, arguments)
            assert verb in ("HELLO", "CAT") or re.fullmatch(rb"(OK\r\n|ERROR[ -~]*\r\n)?", reply)
        assert handshake.request_for("XX.A..HHZ", 2) in [None, *handshake.requests]


class Listener:
    def __init__(self):
        self.records, self.times_s = [], []

    def append(self, records):
        self.records += records
        self.times_s += [time.monotonic()] * len(records)

    def finish(self):
        pass


async def played(path, speed):
    listener = Listener()
    await player.play(listener, open_recordings([str(path)], EVERYTHING, FaultLog()), speed, FaultLog())
    return listener


async def test_no_record_is_released_before_its_last_sample_and_wild_stamps_are_not_waited_for(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(reading, "BATCH_SAMPLES", 3000)
    network = [channel("XX.A..HHZ", 100), channel("XX.B..BHZ", 100, rate_hz=20)]
    wild = [channel("XX.A..HHZ", 1, start_ns=start_ns) for start_ns in (0, 2 * T0)]
    listener = await played(write(tmp_path / "a", *network, *wild, record_bytes=4096), 400)
    due_s = np.array([(record.end_ns - T0) / S / 400 for record in listener.records[1:-1]])
    assert (np.diff(due_s) >= 0).all()
    assert (np.array(listener.times_s[1:-1]) - listener.times_s[0] >= due_s - due_s[0] - 0.002).all()
    assert_same([decode_record(each.data, FaultLog(), "") for each in listener.records], network + wild)


async def test_repacking_for_version_3_keeps_samples_rates_and_times():
    folder = needs.recording("mseed_format")
    for path in [*folder.glob("libmseed/*"), *folder.glob("pymseed/*"), *folder.glob("obspy/*gaps*")]:
        if re.search("text|headeronly|detection", path.name):
            continue
        records = (await played(path, float("inf"))).records
        assert {(record.version, len(record.data)) for record in records} == {(2, 512)}
        assert_same(
            [decode_record(each.data, FaultLog(), "") for each in records], read(path), tolerance_ns=2000
        )


@pytest.mark.parametrize("name", ["unterhaching_2010", "cascadia_2020_tremor_envelopes"])
def test_obspy_s_client_reads_tremord_feed(name):
    folder = needs.recording(name) / "waveforms"
    expected = obspy.read(folder / "*")
    first = expected[0].stats
    start, end = first.starttime + 20, first.endtime + 1000
    with tremord("feed", folder, "--listen", "127.0.0.1:0", "--speed", "inf") as feed:
        feed.wait_for_log("still serving")
        client = ObsPyClient(
            "127.0.0.1", int(re.search(r"listening on 127.0.0.1:(\d+)", feed.log)[1]), timeout=60
        )
        assert {".".join(codes) for codes in client.get_info(level="channel")} == {
            each.id for each in expected
        }
        received = client.get_waveforms(
            first.network, first.station, first.location, first.channel, start, end
        )
        assert_same(packets_of(received), packets_of(expected[:1].trim(start, end)), tolerance_ns=1000)
        assert (feed.stop(), feed.output) == (0, "")
        assert "Traceback" not in feed.log


def test_feed_names_a_port_that_is_taken(tmp_path):
    path = write(tmp_path / "a", channel("XX.A..HHZ"))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with tremord("feed", path, "--listen", address) as feed:
            assert feed.wait() == 2
    assert f"cannot listen on {address} (Address already in use)" in feed.log
