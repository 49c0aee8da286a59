"""Files, folders and SDS archives."""

import bz2
import gzip
import pickle
import random
import shutil
import tracemalloc

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import needs
from tests.sources.waveforms import EVERYTHING, T0, S, assert_same, by_the_second, channel, kinds, read, write
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection
from tremord.sources.files import index, reading
from tremord.sources.mseed import encode
from tremord.sources.obspy_stream import packets_of
from tremord.sources.recordings import Span, open_recordings

NETWORK = [channel("XX.A..HHZ", 120), channel("XX.B.00.HHZ", 100, rate_hz=40, dtype=np.float32)]
DAY = 86400 * S
MIDNIGHT = T0 // DAY * DAY


@pytest.fixture(scope="module", autouse=True)
def _small_batches():
    """So that short recordings cross every kind of seam."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "BATCH_SAMPLES", 4000)
        patch.setattr(index, "_BLOCK_BYTES", 4096)
        yield


def test_a_real_network_matches_obspy(monkeypatch):
    monkeypatch.setattr(reading, "BATCH_SAMPLES", 500_000)
    folder = needs.recording("utah_2019_swarm")
    expected = packets_of(obspy.read(folder / "waveforms" / "*Z.mseed"))
    assert_same(read(folder, selection=Selection(["uu.*.*.?hz"])), expected)


@given(
    seed=st.integers(0, 10**6),
    files=st.integers(1, 4),
    shuffled=st.booleans(),
    cuts_ms=st.lists(st.integers(1, 99_000), min_size=2, max_size=2, unique=True).map(sorted),
)
def test_layout_and_order_change_nothing(tmp_path_factory, seed, files, shuffled, cuts_ms):
    folder, records = tmp_path_factory.mktemp("layout"), list(encode(NETWORK))
    if shuffled:
        random.Random(seed).shuffle(records)
    for number in range(files):
        (folder / str(number)).write_bytes(b"".join(records[number::files]))
    assert_same(read(folder), NETWORK)
    start_ns, end_ns = T0 + cuts_ms[0] * 10**6, T0 + (cuts_ms[1] + 25) * 10**6
    expected = [packet.between(start_ns, end_ns) for packet in NETWORK]
    assert_same(read(folder, start_ns=start_ns, end_ns=end_ns), expected)


def test_a_file_longer_than_the_buffers_is_read_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_SAMPLES", 50_000)
    monkeypatch.setattr(reading, "_BUFFER_BYTES", 1 << 17)
    monkeypatch.setattr(reading, "_GATHERED_BYTES", 1 << 19)
    monkeypatch.setattr(index, "_READ_BYTES", 100_001)
    read(write(tmp_path / "loads-the-kernels", *NETWORK))
    records = list(encode(channel(f"XX.S{number}..HHZ", 5000) for number in range(4)))
    random.Random(0).shuffle(records)
    (tmp_path / "long").write_bytes(b"".join(records))
    faults = FaultLog()
    tracemalloc.start()
    try:
        batches = open_recordings([str(tmp_path / "long")], EVERYTHING, faults).read(None, None, faults)
        count = sum(len(packet.samples) for packets, _ in batches for packet in packets)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (count, faults.counts) == (2_000_000, {})
    assert peak_bytes < count * 4 / 2


def test_wild_stamps_get_spans_of_their_own_and_empty_time_is_skipped(tmp_path):
    wild = [channel("XX.A..HHZ", 1, start_ns=0), channel("XX.A..HHZ", 1, start_ns=T0 + 365 * DAY)]
    records = by_the_second(*NETWORK)
    records[50:50] = encode(wild)
    (tmp_path / "a").write_bytes(b"".join(records))
    recordings = open_recordings([str(tmp_path)], EVERYTHING, FaultLog())
    assert recordings.spans()[:3] == [
        Span("XX.A..HHZ", 100, 0, S),
        Span("XX.A..HHZ", 100, T0, T0 + 120 * S),
        Span("XX.A..HHZ", 100, T0 + 365 * DAY, T0 + 365 * DAY + S),
    ]
    promises_ns = [complete_ns for _, complete_ns in recordings.read(None, None, FaultLog())]
    assert promises_ns[0] == T0
    assert len(promises_ns) < 10
    assert_same(read(tmp_path), NETWORK + wild)


@pytest.mark.parametrize("lost_bytes", [1, 200, 470, 500])
def test_a_file_cut_off_mid_record_gives_its_whole_records_with_a_warning(tmp_path, lost_bytes):
    records = by_the_second(NETWORK[0])
    (tmp_path / "a").write_bytes(b"".join(records)[:-lost_bytes])
    faults = FaultLog()
    assert_same(read(tmp_path, faults=faults), [NETWORK[0].between(T0, T0 + 119 * S)])
    assert kinds(faults) == {"cut_off"}


@pytest.mark.parametrize(
    ("version", "spoil"),
    [
        (2, lambda record: record[:300]),
        (2, lambda record: record[:54] + bytes([13]) + record[55:]),
        (3, lambda record: record[:100]),
        (3, lambda record: record[:37] + bytes([16]) + record[38:]),
    ],
    ids=["cut 2", "too long 2", "cut 3", "too long 3"],
)
def test_a_record_that_claims_to_run_over_others_costs_only_itself(tmp_path, version, spoil):
    records = by_the_second(NETWORK[0], version=version)
    records[7] = spoil(records[7])
    (tmp_path / "a").write_bytes(b"".join(records))
    faults = FaultLog()
    expected = [NETWORK[0].between(T0, T0 + 7 * S), NETWORK[0].between(T0 + 8 * S, T0 + DAY)]
    assert_same(read(tmp_path, faults=faults), expected)
    assert kinds(faults) == {"bad_record"}


def test_rubbish_between_records_is_passed_over(tmp_path):
    records = by_the_second(*NETWORK)
    records.insert(7, random.Random(0).randbytes(777))
    (tmp_path / "a").write_bytes(b"".join(records))
    faults = FaultLog()
    assert_same(read(tmp_path, faults=faults), NETWORK)
    assert kinds(faults) == {"bad_record"}


def test_other_files_among_the_recordings_are_skipped_with_a_warning(tmp_path, caplog):
    write(tmp_path / "deep" / "a [1]*", *NETWORK)
    strangers = {"README.md": b"# Data", "notes": b"hello\n", "empty": b"", "x.gz": gzip.compress(b"text")}
    for name, content in strangers.items():
        (tmp_path / name).write_bytes(content)
    obspy.read().write(str(tmp_path / "pickled"), "PICKLE")
    (tmp_path / "loop").symlink_to(tmp_path)
    faults = FaultLog()
    assert_same(read(tmp_path, tmp_path / "deep", faults=faults), NETWORK)
    assert set(faults.counts) == {("skipped_file", str(tmp_path / name)) for name in [*strangers, "pickled"]}
    assert "README.md: skipped" in caplog.text


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_compressed_files_are_read(tmp_path, compress):
    (tmp_path / "a").write_bytes(compress(b"".join(encode(NETWORK))))
    assert_same(read(tmp_path), NETWORK)


def test_a_gzip_file_that_is_cut_off_gives_what_it_has(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"".join(by_the_second(NETWORK[0])))[:-3000])
    faults = FaultLog()
    packets = read(tmp_path, faults=faults)
    assert packets[-1].end_ns > T0 + 60 * S
    assert_same(packets, [NETWORK[0].between(T0, packets[-1].end_ns)])
    assert kinds(faults) == {"cut_off"}


@pytest.mark.parametrize(
    ("form", "packing"), [("SAC", None), ("SAC", "zip"), ("SAC", "gztar"), ("SLIST", None)]
)
def test_what_obspy_reads_is_read(tmp_path, form, packing):
    source = tmp_path / "folder"
    source.mkdir()
    for trace in obspy.read(write(tmp_path / "a", *NETWORK)):
        trace.data = trace.data.round()
        trace.write(str(source / trace.id), form)
    expected = packets_of(obspy.read(source / "*"))
    assert_same(read(shutil.make_archive(tmp_path / "all", packing, source) if packing else source), expected)


def test_nothing_to_read_is_an_error_that_says_what_is_there(tmp_path):
    path = write(tmp_path / "a", *NETWORK)
    (tmp_path / "empty").mkdir()
    with pytest.raises(UserError, match=r"matches YY\.\*\.\*\.\*; there are XX.A..HHZ, XX.B.00.HHZ"):
        read(path, selection=Selection(["YY.*.*.*"]))
    with pytest.raises(UserError, match="run from 2019-10-22T06:00:00"):
        read(path, start_ns=T0 + DAY)
    with pytest.raises(UserError, match="found no waveforms"):
        read(tmp_path / "empty")
    with pytest.raises(UserError, match="no such file"):
        read(tmp_path / "typo")


def test_recordings_can_be_pickled_and_their_fingerprint_follows_the_files(tmp_path):
    path = write(tmp_path / "a", *NETWORK)
    recordings = pickle.loads(pickle.dumps(open_recordings([str(path)], EVERYTHING, FaultLog())))
    assert_same([packet for batch, _ in recordings.read(None, None, FaultLog()) for packet in batch], NETWORK)
    before = recordings.fingerprint()
    write(path, NETWORK[0])
    assert recordings.fingerprint() != before
    with pytest.raises(UserError, match="shrunk"):
        list(recordings.read(None, None, FaultLog()))


def archive(root, packets):
    """Files each record under the day on which it starts, so that one lies across each midnight."""
    for packet in packets:
        network, station, _, code = packet.stream.split(".")
        for record in encode([packet]):
            year, day = int.from_bytes(record[20:22]), int.from_bytes(record[22:24])
            path = root / f"{year}/{network}/{station}/{code}.D/{packet.stream}.D.{year}.{day:03}"
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.write(record)
    return root


DAYS = [
    channel(f"XX.{name}..VHZ", 5 * 86400, start_ns=MIDNIGHT + 69 * DAY + 3600 * S, rate_hz=0.1)
    for name in "AB"
]


@pytest.mark.parametrize("hours", [(-99, 999), (23, 47), (23.01, 23.02), (50, 100)])
def test_an_sds_archive_is_read_between_two_times_across_midnight_and_new_year(tmp_path, hours):
    start_ns, end_ns = (DAYS[0].start_ns + round(hour * 3600) * S for hour in hours)
    packets = read(archive(tmp_path, DAYS), start_ns=start_ns, end_ns=end_ns)
    assert_same(packets, [packet.between(start_ns, end_ns) for packet in DAYS])


def test_an_sds_archive_opens_without_reading_its_middle_or_other_stations(tmp_path):
    archive(tmp_path, DAYS)
    for path in [*tmp_path.rglob("XX.B.*"), *tmp_path.rglob("*.2020.001")]:
        path.write_bytes(b"")
    faults = FaultLog()
    recordings = open_recordings([str(tmp_path)], Selection(["XX.A.*.*"]), faults)
    assert pickle.loads(pickle.dumps(recordings)).spans() == [
        Span("XX.A..VHZ", 0.1, DAYS[0].start_ns, DAYS[0].end_ns)
    ]
    assert not faults.counts


def test_an_archive_and_loose_files_are_read_as_one(tmp_path):
    assert_same(read(archive(tmp_path / "sds", DAYS[:1]), write(tmp_path / "loose", DAYS[1])), DAYS)
