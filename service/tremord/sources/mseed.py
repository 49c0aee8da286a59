"""One miniSEED record to a packet, and packets to records, through libmseed."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymseed import DataEncoding, MiniSEEDError, MS3Record, get_error_messages, nslc2sourceid, sourceid2nslc

from tremord.faults import FaultLog
from tremord.limits import MAX_RECORD_BYTES
from tremord.sources.packet import Packet
from tremord.streams import stream_id

# Outside these, a header is damaged, and arithmetic on its times would overflow 64 bits.
SLOWEST_HZ, FASTEST_HZ = 1e-5, 1e6
MAX_TIME_NS = 7 * 10**18
_LARGEST_STEIM2_STEP = 2**29 - 1


@lru_cache(maxsize=16384)
def stream_of(source_id: str) -> str:
    """NET.STA.LOC.CHA from FDSN:NET_STA_LOC_B_S_SS. ValueError if the codes are not plain."""
    try:
        codes = sourceid2nslc(source_id)
    except ValueError:
        raise ValueError(f"{ascii(source_id)[:80]} is not an FDSN source identifier") from None
    return stream_id(*(code or "" for code in codes))


def note_bad_record(faults: FaultLog, origin: str, reason: str, count: int = 1) -> None:
    faults.note("bad_record", origin, f"dropped a damaged record: {reason}", count)


def note_no_waveform(faults: FaultLog, origin: str, count: int = 1) -> None:
    faults.note("no_waveform", origin, "skipped records with no waveform (log text or no samples)", count)


def note_oversized(faults: FaultLog, origin: str) -> None:
    faults.note("oversized_record", origin, f"refused a record of more than {MAX_RECORD_BYTES} bytes")


def decode_record(record: bytes, faults: FaultLog, origin: str) -> Packet | None:
    """None, with the reason noted against `origin` (the server or file), unless it holds a sound waveform."""
    if len(record) > MAX_RECORD_BYTES:
        note_oversized(faults, origin)
        return None
    try:
        return _decode(record, faults, origin)
    except (MiniSEEDError, ValueError) as error:
        note_bad_record(faults, origin, ascii(str(error))[1:-1][:200])
        return None


def _decode(record: bytes, faults: FaultLog, origin: str) -> Packet | None:
    parsed = MS3Record.parse(record)
    rate_hz, count, start_ns = parsed.samprate, parsed.samplecnt, parsed.starttime
    if count == 0 or rate_hz == 0 or parsed.encoding == DataEncoding.TEXT:
        note_no_waveform(faults, origin)
        return None
    # Checked before unpacking, because libmseed allocates whatever the header claims.
    if not (SLOWEST_HZ <= rate_hz <= FASTEST_HZ and 0 < count <= 2 * len(record)):
        raise ValueError(f"its header claims {count} samples at {rate_hz} Hz")
    if abs(start_ns) + count * 1e9 / rate_hz > MAX_TIME_NS:
        raise ValueError("its time is out of range")
    parsed.unpack_data()
    # libmseed only warns when Steim data does not end on the value that the record says it should.
    for message in get_error_messages():
        if "integrity" in message:
            raise ValueError(message)
    return Packet(stream_of(parsed.sourceid), start_ns, rate_hz, parsed.np_datasamples.copy())


def encode(packets: Iterable[Packet], *, record_bytes: int = 512, version: int = 2) -> Iterator[bytes]:
    """Lossless for the samples. Version 2 holds times to a microsecond; see also `fits_version_2`."""
    for packet in packets:
        samples = np.ascontiguousarray(packet.samples)
        record = MS3Record(reclen=record_bytes, encoding=_encoding_for(samples))
        record.formatversion = version
        record.sourceid = nslc2sourceid(*packet.stream.split("."))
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
