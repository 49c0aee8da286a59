"""Recordings as loggers, converters and archives leave them."""

import logging
import struct
import tarfile
import warnings
from pathlib import Path

import numpy as np
import obspy
import pytest

from tests.sources.test_formats import one_by_one
from tests.sources.test_init_and_check import init
from tests.sources.waveforms import EVERYTHING, T0, S, assert_same, channel, read, write
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection, is_vertical
from tremord.replay.job import Request, configured_job, default_job
from tremord.sources.channels import choose_streams
from tremord.sources.mseed import encode
from tremord.sources.obspy_stream import packets_of
from tremord.sources.recordings import open_recordings
from tremord.stations.site import Site


def trace(seed=0, start_s=0, **header):
    samples = np.random.default_rng(seed).normal(0, 100, 1000).astype("f4")
    return obspy.Trace(samples, {"sampling_rate": 100, "starttime": T0 / S + start_s, **header})


def slow(stream, from_s, to_s):
    return channel(stream, to_s - from_s, start_ns=T0 + from_s * S, rate_hz=20)


def chosen_beside_two_others(folder, *packets):
    write(folder / "a", *packets, slow("XX.B..HHZ", 0, 3000), slow("XX.C..HHZ", 0, 3000))
    selection = Selection.of(init(folder, folder / "a").detector[0])
    return sorted({each.stream[-3:] for each in packets if each.stream in selection})


@pytest.mark.parametrize(("old", "new"), [("EHZ", "HHZ"), ("HHZ", "EHZ"), ("HNZ", "HHZ")])
@pytest.mark.parametrize("swap_s", [200, 1500, 2900])
def test_init_takes_both_instruments_of_a_swap(tmp_path, old, new, swap_s):
    packets = slow(f"XX.A..{old}", 0, swap_s), slow(f"XX.A..{new}", swap_s, 3000)
    assert chosen_beside_two_others(tmp_path, *packets) == sorted([old, new])


@pytest.mark.parametrize("triggers_s", [[900], [100, 2500], range(0, 3000, 240)])
def test_init_prefers_a_continuous_channel_and_names_the_triggered_one(tmp_path, caplog, triggers_s):
    caplog.set_level(logging.INFO, "tremord")
    triggered = [slow("XX.A..HHZ", at_s, at_s + 30) for at_s in triggers_s]
    assert chosen_beside_two_others(tmp_path, *triggered, slow("XX.A..HNZ", 0, 3000)) == ["HNZ"]
    assert "XX.A..HHZ" in caplog.text


@pytest.mark.parametrize(
    "codes", ["HGZ HG1", "HXZ", "U N E", "UD NS EW", "UD1 NS1 EW1", "WU WN", "CH1 CH2", ""]
)
def test_ground_motion_is_taken_whatever_it_is_called(codes):
    odd = [f"XX.{station}..{code}" for station in "AB" for code in codes.split(" ")]
    others = {"XX.C..HHZ": 100, "XX.A..LKO": 1, "XX.D..HCZ": 100}
    assert choose_streams(dict.fromkeys(odd, 100) | others) == sorted([*odd, "XX.C..HHZ"])


def test_verticals_are_known_by_any_of_their_names():
    codes = ["HHZ", "Z", "U", "WU", "UD", "UD2", "U-D", "HHU", "N", "NS", "EW1", ""]
    assert [code for code in codes if is_vertical(f"X.A..{code}")] == codes[:7]


def test_a_station_that_is_left_out_or_stops_is_named(tmp_path, caplog):
    packets = [slow("XX.A..HHZ", 0, 900), slow("XX.B..HHZ", 0, 900), slow("XX.C..HHZ", 0, 100)]
    write(tmp_path / "a", *packets, channel("XX.D..LHZ", 900, rate_hz=1))
    default_job(Request([str(tmp_path)], None, None, FaultLog()))
    assert "another kind: XX.D..LHZ" in caplog.text
    assert "stop early: XX.C at 2019-10-22T06:01:40" in caplog.text


@pytest.mark.parametrize(
    ("network", "station", "stream"),
    [("", "N.AAKH", "N.AAKH..U"), ("0101", "N.AAKH", "0101.N_AAKH..U"), ("", "st 12", ".ST_12..U")],
)
def test_dots_and_blanks_in_a_sac_station_name(tmp_path, network, station, stream):
    trace(network=network, station=station, channel="U").write(str(tmp_path / "a"), "SAC")
    assert [packet.stream for packet in read(tmp_path / "a")] == [stream]


@pytest.mark.parametrize("form", ["SEGY", "SU"])
def test_traces_without_codes_are_numbered_in_each_gather(tmp_path, form):
    shots = obspy.Stream([trace(3 * shot + place, 10 * shot) for shot in range(3) for place in range(3)])
    with warnings.catch_warnings(action="ignore"):
        shots[:6].write(str(tmp_path / "a"), form, data_encoding=5)
        shots[6:].write(str(tmp_path / "b"), form, data_encoding=5)
    for index, each in enumerate(shots):
        each.stats.station = f"00{index % 3 + 1}"
    assert_same(read(tmp_path), packets_of(shots))


@pytest.mark.parametrize(
    "name", ["seg2/tests/data/20130107_103041000.CET.3c.cont.0.seg2.gz", "win/tests/data/10030302.00"]
)
def test_each_trace_of_a_seg2_or_win_file_is_a_station(name):
    path = Path(obspy.__file__).parent / "io" / name
    if not path.exists():
        pytest.skip("this ObsPy was installed without its sample files")
    with warnings.catch_warnings(action="ignore"):
        count = len(obspy.read(path))
    assert len({packet.stream.split(".")[1] for packet in read(path)}) == count > 1


def test_init_and_replay_take_coordinates_from_sac_headers(tmp_path, caplog):
    (tmp_path / "data").mkdir()
    for number, (north, east) in enumerate([(38.0, -112.0), (38.54, -112.0), (38.2, -112.1), (95, 0)]):
        header = {"stla": north, "stlo": east, "stel": 1500, "stdp": 100}
        sac = trace(number, network="UU", station=f"S{number}", channel="HHZ", sac=header)
        sac.write(str(tmp_path / "data" / str(number)), "SAC")
    assert init(tmp_path, tmp_path / "data").detector[0].max_delay_s == pytest.approx(60 / 6, rel=0.15)
    assert "UU.S3: its header's position is not used" in caplog.text
    request = Request([str(tmp_path / "data")], None, None, FaultLog())
    for job in (default_job(request), configured_job(request, tmp_path / "tremord.toml")):
        assert job.inventory.get("UU.S1..HHZ", T0) == Site(38.54, -112, 1400)


def test_an_sds_archive_with_irregular_folders_is_read_and_other_files_are_named(tmp_path):
    folders = ["2019/XX/A/HHZ.D", "2019/XX/B/HHZ", "2019_old/xx/c/hhz.d", "2019/XX/D"]
    packets = [channel(f"XX.{code}..HHZ", 5) for code in "ABCD"]
    for folder, packet in zip(folders, packets, strict=True):
        write(tmp_path / folder / f"{packet.stream}.D.2019.295", packet)
    write(tmp_path / "2019/XX/E/odd.mseed", channel("XX.E..HHZ", 5))
    faults = FaultLog()
    assert_same(read(tmp_path, faults=faults), packets)
    assert list(faults.counts) == [("skipped_file", str(tmp_path / "2019/XX/E"))]


def test_an_unreadable_member_of_an_archive_is_named(tmp_path, caplog):
    (tmp_path / "broken.sac").write_bytes(b"not a waveform")
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.add(write(tmp_path / "good", channel("XX.A..HHZ", 5)), "good")
        archive.add(tmp_path / "broken.sac", "broken.sac")
    assert len(open_recordings([str(tmp_path / "a.tar")], EVERYTHING, FaultLog()).spans()) == 1
    assert "skipped 'broken.sac'" in caplog.text


@pytest.mark.parametrize("actual_hz", [-100, -0.01, np.nan, np.inf])
def test_the_nominal_rate_stands_in_for_a_senseless_blockette_100(tmp_path, actual_hz):
    packet = channel("XX.A..HHZ", 0.5, dtype=np.float32)
    record = bytearray(next(encode([packet])))
    record[39] = 2
    blockettes = struct.pack(">HH HHBBBx HHf4x", 128, 48, 1000, 56, 4, 1, 9, 100, 0, actual_hz)
    record[44:] = blockettes.ljust(84, b"\0") + packet.samples.astype(">f4").tobytes().ljust(384, b"\0")
    (tmp_path / "a").write_bytes(record)
    assert_same(read(tmp_path / "a"), [packet])
    assert_same(one_by_one(bytes(record), FaultLog()), [packet])


def test_steim_records_that_give_0_as_their_last_sample_are_read_and_said_once(tmp_path, caplog):
    packet = channel("XX.A..HHZ")
    records = [bytearray(record) for record in encode([packet])]
    for record in records:
        struct.pack_into(">i", record, struct.unpack_from(">H", record, 44)[0] + 8, 0)
    (tmp_path / "a").write_bytes(b"".join(records))
    in_file = FaultLog()
    live = FaultLog()
    assert_same(read(tmp_path / "a", faults=in_file), [packet])
    assert caplog.text.count("last sample") == 1
    assert_same(one_by_one(b"".join(records), live), [packet])
    assert in_file.counts == live.counts == {("unchecked_record", "XX.A..HHZ"): len(records)}
