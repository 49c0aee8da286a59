"""The reader's parts that do no I/O."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.sources.waveforms import T0, S, by_the_second, channel
from tremord.core.faults import FaultLog
from tremord.playback.info import frame_v4
from tremord.sources.seedlink.framing import Framer
from tremord.sources.seedlink.listing import Held, parse_listing
from tremord.sources.seedlink.progress import Progress

RECORDS = by_the_second(channel("XX.A..HHZ", 6))
DAY = 86400 * S
NOW = T0 + 1000 * DAY


def frames(protocol):
    wrap = (
        (lambda n, record: frame_v4(b"2D", n, b"XX_A", record))
        if protocol == 4
        else (lambda n, record: b"SL%06X%b" % (n, record))
    )
    return [wrap(number, record) for number, record in enumerate(RECORDS)]


@given(
    protocol=st.sampled_from([3, 4]),
    size=st.integers(1, 1200),
    rubbish=st.binary(max_size=300),
    place=st.integers(0, 5),
)
def test_frames_are_found_however_the_bytes_are_cut_and_whatever_lies_between(protocol, size, rubbish, place):
    parts = frames(protocol)
    parts.insert(place, rubbish and b"?" + rubbish)
    wire, framer = b"".join(parts), Framer(FaultLog(), "")
    framer.protocol = protocol
    found = [frame for at in range(0, len(wire), size) for frame in framer.feed(wire[at : at + size])]
    assert [(frame.sequence, frame.payload) for frame in found] == list(enumerate(RECORDS))


@given(
    protocol=st.sampled_from([3, 4]),
    changes=st.dictionaries(st.integers(0, 90), st.integers(0, 255), max_size=6),
)
def test_a_damaged_frame_spares_those_before_it(protocol, changes):
    first, victim, *rest = map(bytearray, frames(protocol))
    for place, value in changes.items():
        victim[place] = value
    framer = Framer(FaultLog(), "")
    framer.protocol = protocol
    assert framer.feed(b"".join([first, victim, *rest]))[0].payload == RECORDS[0]


def test_a_listing_in_seiscomp_s_style_is_read():
    times = 'begin_time="2019/10/22 06:00:00.0000" end_time="2019/10/22 06:00:01.5000"'
    streams = "".join(
        f'<stream location="" seedname="{code}" type="{kind}" {times}/>'
        for code, kind in (("HHZ", "D"), ("LOG", "L"), ("#/+", "D"))
    )
    stations = f'<station name="A" network="XX">{streams}</station><station name="B" network="XX"/>'
    document = f"<seedlink>{stations}</seedlink>"
    assert parse_listing(document, 3) == {"XX.A..HHZ": Held(T0, T0 + 1_500_000_000)}


KEYS = st.sampled_from(["station", "stream", "id", "format", "subformat", "start_time", "end_time"])
LEAVES = st.sampled_from([None, 1, "2", "D", "XX_A", "_H_H_Z", "2019-10-22T06:00:00Z"])


@given(
    st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner)) | st.text()
)
def test_a_listing_that_makes_no_sense_is_no_listing(document):
    assert not parse_listing(json.dumps(document), 4)
    assert not parse_listing(str(document), 3)


def hear(progress, stream, start_ns, seconds=1):
    for second in range(seconds):
        progress.add(channel(stream, 1, start_ns=start_ns + second * S), 0)


def test_an_outage_of_the_whole_network_is_believed_even_if_one_station_stays_dead():
    progress = Progress(T0, {})
    for name in "ABC":
        hear(progress, f"XX.{name}..HHZ", T0)
    for name in "AB":
        hear(progress, f"XX.{name}..HHZ", T0 + DAY)
    points = progress.begin_connection(NOW).without_the_dead({"XX.C..HHZ": Held(T0, T0 + S)})
    assert {*points.streams.values(), points.others_ns} == {T0 + DAY + S}


@pytest.mark.parametrize(("seconds", "expected_ns"), [(1, T0 + S), (5, T0 + DAY + 5 * S)])
def test_a_lone_station_s_leap_is_believed_only_if_it_lasts(seconds, expected_ns):
    progress = Progress(T0, {})
    hear(progress, "XX.A..HHZ", T0)
    hear(progress, "XX.A..HHZ", T0 + DAY, seconds)
    assert progress.begin_connection(NOW).streams == {"XX.A..HHZ": expected_ns}


def test_a_clock_that_comes_back_is_followed_and_old_backfill_is_not():
    progress = Progress(T0, {})
    for start_ns in (T0, T0 + 365 * DAY, T0 + 5000 * S, T0 - DAY, T0 + 2000 * S):
        hear(progress, "XX.A..HHZ", start_ns, 5)
    assert progress.begin_connection(NOW).streams == {"XX.A..HHZ": T0 + 5005 * S}


def test_without_a_listing_a_straggler_is_fetched_for_an_hour_and_once_long_silent_not_at_all():
    progress = Progress(T0, {"XX.A..HHZ": T0, "XX.B..HHZ": T0 + DAY})
    assert progress.begin_connection(NOW).without_the_dead(None).streams["XX.A..HHZ"] == T0 + DAY - 3600 * S
    progress.waited_s = 1000
    hear(progress, "XX.B..HHZ", T0 + DAY)
    assert not progress.begin_connection(NOW).has_stragglers


def test_old_data_from_a_server_that_ignores_the_start_time_is_resumed_where_it_stopped():
    progress = Progress(NOW, {})
    hear(progress, "XX.A..HHZ", T0, 5)
    assert progress.begin_connection(NOW).streams == {"XX.A..HHZ": T0 + 5 * S}
