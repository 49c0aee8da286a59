"""Replies to INFO: XML inside miniSEED log records for version 3, JSON for version 4."""

import json
import struct
from collections import defaultdict
from fnmatch import fnmatchcase
from typing import Any
from xml.etree import ElementTree

from pymseed import DataEncoding, MS3Record

from tremord.core.times import to_datetime
from tremord.playback.handshake import (
    ORGANIZATION,
    SOFTWARE,
    V3_RECORD_BYTES,
    V3_SEQUENCES,
    channel_id,
    station_id,
)
from tremord.playback.record_buffer import RecordBuffer

_V3_CAPABILITIES = ("dialup", "multistation", "window-extraction", "batch")
_V3_LEVELS = ("ID", "CAPABILITIES", "STATIONS", "STREAMS")
_V4_ITEMS = (*_V3_LEVELS, "FORMATS")
_FORMATS = {
    "2": {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}},
    "3": {"mimetype": "application/vnd.fdsn.mseed3", "subformat": {"D": "data"}},
    "J": {"mimetype": "application/json", "subformat": {"I": "info", "E": "error"}},
}


def frame_v4(format_code: bytes, sequence: int, station: bytes, payload: bytes) -> bytes:
    return (
        struct.pack("<2s2sIQB", b"SE", format_code, len(payload), sequence, len(station)) + station + payload
    )


def info_v4(buffer: RecordBuffer, arguments: list[str]) -> bytes:
    item = arguments[0] if arguments else ""
    stations = [*arguments[1:2], "*"][0]
    channels = [*arguments[2:3], "*"][0].partition(".")[0]
    document: dict[str, Any] = {"software": SOFTWARE, "organization": ORGANIZATION}
    if item not in _V4_ITEMS:
        document["error"] = {"code": "ARGUMENTS", "message": f"ask for one of {', '.join(_V4_ITEMS)}"}
    elif item == "CAPABILITIES":
        document["capability"] = ["SLPROTO:4.0", "SLPROTO:3.1", "TIME", "SEQWILDCARD"]
    elif item != "ID":
        document |= {"format": _FORMATS, "filter": {"native": "as recorded"}}
    if item in ("STATIONS", "STREAMS"):
        sequences = {"start_seq": buffer.oldest_sequence, "end_seq": buffer.next_sequence}
        document["station"] = []
        for station, streams in _by_station(buffer).items():
            chosen = [stream for stream in streams if fnmatchcase(channel_id(stream), channels)]
            if chosen and fnmatchcase(station, stations):
                listed = (
                    {"stream": [_stream_v4(buffer, each) for each in chosen]} if item == "STREAMS" else {}
                )
                document["station"].append({"id": station, "description": "", **sequences, **listed})
    return frame_v4(b"JE" if "error" in document else b"JI", 0, b"", json.dumps(document).encode())


def _stream_v4(buffer: RecordBuffer, stream: str) -> dict[str, str]:
    held = buffer.streams[stream]
    return {
        "id": channel_id(stream),
        "format": str(held.version),
        "subformat": "D",
        "start_time": f"{to_datetime(held.start_ns):%Y-%m-%dT%H:%M:%S.%fZ}",
        "end_time": f"{to_datetime(held.end_ns):%Y-%m-%dT%H:%M:%S.%fZ}",
    }


def info_v3(buffer: RecordBuffer, arguments: list[str]) -> bytes:
    level = arguments[0] if arguments else ""
    root = ElementTree.Element("seedlink", software=SOFTWARE, organization=ORGANIZATION)
    if level in ("CAPABILITIES", "ALL"):
        for name in (*_V3_CAPABILITIES, *(f"info:{each.lower()}" for each in _V3_LEVELS)):
            ElementTree.SubElement(root, "capability", name=name)
    if level in ("STATIONS", "STREAMS", "ALL"):
        for streams in _by_station(buffer).values():
            _add_station_v3(root, buffer, streams, with_streams=level != "STATIONS")
    return frames_v3(ElementTree.tostring(root), is_error=level not in (*_V3_LEVELS, "ALL"))


def frames_v3(xml: bytes, *, is_error: bool = False) -> bytes:
    record = MS3Record(reclen=V3_RECORD_BYTES, encoding=DataEncoding.TEXT)
    record.formatversion = 2
    record.sourceid = "FDSN:SL_INFO__E_R_R" if is_error else "FDSN:SL_INFO__I_N_F"
    record.starttime = 0
    *others, last = record.generate(b'<?xml version="1.0"?>' + xml, "t")
    return b"".join([*(b"SLINFO *" + each for each in others), b"SLINFO  " + last])


def _add_station_v3(
    root: ElementTree.Element, buffer: RecordBuffer, streams: list[str], *, with_streams: bool
) -> None:
    network, name, _, _ = streams[0].split(".")
    station = ElementTree.SubElement(root, "station", name=name, network=network, description="")
    station.set("begin_seq", f"{buffer.oldest_sequence % V3_SEQUENCES:06X}")
    station.set("end_seq", f"{buffer.next_sequence % V3_SEQUENCES:06X}")
    for stream in streams if with_streams else ():
        _, _, location, channel = stream.split(".")
        element = ElementTree.SubElement(station, "stream", location=location, seedname=channel, type="D")
        held = buffer.streams[stream]
        for key, time_ns in (("begin_time", held.start_ns), ("end_time", held.end_ns)):
            element.set(key, f"{to_datetime(time_ns):%Y/%m/%d %H:%M:%S.%f}"[:-2])


def _by_station(buffer: RecordBuffer) -> dict[str, list[str]]:
    stations = defaultdict(list)
    for stream in sorted(buffer.streams):
        stations[station_id(stream)].append(stream)
    return stations
