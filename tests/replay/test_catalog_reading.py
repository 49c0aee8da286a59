"""Catalogues as people save them."""

from datetime import datetime

import pytest
from obspy import UTCDateTime
from obspy.core import event as quakeml

from tremord.core.errors import UserError
from tremord.core.times import to_ns
from tremord.replay.catalog.event import Event
from tremord.replay.catalog.reading import read_catalog
from tremord.stations.site import Site

TIME_NS = to_ns(datetime.fromisoformat("2019-10-22T06:19:52.25Z"))
EVENT = Event(TIME_NS, Site(38.5, -112.75), 5.0, 0.2)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "events").write_bytes(text.encode(encoding))
        return read_catalog(tmp_path / "events")

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,longitude,depth,mag,magType,place\n"
        '2019-10-22T06:19:52.250Z,38.5,-112.75,5,0.2,ml,"Milford, Utah"',
        '#EventID|Time|Latitude|Longitude|Depth/km|Magnitude|Name\nuu1|2019-10-22T06:19:52.25|38.5|-112.75|5|0.2|"é',
        "Events by time\r\n\r\nDate;Time (UTC);Lat;Lon;Depth (m);ML\r\n"
        "22.10.2019;06:19:52,25;38,5;-112,75;5000;0,2\r\n;;;;;",
        "# year month day hour min sec lat lon dep mag\n 2019 10 22  6 19 52.25 38.5 -112.75 5.0 0.2\n",
        "Origin time\tLat\tLong\tDepth\tM\n10/22/2019 6:19:52.25 AM\t38.5\t247.25\t5\t0.2",
    ],
    ids=["comcat", "fdsn-text", "spreadsheet", "columns", "american"],
)
def test_tables(read, text, encoding):
    assert read(text, encoding) == [EVENT]


@pytest.mark.parametrize(
    "written",
    [
        "2019/10/22 06:19:52.25",
        "2019-10-22T08:19:52.25+02:00",
        "2019-10-22 08:19:52.25 UTC+2",
        "22-Oct-2019 06:19:52.25",
        "22/10/2019 06:19:52.25",
        "20191022061952.25",
        "1571725192.25",
        "1571725192250",
        "43760.26379919",
    ],
)
def test_times(read, written):
    (event,) = read(f"time,note\n{written},x")
    assert abs(event.time_ns - TIME_NS) < 10**6


def test_what_is_coarse_or_unknown_is_marked_so(read):
    first, second = read("time,mag\n2019-10-22 06:20,-9.99\n2019-10-22 06:19,NA")
    assert (first.resolution_s, first.magnitude, second.magnitude) == (60, None, None)
    assert second.time_ns - first.time_ns == 60 * 10**9


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("when,size\n2019-10-22 06:19,1", "needs a column named time"),
        ("time,mag\n01/02/2019 06:19,1", "line 2: '01/02/2019' may have the day or the month first"),
        ("time,mag\n13/02/2019 06:19,1\n02/13/2019 06:19,1", "line 2 has the day first, and line 3"),
        ("time,mag\n19/10/22 06:19,1", "which part of '19/10/22' is the year"),
        ("time,mag\n19:52.2,1", "line 2: '19:52.2'"),
        ("time,mag\n06:19:52,1", "lacks a whole date"),
        ("time,mag\n2019-10-22,1", "no time of day"),
        ("time,mag\n2019-10-22 06:19 CST,1", "time zone CST"),
        ("time,lat,lon\n2019-10-22 06:19,-112,38", "swapped"),
        ("time,depth\n2019-10-22 06:19,5000", "name the column depth_m"),
        ("time,mag\n2019-10-22 06:19,0,2", "3 values under 2 headings"),
        ('time,note\n2019-10-22 06:19,"a\n2019-10-22 06:20,b\n', "line 2: a quote is not closed"),
        ("<html></html>", "is not QuakeML"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused_with_its_cause(read, text, words):
    with pytest.raises(UserError, match=words):
        read(text)


def test_quakeml_gives_the_preferred_solution_and_never_only_some_events(tmp_path, read):
    time = UTCDateTime(ns=TIME_NS)
    origins = [
        quakeml.Origin(time=time + late, latitude=38.5, longitude=-112.75, depth=5000) for late in (9, 0)
    ]
    preferred = quakeml.Event(
        origins=origins, magnitudes=[quakeml.Magnitude(mag=0.2)], event_type="earthquake"
    )
    preferred.preferred_origin_id = origins[1].resource_id
    picked = quakeml.Event(
        picks=[quakeml.Pick(time=time + 60, waveform_id=quakeml.WaveformStreamID("XX", "A"))]
    )
    deleted = quakeml.Event(event_type="not existing")
    quakeml.Catalog([picked, preferred, deleted]).write(tmp_path / "events.xml", "QUAKEML")
    assert read_catalog(tmp_path / "events.xml") == [EVENT, Event(TIME_NS + 60 * 10**9)]
    with pytest.raises(UserError, match="only in part"):
        read((tmp_path / "events.xml").read_text().replace(">earthquake<", ">volcano-tectonic<"))
