from dataclasses import replace

from tests.outputs.samples import status
from tremord.config.models import DetectorConfig
from tremord.outputs.notices.health import CONFIRM_S, HealthWatch, condition_of

CONFIG = DetectorConfig(name="utah", streams=["XX.*.*.*"])


def with_silent(count):
    """Of six stations."""
    whole = status("utah")
    channels = [replace(each, in_use=number >= count) for number, each in enumerate(whole.channels)]
    return replace(whole, channels=tuple(channels))


def changes(statuses):
    """`statuses` come a second apart."""
    watch = HealthWatch()
    seen = (watch.observe("utah", condition_of(each, CONFIG), now_s) for now_s, each in enumerate(statuses))
    return [change for change in seen if change]


def test_losing_a_third_of_the_stations_going_blind_and_recovering_are_each_told():
    blind = status("utah", "blind", "no data")
    course = [with_silent(1), with_silent(2), blind, status("utah", "warming_up"), with_silent(0)]
    told = changes(each for each in course for _ in range(200))
    assert [(change.condition, change.detail) for change in told] == [
        ("reduced", "4 of 6 stations are in use; not XX.S00, XX.S01"),
        ("blind", "no data"),
        ("well", "6 of 6 stations are in use"),
    ]
    assert [change.since.timestamp() for change in told] == [200, 400, 800]


def test_a_brief_loss_is_not_told():
    assert changes([with_silent(3)] * round(CONFIRM_S - 1) + [with_silent(0)] * 100) == []


def test_a_link_that_flaps_for_an_hour_makes_no_flood():
    told = changes(([with_silent(3)] * 90 + [with_silent(0)] * 90) * 20)
    assert 2 <= len(told) <= 4
