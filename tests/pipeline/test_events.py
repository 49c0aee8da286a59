"""One event is one alarm, and no event hides behind another."""

import numpy as np
import pytest

from testbed.networks import START_NS, add_burst, noise, onsets, pipeline, replayed, seconds


def add_event(packets, at_s, size, spread_s=2.0):
    """A P wave, and an S wave three times as large that takes 1.73 times as long."""
    add_burst(packets, at_s, size / 3, length_s=0.5, spread_s=spread_s)
    return add_burst(packets, at_s + 1.5, size, length_s=1.5, spread_s=1.73 * spread_s)


@pytest.mark.parametrize("max_delay_s", [3, 11, 40])
def test_single_events_of_any_size_give_one_alarm_each_with_its_onset(max_delay_s, seed):
    times_s = 400 + 120 * np.arange(10)
    packets = noise(1650, rate_hz=50, seed=seed)
    for at_s, size in zip(times_s, np.geomspace(20, 3000, 10), strict=True):
        add_event(packets, at_s, size)
    alarms = replayed(packets, max_delay_s=max_delay_s, false_alarms_per_day=0.1)
    assert onsets(alarms) == pytest.approx(times_s, abs=1)


@pytest.mark.parametrize("after_s", [3, 6, 15])
@pytest.mark.parametrize("ratio", [15, 100])
def test_a_larger_event_starts_its_own_alarm_within_seconds(after_s, ratio, seed):
    packets = add_event(add_event(noise(400, rate_hz=50, seed=seed), 300, 10), 300 + after_s, 10 * ratio)
    alarms = replayed(packets, max_delay_s=11, false_alarms_per_day=0.1)
    # Either may be dated at its S wave, if noise or the other's S wave hides its P wave.
    assert onsets(alarms) == pytest.approx([300, 300 + after_s], abs=1.8)
    assert seconds(alarms[2].time) < 300 + after_s + 6
    assert alarms[1].end <= alarms[2].onset


def test_an_alarm_that_is_taken_over_names_the_episode(seed):
    packets = add_event(add_event(noise(400, rate_hz=50, seed=seed), 300, 10), 304, 1000)
    alarms = replayed(add_event(packets, 360, 10), false_alarms_per_day=0.1)
    assert [alarm.episode for alarm in alarms] == [None, *[alarms[0].id] * 3, None, None]


def test_an_overwhelming_event_alarms_in_the_warm_up_and_a_modest_one_does_not(seed):
    detector = pipeline()
    alarms = replayed(add_event(add_event(noise(80, seed=seed), 25, 3), 50, 100), detector)
    assert onsets(alarms) == [pytest.approx(50, abs=1)]
    assert detector.status().threshold is None


@pytest.mark.parametrize(("stations", "max_delay_s", "minutes"), [(3, 3, 30), (7, 120, 40), (200, 3, 6)])
def test_the_first_minutes_are_quiet_on_small_wide_and_large_networks(stations, max_delay_s, minutes, seed):
    at_s = 60 * minutes - 30
    packets = add_event(noise(60 * minutes, stations, rate_hz=50, seed=seed), at_s, 30)
    alarms = replayed(packets, max_delay_s=max_delay_s, false_alarms_per_day=0.2)
    assert onsets(alarms) == [pytest.approx(at_s, abs=1)]


def test_a_weak_event_at_all_stations_is_found_among_larger_knocks_at_each(seed):
    rng = np.random.default_rng([seed, 2])
    packets = noise(2400, stations=12, rate_hz=50, seed=seed)
    for packet in packets:
        for at_s in rng.uniform(0, 2400, 240):
            add_burst([packet], at_s, rng.uniform(3, 8), length_s=0.3)
    times_s = 1800 + 60 * np.arange(10)
    for at_s in times_s:
        add_burst(packets, at_s, 4.7, length_s=0.5)
    onsets_s = np.array(onsets(replayed(packets, families=False, false_alarms_per_day=1)))
    found = sum(any(abs(onsets_s - at_s) < 3) for at_s in times_s)
    assert found >= 8
    assert len(onsets_s) <= found + 1


def test_an_array_finds_a_loud_impulse_even_in_its_warm_up_and_a_far_larger_one_takes_over(seed):
    packets = noise(200, rate_hz=32, seed=seed)
    wave = {"band_hz": (2, 8), "spread_s": 5 / 32, "coherent": True}
    add_burst(packets, 60, 30, length_s=2, **wave)
    add_burst(packets, 150, 3, length_s=20, decays=False, **wave)
    add_burst(packets, 162, 100, length_s=1, **wave)
    alarms = replayed(packets, preset="array", band_hz=(2, 8), max_delay_s=0.25, warmup_s=100)
    assert onsets(alarms) == pytest.approx([60, 150, 162], abs=2)


def test_an_alarm_that_the_next_event_ends_is_measured_without_that_event(seed):
    detector = pipeline(max_delay_s=30, false_alarms_per_day=0.1)
    for packet in add_event(add_event(noise(400, rate_hz=50, seed=seed), 300, 10), 320, 1000):
        detector.add(packet)
    _, first_end, second_start, _ = detector.finish()
    assert first_end.alarm.time == second_start.alarm.time
    assert (first_end.signal.until_ns - START_NS) / 1e9 == pytest.approx(320, abs=0.5)


def test_the_onset_is_at_the_nearest_station_even_if_it_is_far_ahead_of_the_rest(seed):
    packets = noise(500, 7, rate_hz=50, seed=seed)
    add_burst(packets[:1], 400, 300, length_s=15)
    add_burst(packets[1:], 420, 20, length_s=5, spread_s=0.5)
    assert onsets(replayed(packets, max_delay_s=40, false_alarms_per_day=0.1)) == [pytest.approx(400, abs=1)]


def test_surf_that_all_stations_share_is_noise_and_an_earthquake_on_top_of_it_is_not(seed):
    packets = noise(5400, rate_hz=50, seed=seed)
    surf = np.random.default_rng([seed, 1]).normal(0, 200, len(packets[0].samples))
    for index, packet in enumerate(packets):
        packet.samples[:] += np.roll(surf, 20 * index)
    add_event(packets, 5000, 60)
    onsets_s = np.array(onsets(replayed(packets, max_delay_s=4)))
    is_event = np.abs(onsets_s - 5000) < 3
    assert is_event.sum() == 1
    # The first twenty minutes go to measuring what is shared. Slides alone leave dozens of alarms after them.
    assert np.sum(onsets_s[~is_event] > 1200) <= 1


def test_surf_that_comes_back_when_traffic_stops_is_still_noise_and_hides_no_clear_event(seed):
    packets = noise(12 * 3600, rate_hz=20, seed=seed)
    surf = np.random.default_rng([seed, 1]).normal(0, 200, len(packets[0].samples))
    traffic = np.interp(np.arange(len(surf)) / (20 * 3600) % 4, [1, 2, 2.8, 3], [1, 8, 8, 1])
    for index, packet in enumerate(packets):
        packet.samples[:] = traffic * packet.samples + np.roll(surf, 8 * index)
    add_burst(packets, 43_000, 30, length_s=2, band_hz=(1.5, 8))
    *false_s, event_s = onsets(replayed(packets, band_hz=(1.5, 8), max_delay_s=4))
    assert np.sum(np.array(false_s) > 3600) <= 3
    assert event_s == pytest.approx(43_000, abs=2)


def test_peaks_of_noise_are_not_taken_for_arrivals(seed):
    packets, times_s = noise(4200, rate_hz=50, seed=seed), np.arange(200, 4200, 40)
    for index, at_s in enumerate(times_s):
        add_burst(packets, at_s, 10 if index % 2 else 3, spread_s=2.5)
    ends = [alarm for alarm in replayed(packets, families=False) if alarm.state == "end"]
    ends = [min(ends, key=lambda alarm: abs(seconds(alarm.onset) - at_s)) for at_s in times_s]
    assert np.sum([seconds(alarm.onset) for alarm in ends] < times_s - 0.7) <= 2
    delays_s = np.array([[station.delay_s for station in alarm.stations] for alarm in ends[1::2]])
    assert np.sum(delays_s < np.linspace(0, 2.5, 6) - 0.5) <= 5
