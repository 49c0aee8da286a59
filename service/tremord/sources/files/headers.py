"""Finds the miniSEED 2 and 3 records in a buffer and tabulates their headers, in one compiled pass.

libmseed offers either one Python call a record, or merged traces that have lost the records' own time
stamps. Replay needs the stamps, and has a few microseconds a record. The tests hold this to libmseed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.sources.mseed import FASTEST_HZ, MAX_TIME_NS, SLOWEST_HZ

Bytes = NDArray[np.uint8]
Table = NDArray[Any]
"""Rows of `HEADER`."""

HEADER = np.dtype(
    [
        ("offset", "i8"),
        ("key", "i8"),  # a hash of the stream's codes
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("rate_hz", "f8"),
        ("length", "i8"),
        ("count", "i8"),
        ("data_offset", "i4"),
        ("encoding", "u1"),
        ("big_endian", "u1"),  # of the samples
        ("version", "u1"),
        ("state", "u1"),
    ]
)
WAVEFORM, NO_WAVEFORM, DAMAGED = 0, 1, 2
TEXT, INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 0, 1, 3, 4, 5, 10, 11
_SHORTEST_RECORD = 40
_NONE, _UNFINISHED = 0, -1


def scan(buffer: Bytes, max_record_bytes: int, *, final: bool) -> tuple[Table, int]:
    """The whole records, and where to go on from. Bytes between records are passed over.

    `final` says that no more follows, so that the end of the buffer is the end of a record or of the file.
    """
    tables, position = [], 0
    while True:
        table = np.empty((len(buffer) - position) // 512 + 64, HEADER)
        rows, position = _scan(buffer, position, max_record_bytes, final, table)
        tables.append(table[:rows])
        if rows < len(table):
            return np.concatenate(tables) if len(tables) > 1 else tables[0], position


@kernel
def byte(buffer: Bytes, at: int) -> int:
    """Widened to a signed integer, as Numba turns a mix of signed and unsigned into floats.

    The unsigned index spares the test for a negative one, so that neighbouring loads can be fused.
    """
    return int(np.int64(buffer[np.uint64(at)]))


@kernel
def unsigned(buffer: Bytes, at: int, size: int, big_endian: bool) -> int:
    value = 0
    for index in range(size):
        value = (value << 8) | byte(buffer, at + (index if big_endian else size - 1 - index))
    return value


@kernel
def signed(value: int, bits: int) -> int:
    """The low `bits` bits of `value`, as two's complement."""
    return (value << (64 - bits)) >> (64 - bits)


@kernel
def _hash(buffer: Bytes, first: int, stop: int) -> int:
    key = stop - first
    for at in range(first, stop):
        key = (key ^ byte(buffer, at)) * 0x100000001B3
        key ^= key >> 29
    return key


@kernel
def _seconds(year: int, day: int, buffer: Bytes, at: int) -> int:
    """Since 1970. The hour is at `at`, then the minute and second. Second 60 runs into the next minute."""
    before = year - 1
    days = 365 * (year - 1970) + before // 4 - before // 100 + before // 400 - 477 + day - 1
    return ((days * 24 + byte(buffer, at)) * 60 + byte(buffer, at + 1)) * 60 + byte(buffer, at + 2)


@kernel
def _is_clock(buffer: Bytes, at: int) -> bool:
    return bool(buffer[at] < 24 and buffer[at + 1] < 60 and buffer[at + 2] <= 60)


@kernel
def _is_date(buffer: Bytes, at: int, big: bool) -> bool:
    return 1900 <= unsigned(buffer, at, 2, big) <= 2100 and 1 <= unsigned(buffer, at + 2, 2, big) <= 366


@kernel
def _opens_version_2(buffer: Bytes, at: int) -> bool:
    if at + 48 > len(buffer):
        return False
    quality = buffer[at + 6]
    if not (quality == 68 or quality == 82 or quality == 81 or quality == 77):  # D, R, Q, M
        return False
    for index in range(6):
        if not (48 <= buffer[at + index] <= 57 or buffer[at + index] & 0xDF == 0):  # a digit, space or NUL
            return False
    dated = _is_date(buffer, at + 20, True) or _is_date(buffer, at + 20, False)
    return bool(buffer[at + 7] & 0xDF == 0) and dated and _is_clock(buffer, at + 24)


@kernel
def _opens_version_3(buffer: Bytes, at: int) -> bool:
    if at + _SHORTEST_RECORD > len(buffer):
        return False
    if not (buffer[at] == 77 and buffer[at + 1] == 83 and buffer[at + 2] == 3):  # M, S, 3
        return False
    return _is_date(buffer, at + 8, False) and _is_clock(buffer, at + 12)


@kernel
def _opens(buffer: Bytes, at: int) -> bool:
    return _opens_version_2(buffer, at) or _opens_version_3(buffer, at)


@kernel
def _runs_over_another(buffer: Bytes, at: int, length: int) -> bool:
    """As a record does whose length is damaged, or that was cut off before more were appended."""
    if _opens_version_2(buffer, at) and (at + length == len(buffer) or _opens(buffer, at + length)):
        inner = length // 2  # a wrong power of two still ends where a record does
        while inner >= 256 and not _opens_version_2(buffer, at + inner):
            inner //= 2
        return inner >= 256
    inner = 1
    while inner < length and not _opens(buffer, at + inner):
        inner += 1
    return inner < length


@kernel
def _nominal_rate_hz(factor: int, multiplier: int) -> float:
    rate_hz = -1.0 / factor if factor < 0 else float(factor)
    if multiplier < 0:
        return rate_hz / -multiplier
    return rate_hz * multiplier if multiplier else rate_hz


@kernel
def _read_version_2(buffer: Bytes, at: int, limit: int, final: bool, row: Any) -> int:
    """Fills `row` and returns the record's length."""
    # 2056-001 reads as a date in either byte order, so the first blockette's offset breaks the tie.
    big = _is_date(buffer, at + 20, True) and not (_is_date(buffer, at + 20, False) and buffer[at + 46] > 0)
    seconds = _seconds(unsigned(buffer, at + 20, 2, big), unsigned(buffer, at + 22, 2, big), buffer, at + 24)
    ticks = unsigned(buffer, at + 28, 2, big)
    if not buffer[at + 36] & 2:  # the time correction has not been applied yet
        ticks += signed(unsigned(buffer, at + 40, 4, big), 32)
    factor, multiplier = unsigned(buffer, at + 32, 2, big), unsigned(buffer, at + 34, 2, big)
    row["rate_hz"] = _nominal_rate_hz(signed(factor, 16), signed(multiplier, 16))
    row["encoding"], row["big_endian"] = STEIM1, big
    length = microseconds = previous = 0
    blockette = unsigned(buffer, at + 46, 2, big)
    while blockette >= max(48, previous + 4) and (length == 0 or blockette + 8 <= length):
        here = at + blockette
        if here + 8 > len(buffer):
            return _UNFINISHED
        kind = unsigned(buffer, here, 2, big)
        if kind == 1000:
            row["encoding"], row["big_endian"] = buffer[here + 4], buffer[here + 5] != 0
            length = 1 << min(byte(buffer, here + 6), 40)
        elif kind == 1001:
            microseconds = signed(byte(buffer, here + 5), 8)
        elif kind == 100:
            actual_hz = np.uint32(unsigned(buffer, here + 4, 4, big)).view(np.float32)
            if 0 <= actual_hz < np.inf:  # Some digitisers leave it unset.
                row["rate_hz"] = actual_hz
        previous, blockette = blockette, unsigned(buffer, here + 2, 2, big)
    if length == 0:
        # With no blockette 1000, a record reaches to the next one.
        length = 128
        while length <= limit and at + length < len(buffer) and not _opens_version_2(buffer, at + length):
            length *= 2
        if at + length == len(buffer) and not final:
            return _UNFINISHED
    row["start_ns"] = seconds * 1_000_000_000 + ticks * 100_000 + microseconds * 1000
    row["key"] = _hash(buffer, at + 8, at + 20)
    row["count"] = unsigned(buffer, at + 30, 2, big)
    row["data_offset"] = unsigned(buffer, at + 44, 2, big)
    row["version"] = 2
    return length if length >= 64 else _NONE


@kernel
def _read_version_3(buffer: Bytes, at: int, row: Any) -> int:
    name_end = at + 40 + byte(buffer, at + 33)
    if name_end > len(buffer):
        return _UNFINISHED
    year, day = unsigned(buffer, at + 8, 2, False), unsigned(buffer, at + 10, 2, False)
    row["start_ns"] = _seconds(year, day, buffer, at + 12) * 1_000_000_000 + unsigned(
        buffer, at + 4, 4, False
    )
    rate = np.int64(unsigned(buffer, at + 16, 8, False)).view(np.float64)
    row["rate_hz"] = -1.0 / rate if rate < 0 else rate
    row["key"] = _hash(buffer, at + 40, name_end)
    row["count"] = unsigned(buffer, at + 24, 4, False)
    data_offset = name_end - at + unsigned(buffer, at + 34, 2, False)
    row["data_offset"] = data_offset
    row["encoding"] = buffer[at + 15]
    row["big_endian"] = buffer[at + 15] == STEIM1 or buffer[at + 15] == STEIM2
    row["version"] = 3
    return data_offset + unsigned(buffer, at + 36, 4, False)


@kernel
def _judge(row: Any) -> None:
    row["state"], row["end_ns"] = DAMAGED, row["start_ns"]
    if row["count"] == 0 or row["rate_hz"] == 0 or row["encoding"] == TEXT:
        row["state"] = NO_WAVEFORM
    elif SLOWEST_HZ <= row["rate_hz"] <= FASTEST_HZ and row["count"] <= 2 * row["length"]:
        duration_ns = row["count"] * 1e9 / row["rate_hz"]
        if abs(row["start_ns"]) + duration_ns <= MAX_TIME_NS and 40 <= row["data_offset"] < row["length"]:
            row["state"], row["end_ns"] = WAVEFORM, row["start_ns"] + round(duration_ns)


@kernel
def _scan(buffer: Bytes, at: int, limit: int, final: bool, table: Table) -> tuple[int, int]:
    rows = 0
    while rows < len(table) and at + (_SHORTEST_RECORD if final else 48) <= len(buffer):
        row = table[rows]
        if _opens_version_2(buffer, at):
            length = _read_version_2(buffer, at, limit, final, row)
        else:
            length = _read_version_3(buffer, at, row) if _opens_version_3(buffer, at) else _NONE
        unfinished = length == _UNFINISHED or (length <= limit and at + length > len(buffer))
        if unfinished and not final:
            break
        if unfinished or length == _NONE or length > limit or _runs_over_another(buffer, at, length):
            at += 1
            continue
        row["offset"], row["length"] = at, length
        _judge(row)
        rows += 1
        at += length
    return rows, at
