"""What a server says that it holds."""

import asyncio
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from seedlink_client.protocol import SeedLinkError, parse_info_xml

from tremord.config.models import SeedLinkConfig
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection, station_of, stream_id
from tremord.core.times import to_ns
from tremord.sources.mseed import stream_of
from tremord.sources.seedlink.connection import LinkError, Timeouts, connect

_NONSENSE = (SeedLinkError, ValueError, LookupError, TypeError, AttributeError, RecursionError)
"""What reading a document raises if it is not the listing that was asked for."""


@dataclass(frozen=True)
class Held:
    start_ns: int
    end_ns: int


async def list_streams(
    config: SeedLinkConfig, selection: Selection, timeouts: Timeouts
) -> dict[str, Held] | None:
    """The streams of the selected networks, or None if the server will not say.

    It has a connection of its own, as some servers answer a request that they dislike by hanging up.
    """
    networks = {pattern.split(".")[0] for pattern in selection.patterns}
    async with connect(config, FaultLog(), timeouts) as connection:
        narrowing = f" {networks.pop()}_*" if connection.protocol == 4 and len(networks) == 1 else ""
        try:
            async with asyncio.timeout(3 * timeouts.reply_s):
                document = await connection.info(f"STREAMS{narrowing}")
        except (LinkError, TimeoutError):
            return None
    return None if document is None else await asyncio.to_thread(parse_listing, document, connection.protocol)


async def list_stations(config: SeedLinkConfig, selection: Selection, timeouts: Timeouts) -> set[str] | None:
    """Each NET.STA that the selection reaches, or None if the server will not say."""
    listed: list[Sequence[str]] = []
    async with connect(config, FaultLog(), timeouts) as connection:
        with suppress(LinkError):
            with suppress(*_NONSENSE):
                listed = _station_codes(await connection.info("STATIONS") or "", connection.protocol)
            if not listed and connection.protocol == 3:
                listed = [line.split()[:2] for line in await connection.catalogue()]
    stations = set()
    for codes in listed:
        with suppress(ValueError):
            network, station = codes
            stations.add(station_of(stream_id(network, station, "", "")))
    return set(filter(selection.reaches, stations)) if stations else None


def _station_codes(document: str, protocol: int) -> list[Sequence[str]]:
    if protocol == 4:
        return [station["id"].split("_") for station in json.loads(document)["station"]]
    stations = parse_info_xml(document.rstrip("\0"))["seedlink"]["station"]
    return [(station["network"], station["name"]) for station in stations]


def parse_listing(document: str, protocol: int) -> dict[str, Held] | None:
    streams: dict[str, Held] = {}
    try:
        for codes, start, end in _entries_v4(document) if protocol == 4 else _entries_v3(document):
            try:
                stream = stream_of(f"FDSN:{'_'.join(codes)}") if protocol == 4 else stream_id(*codes)
                held = Held(_time_ns(start), _time_ns(end))
            except ValueError:
                continue
            other = streams.get(stream, held)  # a stream may be listed once for each format
            streams[stream] = Held(min(held.start_ns, other.start_ns), max(held.end_ns, other.end_ns))
    except _NONSENSE:
        return None
    return streams


def _entries_v4(document: str) -> Iterator[tuple[list[str], str, str]]:
    parsed = json.loads(document)
    if "error" in parsed:
        raise ValueError(parsed["error"])
    for station in parsed.get("station", ()):
        for stream in station.get("stream", ()):
            if stream["format"] in ("2", "3") and stream["subformat"] == "D":
                yield [station["id"], stream["id"]], stream["start_time"], stream["end_time"]


def _entries_v3(document: str) -> Iterator[tuple[list[str], str, str]]:
    # A server that withholds the level answers with a document of no stations, or with none of their streams.
    stations = parse_info_xml(document.rstrip("\0"))["seedlink"]["station"]
    if not any("stream" in station for station in stations):
        raise ValueError("no streams")
    for station in stations:
        for stream in station.get("stream", ()):
            if stream.get("type", "D") == "D":
                codes = [station["network"], station["name"], stream["location"], stream["seedname"]]
                yield codes, stream["begin_time"], stream["end_time"]


def _time_ns(text: str) -> int:
    """SeisComP writes 2020/05/06 15:13:41.2249, and ringserver ISO 8601."""
    return to_ns(datetime.fromisoformat(text.replace("/", "-")))
