import numpy as np
import obspy
import pytest

from testbed import networks
from tests.analysis.scenes import (
    CONFIG,
    START,
    accelerometer,
    channel,
    fournaise_event,
    geophone,
    inventory_of,
    recorded,
    report_of,
    wavelet,
)
from tremord.analysis.amplitude import AmplitudeMeter
from tremord.analysis.clipping import is_clipped
from tremord.core.times import NS_PER_S
from tremord.detection.engine import Contribution, Trace, Transition
from tremord.pipeline import Pipeline
from tremord.stations.inventory import load_inventory

MOTION = 1e-5 * wavelet(30, 5)


def measured(packets, inventory):
    return AmplitudeMeter(CONFIG, inventory)(report_of(packets, 25, 40)).alarm


def test_a_geophone_and_an_accelerometer_give_the_same_ground_velocity(tmp_path):
    inventory = inventory_of(tmp_path, [channel(geophone())], [channel(accelerometer(), "HNZ")])
    packets = [recorded("XX.S0..HHZ", MOTION, geophone()), recorded("XX.S1..HNZ", MOTION, accelerometer())]
    alarm = measured(packets, inventory)
    assert alarm.amplitude.unit == "m/s"
    assert [station.amplitude for station in alarm.stations] == pytest.approx([1e-5, 1e-5], rel=0.03)


@pytest.mark.parametrize(
    ("stated", "unit", "scale"), [("PA", "Pa", 1), ("hPa", "Pa", 100), ("nm/s", "m/s", 1e-9)]
)
def test_the_stated_unit_is_converted(tmp_path, stated, unit, scale):
    inventory = inventory_of(tmp_path, [channel(geophone(unit=stated))])
    amplitude = measured([recorded("XX.S0..HHZ", MOTION, geophone())], inventory).amplitude
    assert (amplitude.value, amplitude.unit) == (pytest.approx(1e-5 * scale, rel=0.03), unit)


def test_the_epoch_of_the_data_is_used_and_no_other(tmp_path, caplog):
    old = channel(geophone(1e8), start_date=START - 900, end_date=START - 100)
    new = channel(geophone(1e9), start_date=START - 100)
    inventory = inventory_of(tmp_path, [old, new], [old])
    alarm = measured([recorded(f"XX.S{index}..HHZ", MOTION, geophone()) for index in range(2)], inventory)
    assert [station.amplitude for station in alarm.stations] == [pytest.approx(1e-5, rel=0.03), None]
    assert "XX.S1..HHZ has no amplitude in physical units: no epoch" in caplog.text


def test_without_responses_it_is_the_median_in_counts_and_says_who_saw_the_signal():
    packets = networks.noise(60, 3)
    packets[0].samples[:] += 9000 * wavelet(30, 5)
    packets[1].samples[:] += 5000 * wavelet(30, 5)
    alarm = measured(packets, None)
    assert (alarm.amplitude.value, alarm.amplitude.unit) == (pytest.approx(5000, rel=0.05), "counts")
    assert [station.saw_signal for station in alarm.stations] == [True, True, False]


def test_clipping_is_told_from_a_loud_signal(seed):
    (packet,) = networks.add_burst(networks.noise(20, 1, seed=seed), 5 + seed / 10, 300)
    counts = packet.samples.round()
    ceiling = 0.4 * counts.max()
    assert not is_clipped(counts)
    assert is_clipped(counts.clip(-ceiling, ceiling))
    assert is_clipped(counts * 2**23 / np.abs(counts).max())


def test_a_real_event_agrees_with_obspy():
    stream, inventory_path, report = fournaise_event()
    stations = AmplitudeMeter(CONFIG, load_inventory(inventory_path))(report).alarm.stations

    stream.remove_response(obspy.read_inventory(inventory_path), "VEL")
    # ObsPy's filter rings at the first samples, so the peak is sought only from the onset on.
    stream.filter("bandpass", freqmin=2, freqmax=15).trim(obspy.UTCDateTime(report.alarm.onset))
    expected = [np.abs(trace.data).max() for trace in stream]
    assert [station.amplitude for station in stations] == pytest.approx(expected, rel=0.02)


class OneLongAlarm:
    """An engine whose one alarm lasts from 30 s to 900 s."""

    library = None

    def __init__(self, plan, _inventory):
        self._period_ns = plan.period_ns

    def process(self, frames):
        onset_ns = networks.START_NS + 30 * NS_PER_S
        end_ns = networks.START_NS + 900 * NS_PER_S
        stations = tuple(Contribution(stream, 0, 0.5) for stream in frames.streams)
        both = [
            Transition("start", onset_ns + NS_PER_S, onset_ns, 2, 1, stations, 1),
            Transition("end", end_ns, onset_ns, 2, 1, stations, 1, end_ns=end_ns, peak=2),
        ]
        first_ns = frames.start * self._period_ns
        stop_ns = first_ns + frames.samples.shape[1] * self._period_ns
        return [each for each in both if first_ns < each.time_ns <= stop_ns], Trace.joined([])

    def interrupt(self):
        return []


@pytest.mark.parametrize("peak_s", [35, 611, 897])
def test_a_long_alarm_has_its_peak_wherever_that_falls(peak_s):
    packets = networks.noise(930, 3)
    pipeline = Pipeline(CONFIG, engine_for=OneLongAlarm)
    for packet in packets:
        packet.samples[:] += 20_000 * wavelet(peak_s, 6, length_s=930)
    reports = []
    for record in networks.records(packets, 10):
        pipeline.add(record)
        reports += pipeline.advance()
    start, end = (AmplitudeMeter(CONFIG, None)(report).alarm for report in reports)
    assert start.amplitude.value < 500
    assert end.amplitude.value == pytest.approx(20_000, rel=0.03)
