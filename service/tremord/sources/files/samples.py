"""Decodes tabulated records into long packets, with no Python for each record."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.faults import FaultLog
from tremord.core.packet import Packet
from tremord.sources.files.headers import (
    FLOAT32,
    FLOAT64,
    INT16,
    INT32,
    STEIM1,
    STEIM2,
    Bytes,
    Table,
    byte,
    signed,
    unsigned,
)
from tremord.sources.mseed import decode_record, note_bad_record, note_unchecked

_SAME_TIME_NS = 1000
_ENCODINGS = {np.int32: (INT16, INT32, STEIM1, STEIM2), np.float32: (FLOAT32,), np.float64: (FLOAT64,)}
_MOST_IN_A_WORD = 7
_DAMAGED, _SOUND, _UNCHECKED = range(3)
# How many differences a Steim word holds, and their bits, by its 2-bit code and its own top two bits.
_STEIM1_WORDS = np.array([[(0, 8)] * 4, [(4, 8)] * 4, [(2, 16)] * 4, [(1, 32)] * 4]).reshape(16, 2)
_STEIM2_WORDS = np.array(
    [[(0, 8)] * 4, [(4, 8)] * 4, [(-1, 8), (1, 30), (2, 15), (3, 10)], [(5, 6), (6, 5), (7, 4), (-1, 8)]]
).reshape(16, 2)


def _crc32c_table() -> NDArray[np.int64]:
    table = np.arange(256, dtype=np.int64)
    for _ in range(8):
        table = (table >> 1) ^ (0x82F63B78 * (table & 1))
    return table


_CRC32C = _crc32c_table()


def decode(
    buffer: Bytes, table: Table, streams: Mapping[int, str], faults: FaultLog, origin_at: Callable[[int], str]
) -> list[Packet]:
    """The waveform records in `table`, merged wherever their time stamps run on exactly.

    `streams` names the table's keys, and `origin_at` the file that an offset in the buffer came from.
    """
    table = table.take(np.lexsort((table["start_ns"], table["key"])))
    packets: list[Packet] = []
    for kind, encodings in _ENCODINGS.items():
        chosen = np.isin(table["encoding"], encodings)
        rows, table = table.compress(chosen), table.compress(~chosen)
        if not len(rows):
            continue
        edges = np.concatenate([[0], np.cumsum(rows["count"])])
        samples = np.empty(edges[-1], kind)
        verdicts = _unpack(buffer, rows, edges, samples.view(np.int32))
        sound = verdicts != _DAMAGED
        keys, counts = np.unique(rows["key"][verdicts == _UNCHECKED], return_counts=True)
        for key, count in zip(keys.tolist(), counts.tolist(), strict=True):
            note_unchecked(faults, streams[key], count)
        for row in rows[~sound]:
            reason = f"the samples of {streams[int(row['key'])]} fail their integrity check"
            note_bad_record(faults, origin_at(int(row["offset"])), reason)
        firsts, stops = _runs(rows, sound).T
        runs = rows[["key", "start_ns", "rate_hz"]][firsts].tolist()
        for (key, start_ns, rate_hz), first, stop in zip(runs, edges[firsts], edges[stops], strict=True):
            packets.append(Packet(streams[key], start_ns, rate_hz, samples[first:stop]))
    # What is left has an encoding of the 1980s, or none that exists.
    for offset, length in table[["offset", "length"]].tolist():
        if packet := decode_record(buffer[offset : offset + length].tobytes(), faults, origin_at(offset)):
            packets.append(packet)
    return packets


@kernel
def _runs(rows: Table, sound: NDArray[np.bool_]) -> NDArray[np.int64]:
    """(first row, row after the last) of each run of sound records that one time stamp and rate describe."""
    runs = np.empty((len(rows), 2), np.int64)
    found = first = 0
    while first < len(rows):
        stop = first + 1
        if sound[first]:
            head = rows[first]
            count = head["count"]
            while stop < len(rows) and sound[stop]:
                row = rows[stop]
                slip_ns = (row["start_ns"] - head["start_ns"]) - count * 1e9 / head["rate_hz"]
                if row["key"] != head["key"] or row["rate_hz"] != head["rate_hz"]:
                    break
                if abs(slip_ns) >= _SAME_TIME_NS:
                    break
                count += row["count"]
                stop += 1
            runs[found, 0], runs[found, 1] = first, stop
            found += 1
        first = stop
    return runs[:found]


@kernel
def _unpack(
    buffer: Bytes, rows: Table, edges: NDArray[np.int64], out: NDArray[np.int32]
) -> NDArray[np.uint8]:
    """Writes the samples' bits to `out`, whatever their type, and gives a verdict on each record."""
    verdicts = np.full(len(rows), _DAMAGED, np.uint8)
    steps = np.empty(rows["count"].max() + 16 * _MOST_IN_A_WORD, np.int32)
    for index in range(len(rows)):
        row = rows[index]
        record = buffer[row["offset"] : row["offset"] + row["length"]]
        if row["version"] == 3 and _crc32c(record) != unsigned(record, 28, 4, False):
            continue
        data, encoding, big = record[row["data_offset"] :], row["encoding"], row["big_endian"] != 0
        words = 2 if encoding == FLOAT64 else 1
        target = out[edges[index] * words : edges[index + 1] * words]
        if encoding in (STEIM1, STEIM2):
            verdicts[index] = _unpack_steim(data, encoding == STEIM2, big, steps, target)
        elif _unpack_plain(data, encoding, big, target):
            verdicts[index] = _SOUND
    return verdicts


@kernel
def _crc32c(record: Bytes) -> int:
    crc = 0xFFFFFFFF
    for at in range(len(record)):
        value = 0 if 28 <= at < 32 else byte(record, at)  # the checksum's own place counts as zero
        crc = _CRC32C[(crc ^ value) & 0xFF] ^ (crc >> 8)
    return crc ^ 0xFFFFFFFF


@kernel
def _word(data: Bytes, at: int, big: bool) -> int:
    a, b, c, d = byte(data, at), byte(data, at + 1), byte(data, at + 2), byte(data, at + 3)
    return a << 24 | b << 16 | c << 8 | d if big else d << 24 | c << 16 | b << 8 | a


@kernel
def _unpack_plain(data: Bytes, encoding: int, big: bool, out: NDArray[np.int32]) -> bool:
    if len(out) * (2 if encoding == INT16 else 4) > len(data):
        return False
    if encoding == INT16:
        for index in range(len(out)):
            out[index] = signed(unsigned(data, 2 * index, 2, big), 16)
    else:
        swap = 1 if encoding == FLOAT64 and big else 0  # the halves of a double; hosts are little-endian
        for index in range(len(out)):
            out[index] = _word(data, 4 * (index ^ swap), big)
    return True


@kernel
def _unpack_steim(data: Bytes, steim2: bool, big: bool, steps: NDArray[Any], out: NDArray[np.int32]) -> int:
    layouts = _STEIM2_WORDS if steim2 else _STEIM1_WORDS
    found = 0
    for frame in range(0, len(data) - 63, 64):
        codes = _word(data, frame, big)
        # The first frame's second and third words are the first and last samples.
        for place in range(3 if frame == 0 else 1, 16):
            code = (codes >> (30 - 2 * place)) & 3
            # Bytes and half-words keep their order in a little-endian record.
            word = _word(data, frame + 4 * place, big or code == 1)
            if not big and not steim2 and code == 2:
                word = (word & 0xFFFF) << 16 | word >> 16
            layout = np.uint64(4 * code + (word >> 30))
            count, bits = layouts[layout, 0], layouts[layout, 1]
            if count < 0:
                return _DAMAGED
            # Always seven, as a branch on the count is mispredicted. The next word overwrites the surplus.
            word <<= (64 - count * bits) & 63
            for index in range(_MOST_IN_A_WORD):
                steps[np.uint64(found + index)] = word >> (64 - bits)
                word <<= bits
            found += count
        if found >= len(out):
            break
    if found < len(out):
        return _DAMAGED
    value = _word(data, 4, big)
    out[0] = value
    for index in range(1, len(out)):
        value += steps[np.uint64(index)]
        out[np.uint64(index)] = value
    stated = _word(data, 8, big)
    if (value - stated) & 0xFFFFFFFF == 0:
        return _SOUND
    return _DAMAGED if stated else _UNCHECKED
