"""miniSEED in all its variety, through the batch decoder and through libmseed."""

import csv
import struct
import warnings

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymseed import MS3Record

from testbed import needs
from tests.sources.waveforms import T0, assert_same, channel, kinds, read, write
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.limits import MAX_RECORD_BYTES
from tremord.core.packet import Packet
from tremord.sources.files.headers import scan
from tremord.sources.mseed import decode_record, encode, fits_version_2
from tremord.sources.obspy_stream import packets_of


def one_by_one(data, faults):
    table, _ = scan(np.frombuffer(bytearray(data), np.uint8), MAX_RECORD_BYTES, final=True)
    records = (data[offset : offset + length] for offset, length in table[["offset", "length"]].tolist())
    return [packet for record in records if (packet := decode_record(record, faults, "test"))]


def read_or_nothing(path, faults):
    try:
        return read(path, faults=faults)
    except UserError:
        return []


def test_every_sample_file_is_read_right_or_skipped_with_its_reason():
    folder = needs.recording("mseed_format")
    rows = list(csv.DictReader((folder / "index.csv").read_text().splitlines()))
    assert len(rows) > 70
    for row in rows:
        path, faults = folder / row["file"], FaultLog()
        packets = read_or_nothing(path, faults)
        if row["encoding_codes"] == "0":
            assert (packets, kinds(faults)) == ([], {"no_waveform"}), path
            continue
        assert not faults.counts, path
        if row["pymseed"] == "ok":
            assert sum(len(packet.samples) for packet in packets) == int(row["samples"]), path
        assert_same(packets, one_by_one(path.read_bytes(), faults), tolerance_ns=1000)
        if row["obspy"] == "ok":
            with warnings.catch_warnings(action="ignore"):
                traces = obspy.read(path)
            # ObsPy smooths over the jitter in the stamps of a trace's later records.
            assert_same(packets, packets_of(traces), tolerance_ns=0.01e9 / packets[0].rate_hz)


@given(
    dtype=st.sampled_from([np.int32, np.float32, np.float64]),
    bits=st.integers(1, 32),
    count=st.integers(1, 3000),
    rate_hz=st.sampled_from([0.1, 1, 20, 40, 100, 250, 1000]),
    record_bytes=st.sampled_from([128, 256, 512, 4096, 8192]),
    version=st.sampled_from([2, 3]),
    start_us=st.integers(-(10**15), 4 * 10**15),
)
def test_what_is_encoded_is_decoded(
    tmp_path_factory, dtype, bits, count, rate_hz, record_bytes, version, start_us
):
    samples = np.random.default_rng(count).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), count).astype(dtype)
    packet = Packet("XX.A..HHZ", start_us * 1000, rate_hz, samples)
    path = write(tmp_path_factory.mktemp("round") / "a", packet, record_bytes=record_bytes, version=version)
    assert_same(read(path), [packet])
    assert_same(one_by_one(path.read_bytes(), FaultLog()), [packet])


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2", "INT32"])
@pytest.mark.parametrize("byteorder", "<>")
def test_each_width_of_difference_in_either_byte_order(tmp_path, encoding, byteorder):
    rng = np.random.default_rng(1)
    samples = np.concatenate([rng.integers(-(2**bits), 2**bits, 50) for bits in range(28)]).astype(np.int32)
    header = {"network": "XX", "station": "A", "channel": "HHZ", "sampling_rate": 100, "starttime": T0 / 1e9}
    obspy.Trace(samples, header).write(
        tmp_path / "a", "MSEED", encoding=encoding, byteorder=byteorder, reclen=512
    )
    assert_same(read(tmp_path / "a"), [Packet("XX.A..HHZ", T0, 100, samples)])


@pytest.mark.parametrize("version", [2, 3])
def test_a_record_with_a_flipped_bit_is_dropped_and_its_neighbours_kept(tmp_path, version):
    records = list(encode([channel("XX.A..HHZ")], version=version))
    kept = [decode_record(record, FaultLog(), "") for record in records[:3] + records[4:]]
    records[3] = records[3][:203] + bytes([records[3][203] ^ 4]) + records[3][204:]
    (tmp_path / "a").write_bytes(b"".join(records))
    in_file, live = FaultLog(), FaultLog()
    others = [channel("XX.B..HHZ"), channel("XX.C..HHZ")]
    write(tmp_path / "0", others[0])
    write(tmp_path / "z", others[1])
    assert_same(read(tmp_path, faults=in_file), kept + others)
    assert decode_record(records[3], live, "server") is None
    assert in_file.counts == {("bad_record", str(tmp_path / "a")): 1}
    assert live.counts == {("bad_record", "server"): 1}


@given(
    version=st.sampled_from([2, 3]),
    changes=st.dictionaries(st.integers(0, 130), st.integers(0, 255), max_size=4),
)
def test_a_damaged_record_never_harms_those_before_it(tmp_path_factory, version, changes):
    sound = channel("XX.A..HHZ", 5)
    victim = bytearray(next(encode([channel("YY.B..HHZ")], version=version)))
    for place, value in changes.items():
        victim[place] = value
    path = write(tmp_path_factory.mktemp("fuzz") / "a", sound)
    path.write_bytes(path.read_bytes() + victim)
    assert_same([packet for packet in read(path) if packet.stream == sound.stream], [sound])
    live = decode_record(bytes(victim), FaultLog(), "")
    assert live is None or len(live.samples)


def test_a_rate_given_only_in_blockette_100_is_read(tmp_path):
    record = bytearray(next(encode([channel("XX.A..HHZ", 0.5, dtype=np.float32)])))
    samples = record[struct.unpack_from(">H", record, 44)[0] :][:200]
    record[32:36], record[39] = bytes(4), 2
    record[44:] = struct.pack(">HH HHBBBx HHf4x", 128, 48, 1000, 56, 4, 1, 9, 100, 0, 49.9986).ljust(
        84, b"\0"
    )
    (tmp_path / "a").write_bytes((record + samples).ljust(512, b"\0"))
    for (packet,) in (read(tmp_path / "a"), one_by_one((tmp_path / "a").read_bytes(), FaultLog())):
        assert (packet.rate_hz, len(packet.samples)) == (float(np.float32(49.9986)), 50)


def test_a_leap_second_runs_into_the_next_minute(tmp_path):
    record = bytearray(next(encode([channel("XX.A..HHZ", 1)])))
    record[26] = 60
    (tmp_path / "a").write_bytes(record)
    assert (
        read(tmp_path / "a")[0].start_ns == decode_record(bytes(record), FaultLog(), "").start_ns == T0 + 60e9
    )


def test_records_merge_only_where_their_stamps_run_on_exactly(tmp_path):
    slips_us = [0, 0, 2, 2, 2, -100]
    packets = [
        channel("XX.A..HHZ", 1, start_ns=T0 + n * 10**9 + 1000 * slip) for n, slip in enumerate(slips_us)
    ]
    merged = read(write(tmp_path / "a", *packets))
    assert [len(packet.samples) for packet in merged] == [200, 300, 100]
    assert_same(merged, packets)


@pytest.mark.parametrize(
    "stream", ["...", ".A..Z", "XX.ST_01..HZ", "XX.A..HHZ1", "NETWORK.A.L-1.B_H_ZZ", "X.A..A_B"]
)
def test_odd_codes_survive_a_round_trip(tmp_path, stream):
    path = write(tmp_path / "a", channel(stream, 1), version=2 if fits_version_2(stream) else 3)
    assert read(path)[0].stream == decode_record(path.read_bytes(), FaultLog(), "").stream == stream


def test_codes_that_are_not_plain_are_refused(tmp_path):
    record = bytearray(next(encode([channel("XX.A..HHZ")])))
    record[8:13] = b"../<#"
    (tmp_path / "a").write_bytes(record)
    in_file, live = FaultLog(), FaultLog()
    assert read_or_nothing(tmp_path / "a", in_file) == []
    assert decode_record(bytes(record), live, "") is None
    assert kinds(in_file) == kinds(live) == {"bad_record"}


def test_an_oversized_record_is_refused(tmp_path):
    huge = channel("XX.A..HHZ", MAX_RECORD_BYTES / 700, dtype=np.float64)
    (record,) = encode([huge], record_bytes=2 * MAX_RECORD_BYTES, version=3)
    assert MS3Record.parse(record).samplecnt == len(huge.samples)
    faults = FaultLog()
    assert decode_record(record, faults, "") is None
    assert kinds(faults) == {"oversized_record"}


def test_a_decoded_packet_survives_the_next_decoding():
    first, second, *_ = encode([channel("XX.A..HHZ")])
    packet = decode_record(first, FaultLog(), "")
    decode_record(second, FaultLog(), "")
    assert_same([packet], [channel("XX.A..HHZ").between(T0, packet.end_ns)])


def test_a_masked_trace_is_split_at_its_gaps():
    data = np.ma.masked_array(np.arange(10, dtype=">i2"), mask=[1, 0, 0, 1, 1, 0, 0, 0, 0, 1])
    header = {"network": "xx", "station": "a", "location": "--", "channel": "hhz", "sampling_rate": 10}
    packets = packets_of(obspy.Stream([obspy.Trace(data, header), obspy.Trace(np.array([]))]))
    assert [(each.stream, each.start_ns, each.samples.tolist()) for each in packets] == [
        ("XX.A..HHZ", 10**8, [1, 2]),
        ("XX.A..HHZ", 5 * 10**8, [5, 6, 7, 8]),
    ]
    assert packets[0].samples.dtype == np.int32
