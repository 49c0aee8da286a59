"""Simulated recordings with known sources.

Nothing here uses the locator's geodesy or its model: distances come from ObsPy, and the ground has a
velocity gradient, a faster side, and a delay under each station.
"""

from dataclasses import dataclass

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from tremord.core.packet import Packet
from tremord.stations.inventory import Inventory
from tremord.stations.site import Entry, Site

START_NS = 1_600_000_000 * 10**9
RATE_HZ = 100


@dataclass(frozen=True)
class Source:
    arrival_s: float
    """At the first station."""
    site: Site | None = None
    back_azimuth_deg: float | None = None
    velocity_m_s: float | None = None


@dataclass(frozen=True)
class Scene:
    packets: list[Packet]
    inventory: Inventory
    sources: list[Source]
    settings: dict
    """What a user would put in the detector's config."""


def moved(site, east_m, north_m, elevation_m=0.0):
    latitude = site.north + north_m / 111_200
    longitude = site.east + east_m / 111_200 / np.cos(np.radians(latitude))
    return Site(latitude, (longitude + 180) % 360 - 180, elevation_m)


def offset_m(origin, site):
    """East and north."""
    east_deg = (site.east - origin.east + 180) % 360 - 180
    distance_m, azimuth_deg, _ = gps2dist_azimuth(origin.north, 0, site.north, east_deg)
    return distance_m * np.array([np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))])


def anywhere(rng):
    """One place in three is on the date line."""
    return Site(rng.uniform(-85, 85), 180.0 if rng.random() < 1 / 3 else rng.uniform(-180, 180))


def scatter(rng, centre, count, radius_m, relief_m=0.0):
    turns = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.8, count)) / count + rng.uniform(0, 7)
    radii_m = radius_m * np.sqrt(rng.uniform(0.1, 1, count))
    return [
        moved(centre, radius * np.sin(turn), radius * np.cos(turn), rng.uniform(0, relief_m))
        for radius, turn in zip(radii_m, turns, strict=True)
    ]


def plane_waves(rng, count, *, sensors=None, centre=None, size=None, rough=True, lead_s=150):
    """Eight-second bursts across an array 200 m wide. `rough` adds survey errors of 2 m."""
    centre = centre or anywhere(rng)
    sites = scatter(rng, centre, sensors or rng.integers(4, 10), 100)
    true_m = np.array([offset_m(centre, site) for site in sites]) + rough * rng.normal(0, 2, (len(sites), 2))
    samples = rng.standard_normal((len(sites), (lead_s + 50 * count) * RATE_HZ))
    sources = []
    for arrival_s in lead_s + 50 * np.arange(count):
        azimuth, velocity_m_s = rng.uniform(0, 2 * np.pi), rng.uniform(320, 600)
        burst = np.pad(band_noise(rng, 8 * RATE_HZ, 1, 5) * np.hanning(8 * RATE_HZ) ** 0.5, RATE_HZ)
        delays_s = -true_m @ [np.sin(azimuth), np.cos(azimuth)] / velocity_m_s
        turn = np.exp(-2j * np.pi * np.outer(delays_s, np.fft.rfftfreq(len(burst), 1 / RATE_HZ)))
        first = (arrival_s - 1) * RATE_HZ
        amplitude = size or 10 ** rng.uniform(-0.2, 0.6)
        samples[:, first : first + len(burst)] += amplitude * np.fft.irfft(np.fft.rfft(burst) * turn)
        sources.append(Source(float(arrival_s), None, np.degrees(azimuth), velocity_m_s))
    return _scene(sites, samples, sources, {"preset": "array", "band_hz": (1, 5), "max_delay_s": 0.7})


def earthquakes(rng, count, *, sensors=None, centre=None, radii=(0, 1), size=None, rough=True, lead_s=150):
    """P and S under a network 30 km wide; `radii` bounds the epicentres, in units of its radius."""
    ground = _Ground(rng, centre or anywhere(rng), sensors or rng.integers(6, 14), rough)
    spacing_s = 40 + round(4 * radii[1])
    samples = rng.standard_normal((len(ground.sites), (lead_s + spacing_s * count) * RATE_HZ))
    sources = []
    for arrival_s in lead_s + spacing_s * np.arange(count):
        site, distance_m, travel_s = ground.source(rng, radii)
        amplitudes = (size or 10 ** rng.uniform(0.5, 1.5)) * distance_m.min() / distance_m
        for row, (amplitude, p_s) in enumerate(zip(amplitudes, travel_s, strict=True)):
            for gain, delay_s in ((1, p_s), (2.5, p_s * ground.p_over_s[row])):
                _add_phase(rng, samples[row], arrival_s + delay_s - travel_s.min(), gain * amplitude)
        sources.append(Source(float(arrival_s), site))
    return _scene(ground.sites, samples, sources, {"band_hz": (5, 20), "max_delay_s": 5})


def teleseisms(rng, count, *, sensors=None, centre=None, lead_s=150):
    """A steep plane wave across the same network, and its echo from the surface above the source."""
    ground = _Ground(rng, centre or anywhere(rng), sensors or rng.integers(6, 14), True)
    samples = rng.standard_normal((len(ground.sites), (lead_s + 60 * count) * RATE_HZ))
    offsets_m = np.array([offset_m(ground.centre, site) for site in ground.sites])
    sources = []
    for arrival_s in lead_s + 60 * np.arange(count):
        azimuth, velocity_m_s, echo_s = rng.uniform(0, 2 * np.pi), rng.uniform(8e3, 25e3), rng.uniform(1, 8)
        delays_s = -offsets_m @ [np.sin(azimuth), np.cos(azimuth)] / velocity_m_s + ground.statics_s
        amplitude = 10 ** rng.uniform(0.5, 1.3)
        for row, time_s in zip(samples, arrival_s + delays_s - delays_s.min(), strict=True):
            _add_phase(rng, row, time_s, amplitude)
            _add_phase(rng, row, time_s + echo_s, amplitude)
        sources.append(Source(float(arrival_s), None, np.degrees(azimuth), velocity_m_s))
    return _scene(ground.sites, samples, sources, {"band_hz": (5, 20), "max_delay_s": 5})


def _add_phase(rng, samples, time_s, amplitude):
    after_s = np.arange(8 * RATE_HZ) / RATE_HZ
    shape = np.exp(-after_s / 0.3) + 0.3 * np.exp(-after_s / 1.5)
    first = round(time_s * RATE_HZ)
    samples[first : first + len(shape)] += (
        amplitude * rng.lognormal(0, 0.4) * shape * band_noise(rng, len(shape), 5, 20)
    )


def tremors(rng, count, *, sensors=None, centre=None, rough=True, lead_s=300):
    """A minute of unrelated noise at each station, under its own envelope times one that travels as S."""
    ground = _Ground(rng, centre or anywhere(rng), sensors or rng.integers(7, 14), rough)
    samples = rng.standard_normal((len(ground.sites), (lead_s + 200 * count) * RATE_HZ))
    sources = []
    for arrival_s in lead_s + 200 * np.arange(count):
        site, distance_m, travel_s = ground.source(rng, (0, 0.8))
        length = 60 * RATE_HZ
        envelope = np.exp(0.5 * band_noise(rng, length, 0.02, 0.5)) * np.hanning(length) ** 0.25
        amplitudes = 10 ** rng.uniform(0, 0.7) * np.sqrt(distance_m.min() / distance_m)
        # Scattering holds envelopes back unevenly: real ones miss a uniform model by 5% or more.
        delays_s = travel_s * ground.p_over_s * rng.normal(1, 0.05 * rough, len(travel_s))
        for row, (amplitude, delay_s) in enumerate(zip(amplitudes, delays_s - delays_s.min(), strict=True)):
            first = round((arrival_s + delay_s) * RATE_HZ)
            own = np.exp(0.25 * band_noise(rng, length, 0.02, 0.5))
            samples[row, first : first + length] += amplitude * envelope * own * band_noise(rng, length, 2, 8)
        sources.append(Source(float(arrival_s), site))
    return _scene(ground.sites, samples, sources, {"preset": "tremor", "band_hz": (2, 8), "max_delay_s": 10})


class _Ground:
    """Rough ground gets 10% faster over 10 km of depth, has a side that is up to 3% faster, and delays
    of 30 ms under the stations. Otherwise it is uniform. The locator is told none of this."""

    radius_m = 15e3

    def __init__(self, rng, centre, count, rough):
        self.centre, self.rough = centre, rough
        self.sites = scatter(rng, centre, count, self.radius_m, relief_m=600)
        self.velocity_m_s = rng.uniform(4500, 6000)
        self.p_over_s = rng.uniform(1.65, 1.85) * (1 + rough * rng.normal(0, 0.01, count))
        self.statics_s = rough * rng.normal(0, 0.03, count)
        self.tilt = rough * rng.uniform(-0.02, 0.02, 2) / self.radius_m

    def source(self, rng, radii):
        radius_m, turn = self.radius_m * np.sqrt(rng.uniform(*np.square(radii))), rng.uniform(0, 2 * np.pi)
        depth_m = rng.uniform(1e3, 12e3)
        site = moved(self.centre, radius_m * np.sin(turn), radius_m * np.cos(turn), -depth_m)
        heights_m = np.array([station.elevation_m for station in self.sites])
        offsets_m = np.array([offset_m(site, station) for station in self.sites])
        distance_m = np.hypot(np.hypot(*offsets_m.T), heights_m + depth_m)
        gradient = 1e-5 if self.rough else 1e-8
        ends = (1 + gradient * depth_m) * (1 - gradient * heights_m)
        travel_s = np.arccosh(1 + (gradient * distance_m) ** 2 / (2 * ends)) / gradient / self.velocity_m_s
        middles_m = np.clip(offset_m(self.centre, site) + offsets_m / 2, -self.radius_m, self.radius_m)
        return site, distance_m, travel_s * (1 + middles_m @ self.tilt) + self.statics_s


def band_noise(rng, length, low_hz, high_hz):
    frequency_hz = np.fft.rfftfreq(length, 1 / RATE_HZ)
    spectrum = np.fft.rfft(rng.standard_normal(length)) * (frequency_hz >= low_hz) * (frequency_hz <= high_hz)
    noise = np.fft.irfft(spectrum, length)
    return noise / noise.std()


def _scene(sites, samples, sources, settings):
    codes = [f"S{row:02}" for row in range(len(sites))]
    packets = [
        Packet(f"XX.{code}..HHZ", START_NS, RATE_HZ, row.astype(np.float32))
        for code, row in zip(codes, samples, strict=True)
    ]
    inventory = Inventory(Entry(site, "XX", code) for site, code in zip(sites, codes, strict=True))
    return Scene(packets, inventory, sources, settings)
