"""Chooses a detector's settings from the streams, their rates and where the sensors are."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from tremord.config.models import DetectorConfig, Preset
from tremord.core.errors import UserError
from tremord.core.limits import MAX_CHANNELS
from tremord.core.streams import Selection, sensor_of, station_of
from tremord.detection.plan import default_band_hz, make_plan, site_of
from tremord.detection.presets import PRESETS
from tremord.sources.channels import choose_streams, is_pressure
from tremord.stations.inventory import Inventory
from tremord.stations.site import aperture_m

# Across an array this small, the sensors share a waveform.
_GROUND_ARRAY_M, _AIR_ARRAY_M = 500, 3000
_LOCAL_NETWORK_M = 20_000
# The slowest that a signal of interest crosses each kind of layout, in metres a second.
_SOUND, _SURFACE_WAVE, _SHALLOW_P, _CRUSTAL_P = 300, 200, 3000, 6000
_GUESSED_DELAY_S = {"array": 1.0, "earthquake": 10.0}
_LONGEST_DELAY_S = 120


@dataclass(frozen=True)
class Advice:
    detector: DetectorConfig
    reasons: Mapping[str, str]
    """Why each key has its value, in the order in which to print them."""
    streams: Sequence[str]


def advise(
    rates_hz: Mapping[str, float], wanted: Selection, inventory: Inventory | None, duration_s: float | None
) -> Advice:
    """`rates_hz` holds every wanted stream that the source has; `duration_s` is None for a live one."""
    streams = choose_streams(rates_hz)
    if len(set(map(sensor_of, streams))) < 2:
        found = ", ".join(sorted(rates_hz)[:6])
        raise UserError(
            f"detection needs at least two sensors, but there is only {found}; select more stations"
        )
    sites = [site for stream in streams if inventory and (site := inventory.get(stream))]
    across_m = aperture_m(list(set(sites))) if len(set(sites)) > 1 and 2 * len(sites) > len(streams) else None
    preset, why_preset = _preset(streams, across_m)
    if PRESETS[preset].aligns_waveforms or len(streams) > MAX_CHANNELS:
        verticals = [stream for stream in streams if stream.endswith("Z")]
        streams = verticals if len(set(map(sensor_of, verticals))) > 1 else streams
    rates = {stream: rates_hz[stream] for stream in streams}
    slowest_hz = min(rates.values())
    if slowest_hz <= 0:
        raise UserError("no record came, and the channel codes give no rate; check that the server has data")
    max_delay_s, why_delay = _max_delay(preset, is_pressure(streams[0]), across_m)
    networks = sorted({stream.split(".")[0].strip("_-").lower() for stream in streams} - {""})
    detector = DetectorConfig(
        name="-".join(networks[:3]) or "network",
        streams=tuple(_patterns(streams, rates_hz.keys() - set(streams), wanted)),
        preset=preset,
        band_hz=_band_hz(preset, slowest_hz, is_pressure(streams[0]), across_m),
        max_delay_s=max_delay_s,
    )
    places = len(set(map(site_of(detector), streams)))
    reasons = {
        "name": "Appears in alarm ids, topics and metrics.",
        "streams": f"NET.STA.LOC.CHA, with * and ? as wildcards: {len(streams)} channels at {places} sites.",
        "preset": f"{why_preset} One of earthquake, tremor, array and paper.",
        "band_hz": f"The slowest channel has {slowest_hz:g} samples a second. Narrow this to your signal.",
        "max_delay_s": why_delay,
        "false_alarms_per_day": "How often noise alone may raise an alarm. More finds weaker signals.",
    }
    plan = make_plan(detector, rates)
    if duration_s and plan.warmup / plan.rate_hz > duration_s / 4:
        warmup_s = max(math.floor(duration_s / 4), math.ceil(20 * plan.step / plan.rate_hz))
        detector = detector.model_copy(update={"warmup_s": warmup_s})
        reasons["warmup_s"] = f"Shortened, as the recording lasts {duration_s:.0f} s. Remove it for live use."
    return Advice(detector, reasons, streams)


def _preset(streams: Sequence[str], across_m: float | None) -> tuple[Preset, str]:
    stations = len(set(map(station_of, streams)))
    if stations == 1:
        return "array", "The sensors share a station code, as an array's do."
    if across_m is not None and across_m <= (_AIR_ARRAY_M if is_pressure(streams[0]) else _GROUND_ARRAY_M):
        return "array", "The sensors are close enough to share a waveform."
    if across_m is None and is_pressure(streams[0]):
        return "array", "Pressure sensors usually form an array."
    return "earthquake", "For signals that last minutes, use tremor."


def _band_hz(preset: Preset, rate_hz: float, pressure: bool, across_m: float | None) -> tuple[float, float]:
    is_local = across_m is not None and across_m < _LOCAL_NETWORK_M
    if not pressure and (rate_hz > 450 or (rate_hz > 190 and is_local)):
        # Nobody samples this fast to watch the usual band: the events are small and near.
        return round(rate_hz / 50), round(rate_hz / 8)
    return default_band_hz(preset, float(f"{rate_hz:.3g}"))


def _max_delay(preset: Preset, pressure: bool, across_m: float | None) -> tuple[float, str]:
    if across_m is None:
        return (
            _GUESSED_DELAY_S[preset],
            "The longest that a signal takes to cross the sensors. A guess, for want of coordinates.",
        )
    ground = (
        _SURFACE_WAVE
        if PRESETS[preset].aligns_waveforms
        else _SHALLOW_P
        if across_m < _LOCAL_NETWORK_M
        else _CRUSTAL_P
    )
    speed_m_s = _SOUND if pressure else ground
    size = f"{across_m:.0f} m" if across_m < 2000 else f"{across_m / 1000:.1f} km"
    reason = f"The sensors span {size}, which a wave at {speed_m_s} m/s crosses in about this time."
    if across_m / speed_m_s > _LONGEST_DELAY_S:
        return _LONGEST_DELAY_S, f"The sensors span {size}, too far for one detector: split them by region."
    return max(float(f"{1.05 * across_m / speed_m_s:.2g}"), 0.05), reason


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
