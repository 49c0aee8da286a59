"""Station lists with placeholders, slips and stale epochs."""

import pytest

from tests.sources.test_init_and_check import init
from tests.sources.test_inventory import HEADER, XML, load, year
from tests.sources.waveforms import T0, channel, write
from tremord.core.errors import UserError
from tremord.stations.site import Site

GOOD = "UU,A,38.0,-112.0,1500\nUU,B,38.3,-112.1,1600\nUU,C,38.1,-112.5,1700\n"
FDSN = "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|StartTime|EndTime\n"


def xml(*stations):
    """Each is (code, the station's position, its channel's position and depth)."""
    place = "<Latitude>{}</Latitude><Longitude>{}</Longitude><Elevation>{}</Elevation>"
    parts = (
        f'<Station code="{code}">{place.format(*own)}<Channel code="HHZ" locationCode="">'
        f"{place.format(*sensor)}<Depth>{sensor[3]}</Depth></Channel></Station>"
        for code, own, sensor in stations
    )
    return f'<FDSNStationXML><Network code="UU">{"".join(parts)}</Network></FDSNStationXML>'


def max_delay_s(folder, listed):
    write(folder / "data" / "a", *(channel(f"UU.{code}..HHZ", 5) for code in "ABCD"))
    (folder / "list").write_text(listed)
    return init(folder, folder / "data", "--inventory", folder / "list").detector[0].max_delay_s


@pytest.mark.parametrize("elevation_m", [9999, -999, -999.9, -9999, -12345, 123456])
def test_a_placeholder_elevation_is_unknown_and_named_once(tmp_path, caplog, elevation_m):
    place = (38, -112, elevation_m)
    for text in (f"{HEADER}UU,D,38,-112,{elevation_m}", xml(("D", place, (*place, 0)))):
        caplog.clear()
        assert load(tmp_path, text).get("UU.D..HHZ") == Site(38, -112, None)
        assert caplog.text.count("UU.D: its elevation") == 1


@pytest.mark.parametrize("row", ["-112,38,", "38,,", "38N,-112,", "38,5,-112,5,9", "38,-112,\nUU,D,39,-112,"])
def test_a_bad_row_is_named_and_the_rest_are_used(tmp_path, caplog, row):
    inventory = load(tmp_path, f"{HEADER}{GOOD}UU,D,{row}\n")
    assert inventory.get("UU.B..HHZ") == Site(38.3, -112.1, 1600)
    assert inventory.get("UU.D..HHZ") is None
    assert "line 5" in caplog.text or "lines 5 and 6" in caplog.text


def test_a_bad_channel_is_named_and_its_station_stands_in(tmp_path, caplog):
    assert load(tmp_path, XML.replace("52.1", "52,1")).get("AV.ADK.01.BDF").north == 52
    assert "'AV.ADK': Latitude '52,1' is not a number" in caplog.text


def test_a_list_that_is_mostly_bad_is_refused(tmp_path):
    with pytest.raises(UserError, match="swapped"):
        load(tmp_path, HEADER + "UU,A,-91,38,\nUU,B,-92,38,\nUU,C,-89,38,")


@pytest.mark.parametrize("place", ["0,0", "38.1,112.2", "-38.1,-112.2", "3.81,-112.2", "-38.1,67.8"])
def test_a_misplaced_station_is_named_and_does_not_set_the_delay(tmp_path, caplog, place):
    expected_s = max_delay_s(tmp_path, f"{HEADER}{GOOD}UU,D,38.1,-112.2,")
    assert "UU.D" not in caplog.text
    assert max_delay_s(tmp_path, f"{HEADER}{GOOD}UU,D,{place},") == expected_s
    assert "UU.D: " in caplog.text


def test_a_ring_around_a_dense_core_is_believed(tmp_path):
    rows = [f"UU,C{n},38.00{n},-112.00{n * n % 7}," for n in range(6)] + ["UU,R1,39,-112,", "UU,R2,37,-113,"]
    streams = [f"UU.{row.split(',')[1]}..HHZ" for row in rows]
    assert list(load(tmp_path, HEADER + "\n".join(rows)).sites(streams)) == streams


@pytest.mark.parametrize(("station_east", "channel_east"), [(-112, 112), (112, -112), (-112, -113)])
def test_of_a_station_and_its_far_channel_the_one_in_the_network_is_believed(
    tmp_path, caplog, station_east, channel_east
):
    neighbour = ("A", (38.1, -112, 0), (38.1, -112, 0, 0))
    inventory = load(tmp_path, xml(neighbour, ("D", (38, station_east, 0), (38, channel_east, 0, 0))))
    assert inventory.get("UU.D..HHZ") == Site(38, -112, 0)
    assert caplog.text.count("UU.D: ") == 1


def test_init_takes_the_epoch_of_the_data(tmp_path, caplog):
    def listed(*epochs):
        rows = [f"UU|{row[3]}||HHZ|{row[5:].replace(',', '|')}|0||" for row in GOOD.split()]
        return FDSN + "\n".join(rows + [f"UU|D||HHZ|{north}|-112|0|0|{times}" for north, times in epochs])

    expected_s = max_delay_s(tmp_path, listed((38.1, "|")))
    assert year(2019) < T0 < year(2020)
    assert max_delay_s(tmp_path, listed((38.1, "2010-01-01|2021-01-01"), (39, "2021-01-01|"))) == expected_s
    assert max_delay_s(tmp_path, listed((39, "2000-01-01|"), (38.1, "2015-01-01|"))) == expected_s
    assert "epoch" not in caplog.text
    assert max_delay_s(tmp_path, listed((38.1, "2010-01-01|2012-01-01"))) == expected_s
    assert caplog.text.count("UU.D: no epoch holds") == 1


@pytest.mark.parametrize(
    ("rows", "expected_m"),
    [
        (["01|HHZ|38|-112|1600|1500"], 100),
        (["01|HHZ|38|-112|100|1500", "02|HHZ|38|-112|1600|0"], 100),
        (["01|HHZ|38|-112|-2000|2000"], -2000),
        (["01|HHZ|38|-112|1600|9999"], 1600),
        (["01|HHZ|38|-112|1600|deep"], 1600),
    ],
)
def test_fdsn_text_gives_a_buried_sensor_its_own_elevation(tmp_path, rows, expected_m):
    inventory = load(tmp_path, FDSN + "".join(f"UU|A|{row}||\n" for row in rows))
    assert inventory.get("UU.A.01.HHZ").elevation_m == expected_m


def test_a_placeholder_network_is_matched_only_by_a_unique_station_code(tmp_path, caplog):
    inventory = load(tmp_path, f"{HEADER}{GOOD}AV,C,38.2,-112.2,\n")
    assert inventory.get("XX.A..HHZ") == inventory.get("XX.A..HHN") == inventory.get("UU.A..HHZ")
    assert inventory.get(".B..HHZ") == inventory.get("UU.B..HHZ")
    assert caplog.text.count("XX.A is not listed, and is taken to be UU.A") == 1
    assert inventory.get("XX.C..HHZ") is None
    assert "could be AV.C or UU.C" in caplog.text
    assert inventory.get("AV.A..HHZ") is None
