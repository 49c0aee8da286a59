"""Faults in the samples and their stamps, put into ten quiet minutes of the Utah recording.

Its event at 571 s must be found, and nothing else but perhaps the faint one at 548 s.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from testbed.networks import (
    START_NS,
    between,
    fault_kinds,
    onsets,
    pipeline,
    recorded,
    records,
    replayed,
    without,
)
from tremord.core.errors import UserError
from tremord.core.times import NS_PER_S

SETTINGS = {"band_hz": (5, 20), "false_alarms_per_day": 0.1}
YEAR_NS = 365 * 86400 * NS_PER_S


@pytest.fixture
def utah():
    return recorded("utah_2019_swarm", "??Z", 0, 640)


def check(packets, *kinds):
    """Returns the event's two messages."""
    detector = pipeline(**SETTINGS)
    alarms = replayed(packets, detector)
    assert onsets(alarms) in (pytest.approx([571], abs=1.5), pytest.approx([547.5, 571], abs=1.5))
    assert fault_kinds(detector) >= set(kinds)
    return alarms[-2:]


def moved(packet, from_s, by_ns):
    late = between(packet, from_s, 10**6)
    return [between(packet, -1, from_s), replace(late, start_ns=late.start_ns + by_ns)]


def test_the_clean_recording_has_no_faults(utah):
    detector = pipeline(**SETTINGS)
    assert replayed(utah, detector)
    assert not detector.faults.counts


@pytest.mark.parametrize("stations", [1, 6])
def test_a_gap_with_an_offset_gives_no_alarm_and_service_resumes_in_seconds(utah, stations):
    for packet in utah[:stations]:
        packet.samples[50_000:] += 3e6
    alarms = check(
        [*utah[stations:], *(part for one in utah[:stations] for part in without(one, 444, 564))], "gap"
    )
    assert len(alarms[0].stations) == 6


def test_a_start_at_a_million_counts_and_a_recentring_step_on_every_station(utah):
    for packet in utah:
        packet.samples[:] += 1e6
        packet.samples[40_000:] -= 7e5
    check(utah, "glitch")


@pytest.mark.parametrize("size", [2**23, -20_000])
def test_a_one_sample_glitch_on_every_station_leaves_no_trace(utah, size):
    clean = check(utah)
    for packet in utah:
        packet.samples[56_000] += size
    end = check(utah, "glitch")[1]
    assert end.peak == pytest.approx(clean[1].peak, rel=0.05)
    assert end.id == clean[1].id


def test_a_glitch_in_the_warm_up_leaves_no_trace_of_its_size(utah):
    clean = check(utah)[1]
    ends = []
    for size in (2**23, -20_000):
        glitched = [replace(packet, samples=packet.samples.copy()) for packet in utah]
        for packet in glitched:
            packet.samples[5_000] += size
        ends.append(check(glitched, "glitch")[1])
    assert ends[0].peak == pytest.approx(ends[1].peak, rel=0.001)
    assert ends[0].id == clean.id
    # The statistic's scale is estimated from these few minutes. One count more here moves it by up to 5%.
    assert ends[0].peak == pytest.approx(clean.peak, rel=0.2)


@pytest.mark.parametrize("station", range(6))
def test_a_clipped_calibration_pulse_on_one_station(utah, station):
    clean = check(utah)
    pulse = 5e7 * signal.chirp(np.arange(2000) / 100, 0.2, 20, 15) * np.hanning(2000)
    utah[station].samples[40_000:42_000] += np.clip(pulse, -(2**23), 2**23)
    assert check(utah)[1].peak > 0.6 * clean[1].peak


@pytest.mark.parametrize("stations", [1, 6])
@pytest.mark.parametrize("value", [0, 1234, np.nan, np.inf, 1e38])
def test_constant_and_non_finite_samples_are_a_gap(utah, value, stations):
    for packet in utah[:stations]:
        packet.samples[50_000:56_000] = value
    check(utah, "dead")


@pytest.mark.parametrize("by_ns", [-2 * NS_PER_S, -START_NS, YEAR_NS])
@pytest.mark.parametrize("from_s", [1, 400])
def test_one_wrong_clock_harms_only_its_station(utah, from_s, by_ns):
    check([*moved(utah[0], from_s, by_ns), *utah[1:]])


def test_a_leap_second(utah):
    check(records([part for packet in utah for part in moved(packet, 400, -NS_PER_S)]), "clock")


def test_rates_that_differ_in_the_last_digits_are_one_stream(utah):
    pieces = records(utah[2:3], 4)
    wobbling = [replace(one, rate_hz=(99.999992, 100.000008)[index % 2]) for index, one in enumerate(pieces)]
    detector = pipeline(**SETTINGS)
    assert [alarm.id for alarm in replayed([*utah[:2], *wobbling, *utah[3:]], detector)] == [
        alarm.id for alarm in replayed(utah, **SETTINGS)
    ]
    assert not detector.faults.counts


def resampled(packet, rate_hz):
    samples = signal.resample_poly(packet.samples, rate_hz, 100, padtype="line")
    return replace(packet, rate_hz=float(rate_hz), samples=samples)


def test_a_change_from_100_to_200_hz(utah):
    faster = between(resampled(utah[2], 200), 400, 10**6)
    alarms = check([*utah[:2], between(utah[2], -1, 400), faster, *utah[3:]], "rate")
    assert {station.id: station.weight for station in alarms[1].stations}[faster.stream] > 0.2


def test_four_rates_in_one_detector(utah):
    check(
        [resampled(packet, rate_hz) for packet, rate_hz in zip(utah, (40, 50, 100, 200, 50, 40), strict=True)]
    )


def test_a_band_above_a_channels_nyquist_frequency_names_the_channel(utah):
    with pytest.raises(UserError, match=r"UU\.FOR1\.01\.HHZ is sampled at 20 Hz"):
        replayed([resampled(utah[0], 20), *utah[1:]], **SETTINGS)


def test_long_period_channels_do_not_drag_the_default_band_down(utah):
    slow = [replace(resampled(packet, 1), stream=packet.stream[:-3] + "LHZ") for packet in utah]
    detector = pipeline()
    assert replayed(utah + slow, detector) == replayed(utah)
    assert fault_kinds(detector) == {"unusable"}


def test_components_count_once_toward_min_stations_but_array_elements_each_count(utah):
    one_station = [replace(packet, stream=f"XX.ONE.{index:02}.HHZ") for index, packet in enumerate(utah)]
    energy, array = pipeline(), pipeline(preset="array", max_delay_s=0.1)
    replayed(one_station, energy)
    replayed(one_station, array)
    assert "matches only XX.ONE" in energy.explain_silence()
    assert array.explain_silence() is None
