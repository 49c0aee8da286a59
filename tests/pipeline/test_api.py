import numpy as np
import obspy
import pytest

import tremord
from testbed.networks import add_burst, noise, records, seconds


def stream_of(packets):
    traces = []
    for packet in packets:
        codes = dict(
            zip(("network", "station", "location", "channel"), packet.stream.split("."), strict=True)
        )
        start = obspy.UTCDateTime(ns=packet.start_ns)
        traces.append(
            obspy.Trace(packet.samples, {"starttime": start, "sampling_rate": packet.rate_hz, **codes})
        )
    return obspy.Stream(traces)


@pytest.fixture
def packets():
    return add_burst(noise(300), 200, 10)


def test_detect_returns_one_alarm_for_each_event_and_leaves_the_stream_alone(packets):
    stream = stream_of(packets)
    before = stream.copy()
    (alarm,) = tremord.detect(stream, band_hz=(3, 18))
    assert isinstance(alarm, tremord.Alarm)
    assert seconds(alarm.onset) == pytest.approx(200, abs=1)
    assert alarm.onset < alarm.end
    assert stream == before


def test_masked_gaps_are_gaps(packets):
    stream = stream_of(packets)
    for trace in stream:
        trace.data = np.ma.masked_array(trace.data + 1e6, mask=abs(trace.times() - 150) < 10)
    assert len(tremord.detect(stream)) == 1


def test_the_streaming_detector_gives_the_same_alarm_as_it_happens(packets):
    config = tremord.DetectorConfig(name="net", streams=["XX.*..HHZ"])
    detector = tremord.Detector(config)
    alarms = [alarm for trace in stream_of(records(packets, 5)) for alarm in detector.feed(trace)]
    assert [alarm.state for alarm in alarms] == ["start", "end"]
    assert alarms[1:] + detector.finish() == tremord.detect(stream_of(packets), config)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"streams": "YY.*.*.*"}, "no channel matches"),
        ({"warmup_s": 400}, "warm-up"),
        ({"preset": "quake"}, "preset"),
    ],
)
def test_detect_never_returns_a_silent_nothing(packets, settings, cause):
    with pytest.raises(ValueError, match=cause):
        tremord.detect(stream_of(packets), **settings)
