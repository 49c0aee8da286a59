"""One miniSEED record to a packet, and packets to records, through libmseed."""

import struct
import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymseed import DataEncoding, MiniSEEDError, MS3Record, get_error_messages
from pymseed.clib import clibmseed, ffi
from pymseed.logging import clear_error_messages, ensure_thread_logging

from tremord.core.faults import FaultLog
from tremord.core.limits import MAX_RECORD_BYTES
from tremord.core.packet import Packet
from tremord.core.streams import stream_id

# Outside these, a header is damaged, and arithmetic on its times would overflow 64 bits.
SLOWEST_HZ, FASTEST_HZ = 1e-5, 1e6
MAX_TIME_NS = 7 * 10**18
_LARGEST_STEIM2_STEP = 2**29 - 1
# "At the end of the file" lets a record that does not state its length take that of the buffer.
_PARSE_FLAGS = clibmseed.MSF_VALIDATECRC | clibmseed.MSF_ATENDOFFILE
_ONE_TICK_LESS = {struct.pack(form, 10000): struct.pack(form, 9999) for form in (">H", "<H")}
_UNDERSCORE = "~"
"""Stands for one inside a code, since a source identifier has them between its codes."""
_SAMPLE_TYPES = {b"i": np.int32, b"f": np.float32, b"d": np.float64}


def stream_in(record: bytes) -> str:
    """NET.STA.LOC.CHA from a record's first 300 bytes. ValueError if the codes are not plain."""
    if record.startswith(b"MS"):
        return stream_of(record[40 : 40 + record[33]].decode("latin-1"))
    return _stream_of_codes(record[8:20])


@lru_cache(maxsize=16384)
def _stream_of_codes(codes: bytes) -> str:
    fields = (codes[10:], codes[:5], codes[5:7], codes[7:10])
    return stream_id(*(field.partition(b"\0")[0].replace(b" ", b"").decode("latin-1") for field in fields))


@lru_cache(maxsize=16384)
def stream_of(source_id: str) -> str:
    """NET.STA.LOC.CHA from FDSN:NET_STA_LOC_B_S_SS. ValueError if the codes are not plain."""
    codes = [code.replace(_UNDERSCORE, "_") for code in source_id.removeprefix("FDSN:").split("_")]
    if len(codes) != 6:
        raise ValueError(f"{ascii(source_id)[:80]} is not an FDSN source identifier")
    network, station, location, *channel = codes
    is_extended = any(channel[1:]) and any(len(code) > 1 for code in channel)
    return stream_id(network, station, location, ("_" if is_extended else "").join(channel))


def source_id_of(stream: str) -> str:
    """The reverse of `stream_of`, for the odd codes that SAC files and ObsPy traces may have too."""
    *codes, channel = stream.split(".")
    parts = channel.split("_")
    if len(parts) != 3 or not all(parts) or len(channel) == 5:
        parts = [*channel, "", "", ""][:3] if len(channel) <= 3 else [channel, "", ""]
    return "FDSN:" + "_".join(code.replace("_", _UNDERSCORE) for code in (*codes, *parts))


def note_bad_record(faults: FaultLog, origin: str, reason: str, count: int = 1) -> None:
    faults.note("bad_record", origin, f"dropped a damaged record: {reason}", count)


def note_no_waveform(faults: FaultLog, origin: str, count: int = 1) -> None:
    faults.note("no_waveform", origin, "skipped records with no waveform (log text or no samples)", count)


def note_unchecked(faults: FaultLog, stream: str, count: int = 1) -> None:
    message = "its Steim records give 0 as their last sample, so they are read without that check"
    faults.note("unchecked_record", stream, message, count)


def note_oversized(faults: FaultLog, origin: str) -> None:
    faults.note("oversized_record", origin, f"refused a record of more than {MAX_RECORD_BYTES} bytes")


def decode_record(record: bytes, faults: FaultLog, origin: str) -> Packet | None:
    """None, with the reason noted against `origin` (the server or file), unless it holds a sound waveform."""
    if len(record) > MAX_RECORD_BYTES:
        note_oversized(faults, origin)
        return None
    try:
        packet = _parser.decode(record, faults)
    except (MiniSEEDError, ValueError) as error:
        note_bad_record(faults, origin, ascii(str(error))[1:-1][:200])
        return None
    if packet is None:
        note_no_waveform(faults, origin)
    return packet


class _Parser(threading.local):
    """Calls libmseed directly, into one reused structure, which spares most of the wrapper's cost."""

    def __init__(self) -> None:
        ensure_thread_logging()
        self._slot = ffi.gc(ffi.new("MS3Record **"), clibmseed.msr3_free)

    def decode(self, record: bytes, faults: FaultLog) -> Packet | None:
        clear_error_messages()
        if status := clibmseed.msr3_parse(record, len(record), self._slot, _PARSE_FLAGS, 0):
            # Some digitisers round a start time up to 10000 ten-thousandths, which libmseed refuses.
            if record[:2] != b"MS" and (ticks := _ONE_TICK_LESS.get(record[28:30])):
                packet = self.decode(record[:28] + ticks + record[30:], faults)
                return packet and replace(packet, start_ns=packet.start_ns + 100_000)
            raise MiniSEEDError(status, "it is cut off" if status > 0 else None)
        parsed = self._slot[0]
        rate_hz, count, start_ns = clibmseed.msr3_sampratehz(parsed), parsed.samplecnt, parsed.starttime
        if count == 0 or rate_hz == 0 or parsed.encoding == DataEncoding.TEXT:
            return None
        # Checked before unpacking, because libmseed allocates whatever the header claims.
        if not (SLOWEST_HZ <= rate_hz <= FASTEST_HZ and 0 < count <= 2 * len(record)):
            raise ValueError(f"its header claims {count} samples at {rate_hz} Hz")
        if abs(start_ns) + count * 1e9 / rate_hz > MAX_TIME_NS:
            raise ValueError("its time is out of range")
        if clibmseed.msr3_unpack_data(parsed, 0) != count:
            raise MiniSEEDError(clibmseed.MS_GENERROR, "its samples cannot be unpacked")
        # libmseed only warns when Steim data does not end on the value that the record says it should.
        for message in get_error_messages():
            if "integrity" in message and message.rstrip().endswith("Xn=0"):
                note_unchecked(faults, stream_in(record))
            elif "integrity" in message:
                raise ValueError(message)
        samples = np.empty(count, _SAMPLE_TYPES[parsed.sampletype])
        ffi.memmove(samples, parsed.datasamples, samples.nbytes)
        return Packet(stream_in(record), start_ns, rate_hz, samples)


_parser = _Parser()


def encode(packets: Iterable[Packet], *, record_bytes: int = 512, version: int = 2) -> Iterator[bytes]:
    """Lossless for the samples. Version 2 holds times to a microsecond; see also `fits_version_2`."""
    for packet in packets:
        samples = np.ascontiguousarray(packet.samples)
        record = MS3Record(reclen=record_bytes, encoding=_encoding_for(samples))
        record.formatversion = version
        record.sourceid = source_id_of(packet.stream)
        record.samprate = packet.rate_hz
        record.starttime = packet.start_ns
        yield from record.generate(samples, samples.dtype.char)


def fits_version_2(stream: str) -> bool:
    network, station, location, channel = stream.split(".")
    short = len(network) <= 2 and len(station) <= 5 and len(location) <= 2 and len(channel) == 3
    return short and "_" not in stream


def _encoding_for(samples: NDArray[Any]) -> DataEncoding:
    if samples.dtype.kind == "f":
        return DataEncoding.FLOAT32 if samples.itemsize == 4 else DataEncoding.FLOAT64
    steps_fit = int(samples.max()) - int(samples.min()) <= _LARGEST_STEIM2_STEP
    return DataEncoding.STEIM2 if steps_fit else DataEncoding.INT32
