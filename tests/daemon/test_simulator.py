import numpy as np
from scipy.signal import welch

from tremord.alarms.ground_motion import band_passed
from tremord.core.times import NS_PER_S
from tremord.simulation import Earthquake, Simulator, earthquakes
from tremord.simulation.earthquakes import CENTRE, P_VELOCITY_M_S
from tremord.simulation.unrest import TREMOR_S, swarm, tremor_episodes
from tremord.stations.inventory import load_inventory


def rows(packets):
    return np.array([packet.samples for packet in packets])


def test_the_samples_depend_on_the_seed_and_not_on_how_they_are_read():
    def make(seed):
        return Simulator(0, earthquakes(115 * NS_PER_S, 60), stations=3, seed=seed)

    pieces = make(1)
    whole = rows(make(1).read(400))
    assert np.array_equal(whole, np.hstack([rows(pieces.read(count)) for count in (1, 118, 2, 279)]))
    assert not np.array_equal(whole, rows(make(2).read(400)))


def test_an_earthquake_arrives_after_its_travel_time_even_across_blocks():
    earthquake = Earthquake(119 * NS_PER_S, *CENTRE, depth_m=3000, size=10_000)
    simulator = Simulator(0, [earthquake])
    for packet in simulator.read(130):
        arrival_s = np.argmax(abs(np.diff(packet.samples)) > 10_000) / 100
        expected_s = 119 + earthquake.distance_m(*simulator.coordinates[packet.stream]) / P_VELOCITY_M_S
        assert abs(arrival_s - expected_s) < 0.03


def test_the_noise_is_coloured_drifting_and_glitchy():
    samples = rows(Simulator(0, stations=1, rate_hz=40).read(86_400))[0].astype(float)
    frequencies_hz, power = welch(samples, 40, nperseg=400, average="median")
    assert power[frequencies_hz == 3] > 2 * power[frequencies_hz == 12]
    changes = abs(np.diff(samples, prepend=samples[0])).reshape(24, -1)
    hourly = np.median(changes, axis=1)
    assert hourly.max() > 1.5 * hourly.min()
    assert np.sum(changes.max(axis=1) > 20 * hourly) > 12


def test_a_swarm_repeats_its_waveform_and_other_earthquakes_do_not():
    def likeness(series):
        random = np.random.default_rng(0)
        return np.corrcoef([next(series).waveform(5000, 100, random) for _ in range(2)])[0, 1]

    assert likeness(swarm(0, 45)) > 0.999
    assert abs(likeness(earthquakes(0, 45))) < 0.5


def test_tremor_grows_within_an_episode_and_from_one_to_the_next():
    episodes = tremor_episodes(0, 600)
    waveforms = [next(episodes).waveform(5000, 100, None)[-100 * TREMOR_S :] for _ in range(2)]
    (early, late), (next_early, _) = np.reshape(waveforms, (2, 2, -1)).std(axis=2)
    assert late > 1.3 * early
    assert next_early > 1.2 * early


def test_its_stationxml_turns_counts_into_a_plausible_ground_noise(tmp_path):
    simulator = Simulator(0)
    (tmp_path / "stations.xml").write_text(simulator.inventory_xml())
    responses = load_inventory(tmp_path / "stations.xml").responses
    for packet in simulator.read(60):
        motion = band_passed(packet, (5, 15), responses.get(packet.stream, 0))
        assert 1e-8 < np.median(abs(motion.samples)) < 1e-7


def test_its_station_list_loads_as_an_inventory(tmp_path):
    simulator = Simulator(0)
    (tmp_path / "stations.csv").write_text(simulator.inventory_csv())
    inventory = load_inventory(tmp_path / "stations.csv")
    for stream, place in simulator.coordinates.items():
        assert np.allclose(
            (inventory.get(stream).north, inventory.get(stream).east), place, rtol=0, atol=1e-6
        )
