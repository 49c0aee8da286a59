from tests.daemon.messages import end, keys, start
from tremord.alarms.evidence import Report
from tremord.core.times import to_ns
from tremord.daemon.open_alarms import OpenAlarms


def follow(open_alarms, *alarms):
    return [report.alarm for report in open_alarms.follow([Report(alarm) for alarm in alarms])]


def test_an_alarm_that_the_backfill_finds_again_keeps_its_own_end():
    open_alarms = OpenAlarms(None, [start(5)])
    assert follow(open_alarms, start(4), end(4), start(5)) == [start(4), end(4), start(5)]
    assert open_alarms.scanned_to(to_ns(start(60).time)) == []
    assert follow(open_alarms, end(5)) == [end(5)]
    assert open_alarms.end_all() == []


def test_an_alarm_that_the_backfill_passes_by_is_ended_once():
    open_alarms = OpenAlarms(None, [start(5)])
    assert open_alarms.scanned_to(to_ns(start(5).time)) == []
    (report,) = open_alarms.scanned_to(to_ns(start(6).time))
    assert (report.alarm.id, report.alarm.state, report.alarm.end) == ("north-5", "end", start(5).time)
    assert open_alarms.scanned_to(to_ns(start(7).time)) == []


def test_it_is_ended_before_a_later_alarm_starts():
    assert keys(follow(OpenAlarms(None, [start(5)]), start(6))) == [("north-5", "end"), ("north-6", "start")]


def test_the_alarm_in_the_checkpoint_is_left_to_the_pipeline():
    open_alarms = OpenAlarms(start(5), [start(5)])
    assert open_alarms.scanned_to(to_ns(start(60).time)) == []
    assert keys(report.alarm for report in open_alarms.end_all()) == [("north-5", "end")]


def test_while_relearning_what_was_announced_is_not_announced_again():
    open_alarms = OpenAlarms.relearning(to_ns(end(5).time))
    assert follow(open_alarms, start(4), end(4), start(5), end(5), start(6)) == [start(6)]


def test_an_alarm_that_was_open_before_relearning_keeps_its_id_and_gets_the_real_end():
    open_alarms = OpenAlarms.relearning(to_ns(start(5).time), [Report(start(5))])
    found_again = [each.model_copy(update={"id": "another"}) for each in (start(5), end(5))]
    assert follow(open_alarms, *found_again) == [end(5)]
