"""Hours of looped real noise, with signals of known time and size added.

Every scene's noise guided the tuning of the presets, so none of them is a test on unseen data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import signal

from benchmarks.recordings import Record, looped, read
from testbed.needs import DATA
from tremord.stations.site import Site

_SETTLING_SIGNALS = 6
"""Slots at the start that are left empty and not scored: both detectors are still learning."""
WAVE_M_PER_S = 340


@dataclass(frozen=True)
class Scene:
    name: str
    preset: str
    band_hz: tuple
    max_delay_s: float
    noise: Callable
    signals: Callable
    """(scene, noise, rng) -> a function that draws one signal, as [channel, sample]."""
    hours: float
    every_s: float
    log_sizes: tuple
    """The range of log10 amplitude, relative to the noise in the band."""
    real_events: int = 0
    """How many recorded events the signals are scaled copies of. With none, each signal is made anew."""

    @property
    def settings(self):
        """All that tremord is told. The rate asks for about twelve false alarms in the scene."""
        rate = {"false_alarms_per_day": 12 * 24 / self.hours}
        return {"preset": self.preset, "band_hz": self.band_hz, "max_delay_s": self.max_delay_s, **rate}


@dataclass(frozen=True)
class Trial:
    record: Record
    noise_s: float
    """The length of the real noise that was looped."""
    scored_from_s: float
    starts_s: np.ndarray
    ends_s: np.ndarray
    """An alarm that is decided between a start and its end has found that signal."""
    log_sizes: np.ndarray
    positions_m: np.ndarray | None = None
    """[channel, east or north], where the scene made them up."""

    @property
    def sites(self):
        """The same positions, by stream."""
        sites = [Site(north, east, geographic=False) for east, north in self.positions_m]
        return dict(zip(self.record.streams, sites, strict=True))


def build(scene, seed=0):
    rng = np.random.default_rng(seed)
    noise = scene.noise(scene.band_hz)
    draw = scene.signals(scene, noise, rng)
    record = looped(noise, scene.hours * 3600, rng)
    slots = np.arange(_SETTLING_SIGNALS, int(record.seconds / scene.every_s) - 1)
    starts_s = (slots + rng.uniform(0, 0.3, len(slots))) * scene.every_s
    log_sizes, ends_s = rng.uniform(*scene.log_sizes, len(slots)), []
    for start_s, log_size in zip(starts_s, log_sizes, strict=True):
        wave, first = draw(), round(start_s * record.rate_hz)
        record.samples[:, first : first + wave.shape[1]] += 10**log_size * wave
        ends_s.append(start_s + wave.shape[1] / record.rate_hz + 0.06 * scene.every_s)
    positions_m = draw.positions_m if isinstance(draw, _PlaneWaves) else None
    return Trial(
        record,
        noise.seconds,
        _SETTLING_SIGNALS * scene.every_s,
        starts_s,
        np.array(ends_s),
        log_sizes,
        positions_m,
    )


def noise_levels(noise, band_hz):
    return np.median(np.abs(noise.band_passed(band_hz).samples), axis=1) / 0.6745


def _earthquakes(source, starts_s, length_s, scene, noise, rng):
    """Real events. Size 1 puts the third strongest station's peak envelope at its noise level."""
    record, levels, waves = source(scene.band_hz), noise_levels(noise, scene.band_hz), []
    assert record.streams == noise.streams
    smoothing = np.ones((1, round(8 / np.ptp(scene.band_hz) * record.rate_hz)))
    for start_s in starts_s:
        event = record.between(start_s, start_s + length_s)
        wave = event.samples * signal.windows.tukey(event.samples.shape[1], 0.1)
        power = Record(event.streams, event.rate_hz, wave).band_passed(scene.band_hz).samples ** 2
        power = signal.convolve(power, smoothing / smoothing.size, "same") / levels[:, None] ** 2
        # Muted where it is near its own noise, which would otherwise come along as a burst on all stations.
        wave *= np.sqrt(1 - 3 / np.maximum(power, 3))
        ratios = np.sqrt(power.max(axis=1))
        stations = [stream.rsplit(".", 2)[0] for stream in record.streams]
        by_station = [ratios[np.array(stations) == station].mean() for station in set(stations)]
        waves.append((wave / np.sort(by_station)[-3]).astype(np.float32))
    return lambda: waves[rng.integers(len(waves))]


def _band_noise(shape, band_hz, rate_hz, rng):
    """Of unit power, in a part of the band that is at least half as wide."""
    width = rng.uniform(0.5, 1) * np.ptp(band_hz)
    low = rng.uniform(band_hz[0], band_hz[1] - width)
    wave = signal.sosfilt(
        signal.butter(4, (low, low + width), "bandpass", fs=rate_hz, output="sos"), rng.normal(size=shape)
    )
    return wave / wave.std()


@cache
def _cascadia_envelope():
    """The network's median, above its quiet level, at 5 Hz."""
    import obspy

    traces = obspy.read(str(DATA / "cascadia_2020_tremor_envelopes" / "waveforms" / "*"))
    length = min(len(trace) for trace in traces)
    envelope = np.median([trace.data[:length] / np.median(trace.data) for trace in traces], axis=0)
    return np.maximum(envelope - np.quantile(envelope, 0.05), 0.01)


def _tremor(scene, noise, rng):
    """Each station has noise of its own under a real envelope, delayed, at a strength of its own."""
    levels, envelope = noise_levels(noise, scene.band_hz), _cascadia_envelope()

    def draw():
        count = round(5 * rng.uniform(0.12, 0.3) * scene.every_s)
        first = rng.integers(len(envelope) - count)
        shape = envelope[first : first + count] * signal.windows.tukey(count, 0.4)
        shape /= np.sqrt(np.mean(shape**2))
        times_s = np.arange(0, count / 5 + scene.max_delay_s, 1 / noise.rate_hz)
        delays_s = rng.uniform(0, scene.max_delay_s, len(levels))
        shapes = np.array(
            [np.interp(times_s - delay_s, np.arange(count) / 5, shape, 0, 0) for delay_s in delays_s]
        )
        strengths = levels * 10 ** rng.normal(0, 0.15, len(levels))
        return strengths[:, None] * shapes * _band_noise(shapes.shape, scene.band_hz, noise.rate_hz, rng)

    return draw


class _PlaneWaves:
    """One waveform at all sensors, 30 to 120 times the inverse bandwidth long, from any direction."""

    def __init__(self, scene, noise, rng):
        self._scene, self._rate_hz, self._rng = scene, noise.rate_hz, rng
        self._level, sensors = np.median(noise_levels(noise, scene.band_hz)), len(noise.streams)
        points = np.sqrt(rng.uniform(0.2, 1, sensors)) * np.exp(2j * np.pi * rng.random(sensors))
        self.positions_m = (
            0.5 * scene.max_delay_s * WAVE_M_PER_S * np.column_stack([points.real, points.imag])
        )

    def __call__(self):
        scene, rate_hz, rng = self._scene, self._rate_hz, self._rng
        count = round(rng.uniform(30, 120) / np.ptp(scene.band_hz) * rate_hz)
        wave = _band_noise(count, scene.band_hz, rate_hz, rng) * signal.windows.tukey(count, 0.3)
        angle = 2 * np.pi * rng.random()
        delays_s = 0.5 * scene.max_delay_s + self.positions_m @ (np.cos(angle), -np.sin(angle)) / WAVE_M_PER_S
        length = count + round(scene.max_delay_s * rate_hz) + 1
        shifts = np.exp(-2j * np.pi * np.outer(delays_s, np.fft.rfftfreq(length, 1 / rate_hz)))
        return self._level * np.fft.irfft(np.fft.rfft(wave, length) * shifts, length)


def _source(folder, channels="*", keep=lambda stream: True, between=None):
    def load(band_hz):
        record = read(folder, band_hz, channels, keep)
        return record.between(*between) if between else record

    return load


def _utah(day, channels="??Z", between=None):
    return _source(f"utah_2019_{day}", channels, lambda stream: "FOR4" not in stream, between)


def _quakes(name, band_hz, max_delay_s, noise, source, starts_s, length_s, hours, every_s):
    signals = partial(_earthquakes, source, starts_s, length_s)
    return Scene(
        name, "earthquake", band_hz, max_delay_s, noise, signals, hours, every_s, (-1.3, 0.9), len(starts_s)
    )


_RUTFORD_2009 = _source("rutford_2009_icequakes")
_RUTFORD_2020 = _source("rutford_2020_array", "??Z")
_RUTFORD_INNER = _source("rutford_2020_array", "??Z", lambda stream: ".A" in stream)
_FORGE = _source("forge_2019_nodal", keep=lambda stream: int(stream.split(".")[1]) % 3 == 0)
_FORGE_NOISE = _source(
    "forge_2019_nodal", keep=lambda stream: int(stream.split(".")[1]) % 3 == 0, between=(0, 235)
)
_UTAH_EARLY = _utah("swarm", between=(0, 1150))
_WGHS = _source("wghs_noise_bigx")
_BRP = _source("brp_2012_infrasound", between=(0, 390))
_ADAK = _source("adak_2017_infrasound", between=(780, 1200))

SCENES = [
    _quakes("quakes/utah_quiet", (5, 20), 3, _utah("quiet"), _utah("swarm"), (1191, 1761, 2126), 20, 20, 120),
    _quakes(
        "quakes/rutford_2009",
        (20, 124),
        0.6,
        _RUTFORD_2009,
        _RUTFORD_2009,
        (297.3, 329.7, 433.5, 1795.8),
        2.5,
        3,
        20,
    ),
    _quakes("quakes/utah_swarm", (5, 20), 3, _UTAH_EARLY, _utah("swarm"), (1238, 2539, 3439), 20, 20, 120),
    _quakes(
        "quakes/utah_swarm_3c",
        (5, 20),
        3,
        _utah("swarm", "*", (0, 1150)),
        _utah("swarm", "*"),
        (1238, 2539, 3439),
        20,
        10,
        120,
    ),
    _quakes("quakes/forge", (10, 40), 1.5, _FORGE_NOISE, _FORGE, (241,), 6, 10, 60),
    _quakes(
        "quakes/rutford_2020",
        (10, 150),
        0.3,
        _RUTFORD_2020,
        _RUTFORD_2020,
        (133.5, 390.5, 564.5),
        2,
        2,
        20,
    ),
    Scene("tremor/utah_quiet", "tremor", (2, 8), 5, _utah("quiet"), _tremor, 30, 400, (-1.1, 0.2)),
    Scene("tremor/wghs", "tremor", (2, 10), 5, _WGHS, _tremor, 30, 400, (-1.1, 0.2)),
    Scene("tremor/utah_swarm", "tremor", (2, 8), 5, _UTAH_EARLY, _tremor, 30, 400, (-1.1, 0.2)),
    Scene("tremor/forge", "tremor", (5, 15), 3, _FORGE_NOISE, _tremor, 15, 240, (-1.1, 0.2)),
    Scene("array/brp", "array", (1, 5), 0.5, _BRP, _PlaneWaves, 12, 150, (-0.9, 0.5)),
    Scene("array/wghs", "array", (2, 10), 0.4, _WGHS, _PlaneWaves, 5, 80, (-0.9, 0.3)),
    Scene("array/adak", "array", (0.5, 2), 0.5, _ADAK, _PlaneWaves, 30, 400, (-0.9, 0.5)),
    Scene(
        "array/rutford_2020",
        "array",
        (10, 150),
        0.03,
        _RUTFORD_INNER,
        _PlaneWaves,
        0.4,
        6,
        (-0.9, 0.3),
    ),
]
