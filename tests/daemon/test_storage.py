import math
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tremord.alarms.evidence import Evidence
from tremord.core.errors import UserError
from tremord.core.packet import Packet
from tremord.detection.engine import Trace
from tremord.store.archive import DamagedFileError, Format
from tremord.store.evidence import EvidenceFiles

leaves = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | arrays.arrays(
        st.sampled_from(["?", "u1", "i4", "i8", "f4", "f8", "c8"]),
        arrays.array_shapes(min_dims=0, min_side=0),
    )
)
states = st.recursive(
    leaves, lambda inner: st.lists(inner) | st.dictionaries(st.text("abc."), inner), max_leaves=8
)


def evidence(samples=1000):
    values = np.array([0, math.nan, 2], np.float32)
    packet = Packet("XX.A..HHZ", 5, 100.0, np.arange(samples, dtype=np.int32))
    return Evidence((packet,), (2.0, 8.0), 3.0, Trace(np.arange(3), values, values, values))


@given(states)
def test_any_state_is_read_back_exactly(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "any.zip"
    Format().write(path, {"value": value})
    np.testing.assert_equal(Format().read(path), {"value": value})


def test_objects_are_refused_rather_than_pickled(tmp_path):
    with pytest.raises(TypeError):
        Format().write(tmp_path / "state.zip", {"value": np.array([object()])})
    assert list(tmp_path.iterdir()) == []


def test_no_flipped_bit_or_cut_gives_a_wrong_state(tmp_path):
    path, state = tmp_path / "state.zip", {"level": np.arange(5.0), "count": 7}
    Format().write(path, state)
    whole = path.read_bytes()
    refused = 0
    for index, byte in enumerate(whole):
        for damaged in (whole[:index], whole[:index] + bytes([byte ^ 1 << index % 8]) + whole[index + 1 :]):
            path.write_bytes(damaged)
            try:
                np.testing.assert_equal(Format().read(path), state)
            except DamagedFileError:
                refused += 1
    assert refused > len(whole)


def test_a_newer_file_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "state.zip", "w") as archive:
        archive.writestr("version", "2")
    with pytest.raises(UserError, match="newer tremord"):
        Format().read(tmp_path / "state.zip")


def test_a_file_goes_through_the_migrations_after_its_own_version_and_stays_as_it_is(tmp_path):
    path = tmp_path / "state.zip"
    migrations = [lambda state: {"km": state["m"] / 1000}, lambda state: {"distance_km": state["km"]}]
    for version, state in enumerate([{"m": 2000}, {"km": 2}, {"distance_km": 2}]):
        Format(migrations[:version]).write(path, state)
        before = path.read_bytes()
        assert Format(migrations).read(path) == {"distance_km": 2}
        assert path.read_bytes() == before


def test_a_file_that_its_migration_cannot_read_is_damaged(tmp_path):
    Format().write(tmp_path / "state.zip", {})
    with pytest.raises(DamagedFileError, match="format 1"):
        Format([lambda state: state["missing"]]).read(tmp_path / "state.zip")


def test_evidence_is_read_back_and_an_id_cannot_leave_its_folder(tmp_path):
    files = EvidenceFiles(tmp_path)
    files.write("../north-1", evidence())
    stored = files.read("../north-1")
    assert [path.name for path in tmp_path.iterdir()] == ["evidence"]
    assert (stored.band_hz, stored.packets[0].stream, stored.packets[0].start_ns) == ((2, 8), "XX.A..HHZ", 5)
    np.testing.assert_equal(stored.packets[0].samples, evidence().packets[0].samples)
    np.testing.assert_equal(stored.trace.statistic, evidence().trace.statistic)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda state: state.pop("trace"), "'trace' is missing"),
        (lambda state: state.update(band_hz=[2.0]), "band_hz"),
        (lambda state: state.update(max_delay_s="3"), "max_delay_s"),
        (lambda state: state["trace"].update(statistic=np.zeros(2)), "2 values for 3 steps"),
        (lambda state: state["trace"].update(time_ns=np.zeros(3)), "time_ns has the type float64"),
        (lambda state: state["packets"][0].update(samples=np.zeros((2, 2))), "one dimension"),
        (lambda state: state["packets"][0].update(rate_hz=0), "no rate"),
    ],
)
def test_evidence_that_does_not_fit_is_logged_with_the_cause(tmp_path, caplog, spoil, cause):
    files = EvidenceFiles(tmp_path)
    files.write("north-1", evidence())
    path = tmp_path / "evidence" / "north-1.zip"
    state = Format().read(path)
    spoil(state)
    Format().write(path, state)
    assert files.read("north-1") is None
    assert "north-1.zip is not evidence" in caplog.text
    assert cause in caplog.text


def test_the_oldest_evidence_goes_first_by_age_and_by_size(tmp_path):
    files = EvidenceFiles(tmp_path)
    for number in range(6):
        files.write(str(number), evidence(10_000))
        os.utime(tmp_path / "evidence" / f"{number}.zip", (number, number))
    files.prune(stored_before_s=2)
    assert [number for number in range(6) if files.read(str(number))] == [2, 3, 4, 5]
    files.prune(stored_before_s=0, max_bytes=100_000)
    assert [number for number in range(6) if files.read(str(number))] == [4, 5]
