"""Hands recordings to the server as a station would: each record when its last sample is due."""

import asyncio
import logging
import time
from collections.abc import Iterator

from tremord.core.faults import FaultLog
from tremord.core.times import NS_PER_S, iso, to_datetime
from tremord.playback.record_buffer import Record
from tremord.playback.server import PlaybackServer
from tremord.sources.mseed import encode, fits_version_2
from tremord.sources.span import LONG_GAP_NS, Recordings

_log = logging.getLogger(__name__)
_RECORDS_A_TURN = 256


def announce(server: PlaybackServer, recordings: Recordings, faults: FaultLog) -> None:
    for span in recordings.spans():
        server.announce(span.stream, span.start_ns, _version(span.stream))
        if _version(span.stream) == 3:
            faults.note("long_codes", span.stream, "does not fit miniSEED 2, so only SeedLink 4 carries it")


async def play(server: PlaybackServer, recordings: Recordings, speed: float, faults: FaultLog) -> None:
    """Returns after the last record. The clock starts at the first, and skips what is empty for long."""
    batches = _in_due_order(recordings, faults)
    origin_s = 0.0
    origin_ns = last_ns = None
    upcoming = asyncio.create_task(asyncio.to_thread(next, batches, None))
    while (records := await upcoming) is not None:
        upcoming = asyncio.create_task(asyncio.to_thread(next, batches, None))
        for number, record in enumerate(records):
            if origin_ns is None or last_ns is None or record.start_ns > last_ns + LONG_GAP_NS:
                origin_s = time.monotonic()
                origin_ns = record.end_ns
                _log.info("playing from %s", iso(to_datetime(record.start_ns)))
            wait_s = origin_s + (record.end_ns - origin_ns) / NS_PER_S / speed - time.monotonic()
            if wait_s > 0 or number % _RECORDS_A_TURN == 0:
                await asyncio.sleep(wait_s)
            server.append([record])
            last_ns = record.end_ns
    server.finish()


def _version(stream: str) -> int:
    return 2 if fits_version_2(stream) else 3


def _in_due_order(recordings: Recordings, faults: FaultLog) -> Iterator[list[Record]]:
    held: list[Record] = []
    for packets, complete_ns in recordings.read(None, None, faults):
        for packet in packets:
            held += map(Record.parse, encode([packet], version=_version(packet.stream)))
        held.sort(key=lambda record: (record.end_ns, record.stream))
        yield [record for record in held if record.end_ns <= complete_ns]
        held = [record for record in held if record.end_ns > complete_ns]
    yield held
