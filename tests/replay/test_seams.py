"""The joining of pieces, on findings that disagree as real ones can."""

from datetime import timedelta
from itertools import accumulate, pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.outputs.samples import ONSET, ended, started
from tremord.core.times import NS_PER_S, to_ns
from tremord.replay.coverage import Coverage
from tremord.replay.pieces import Findings, Piece
from tremord.replay.seams import join
from tremord.sources.span import Span

PIECE_S, LEAD_IN_S, OVERLAP_S, CLOSING_S = 300, 200, 120, 5


def ns(seconds):
    return to_ns(ONSET) + round(seconds * NS_PER_S)


def episode(onset_s, end_s, peak=50):
    start = started(after_s=onset_s)
    end = ONSET + timedelta(seconds=end_s)
    return start, ended(after_s=onset_s, end=end, time=end + timedelta(seconds=CLOSING_S), peak=peak)


def findings(number, spans_s):
    """What piece `number` reports if it would see these alarms: it stops when none is open."""
    lead_in_s, stop_s = number * PIECE_S - LEAD_IN_S, (number + 1) * PIECE_S + OVERLAP_S
    # An alarm starts some seconds after its onset, so one can be building up at the stop.
    while any(onset_s + 3 <= stop_s < end_s + CLOSING_S for onset_s, end_s in spans_s):
        stop_s += OVERLAP_S
    seen = [
        episode(max(onset_s, lead_in_s), end_s)
        for onset_s, end_s in spans_s
        if end_s > lead_in_s and onset_s + 3 <= stop_s
    ]
    edges = {"start_ns": ns(number * PIECE_S), "end_ns": ns((number + 1) * PIECE_S)}
    return Findings(
        piece=Piece(detector="utah", number=number, lead_in_ns=ns(lead_in_s), **edges),
        episodes=seen,
        stop_ns=ns(stop_s),
        decided_ns=ns(stop_s - OVERLAP_S),
        watched_s=PIECE_S,
        silence=None,
        faults={},
    )


def spans_of(alarms):
    alarms = list(alarms)
    assert [(alarm.id, alarm.state) for alarm in alarms] == [
        (alarm.id, state) for alarm in alarms[::2] for state in ("start", "end")
    ]
    return [((end.onset - ONSET).total_seconds(), (end.end - ONSET).total_seconds()) for end in alarms[1::2]]


pauses_s = st.sampled_from([8, 10, 12, 55, 60, 117, 120, 295, 298, 300])
lengths_s = st.sampled_from([3, 5, 60, 290, 1000])


@settings(max_examples=200)
@given(st.lists(st.tuples(pauses_s, lengths_s), min_size=1, max_size=12), st.randoms(use_true_random=False))
def test_every_event_comes_out_once_however_the_pieces_disagree_on_its_times(steps_s, random):
    edges_s = list(accumulate(step_s for pair in steps_s for step_s in pair))
    events_s = list(zip(edges_s[::2], edges_s[1::2], strict=True))
    pieces = [
        findings(
            number, [tuple(time_s + random.choice([-1, 0, 1]) for time_s in event) for event in events_s]
        )
        for number in range(edges_s[-1] // PIECE_S + 1)
    ]
    joined_s = spans_of(join(pieces))
    assert len(joined_s) == len(events_s)
    for found, true in zip(joined_s, events_s, strict=True):
        assert max(abs(found[0] - true[0]), abs(found[1] - true[1])) <= 1


def test_fragments_that_later_pieces_see_of_a_long_tremor_are_dropped():
    pieces = [findings(0, [(250, 1000)]), findings(1, [(250, 400), (500, 520)]), findings(2, [(950, 1002)])]
    assert spans_of(join([*pieces, findings(3, [(1300, 1310)])])) == [(250, 1000), (1300, 1310)]


def test_an_episode_that_only_the_later_piece_follows_on_keeps_its_id_and_its_whole_length():
    assert spans_of(join([findings(0, [(280, 350)]), findings(1, [(285, 700)])])) == [(280, 700)]


def test_an_alarm_that_begins_as_another_ends_stays_its_own():
    pieces = [findings(0, [(400, 412)]), findings(1, [(400, 412), (412, 440)])]
    assert spans_of(join(pieces)) == [(400, 412), (412, 440)]


def test_an_alarm_from_a_lead_in_is_left_to_the_piece_that_knew_the_noise():
    assert spans_of(join([findings(0, []), findings(1, [(150, 160)])])) == []


@given(st.lists(st.tuples(st.integers(0, 100), st.integers(1, 20)), min_size=1), st.integers(-50, 150))
def test_coverage_counts_only_time_with_data(stretches, step):
    coverage = Coverage(Span("XX.A..HHZ", 1, start, start + length) for start, length in stretches)
    covered = sorted({time for start, length in stretches for time in range(start, start + length)})
    assert coverage.total_ns == len(covered)
    assert [coverage.before(time) for time in covered] == list(range(len(covered)))
    assert all(coverage.shift(time, 1) == following for time, following in pairwise(covered))
    assert coverage.before(coverage.shift(covered[0], step)) == min(max(step, 0), len(covered))
