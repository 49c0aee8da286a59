"""Tremor at every time scale, and what must not be taken for it."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.networks import add_burst, noise, onsets, pipeline, replayed, seconds, spans

HOUR_S = 3600
RATE_HZ = 20
TREMOR = {"preset": "tremor", "false_alarms_per_day": 0.1}
SLOW = TREMOR | {"band_hz": (0.3, 0.8)}
"""A narrow band, in which days take few samples. Its steps last a minute."""


def add_tremor(packets, sizes, seed, *, common_source=False):
    """`sizes` are against the noise, one for each sample. A common source reaches each station by a delay."""
    rng = np.random.default_rng([seed, 1])
    source = rng.normal(0, 100, len(sizes))
    for index, packet in enumerate(packets):
        packet.samples[:] += sizes * (
            np.roll(source, 7 * index) if common_source else rng.normal(0, 100, len(sizes))
        )
    return packets


def hours_of(packets):
    return np.arange(len(packets[0].samples)) / packets[0].rate_hz / HOUR_S


def is_on(alarms, time_s):
    return any(onset_s <= time_s <= end_s for onset_s, end_s in spans(alarms))


def test_tremor_that_doubles_every_25_minutes_alarms_early_and_again_as_it_triples(seed):
    packets = noise(8 * HOUR_S, stations=3, rate_hz=RATE_HZ, seed=seed)
    hours = hours_of(packets)
    sizes = np.minimum(0.05 * 2 ** ((hours - 2) * 60 / 25), 100) * (hours < 7)
    alarms = replayed(add_tremor(packets, sizes, seed), **TREMOR)
    starts = alarms[::2]
    sizes_at_starts = np.array([sizes[round(seconds(start.time) * RATE_HZ)] for start in starts])
    assert sizes_at_starts[0] < 0.7
    assert sizes_at_starts[-1] > 30
    assert sizes_at_starts[2:] / sizes_at_starts[1:-1] == pytest.approx(3.2, rel=0.2)
    assert {alarm.episode for alarm in alarms[1:]} == {starts[0].id}
    assert spans(alarms)[-1][1] == pytest.approx(7 * HOUR_S, abs=120)


def test_a_burst_of_ninety_seconds_is_found_on_three_stations(seed):
    packets = noise(2 * HOUR_S, stations=3, rate_hz=RATE_HZ, seed=seed)
    alarms = replayed(
        add_tremor(packets, 1.2 * (abs(hours_of(packets) * HOUR_S - 6045) < 45), seed), **TREMOR
    )
    assert np.ravel(spans(alarms)) == pytest.approx([6000, 6090], abs=35)


@pytest.mark.parametrize("glide_hz", [0, 4])
def test_one_spectral_line_is_found_steady_or_gliding(glide_hz, seed):
    packets = noise(2 * HOUR_S, stations=4, rate_hz=RATE_HZ, seed=seed)
    times_s = np.arange(900 * RATE_HZ) / RATE_HZ
    for index, packet in enumerate(packets):
        phases = 2 * np.pi * (2.5 + glide_hz * times_s / 1800) * times_s + index
        packet.samples[5400 * RATE_HZ :][: len(times_s)] += 90 * np.sin(phases)
    assert np.ravel(spans(replayed(packets, **TREMOR))) == pytest.approx([5400, 6300], abs=120)


def add_traffic(packets, seed):
    """Each station is up to four times as loud in a quarter of all blocks of 10 s."""
    rng = np.random.default_rng([seed, 2])
    for packet in packets:
        blocks = len(packet.samples) // (10 * RATE_HZ)
        sizes = np.where(rng.random(blocks) < 0.25, rng.uniform(1.5, 4, blocks), 1)
        packet.samples[:] *= np.repeat(sizes, 10 * RATE_HZ)
    return packets


def test_weak_tremor_at_all_stations_is_found_between_bursts_of_traffic(seed):
    packets = add_traffic(noise(4 * HOUR_S, stations=9, rate_hz=RATE_HZ, seed=seed), seed)
    times_s = 7800 + 1200 * np.arange(5)
    sizes = 0.9 * sum(abs(hours_of(packets) * HOUR_S - time_s) < 60 for time_s in times_s)
    alarms = replayed(add_tremor(packets, sizes, seed), preset="tremor", false_alarms_per_day=1)
    assert sum(is_on(alarms, time_s) for time_s in times_s) >= 3


@pytest.mark.parametrize("stations", [3, 4, 9])
def test_bursts_of_traffic_that_meet_by_chance_raise_few_alarms_in_half_a_day(stations, seed):
    packets = add_traffic(noise(12 * HOUR_S, stations, rate_hz=RATE_HZ, seed=seed), seed)
    assert len(onsets(replayed(packets, **TREMOR))) <= 2


def test_noise_that_swells_and_ebbs_at_all_stations_raises_no_alarm(seed):
    packets = noise(12 * HOUR_S, rate_hz=RATE_HZ, seed=seed)
    for packet in packets:
        packet.samples[:] *= np.exp(0.15 * np.sin(2 * np.pi * hours_of(packets) * HOUR_S / 400))
    assert replayed(packets, **TREMOR) == []


def test_earthquakes_raise_no_tremor_alarm(seed):
    rng = np.random.default_rng(seed)
    packets = noise(3 * HOUR_S, rate_hz=RATE_HZ, seed=seed)
    for at_s in 3600 + np.cumsum(rng.uniform(40, 280, 40)):
        add_burst(packets, at_s, 10 ** rng.uniform(0.5, 2.5), length_s=2, spread_s=2, band_hz=(2, 8))
    assert replayed(packets, **TREMOR) == []


@pytest.mark.parametrize("common_source", [True, False])
def test_the_cross_spectra_tell_one_source_from_a_storm(common_source, seed):
    packets = noise(3 * HOUR_S, stations=3, rate_hz=RATE_HZ, seed=seed)
    detector = pipeline(**TREMOR)
    for packet in add_tremor(
        packets, 2.0 * (abs(hours_of(packets) - 2.4) < 0.2), seed, common_source=common_source
    ):
        detector.add(packet)
    assert [report.common_source for report in detector.finish()] == [None, common_source]


def test_a_common_source_is_found_where_its_energy_is_lost_in_wandering_noise(seed):
    found = []
    for common_source in (True, False):
        packets = noise(4 * HOUR_S, rate_hz=RATE_HZ, seed=seed)
        for packet in packets:
            packet.samples[:] *= np.exp(0.1 * np.sin(2 * np.pi * hours_of(packets) / 0.7))
        add_tremor(packets, 0.4 * (hours_of(packets) > 3), seed, common_source=common_source)
        found.append(is_on(replayed(packets, **TREMOR), 3.5 * HOUR_S))
    assert found == [True, False]


@pytest.mark.parametrize(("common_source", "last_day"), [(True, 8), (False, 4)])
def test_days_of_tremor_stay_on_and_a_lasting_rise_without_a_source_does_not(common_source, last_day, seed):
    packets = noise(8 * 24 * HOUR_S, stations=4, rate_hz=2, seed=seed)
    add_tremor(packets, 3.0 * (hours_of(packets) > 24), seed, common_source=common_source)
    days = np.array(spans(replayed(packets, **SLOW))) / HOUR_S / 24
    # The stated rate allows a brief false alarm in so many days.
    days = days[np.diff(days)[:, 0] > 0.05]
    assert (days[0, 0], days[-1, 1]) == pytest.approx((1, last_day), abs=0.2)
    assert np.diff(days).sum() == pytest.approx(last_day - 1, abs=0.2)


def test_growth_over_days_is_found(seed):
    packets = noise(9 * 24 * HOUR_S, stations=4, rate_hz=RATE_HZ // 4, seed=seed)
    sizes = 0.05 * 2 ** (hours_of(packets) / 24 - 3)
    alarms = replayed(add_tremor(packets, sizes, seed), **TREMOR, band_hz=(0.5, 2))
    assert sizes[round(onsets(alarms)[0] * RATE_HZ / 4)] < 1.2
    assert is_on(alarms, 8.9 * 24 * HOUR_S)


def test_a_new_sensor_at_one_station_raises_no_alarm(seed):
    packets = noise(6 * HOUR_S, stations=3, rate_hz=RATE_HZ, seed=seed)
    packets[0] = replace(packets[0], samples=packets[0].samples * np.where(hours_of(packets) > 2, 20, 1))
    assert replayed(packets, **TREMOR) == []


def test_a_town_that_wakes_at_six_alarms_on_two_mornings_and_no_more(seed):
    packets = noise(6 * 24 * HOUR_S, stations=4, rate_hz=RATE_HZ // 4, seed=seed)
    is_day = abs(hours_of(packets) % 24 - 13) < 7
    alarms = replayed(add_tremor(packets, 2.0 * is_day, seed), **TREMOR, band_hz=(0.5, 2))
    assert sorted({onset_s // (24 * HOUR_S) for onset_s in onsets(alarms)}) == [0, 1]
