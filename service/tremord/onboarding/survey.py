"""What a SeedLink server really delivers: its listing, and a record of each stream for the rate."""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass
from statistics import median_low

from tremord.config.models import SeedLinkConfig
from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.core.streams import Selection
from tremord.core.times import NS_PER_S
from tremord.sources.channels import usual_rate_hz
from tremord.sources.seedlink import SeedLinkReader
from tremord.sources.seedlink.connection import Timeouts, connect
from tremord.sources.seedlink.listing import Held, list_stations, list_streams
from tremord.sources.seedlink.progress import FAR_NS

_log = logging.getLogger(__name__)
_TIMEOUTS = Timeouts(reply_s=10)
_LOOK_BACK_NS = 60 * NS_PER_S
WAIT_S = 30.0
"""A full record of a slow, quiet channel takes about this long."""


@dataclass(frozen=True)
class Listing:
    greeting: str
    held: Mapping[str, Held] | None
    """Of the selected networks, selected or not. None if the server will not say."""
    stations: Set[str] | None = None
    """The selected ones, if the server lists no more than stations."""


@dataclass
class Seen:
    rate_hz: float
    """Guessed from the channel code, unless a record came."""
    newest_ns: int
    record_s: float | None = None
    """None if no record came."""


@dataclass(frozen=True)
class Sample:
    streams: Mapping[str, Seen]
    complaints: list[str]


class _Complaints(FaultLog):
    """Keeps each kind's first message for the report, instead of logging it."""

    def __init__(self) -> None:
        super().__init__()
        self.messages: dict[str, str] = {}

    def note(self, kind: str, subject: str, message: str, count: int = 1) -> None:
        if kind not in ("no_waveform", "no_streams", "old_data"):
            self.messages.setdefault(kind, message)


async def greet(config: SeedLinkConfig, selection: Selection) -> Listing:
    """LinkError, with the fix, if the server cannot be reached."""
    async with connect(config, FaultLog(), _TIMEOUTS) as connection:
        greeting = f"{connection.software}, over SeedLink {connection.protocol}"
    if (held := await list_streams(config, selection, _TIMEOUTS)) is not None:
        return Listing(greeting, held)
    return Listing(greeting, None, await list_stations(config, selection, _TIMEOUTS))


def typical_ns(times_ns: Iterable[int]) -> int:
    """Where most clocks stand: the median of the later half, so that many dead stations do not decide it."""
    ordered = sorted(times_ns)
    return median_low(ordered[len(ordered) // 2 :])


async def sample(config: SeedLinkConfig, selection: Selection, listing: Listing) -> Sample:
    """Listens until each stream that is alive has sent a record, or for `WAIT_S`."""
    held = (listing.held or {}).items()
    streams = {name: Seen(usual_rate_hz(name), each.end_ns) for name, each in held if name in selection}
    if (listing.held is not None and not streams) or listing.stations == set():
        return Sample({}, [])
    present_ns = typical_ns(seen.newest_ns for seen in streams.values()) if streams else time.time_ns()
    alive = {name for name, seen in streams.items() if abs(seen.newest_ns - present_ns) < FAR_NS}
    start_ns = min((streams[name].newest_ns for name in alive), default=present_ns) - _LOOK_BACK_NS
    all_heard = asyncio.Event()

    async def deliver(packets: list[Packet]) -> None:
        for packet in packets:
            seen = streams.setdefault(packet.stream, Seen(packet.rate_hz, packet.end_ns))
            seen.rate_hz, seen.newest_ns = packet.rate_hz, max(seen.newest_ns, packet.end_ns)
            seen.record_s = max(seen.record_s or 0, len(packet.samples) / packet.rate_hz)
            alive.discard(packet.stream)
        if listing.held and not alive:
            all_heard.set()

    _log.info("%s: listening for up to %g s, to learn the sample rates", config.address, WAIT_S)
    faults = _Complaints()
    reader = SeedLinkReader(config, selection, faults, start_ns=start_ns, positions={}, timeouts=_TIMEOUTS)
    async with asyncio.TaskGroup() as tasks:
        reading = tasks.create_task(reader.run(deliver))
        with suppress(TimeoutError):
            await asyncio.wait_for(all_heard.wait(), WAIT_S)
        reading.cancel()
    return Sample(streams, list(faults.messages.values()))
