"""End reports cut from a simulated scene at the known times, so that no detector is needed."""

from datetime import timedelta

from numpy.random import default_rng

from testbed.location_runs import config_of
from testbed.location_scenes import START_NS
from tremord.alarms.evidence import Evidence, Report
from tremord.alarms.message import Alarm, Station
from tremord.analysis.locating import locate
from tremord.core.times import NS_PER_S, to_datetime
from tremord.detection.engine import Trace


def generators(seed, count):
    """One for each of `count` scenes. No two seeds share any."""
    return [default_rng(seed * count + index) for index in range(count)]


def report_at(scene, onset_s):
    length_s = 60 if scene.settings.get("preset") == "tremor" else 10
    onset_ns = START_NS + round(onset_s * NS_PER_S)
    span_ns = (onset_ns - 12 * NS_PER_S, onset_ns + (length_s + 12) * NS_PER_S)
    packets = tuple(part for packet in scene.packets if (part := packet.between(*span_ns)))
    onset = to_datetime(onset_ns)
    alarm = Alarm(
        id="test-1",
        state="end",
        detector="test",
        time=to_datetime(span_ns[1]),
        onset=onset,
        end=onset + timedelta(seconds=length_s),
        statistic=2,
        threshold=1,
        stations=[Station(id=packet.stream, delay_s=0, weight=0.3) for packet in packets],
    )
    settings = scene.settings
    return Report(alarm, Evidence(packets, settings["band_hz"], settings["max_delay_s"], Trace.joined([])))


def located(scene, **changes):
    """Each source with its alarm."""
    config = config_of(scene, **changes)
    return [
        (source, locate(report_at(scene, source.arrival_s), scene.inventory, config).alarm)
        for source in scene.sources
    ]


def first_alarm(scene, **changes):
    return located(scene, **changes)[0][1]
