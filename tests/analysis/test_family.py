from datetime import timedelta

import pytest

from tests.outputs.samples import DIRECTION, LOCATION, sized
from tremord.alarms.evidence import Report
from tremord.analysis.family import References, add_from_family
from tremord.config.models import DetectorConfig
from tremord.outputs.exports import export
from tremord.outputs.notices import wording

CONFIG = DetectorConfig(name="utah", streams="*.*.*.*")


def member(after_s, peak_m_s=1e-6, **changes):
    alarm = sized(after_s, **{"family": "F1"} | changes)
    stations = [station.model_copy(update={"amplitude": peak_m_s}) for station in alarm.stations]
    return alarm.model_copy(update={"stations": tuple(stations)})


def located(after_s, **changes):
    shift = timedelta(seconds=after_s)
    arrivals = tuple(each.model_copy(update={"time": each.time + shift}) for each in LOCATION.arrivals)
    return LOCATION.model_copy(update={"time": LOCATION.time + shift, "arrivals": arrivals} | changes)


CLEAR = member(0, location=LOCATION, magnitude=2.0)


def analysed(alarm, references=None):
    return add_from_family(Report(alarm), references or References([CLEAR]), CONFIG, None).alarm


def test_a_member_with_a_hundredth_of_the_amplitude_is_two_units_smaller_and_every_output_says_how():
    weak = analysed(member(60, 1e-8, kind="distant", direction=DIRECTION, unlocated="too far"))
    assert (weak.kind, weak.direction, weak.unlocated) == ("earthquake", None, None)
    assert (weak.magnitude.value, weak.magnitude.reference) == (0, CLEAR.id)
    assert (weak.location.reference, weak.location.outliers) == (CLEAR.id, ())
    assert weak.location.time == weak.onset - timedelta(seconds=1.52)
    texts = {name: "".join(export([weak], name, [])) for name in ("table", "csv", "quakeml")}
    assert "from its family" in texts["table"]
    assert texts["csv"].endswith(f",{CLEAR.id},{CLEAR.id}\n")
    assert texts["quakeml"].count("method/family") == 2
    assert "\n".join(wording._details(weak)).count("from its family") == 2


@pytest.mark.parametrize(
    "changes",
    [{"kind": "glitch"}, {"family": "F2"}, {"family": None}, {"location": located(60), "magnitude": 1.0}],
)
def test_glitches_strangers_and_members_with_their_own_answers_are_left_alone(changes):
    assert analysed(member(60, **changes)) == member(60, **changes)


def test_the_reference_is_the_member_that_the_others_agree_with_however_often_each_is_seen():
    astray = located(10, latitude=38.6, semi_major_km=0.1)
    central = located(20, latitude=38.511)
    references = References([CLEAR])
    later = [member(10, location=astray), member(20, location=central), member(30, location=located(30))]
    journal = [CLEAR, *(analysed(alarm, references) for alarm in later)]
    assert references.for_location("F1").location.latitude < 38.52
    assert journal[2].magnitude.reference == CLEAR.id
    assert references.for_magnitude("F1") == CLEAR
    assert References(journal + later).members("F1") == references.members("F1")


def test_the_location_of_a_neighbour_in_time_is_no_reference_and_is_replaced_if_outside_the_alarm():
    earlier = member(60, location=located(57), magnitude=3.0)
    within = member(60, location=located(63))
    assert References([earlier, within]).members("F1") == []
    assert (analysed(earlier).location.reference, analysed(earlier).magnitude.value) == (CLEAR.id, 2)
    assert analysed(within).location == within.location
