from dataclasses import replace

import pytest

from testbed.networks import add_burst, noise
from tests.analysis.scenes import CONFIG, report_of, wavelet
from tests.outputs.samples import DIRECTION, LOCATION
from tremord.analysis.amplitude import AmplitudeMeter
from tremord.analysis.kind import add_kind


def kind_of(packets, until_s, common_source=None, **fields):
    report = replace(report_of(packets, 19, until_s, **fields), common_source=common_source)
    return add_kind(AmplitudeMeter(CONFIG, None)(report), CONFIG, None).alarm.kind


def earthquake(seed, **options):
    return add_burst(noise(60, seed=seed), 20, 30, spread_s=2.5, **options)


def sustained(seed):
    return add_burst(noise(150, seed=seed), 20, 6, length_s=120, decays=False)


def test_a_signal_that_sweeps_the_network_and_dies_away_is_an_earthquake(seed):
    assert kind_of(earthquake(seed), 32) == "earthquake"
    assert kind_of(earthquake(seed), 32, common_source=True) == "earthquake"


def test_a_pulse_that_takes_no_time_to_cross_the_network_is_a_glitch_even_if_located(seed):
    packets = noise(60, seed=seed)
    for packet in packets:
        packet.samples[:] += 3000 * wavelet(20, 8, width_s=0.06)
    assert kind_of(packets, 26) == "glitch"
    assert kind_of(packets, 26, location=LOCATION) == "glitch"


@pytest.mark.parametrize(
    ("band_hz", "velocity_m_s", "kind"),
    [((2, 4), 6000, "distant"), ((8, 14), 15_000, "distant"), ((8, 14), 6000, "earthquake")],
)
def test_a_plane_wave_is_distant_if_it_is_steep_or_of_low_frequency(seed, band_hz, velocity_m_s, kind):
    direction = DIRECTION.model_copy(update={"apparent_velocity_m_s": velocity_m_s})
    assert kind_of(earthquake(seed, band_hz=band_hz), 32, direction=direction, unlocated="flat") == kind


def test_sound_is_no_earthquake(seed):
    assert kind_of(earthquake(seed), 32, direction=DIRECTION) == "unknown"


@pytest.mark.parametrize(("common_source", "kind"), [(True, "tremor"), (False, "rise"), (None, "unknown")])
def test_coherence_tells_tremor_from_a_rise_and_nothing_is_guessed_without_it(seed, common_source, kind):
    assert kind_of(sustained(seed), 140, common_source) == kind


def test_envelopes_that_fit_one_place_show_a_common_source_too(seed):
    place = LOCATION.model_copy(update={"method": "envelopes"})
    assert kind_of(sustained(seed), 140, False, location=place) == "tremor"
    assert (
        kind_of(sustained(seed), 140, False, location=place.model_copy(update={"station_count": 3})) == "rise"
    )


def test_what_stands_out_nowhere_is_unknown_unless_it_matches_a_family(seed):
    assert kind_of(noise(60, seed=seed), 25) == "unknown"
    assert kind_of(noise(60, seed=seed), 25, family="north-1") == "earthquake"
