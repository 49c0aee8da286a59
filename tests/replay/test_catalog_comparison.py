"""Pairing a catalogue's events with alarms."""

from dataclasses import replace

import numpy as np
import pytest

from tests.outputs.samples import LOCATION, ONSET, ended, sized
from tremord.config.models import DetectorConfig
from tremord.core.times import NS_PER_S, to_ns
from tremord.detection.plan import make_plan
from tremord.replay.catalog.comparison import compare
from tremord.replay.catalog.event import Event
from tremord.replay.catalog.plot import save_comparisons
from tremord.replay.catalog.wording import described
from tremord.stations.site import Site

CONFIG = DetectorConfig(name="utah", streams="*.*.*.*", max_delay_s=3, window_s=2)
PLAN = make_plan(CONFIG, {"XX.A..HHZ": 100.0, "XX.B..HHZ": 100.0})
STATION = Site(38.5, -112.88)


def at(second):
    return to_ns(ONSET) + round(second * NS_PER_S)


def compared(events, alarms, watched_s=((0, 1000),), **options):
    return compare(
        events, alarms, [(at(start), at(end)) for start, end in watched_s], PLAN, [STATION], **options
    )


def delays_s(comparison):
    return [pair.delay_s for pair in comparison.found]


def test_an_alarm_answers_for_one_event_only_and_the_closest():
    result = compared([Event(at(98)), Event(at(99.5)), Event(at(103))], [ended(after_s=100)])
    assert delays_s(result) == [0.5]
    assert [alarm for _, alarm in result.missed] == [None, ended(after_s=100)]


def test_taking_the_closest_never_costs_a_pair():
    result = compared([Event(at(97)), Event(at(100))], [ended(after_s=100), ended(after_s=103)])
    assert delays_s(result) == [3, 3]


def test_a_far_event_is_given_its_travel_time_unless_the_user_sets_the_window():
    alarms = [ended(after_s=101), ended(after_s=135)]
    far = Event(at(100), Site(40.3, -112.88))
    assert delays_s(compared([far], alarms)) == [35]
    assert delays_s(compared([far], alarms, within_s=2)) == [1]
    assert delays_s(compared([Event(at(100), STATION)], alarms[1:])) == []
    assert delays_s(compared([Event(at(100), resolution_s=60)], alarms[1:])) == [35]


def test_events_that_nobody_watched_are_counted_apart():
    events = [Event(at(second)) for second in (-50, 100, 450, 2000)]
    result = compared(events, [], watched_s=((0, 400), (500, 1000)))
    assert (result.missed, len(result.unwatched)) == ([(events[1], None)], 3)
    assert "Not scored 3 events" in described(result)


def test_chance_is_what_unrelated_times_would_give_and_is_said_to_be():
    random = np.random.default_rng(0)
    alarms = [ended(after_s=second) for second in np.arange(5, 10_000, 20) + random.uniform(0, 10, 500)]
    events = [Event(at(second)) for second in np.sort(random.uniform(0, 10_000, 100))]
    result = compared(events, alarms, watched_s=((0, 10_000),))
    # Each event's window is 5 s wide, and there is an alarm every 20 s.
    assert result.by_chance.mean() == pytest.approx(100 * 5 / 20, rel=0.1)
    assert "no better than chance" in described(result)
    true = [Event(to_ns(alarm.onset)) for alarm in alarms[::5]]
    assert "no better than chance" not in described(compared(true, alarms, watched_s=((0, 10_000),)))


def test_recall_and_differences_are_told_and_drawn(tmp_path):
    south = Event(at(99), Site(LOCATION.latitude - 0.009, LOCATION.longitude), 2.2, 1.0)
    events = [
        south,
        replace(south, time_ns=at(300), magnitude=1.4),
        Event(at(500), magnitude=-0.1),
        Event(at(600)),
    ]
    result = compared(events, [sized(100, magnitude=1.3, location=LOCATION), ended(after_s=800)])
    assert result.recall_by_magnitude() == {(-0.5, 0): (0, 1), (1, 1.5): (1, 2), None: (0, 1)}
    assert result.found[0].offset_km == pytest.approx((0, 1), abs=0.01)
    text = " ".join(described(result).split())
    for words in (
        "Found 1 of 4",
        "Missed 3",
        "New 1",
        "epicentre 1.00 km",
        "depth +1.00 km",
        "magnitude +0.30",
    ):
        assert words in text
    save_comparisons([result, compared([], [])], tmp_path / "both.png")
    assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")
