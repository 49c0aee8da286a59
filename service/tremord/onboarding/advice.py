"""Chooses the detectors' settings from the streams, their rates and where the sensors are."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from tremord.config.models import DetectorConfig, Preset
from tremord.core.errors import UserError
from tremord.core.limits import MAX_CHANNELS
from tremord.core.streams import Selection, is_pressure, is_vertical, sensor_of, station_of
from tremord.detection.plan import default_band_hz, make_plan, site_of
from tremord.detection.presets import PRESETS

_log = logging.getLogger(__name__)

# Across an array this small, the sensors share a waveform.
_GROUND_ARRAY_M = 500
_AIR_ARRAY_M = 3000
_LOCAL_NETWORK_M = 20_000
# The slowest that a signal of interest crosses each kind of layout: textbook speeds, rounded down.
_SOUND_M_S = 300
_SOIL_SURFACE_WAVE_M_S = 200
_SHALLOW_SURFACE_WAVE_M_S = 1000
_SHALLOW_P_M_S = 3000
_CRUSTAL_S_M_S = 3000
_CRUSTAL_P_M_S = 6000
_GUESSED_DELAY_S = {"earthquake": 10.0, "tremor": 20.0, "array": 1.0, "paper": 0.4}
"""In each preset's usual band: 60 km at the crustal speeds, 300 m of air, and the paper's own value."""
_SHORTEST_DELAY_S = 0.05
_LONGEST_DELAY_S = 120
# Nobody samples this fast to watch the usual bands: the sensors are geophones, or the events are near.
_GEOPHONE_RATE_HZ = 450
_LOCAL_RATE_HZ = 190
_WARMUP_SHARE = 0.25
"""The most of a recording that is spent on warming up."""
_LEAST_WARMUPS = 1.25
"""Of the shortest warm-up that a preset takes, as its first steps go to settling the filters."""
_PURPOSES = {
    "earthquake": "For signals that last seconds.",
    "tremor": "For signals that last minutes.",
    "array": "For sensors that are close enough to share a waveform.",
    "paper": "The published detector.",
}


@dataclass(frozen=True)
class Network:
    """What a source has, and what of it is to be watched."""

    rates_hz: Mapping[str, float]
    """Every stream that the user's patterns match."""
    chosen: Sequence[str]
    wanted: Selection
    aperture_m: float | None
    duration_s: float | None
    """None for a live source."""

    @property
    def is_acoustic(self) -> bool:
        return is_pressure(self.chosen[0])

    @property
    def is_local(self) -> bool:
        return self.aperture_m is not None and self.aperture_m < _LOCAL_NETWORK_M

    @property
    def is_array(self) -> bool:
        if len(set(map(station_of, self.chosen))) == 1:
            return True
        if self.aperture_m is None:
            return self.is_acoustic
        return self.aperture_m <= (_AIR_ARRAY_M if self.is_acoustic else _GROUND_ARRAY_M)


@dataclass(frozen=True)
class Advice:
    detector: DetectorConfig
    reasons: Mapping[str, str]
    """Why each key has its value, in the order in which to print them."""


def advise(network: Network, presets: Sequence[Preset] = ()) -> list[Advice]:
    """One detector for each preset. By default an array's, or else one for earthquakes and one for tremor."""
    if len(set(map(sensor_of, network.chosen))) < 2:
        found = ", ".join(sorted(network.rates_hz)[:6])
        raise UserError(
            f"detection needs at least two sensors, but there is only {found}; select more stations"
        )
    usual: list[Preset] = ["array"] if network.is_array else ["earthquake", "tremor"]
    detectors: list[Advice] = []
    for preset in dict.fromkeys(presets or usual):
        advice = _advise_one(network, preset, _name(network, preset, is_first=not detectors))
        warmup_s = advice.detector.warmup_s or 0
        if detectors and not presets and warmup_s > _WARMUP_SHARE * (network.duration_s or math.inf):
            _log.warning("the recording is too short to warm up a %s detector, so there is none", preset)
        else:
            detectors.append(advice)
    if network.aperture_m is None:
        guesses = (f"{each.detector.max_delay_s:g} s for {each.detector.name}" for each in detectors)
        _log.warning(
            "max_delay_s is a guess (%s), as too few stations have coordinates. Give --inventory, "
            "or set it to the time that a wave takes to cross the stations",
            ", ".join(guesses),
        )
    return detectors


def _name(network: Network, preset: Preset, *, is_first: bool) -> str:
    codes = sorted({stream.split(".")[0].strip("_-").lower() for stream in network.chosen} - {""})
    name = "-".join(codes[:3]) or "network"
    return name if is_first and preset != "tremor" else f"{name}-{preset}"


def _advise_one(network: Network, preset: Preset, name: str) -> Advice:
    streams = network.chosen
    if PRESETS[preset].aligns_waveforms or len(streams) > MAX_CHANNELS:
        verticals = [stream for stream in streams if is_vertical(stream)]
        streams = verticals if len(set(map(sensor_of, verticals))) > 1 else streams
    rates_hz = {stream: network.rates_hz[stream] for stream in streams}
    slowest_hz = min(rates_hz.values())
    if slowest_hz <= 0:
        raise UserError("no record came, and the channel codes give no rate; check that the server has data")
    band_hz = _band_hz(network, preset, slowest_hz)
    max_delay_s, why_delay = _max_delay(network, preset, band_hz)
    detector = DetectorConfig(
        name=name,
        streams=tuple(_patterns(streams, network.rates_hz.keys() - set(streams), network.wanted)),
        preset=preset,
        band_hz=band_hz,
        max_delay_s=max_delay_s,
    )
    places = len(set(map(site_of(detector), streams)))
    reasons = {
        "name": "Appears in alarm ids, topics and metrics.",
        "streams": f"NET.STA.LOC.CHA, with * and ? as wildcards: {len(streams)} channels at {places} sites.",
        "preset": f"{_PURPOSES[preset]} One of earthquake, tremor, array and paper.",
        "band_hz": f"The slowest channel has {slowest_hz:g} samples a second. Narrow this to your signal.",
        "max_delay_s": why_delay,
        "false_alarms_per_day": "How often noise alone may raise an alarm. More finds weaker signals.",
    }
    plan = make_plan(detector, rates_hz)
    duration_s = network.duration_s
    if duration_s and plan.warmup / plan.rate_hz > _WARMUP_SHARE * duration_s:
        scale = PRESETS[preset].scale
        least_samples = _LEAST_WARMUPS * scale.least_warmup_steps * plan.step if scale else 2 * plan.window
        warmup_s = max(math.floor(_WARMUP_SHARE * duration_s), math.ceil(least_samples / plan.rate_hz))
        detector = detector.model_copy(update={"warmup_s": warmup_s})
        reasons["warmup_s"] = f"Shortened, as the recording lasts {duration_s:.0f} s. Remove it for live use."
    return Advice(detector, reasons)


def _band_hz(network: Network, preset: Preset, rate_hz: float) -> tuple[float, float]:
    has_geophones = rate_hz > _GEOPHONE_RATE_HZ
    if not network.is_acoustic:
        if preset == "tremor" and has_geophones:
            return round(rate_hz / 200), round(rate_hz / 25)
        if preset != "tremor" and (has_geophones or (rate_hz > _LOCAL_RATE_HZ and network.is_local)):
            return round(rate_hz / 50), round(rate_hz / 8)
    return default_band_hz(preset, float(f"{rate_hz:.3g}"))


def _max_delay(network: Network, preset: Preset, band_hz: tuple[float, float]) -> tuple[float, str]:
    across_m = network.aperture_m
    if across_m is None:
        # Attenuation is a loss per wavelength, so a higher band is watched from proportionally nearer.
        shrinkage = min(PRESETS[preset].band_hz[1] / band_hz[1], 1)
        return (
            _rounded_delay_s(_GUESSED_DELAY_S[preset] * shrinkage),
            "The longest that a signal takes to cross the sensors. A guess, for want of coordinates.",
        )
    speed_m_s = _slowest_wave_m_s(network, preset)
    size = f"{across_m:.0f} m" if across_m < 2000 else f"{across_m / 1000:.1f} km"
    if across_m / speed_m_s > _LONGEST_DELAY_S:
        return _LONGEST_DELAY_S, f"The sensors span {size}, too far for one detector: split them by region."
    reason = f"The sensors span {size}, which a wave at {speed_m_s} m/s crosses in about this time."
    return _rounded_delay_s(1.05 * across_m / speed_m_s), reason


def _rounded_delay_s(delay_s: float) -> float:
    return max(float(f"{delay_s:.2g}"), _SHORTEST_DELAY_S)


def _slowest_wave_m_s(network: Network, preset: Preset) -> int:
    if network.is_acoustic:
        return _SOUND_M_S
    if PRESETS[preset].aligns_waveforms and network.is_array:
        return _SOIL_SURFACE_WAVE_M_S
    if preset == "tremor":
        return _SHALLOW_SURFACE_WAVE_M_S if network.is_local else _CRUSTAL_S_M_S
    return _SHALLOW_P_M_S if network.is_local else _CRUSTAL_P_M_S


def _patterns(streams: Sequence[str], others: Iterable[str], wanted: Selection) -> list[str]:
    """The widest patterns that take in these streams, none of the others, and nothing unwanted."""
    others = list(others)
    patterns: list[str] = []
    for stream in streams:
        if stream in Selection(patterns):
            continue
        network, station, location, channel = stream.split(".")
        has_siblings = sum(other[:-1] == stream[:-1] for other in streams) > 1
        candidates = (
            f"{network}.{any_station}.{any_location}.{any_component}"
            for any_station in ("*", station)
            for any_component in ((f"{channel[:-1]}?", channel) if has_siblings else (channel,))
            for any_location in ("*", location)
        )
        safe = (each for each in candidates if each in wanted and _matches_only(each, stream, others))
        patterns.append(next(safe, stream))
    return patterns


def _matches_only(pattern: str, stream: str, others: list[str]) -> bool:
    selection = Selection([pattern])
    return stream in selection and not any(other in selection for other in others)
