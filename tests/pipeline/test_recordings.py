"""The self-calibrating presets on the public recordings."""

import csv
from datetime import datetime

import numpy as np
import pytest
from scipy import ndimage, signal

from testbed.location_runs import real_scene
from testbed.needs import recording
from testbed.networks import due_s, onsets, recorded, replayed, seconds, spans
from tremord.config.models import DetectorConfig
from tremord.pipeline import Pipeline
from tremord.stations.inventory import load_inventory


def catalogue_s(folder, start):
    with open(recording(folder) / "catalog.csv") as file:
        times = [datetime.fromisoformat(row["time"]) for row in csv.DictReader(file)]
    return [(time - datetime.fromisoformat(start)).total_seconds() for time in times]


@pytest.mark.parametrize("channel", ["??Z", "*"])
def test_every_catalogued_event_of_the_utah_swarm_is_inside_an_alarm(channel):
    alarms = spans(replayed(recorded("utah_2019_swarm", channel), band_hz=(5, 20)))
    for origin_s in catalogue_s("utah_2019_swarm", "2019-10-22T06:00Z"):
        assert any(onset_s < origin_s + 4 and origin_s + 2 < end_s for onset_s, end_s in alarms), origin_s
    assert sum(end_s - onset_s for onset_s, end_s in alarms) < 300


def test_the_quiet_utah_hour_has_its_two_events_and_is_seldom_in_alarm():
    alarms = replayed(recorded("utah_2019_quiet"), band_hz=(5, 20))
    times_s = onsets(alarms)
    assert all(pytest.approx(at_s, abs=2) in times_s for at_s in (2175, 2270))
    assert len(times_s) <= 5
    assert np.diff(spans(alarms)).sum() < 60


@pytest.mark.parametrize("max_delay_s", [3, 20])
def test_a_magnitude_6_alarms_and_its_aftershocks_get_their_own(max_delay_s):
    alarms = spans(replayed(recorded("mesetas_2019_aftershocks"), band_hz=(2, 12), max_delay_s=max_delay_s))
    (main_shock,) = [(onset_s, end_s) for onset_s, end_s in alarms if onset_s < 275 < end_s]
    assert main_shock[1] < 600
    assert sum(600 < onset_s < 3600 for onset_s, _ in alarms) >= 10


def test_most_of_the_rutford_catalogue_is_found():
    settings = {"band_hz": (20, 124), "max_delay_s": 1, "false_alarms_per_day": 144}
    alarms = np.array(spans(replayed(recorded("rutford_2009_icequakes"), **settings)))
    origins_s = np.array(catalogue_s("rutford_2009_icequakes", "2009-01-21T04:00Z"))[:, None]
    assert ((alarms[:, 0] < origins_s + 1.5) & (alarms[:, 1] > origins_s + 0.5)).any(axis=1).mean() > 0.6


def test_both_forge_events_are_found_on_70_nodes():
    times_s = np.array(onsets(replayed(recorded("forge_2019_nodal"), band_hz=(10, 40), max_delay_s=1.5)))
    assert [np.abs(times_s - at_s).min() < 3 for at_s in (243, 306)] == [True, True]


def test_the_three_triggers_of_unterhaching_are_found_at_two_rates():
    packets = recorded("unterhaching_2010")
    times_s = np.array(onsets(replayed(packets, band_hz=(10, 20), max_delay_s=1.5, warmup_s=20)))
    assert all(np.abs(times_s - at_s).min() < 2 for at_s in (29, 178, 206))


def test_the_kilauea_tremor_is_one_episode():
    assert onsets(replayed(recorded("kilauea_2018_tremor"), preset="tremor", warmup_s=35)) == [
        pytest.approx(42, abs=6)
    ]


def test_the_brp_signals_are_inside_alarms():
    alarms = spans(replayed(recorded("brp_2012_infrasound"), preset="array", band_hz=(1, 5), max_delay_s=0.6))
    assert all(any(onset_s < at_s < end_s for onset_s, end_s in alarms) for at_s in (427, 692, 815))
    assert alarms[0][0] > 400


def test_an_array_with_coordinates_finds_them_too_and_keeps_its_state_only_while_they_stand():
    inventory = load_inventory(recording("brp_2012_infrasound") / "stations.csv")
    config = DetectorConfig(name="brp", streams="*.*.*.*", preset="array", max_delay_s=0.6)
    detector, packets = Pipeline(config, inventory), recorded("brp_2012_infrasound")
    alarms = replayed(packets, detector)
    assert all(any(onset_s < at_s < end_s for onset_s, end_s in spans(alarms)) for at_s in (427, 692, 815))
    assert alarms != replayed(packets, Pipeline(config))
    assert Pipeline(config, inventory).restore(detector.snapshot())
    assert not Pipeline(config).restore(detector.snapshot())


def test_the_adak_explosion_is_found_in_noise_that_is_itself_coherent():
    alarms = spans(
        replayed(recorded("adak_2017_infrasound"), preset="array", band_hz=(0.5, 2), max_delay_s=0.6)
    )
    assert len(alarms) == 1
    assert alarms[0][0] == pytest.approx(405, abs=15)
    assert alarms[0][1] < 850


def test_shared_cultural_noise_does_not_hold_an_array_in_alarm():
    packets = recorded("wghs_noise_bigx", to_s=1500)
    lengths_s = np.diff(spans(replayed(packets, preset="array", band_hz=(2, 10), max_delay_s=0.4))).ravel()
    assert lengths_s.sum() < 0.15 * 1500
    assert lengths_s.max(initial=0) < 60


def test_the_kilauea_tremor_stays_on_to_the_end_of_the_record():
    packets = recorded("kilauea_2018_tremor")
    assert spans(replayed(packets, preset="tremor", warmup_s=35))[-1][1] > due_s(packets[0]) - 10


def test_bursts_of_tremor_that_fill_the_first_hours_at_cascadia_are_not_taken_for_noise():
    scene = real_scene(recording("cascadia_2020_tremor_envelopes"))
    assert len(onsets(replayed(scene.packets, **scene.settings))) >= 4


def test_a_real_day_on_a_quiet_volcano_keeps_near_the_stated_rate():
    assert len(onsets(replayed(recorded("fournaise_2010_day"), preset="tremor"))) <= 3


def test_the_magnitude_6_starts_an_alarm_at_its_first_arrival_on_a_network_400_km_wide():
    alarms = replayed(recorded("mesetas_2019_aftershocks", to_s=400), max_delay_s=70)
    (start,) = [alarm for alarm in alarms[::2] if 230 < seconds(alarm.onset) < 242]
    assert seconds(start.time) < 260


def test_the_large_impulses_of_strokkur_are_inside_alarms():
    packets = recorded("strokkur_2018_geyser", to_s=1200)
    sections = signal.butter(4, (8, 50), "bandpass", fs=packets[0].rate_hz, output="sos")
    waves = signal.sosfilt(sections, [signal.detrend(packet.samples[:470_000]) for packet in packets])
    powers = ndimage.uniform_filter1d((waves / np.median(abs(waves), axis=1, keepdims=True) / 1.48) ** 2, 100)
    times_s = signal.find_peaks(powers.min(axis=0), 8**2, distance=4000)[0] / packets[0].rate_hz
    onsets_s, ends_s = np.array(spans(replayed(packets, preset="array", band_hz=(8, 50), max_delay_s=0.1))).T
    found = ((onsets_s < times_s[:, None] + 0.5) & (ends_s > times_s[:, None] - 0.5)).any(axis=1)
    assert len(found) > 20
    assert found.mean() > 0.8
