import numpy as np
import pytest

from tests.notices.alarms import end, start
from tremord.config.notify import SwarmConfig
from tremord.outputs.notices.pacing import CALM_S, HOLD_S, Pacer


def take(pacer, now_s):
    if digest := pacer.due(now_s):
        pacer.sent(now_s)
    return digest


def play(ends, swarm=None):
    """`ends` are by the second of their arrival. Returns the digests by the second of their sending."""
    pacer = Pacer()
    sent = {}
    for now_s in range(max(ends) + 5 * round(CALM_S)):
        if now_s in ends and swarm:
            pacer.add_toward_swarm(ends[now_s], now_s, swarm)
        elif now_s in ends:
            pacer.add_end(ends[now_s], now_s, is_wanted=True)
        if digest := take(pacer, now_s):
            sent[now_s] = digest
    return sent


def test_a_swarm_of_300_gives_a_few_notices_that_count_every_alarm(seed):
    # Gutenberg-Richter with b = 1.
    amplitudes = 1e-6 * 10 ** np.random.default_rng(seed).exponential(1 / np.log(10), 300)
    ends = {12 * number: end(12 * number, amplitude) for number, amplitude in enumerate(amplitudes)}
    sent = play(ends)
    assert sent[0].count == 1
    assert len(sent) <= 12
    assert sum(digest.count for digest in sent.values()) == 300
    assert max(digest.largest[0].amplitude.value for digest in sent.values()) == amplitudes.max()


@pytest.mark.parametrize(
    ("larger", "is_at_once"),
    [
        ({"amplitude": 4e-6}, True),
        ({"ml": 1.6}, True),
        ({"amplitude": 2e-6, "ml": 1.3}, False),
        ({"amplitude": 1e-3, "kind": "glitch"}, False),
    ],
)
def test_only_a_much_larger_event_cuts_a_pause_short(larger, is_at_once):
    ends = {at_s: end(at_s, ml=1.0) for at_s in range(0, 1000, 20)} | {510: end(510, **larger)}
    sent = play(ends)
    assert (510 in sent) == is_at_once
    assert not is_at_once or sent[510].largest[0] == ends[510]


def test_a_large_glitch_does_not_hide_the_earthquake_after_it():
    assert 10 in play({0: end(0, 1e-2, kind="glitch"), 10: end(10)})


def test_after_a_calm_the_next_alarm_is_a_first_again():
    late_s = 20 + round(CALM_S)
    assert list(play({0: end(0), 10: end(10), late_s: end(late_s)})) == [0, 60, late_s]


def test_a_short_alarm_is_one_notice_and_a_long_one_two():
    pacer = Pacer()
    pacer.add_start(start(), 0, is_sustained=False)
    assert take(pacer, HOLD_S - 1) is None
    pacer.add_end(end(), HOLD_S - 1, is_wanted=True)
    assert take(pacer, HOLD_S - 1).largest == [end()]
    assert take(pacer, 9000) is None

    pacer.add_start(start(9000), 9000, is_sustained=False)
    assert take(pacer, 9000 + HOLD_S).largest == [start(9000)]
    # Whoever has heard of its start hears of its end, though that fails the filters.
    pacer.add_end(end(9000), 9001 + HOLD_S, is_wanted=False)
    assert take(pacer, 9001 + HOLD_S).follows_up


def test_an_unwanted_end_calls_off_its_start():
    pacer = Pacer()
    pacer.add_start(start(), 0, is_sustained=False)
    pacer.add_end(end(), 1, is_wanted=False)
    assert take(pacer, 9000) is None


def test_a_start_and_its_end_count_once_in_a_summary():
    pacer = Pacer()
    pacer.add_start(start(), 0, is_sustained=True)
    pacer.add_end(end(), 1, is_wanted=True)
    assert take(pacer, 1).count == 1


def test_tremor_is_told_at_its_start_and_again_when_a_larger_alarm_takes_over():
    pacer = Pacer()
    pacer.add_start(start(), 0, is_sustained=True)
    assert take(pacer, 0).largest == [start()]
    larger = start(20, 2e-6, episode=start().id)
    pacer.add_end(end(), 20, is_wanted=True)
    pacer.add_start(larger, 20, is_sustained=True)
    assert take(pacer, 20).largest[0] == larger


def test_a_swarm_filter_is_silent_until_enough_alarms_fall_in_its_window():
    times_s = [0, 200, 400, 1000, 1050, 1090]
    sent = play({at_s: end(at_s) for at_s in times_s}, SwarmConfig(count=3, within_s=100))
    assert {now_s: digest.count for now_s, digest in sent.items()} == {1090: 3}


def test_a_backlog_that_arrives_at_once_is_no_swarm():
    assert play({number: end(600 * number) for number in range(9)}, SwarmConfig(count=3, within_s=100)) == {}
