"""What the self-calibrating presets promise, on simulated networks."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.networks import add_burst, noise, onsets, pipeline, replayed, seconds, spans, without
from tremord.core.errors import UserError

TREMOR = {"preset": "tremor", "band_hz": (2, 8), "max_delay_s": 4}
ARRAY = {"preset": "array", "band_hz": (2, 8), "max_delay_s": 0.25}
PRESETS = [
    pytest.param(settings, id=settings["preset"]) for settings in ({"preset": "earthquake"}, TREMOR, ARRAY)
]


def add_tremor(packets, at_s, size, length_s):
    return add_burst(packets, at_s, size, length_s=length_s, spread_s=2, decays=False, band_hz=(2, 8))


@pytest.mark.parametrize("stations", [3, 4, 12])
@pytest.mark.parametrize("settings", PRESETS)
def test_no_single_station_can_raise_an_alarm(settings, stations, seed):
    packets = noise(1500, stations, rate_hz=50, seed=seed)
    add_burst(packets[:1], 500, 1e4)
    add_burst(packets[1:2], 700, 300, length_s=600, decays=False)
    assert replayed(packets, **settings, false_alarms_per_day=0.1) == []


def test_an_event_with_two_phases_and_a_coda_is_one_prompt_alarm(seed):
    packets = add_burst(noise(400, seed=seed), 300, 10, spread_s=1.5)
    alarms = replayed(add_burst(packets, 302.5, 40, length_s=4, spread_s=2.5))
    assert onsets(alarms) == [pytest.approx(300, abs=0.5)]
    assert seconds(alarms[0].time) < 302.5


def test_the_end_message_has_each_stations_delay(seed):
    alarms = replayed(add_burst(noise(400, seed=seed), 300, 10, spread_s=2.5))
    assert [station.delay_s for station in alarms[1].stations] == pytest.approx(
        np.linspace(0, 2.5, 6), abs=0.3
    )
    assert sum(station.weight**2 for station in alarms[1].stations) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("max_delay_s", "apart_s"), [(3, 7), (1, 4)])
def test_events_a_few_seconds_apart_are_told_apart(max_delay_s, apart_s, seed):
    packets, times_s = noise(400, seed=seed), 300 + apart_s * np.arange(5)
    for at_s, size in zip(times_s, (20, 10, 30, 15, 10), strict=True):
        add_burst(packets, at_s, size, length_s=0.6, spread_s=max_delay_s / 2)
    assert onsets(replayed(packets, max_delay_s=max_delay_s)) == pytest.approx(times_s, abs=0.7)


def test_a_swarm_does_not_blind_it(seed):
    packets = noise(4400, rate_hz=50, seed=seed)
    for at_s in range(200, 4200, 20):
        add_burst(packets, at_s, 10 ** (0.2 + at_s % 7 / 5))
    alarms = replayed(add_burst(packets, 4300, 2))
    assert min(onsets(alarms), key=lambda at_s: abs(at_s - 4300)) == pytest.approx(4300, abs=1.5)
    assert len([at_s for at_s in onsets(alarms) if at_s > 4200]) <= 2
    assert alarms[-1].threshold < 1.1 * alarms[0].threshold


def test_an_hour_of_tremor_is_one_episode_and_does_not_blind_it(seed):
    packets = add_tremor(noise(7000, rate_hz=25, seed=seed), 2000, 1.5, 3600)
    episodes = spans(replayed(add_tremor(packets, 6400, 0.8, 120), **TREMOR))
    assert np.ravel(episodes) == pytest.approx([2000, 5600, 6400, 6520], abs=30)


def test_plain_noise_does_not_alarm_after_a_warm_up_inside_tremor(seed):
    packets = noise(8000, rate_hz=25, seed=seed)
    for at_s in range(0, 3000, 50):
        add_tremor(packets, at_s, 1 + 2 * np.sin(at_s / 130) ** 2, 50)
    alarms = replayed(add_burst(packets, 7000, 4, band_hz=(2, 8)), band_hz=(2, 8))
    assert [at_s for at_s in onsets(alarms) if at_s > 3010] == [pytest.approx(7000, abs=2)]


def test_noise_that_rises_everywhere_by_day_does_not_alarm(seed):
    packets = noise(6 * 3600, rate_hz=25, seed=seed)
    for packet in packets:
        packet.samples[:] *= 3 ** np.sin(np.linspace(0, np.pi / 2, len(packet.samples))) ** 2
    assert len(onsets(replayed(packets, **TREMOR))) <= 2


def test_horizontal_components_are_used(seed):
    verticals = noise(400, seed=seed)
    norths = [replace(packet, stream=packet.stream[:-1] + "N") for packet in noise(400, seed=seed + 1)]
    alarms = replayed(verticals + add_burst(norths, 300, 4))
    assert onsets(alarms) == [pytest.approx(300, abs=1)]
    assert [station.id for station in alarms[0].stations] == [packet.stream for packet in verticals]


def test_an_array_finds_a_wave_below_its_noise_with_its_delays_and_ignores_loud_incoherent_noise(seed):
    packets = noise(600, rate_hz=32, seed=seed)
    add_burst(packets, 300, 30, length_s=20, decays=False, band_hz=(2, 8))
    add_burst(packets, 500, 0.7, length_s=20, decays=False, band_hz=(2, 8), spread_s=5 / 32, coherent=True)
    alarms = replayed(packets, **ARRAY)
    assert onsets(alarms) == [pytest.approx(501, abs=4)]
    errors_samples = np.array([32 * station.delay_s for station in alarms[1].stations]) - np.arange(6)
    errors_samples = np.rint(errors_samples - np.median(errors_samples))
    assert np.abs(errors_samples).sum() <= 1


@pytest.mark.parametrize(
    ("settings", "hours"), [({"band_hz": (2, 8)}, 8), (TREMOR, 24), (ARRAY | {"max_delay_s": 0.1}, 4)]
)
def test_the_stated_rate_holds_while_three_of_eight_stations_drop_out_and_return(settings, hours, seed):
    # Counted from after the first hours, in which the threshold is high on purpose.
    third_s, lead_s = hours * 1200, hours * 600
    packets = noise(lead_s + 3 * third_s, stations=8, rate_hz=20, seed=seed)
    gapped = [part for one in packets[:3] for part in without(one, lead_s + third_s, lead_s + 2 * third_s)]
    times_s = onsets(replayed(gapped + packets[3:], **settings, false_alarms_per_day=90 * 24 / hours))
    counts, _ = np.histogram(times_s, 3, (lead_s, lead_s + 3 * third_s))
    # 30 are stated for each third. The threshold errs toward fewer, and the floors leave room for chance.
    assert ((counts >= 7) & (counts <= 60)).all(), counts
    assert counts.sum() >= 35, counts


def test_each_alarm_says_how_often_noise_gives_one_as_strong(seed):
    alarms = replayed(add_burst(noise(4 * 3600, rate_hz=50, seed=seed), 14_000, 10), false_alarms_per_day=240)
    rates = [alarm.noise_rate_per_day for alarm in alarms if alarm.state == "end"]
    assert max(rates) <= 260
    assert 0.2 < np.mean(np.array(rates) < 120) < 0.75
    # Four hours, slid some twenty times over, cannot show that anything is much rarer than daily.
    assert 0.1 < min(rates) < 5


def test_the_threshold_starts_cautious_and_tightens(seed):
    packets = add_burst(add_burst(noise(7300, rate_hz=50, seed=seed), 150, 10), 7200, 10)
    alarms = replayed(packets)
    assert alarms[-1].threshold < 0.9 * alarms[0].threshold


def test_a_given_threshold_is_used():
    assert {alarm.threshold for alarm in replayed(add_burst(noise(300), 200, 10), threshold=40)} == {40}


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"window_s": 600}, "window_s"),
        ({"preset": "paper", "max_delay_s": 300}, "max_delay_s"),
        ({"warmup_s": 1}, "warmup_s"),
    ],
)
def test_a_setting_past_the_limits_is_refused_by_name(settings, named):
    with pytest.raises(UserError, match=named):
        replayed(noise(40), **settings)


def test_a_record_shorter_than_the_warm_up_is_explained():
    detector = pipeline()
    assert replayed(noise(20), detector) == []
    assert "shorter warmup_s" in detector.explain_silence()
