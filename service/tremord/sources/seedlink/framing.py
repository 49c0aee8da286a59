"""Cuts a server's bytes into frames, and finds its feet again after damage. No I/O."""

import re
from typing import NamedTuple

from seedlink_client.mseed import detect_record_length
from seedlink_client.protocol import (
    FORMAT_JSON,
    HEADSIZE_V3,
    HEADSIZE_V4,
    MAX_STATIONID,
    SeedLinkError,
    parse_header_v3,
    parse_header_v4,
)

from tremord.core.faults import FaultLog
from tremord.core.limits import MAX_RECORD_BYTES
from tremord.sources.mseed import note_bad_record, note_oversized

_V3_RECORD_BYTES = 512
_V3_OPENING = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO..)(?:[0-9 \0]{6}[DRQM]|MS\x03)", re.DOTALL)
_V4_OPENING = re.compile(rb"SE[0-9A-Z]{2}...\0.{8}[\0-%c]" % MAX_STATIONID, re.DOTALL)
_LONGEST_OPENING = HEADSIZE_V4


class Frame(NamedTuple):
    payload: bytes
    sequence: int | None
    """None for a reply to INFO."""
    more_info_follows: bool = False


class Framer:
    def __init__(self, faults: FaultLog, origin: str) -> None:
        self.protocol = 3
        self._faults, self._origin = faults, origin
        self._buffer = bytearray()
        self._to_discard = 0
        self._lost = False
        self.ending: str | None = None
        """What the server said in place of a frame: END, or an ERROR line."""

    def feed(self, received: bytes) -> list[Frame]:
        """The frames that these bytes complete."""
        self._buffer += received
        frames: list[Frame] = []
        while self._at_a_frame():
            try:
                if not (self._next_v4(frames) if self.protocol == 4 else self._next_v3(frames)):
                    break
            except (SeedLinkError, ValueError):
                note_bad_record(self._faults, self._origin, "its header makes no sense")
                self._lose_place()
        return frames

    def _lose_place(self) -> None:
        del self._buffer[:1]
        self._lost = True

    def _at_a_frame(self) -> bool:
        buffer = self._buffer
        if self._to_discard:
            count = min(self._to_discard, len(buffer))
            del buffer[:count]
            self._to_discard -= count
        if self._lost:
            opening = (_V4_OPENING if self.protocol == 4 else _V3_OPENING).search(buffer)
            del buffer[: opening.start() if opening else -_LONGEST_OPENING]
            self._lost = opening is None
        elif buffer.startswith((b"END", b"ERROR")):
            self.ending = bytes(buffer[:200]).splitlines()[0].decode("ascii", "replace")
        return bool(buffer) and not self._lost and self.ending is None

    def _next_v4(self, frames: list[Frame]) -> bool:
        buffer = self._buffer
        if len(buffer) < HEADSIZE_V4:
            return False
        header = parse_header_v4(bytes(buffer[:HEADSIZE_V4]))
        start = HEADSIZE_V4 + header.station_id_length
        stop = start + header.payload_length
        is_info = header.payload_format == FORMAT_JSON
        if not is_info and header.payload_length > MAX_RECORD_BYTES:
            note_oversized(self._faults, self._origin)
            self._to_discard = stop
            return True
        if len(buffer) < stop:
            return False
        if is_info or header.payload_format in "23":
            frames.append(Frame(bytes(buffer[start:stop]), None if is_info else header.seqnum))
        del buffer[:stop]
        return True

    def _next_v3(self, frames: list[Frame]) -> bool:
        """Version 3 sends no length, so the record's own header has to be trusted, up to the next frame."""
        buffer = self._buffer
        if len(buffer) < HEADSIZE_V3 + 64:
            return False
        header = parse_header_v3(bytes(buffer[:HEADSIZE_V3]))
        detected = detect_record_length(bytes(buffer[HEADSIZE_V3 : HEADSIZE_V3 + _V3_RECORD_BYTES]))
        length = detected[0] if detected else _V3_RECORD_BYTES
        if length > MAX_RECORD_BYTES:
            note_oversized(self._faults, self._origin)
            self._lose_place()
            return True
        stop = HEADSIZE_V3 + length
        if length > _V3_RECORD_BYTES and _V3_OPENING.search(buffer, HEADSIZE_V3, stop):
            raise ValueError("it claims to run over the next frame")
        if len(buffer) < stop:
            return False
        frames.append(Frame(bytes(buffer[HEADSIZE_V3:stop]), header.seqnum, header.info_continues))
        del buffer[:stop]
        return True
