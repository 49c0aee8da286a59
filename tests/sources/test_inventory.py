from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy import UTCDateTime, read_inventory
from obspy.geodetics import gps2dist_azimuth

from testbed.needs import recording
from tremord.core.errors import UserError
from tremord.core.times import to_ns
from tremord.stations.inventory import load_inventory
from tremord.stations.site import LocalMap, Site, aperture_m

HEADER = "network,station,latitude,longitude,elevation_m\n"
LIST = HEADER + "UU,FOR1,38.3689,-113.0938,1642.0\nUU,FOR4,,,\nUU,NMU,38.5165,-112.85,\n"
XML = """<?xml version="1.0" encoding="UTF-8"?>
<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="AV">
<Station code="ADK" startDate="2000-01-01T00:00:00Z" endDate="2010-01-01T00:00:00Z">
  <Latitude>51</Latitude><Longitude>-176</Longitude><Elevation>10</Elevation></Station>
<Station code="ADK" startDate="2010-01-01T00:00:00">
  <Latitude>52</Latitude><Longitude>-176</Longitude><Elevation>100</Elevation>
  <Channel code="BDF" locationCode="01"><Latitude>52.1</Latitude><Longitude>-176</Longitude>
    <Elevation>100</Elevation><Depth>30</Depth></Channel>
  <Channel code="BDF" locationCode="  "><Latitude>52.2</Latitude><Longitude>-176</Longitude>
    <Elevation>70</Elevation><Depth>30</Depth></Channel>
  <Channel code="BDF" locationCode="03"><Latitude>0</Latitude><Longitude>0</Longitude></Channel>
</Station></Network></FDSNStationXML>
"""


def load(folder, content):
    path = folder / "stations"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_inventory(path)


def year(number):
    return to_ns(datetime(number, 1, 1, tzinfo=UTC))


@pytest.mark.parametrize(
    "content",
    [
        LIST,
        LIST.encode("utf-8-sig"),
        LIST.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        LIST.replace(",", ";"),
        LIST.replace(",", ";").replace(".", ","),
        LIST.replace(",", ";").replace(".", ",").replace("1642", "1.642"),
        LIST.replace(",", " , ").lower(),
        LIST.upper(),
        "Stations près de Milford, 2019\n\n".encode("cp1252") + LIST.encode(),
        "sep=,\n" + LIST + ",,,,\n# retired\n" + HEADER,
        LIST.replace("38.3689", '"38,3689"').replace("-113", "−113").replace(",,,", ",NA,NA,NA"),
        'Lon (°),Notes,Sta,Lat,Elevation (km)\n246.9062,"a,\nb",UU.FOR1,38.3689,1.642\n-112.85,,NMU,38.5165',
        "#Network | Station | Latitude | Longitude | Elevation | SiteName | StartTime | EndTime\n"
        "UU|FOR1|38.3689|-113.0938|1642|Milford, UT|2016-01-01T00:00:00|\nUU|NMU|38.5165|-112.85||||",
        "# net sta  lat  lon  elev\nUU FOR1  38.3689 -113.0938 1642\nUU NMU   38.5165 -112.85\n",
    ],
    ids=range(14),
)
def test_a_station_list_reads_the_same_however_it_was_saved(tmp_path, content):
    inventory = load(tmp_path, content)
    assert inventory.get("UU.FOR1.01.HHZ") == Site(38.3689, pytest.approx(-113.0938), 1642)
    assert inventory.get("UU.NMU..EHZ") == Site(38.5165, -112.85, None)
    assert inventory.get("UU.FOR4.01.HHZ") is None


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "no line has the headings"),
        ("station,x,y\nA,1,2", "no line has the headings"),
        (HEADER, "no station with coordinates"),
        (HEADER + "UU,A,38,5,-112,8,1642", "line 2 has 7 values under 5 headings; if it has decimal commas"),
        (HEADER + "UU,A,-112.8,38.5,", "line 2: latitude -112.8 is outside -90 to 90; is it swapped"),
        (HEADER + "\nUU,A,38.5,,", "line 3: has only one of latitude and longitude"),
        (HEADER + "UU,A,38°30'N,1,", "is not a plain number"),
        (HEADER + 'UU,A,38.5,1,"1,642"', "may be thousands or decimals"),
        (HEADER.replace(",", ";") + "UU;A;38,5;1;1.642", "may be thousands or decimals"),
        (HEADER + "UU,A,1,1,\nUU,A,2,2,", "lines 2 and 3 put A in different places"),
        (HEADER + 'UU,"A,1,1,\nUU,B,2,2,', "quote"),
        (HEADER + "UU,<b>,1,1,", "not a valid stream id"),
        ("station,lat,latitude,lon\nA,1,1,1", "two columns hold the latitude"),
        ("station,location,lat,lon\nA,Milford,1,1", "place names"),
        (b"PK\3\4\0\0xl", "save the station list as CSV"),
        (XML[:400], "cut short"),
        ("<html></html>", "not FDSN StationXML"),
        (XML.replace("-176", "-176,1"), "station 'AV.ADK': Longitude '-176,1' is not a number"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "declares XML entities"),
    ],
    ids=range(19),
)
def test_an_unclear_file_gets_a_message_with_the_cause(tmp_path, content, expected):
    with pytest.raises(UserError) as caught:
        load(tmp_path, content)
    assert str(caught.value).startswith(f"{tmp_path / 'stations'}: ")
    assert expected in str(caught.value)


def test_a_location_column_tells_the_elements_of_an_array_apart(tmp_path):
    inventory = load(tmp_path, "station,location,x_km,y_km\nA,,0,0\nA,1,0.1,0.2\nA,--,0.3,0.4\n")
    assert inventory.get("AV.A.01.BDF") == Site(200, 100, geographic=False)
    assert inventory.get("AV.A..BDF") == Site(400, 300, geographic=False)
    assert inventory.get("AV.A.09.BDF") == Site(0, 0, geographic=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_stationxml_gives_each_channel_its_own_position_in_each_epoch(tmp_path, encoding):
    inventory = load(tmp_path, XML.encode(encoding))
    assert inventory.get("AV.ADK.01.BDF") == Site(52.1, -176, 70)
    assert inventory.get("AV.ADK..BDF", year(2010)) == Site(52.2, -176, 70)
    assert inventory.get("AV.ADK.01.HDF", year(2020)).north == 52.1
    assert inventory.get("AV.ADK.03.BDF").north == 52
    assert inventory.get("AV.ADK.01.BDF", year(2005)).north == 51
    assert inventory.get("AV.ADK.01.BDF", year(1990)).north == 51


@pytest.mark.parametrize("name", ["kilauea_2018_tremor", "cascadia_2020_tremor_envelopes"])
def test_real_stationxml_agrees_with_obspy(name):
    path = recording(name) / "stations.xml"
    ours, theirs = load_inventory(path), read_inventory(path, level="channel")
    moment = UTCDateTime(int(name.split("_")[1]), 5, 1)
    streams = theirs.select(time=moment).get_contents()["channels"]
    assert len(streams) >= 14
    for stream in streams:
        site, expected = ours.get(stream, moment.ns), theirs.get_coordinates(stream, moment)
        assert (site.north, site.east) == (expected["latitude"], expected["longitude"])


def test_the_real_lists_without_elevations_or_latitudes_are_read():
    brp = load_inventory(recording("brp_2012_infrasound") / "stations.csv")
    assert brp.get("YJ.BRP4..EDF") == Site(39.473, -110.74, None)
    wghs = load_inventory(recording("wghs_noise_bigx") / "stations.csv")
    assert wghs.get("UT.STN15..BHZ") == Site(pytest.approx(19.009), pytest.approx(46.038), None, False)


@settings(max_examples=500)
@given(
    st.sampled_from([LIST, LIST.replace(",", ";"), XML]),
    st.floats(0, 1),
    st.integers(0, 6),
    st.binary(max_size=4) | st.text("\"',;. \n\t#<>&-e9", max_size=5).map(str.encode),
)
def test_any_damage_gives_sites_on_earth_or_a_message(tmp_path_factory, whole, where, cut, insert):
    at = int(where * len(whole))
    try:
        inventory = load(
            tmp_path_factory.getbasetemp(), whole[:at].encode() + insert + whole[at + cut :].encode()
        )
    except UserError:
        return
    for stream in ("UU.FOR1..HHZ", "UU.NMU..HHZ", "AV.ADK.01.BDF"):
        site = inventory.get(stream, 0)
        assert site is None or (abs(site.north) <= 90 and abs(site.east) <= 180)


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-5e4, 5e4), st.floats(-5e4, 5e4))
def test_the_local_map_keeps_distances_anywhere_on_earth(latitude, longitude, east_m, north_m):
    centre = Site(latitude, longitude)
    local = LocalMap([centre])
    site = Site(*local.unproject(np.array([[east_m, north_m]]))[0])
    assert local.project(site) == pytest.approx((east_m, north_m), abs=0.01)
    distance_m = gps2dist_azimuth(latitude, 0, site.north, (site.east - longitude + 180) % 360 - 180)[0]
    assert aperture_m([centre, site]) == pytest.approx(distance_m, rel=1e-4, abs=0.1)
