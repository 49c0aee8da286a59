import csv
import io
import json

import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.io.quakeml.core import _validate

from tests.outputs.samples import DIRECTION, HOSTILE, LOCATION, ONSET, ended, started
from tremord.alarms.message import Alarm, Station
from tremord.alarms.size import Amplitude, Magnitude
from tremord.outputs import phrases
from tremord.outputs.exports import export

LOCAL = LOCATION.model_copy(update={"latitude": None, "longitude": None, "x_km": 1.5, "y_km": -2.0})
TREMOR = LOCATION.model_copy(update={"time": None, "depth_km": None, "method": "envelopes", "arrivals": ()})


def text_of(output_format, *alarms):
    return "".join(export(alarms, output_format, ["utah"]))


def rows_of(*alarms):
    return list(csv.DictReader(io.StringIO(text_of("csv", *alarms), newline="")))


def events_of(*alarms):
    """Checked against the QuakeML 1.2 schema that ObsPy carries, then read by ObsPy."""
    document = text_of("quakeml", *alarms).encode()
    assert _validate(io.BytesIO(document), verbose=True)
    return obspy.read_events(io.BytesIO(document), format="QUAKEML")


def test_json_lines_are_the_published_messages():
    alarms = [started(), ended(location=LOCATION)]
    assert text_of("json", *alarms).splitlines() == [alarm.to_json() for alarm in alarms]


def test_the_table_says_when_how_strong_and_where():
    located = ended(location=LOCATION, marks=("outside_region",))
    title, first, second = text_of("table", located, started(after_s=60)).splitlines()
    assert first.split()[:7] == ["2019-10-22", "06:19:53.75", "utah", "6.0", "s", "4.0×", "6"]
    assert first[title.index("Origin") :] == (
        "38.510°N 112.880°W ± 2.4 km, 3.2 km deep; outside the expected region; "
        "XX.S03..HHZ left out of the fit (+2 s)"
    )
    assert "1 in 50 days" in first
    assert "ongoing" in second


def test_the_table_sends_no_control_characters_to_the_terminal():
    assert "\x1b" not in text_of("table", ended("a\x1b[2Jb"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"direction": DIRECTION}, "from 318° ± 2° at 371 m/s"),
        ({"direction": DIRECTION.model_copy(update={"back_azimuth_error_deg": 180})}, "no clear direction"),
        ({"location": LOCAL}, "x 1.50 km, y -2.00 km ± 2.4 km"),
    ],
)
def test_each_kind_of_origin_is_put_in_words(changes, words):
    assert words in phrases.origin(ended(**changes))


def test_csv_has_a_column_for_each_figure_and_keeps_negative_numbers():
    point, bearing = rows_of(ended(location=LOCATION, marks=("outside_region",)), ended(direction=DIRECTION))
    assert (point["onset"], point["time"]) == ("2019-10-22T06:19:53.750Z", "2019-10-22T06:20:04.750Z")
    assert (point["longitude"], point["origin_time"]) == ("-112.88", "2019-10-22T06:19:52.250Z")
    assert (point["marks"], point["outliers"]) == ("outside_region", "XX.S03..HHZ")
    assert (bearing["back_azimuth_deg"], bearing["latitude"]) == ("318.2", "")
    assert len(bearing["stations"].split()) == 6


@given(st.sampled_from(["", "=", "+", "-", "@", "\t", "\r", " ="]), st.text(st.characters(codec="ascii")))
def test_no_text_in_a_csv_cell_can_start_a_formula_or_leave_its_cell(lead, rest):
    text = lead + rest
    (row,) = rows_of(ended(text, stations=1).model_copy(update={"unlocated": text}))
    for cell in (row["detector"], row["unlocated"]):
        assert cell in (text, f"'{text}")
        assert not cell.lstrip(" ").startswith(tuple("=+-@"))
        assert not cell.startswith(tuple("\t\r"))


def test_quakeml_carries_the_origin_with_its_uncertainty_and_marks():
    alarm = ended(location=LOCATION, marks=("outside_region",))
    (event,) = events_of(alarm)
    origin = event.preferred_origin()
    assert (origin.latitude, origin.longitude, origin.depth) == (38.51, -112.88, 3200)
    assert origin.time == obspy.UTCDateTime(LOCATION.time)
    ellipse = origin.origin_uncertainty
    assert (ellipse.max_horizontal_uncertainty, ellipse.confidence_level) == (2400, 90)
    assert origin.depth_errors.uncertainty == 1500
    assert [arrival.pick_id.get_referred_object().phase_hint for arrival in origin.arrivals] == ["P", "S"]
    assert "outside the expected region" in [comment.text for comment in event.comments]
    assert Alarm.model_validate_json(event.extra.message.value) == alarm


def test_quakeml_has_a_pick_for_each_station_and_prefers_a_measured_one():
    (event,) = events_of(ended(location=LOCATION))
    after_s = {pick.waveform_id.id: pick.time - obspy.UTCDateTime(ONSET) for pick in event.picks}
    measured = {"XX.S00..HHZ": 0.02, "XX.S00..HHN": 1.2}
    assert after_s == measured | {f"XX.S0{number}..HHZ": number / 2 for number in range(1, 6)}


def test_quakeml_puts_a_direction_on_the_picks():
    (event,) = events_of(ended(direction=DIRECTION))
    assert not event.origins
    assert [pick.backazimuth for pick in event.picks] == [318.2] * 6
    assert event.picks[0].backazimuth_errors.uncertainty == 1.4
    assert event.picks[0].horizontal_slowness == pytest.approx(111_195 / 371, rel=1e-4)


def test_quakeml_is_valid_whatever_is_unknown():
    assert len(events_of()) == 0
    events = events_of(started(), ended(after_s=30, location=LOCAL), ended(after_s=60, location=TREMOR))
    assert [len(event.origins) for event in events] == [0, 0, 1]
    assert events[2].origins[0].depth is None


def test_hostile_text_and_long_codes_leave_quakeml_valid():
    stations = (Station(id="LONGNETWORK.A<&\"'>.00.HHZ", delay_s=0, weight=1),)
    (event,) = events_of(ended(HOSTILE, unlocated="a\x00b").model_copy(update={"stations": stations}))
    assert event.picks[0].waveform_id.station_code == "A<&\"'>"
    assert "LONGNETWORK" in str(event.picks[0].waveform_id.resource_uri)
    assert json.loads(event.extra.message.value)["detector"] == HOSTILE


def test_size_and_kind_are_in_the_table_the_csv_and_quakeml():
    stations = (
        Station(id="XX.A..HHZ", delay_s=0, weight=1, amplitude=4e-5, saw_signal=True, clipped=True),
        Station(id="XX.B..HHZ", delay_s=1, weight=1, amplitude=2.6e-5, saw_signal=True),
        Station(id="XX.C..HHZ", delay_s=2, weight=1, amplitude=1e-7, saw_signal=False),
    )
    alarm = ended(
        kind="earthquake",
        amplitude=Amplitude(value=2.6e-5, unit="m/s"),
        magnitude=Magnitude(value=1.23, uncertainty=0.2, station_count=2),
        location=LOCATION,
    ).model_copy(update={"stations": stations})
    assert "2 of 3 earthquake 1.2 26 µm/s" in " ".join(text_of("table", alarm).split())

    (row,) = rows_of(alarm)
    columns = ("kind", "amplitude", "amplitude_unit", "magnitude", "saw_signal", "clipped")
    expected = ["earthquake", "2.6e-05", "m/s", "1.23", "XX.A..HHZ XX.B..HHZ", "XX.A..HHZ"]
    assert [row[column] for column in columns] == expected

    (event,) = events_of(alarm)
    assert (event.event_type, event.preferred_magnitude().mag) == ("earthquake", 1.23)
    assert [each.generic_amplitude for each in event.amplitudes] == [2.6e-5, 4e-5, 2.6e-5, 1e-7]


def test_the_quakeml_description_has_a_type_so_that_it_is_not_taken_for_the_region():
    (event,) = events_of(ended())
    assert [description.type for description in event.event_descriptions] == ["earthquake name"]
