"""Local magnitude by the IASPEI standard, and by amplitude ratio. docs/size-and-kind.md gives the method."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tremord.alarms.evidence import Report
from tremord.alarms.ground_motion import band_passed
from tremord.alarms.message import Station
from tremord.alarms.origin import Location
from tremord.alarms.size import Magnitude
from tremord.analysis.clipping import is_clipped
from tremord.analysis.locating.medium import VP_OVER_VS
from tremord.config.models import DetectorConfig
from tremord.core.packet import Packet
from tremord.core.streams import is_vertical, station_of
from tremord.core.times import NS_PER_S, to_ns
from tremord.stations.inventory import Inventory
from tremord.stations.responses import Response
from tremord.stations.site import LocalMap, Site

_WOOD_ANDERSON_POLES = (-5.49779 + 5.60886j, -5.49779 - 5.60886j)
"""IASPEI: a period of 0.8 s and a damping of 0.7, in rad/s. The magnification is 1."""
_NM_PER_M = 1e9
_FARTHEST_KM = 1000
"""IASPEI: where ML ends."""
_NEAREST_KM = 0.1
"""Guard: the law's logarithm has no limit at the source."""
_HIGH_PASSES = ((0.3, 10.0), (1.0, 5.0), (2.0, 3.0))
"""Guessed: corners in Hz, each with the ratio of peak to noise peak from which it is used.

The microseism outgrows a small event, which has little to lose below 2 Hz; a large one needs the low corner.
"""
_LOW_PASS_PART_OF_RATE = 0.4
"""Derived: digitisers are flat up to here."""
_NOISE_S = 5.0
_LEAST_NOISE_S = 1.0
_EARLIEST_P = 0.9
"""Guessed: the noise is taken before this part of P's predicted travel time."""
_LEAST_CODA_S = 10.0
"""Guessed: the peak is sought for this long after S, or for S's travel time if that is longer."""
_MARGIN_S = 0.5
_MARGIN_OF_S_TIME = 0.15
"""Guessed: the data must go on past S, and past the peak, for the longer of these two."""
_OUTDONE_RATIO = 2
"""Guessed: 0.3 magnitude units, which is beyond the usual uncertainty."""
_STATION_SCATTER = 0.25
"""Guessed, as usual for ML without station corrections. It counts as one more station in the scatter."""
_RATIO_SCATTER = 0.1
"""Guessed: the same for amplitude ratios, in which path and site cancel."""
_LEAST_STATIONS = 2
_LARGEST_UNCERTAINTY = 0.5
_UNKNOWN_DEPTH_KM = 5.0
"""Guessed: where the depth is open, this depth below the station with as large a standard deviation."""
_SIGMAS_IN_90_PERCENT = 1.645
_SIGMAS_IN_90_PERCENT_ELLIPSE = 2.146


@dataclass(frozen=True, slots=True)
class _Path:
    distance_km: float
    """Hypocentral."""
    error_km: float
    """Its standard deviation."""


@dataclass(frozen=True, slots=True)
class _Window:
    p_ns: int
    """No signal comes before this."""
    s_ns: int
    end_ns: int
    margin_ns: int


def add_magnitude(report: Report, config: DetectorConfig, inventory: Inventory | None) -> Report:
    """A located earthquake gains a magnitude, if enough stations have responses and have had the S wave."""
    alarm = report.alarm
    location = alarm.location
    if not (inventory and inventory.responses and report.evidence and report.signal):
        return report
    if alarm.kind != "earthquake" or location is None or location.time is None:
        return report
    origin_ns = to_ns(location.time)
    packets = report.evidence.packets
    recorded_ns = min(report.signal.until_ns, max(packet.end_ns for packet in packets))
    slope, attenuation_per_km, constant = config.distance_law

    sites = inventory.sites({packet.stream for packet in packets}, origin_ns)
    magnitudes = []
    location_errors = []
    for streams in _streams_by_station(packets, inventory, origin_ns):
        path = _path(location, sites.get(streams[0]))
        if path is None or path.distance_km > _FARTHEST_KM:
            continue
        window = _window(origin_ns, 1000 * path.distance_km / location.velocity_m_s, recorded_ns)
        peaks_nm = _station_peaks_nm([each for each in packets if each.stream in streams], inventory, window)
        if peaks_nm and not _is_outdone(report, station_of(streams[0]), inventory, window):
            correction = slope * math.log10(path.distance_km) + attenuation_per_km * path.distance_km
            magnitudes.append(float(np.log10(peaks_nm).mean()) + correction + constant)
            change_per_km = slope / (path.distance_km * math.log(10)) + attenuation_per_km
            location_errors.append(abs(change_per_km) * path.error_km)
    if not magnitudes:
        return report
    magnitude = _combined(magnitudes, _STATION_SCATTER, statistics.median(location_errors))
    return replace(report, alarm=alarm.model_copy(update={"magnitude": magnitude}))


def magnitude_by_ratio(
    reference: Magnitude, reference_stations: Sequence[Station], stations: Sequence[Station]
) -> Magnitude | None:
    """Of an event from the same place as a reference event, whose amplitudes are in the same unit.

        M = M_reference + median over the stations of log₁₀(amplitude / reference amplitude)

    Stations that clipped, or on which either event did not stand out from the noise, are left out.
    """

    def usable(candidates: Sequence[Station]) -> dict[str, float]:
        return {
            station.id: station.amplitude
            for station in candidates
            if station.amplitude and not station.clipped and station.saw_signal is not False
        }

    known = usable(reference_stations)
    magnitudes = [
        reference.value + math.log10(amplitude / known[stream])
        for stream, amplitude in usable(stations).items()
        if stream in known
    ]
    return _combined(magnitudes, _RATIO_SCATTER, reference.uncertainty)


def _combined(magnitudes: Sequence[float], usual_scatter: float, shared_error: float) -> Magnitude | None:
    """The median, with  σ² = (usual² + Σ deviations²) / n² + shared²."""
    count = len(magnitudes)
    if count < _LEAST_STATIONS:
        return None
    value = statistics.median(magnitudes)
    variance = (usual_scatter**2 + sum((each - value) ** 2 for each in magnitudes)) / count
    uncertainty = math.sqrt(variance / count + shared_error**2)
    if uncertainty > _LARGEST_UNCERTAINTY:
        return None
    return Magnitude(value=round(value, 2), uncertainty=round(uncertainty, 2), station_count=count)


def _streams_by_station(packets: Sequence[Packet], inventory: Inventory, time_ns: int) -> list[list[str]]:
    """Each station's horizontal components with a response to ground motion, or else its vertical ones."""
    stations: dict[str, list[str]] = {}
    for stream in sorted({packet.stream for packet in packets}):
        response = inventory.responses.get(stream, time_ns)
        if response and response.unit == "m/s":
            stations.setdefault(station_of(stream), []).append(stream)
    return [[each for each in streams if not is_vertical(each)] or streams for streams in stations.values()]


def _path(location: Location, site: Site | None) -> _Path | None:
    if site is None or location.latitude is None or location.longitude is None:
        return None
    epicentre = Site(location.latitude, location.longitude)
    epicentral_km = float(np.linalg.norm(LocalMap([epicentre]).project(site))) / 1000
    epicentral_error_km = location.semi_major_km / _SIGMAS_IN_90_PERCENT_ELLIPSE
    below_km = _UNKNOWN_DEPTH_KM
    below_error_km = _UNKNOWN_DEPTH_KM
    if location.depth_km is not None:
        below_km = location.depth_km + (site.elevation_m or 0) / 1000
        below_error_km = (location.depth_error_km or 0) / _SIGMAS_IN_90_PERCENT
    distance_km = max(math.hypot(epicentral_km, below_km), _NEAREST_KM)
    error_km = math.hypot(epicentral_km * epicentral_error_km, below_km * below_error_km) / distance_km
    return _Path(distance_km, error_km)


def _window(origin_ns: int, p_time_s: float, recorded_ns: int) -> _Window:
    s_time_s = VP_OVER_VS * p_time_s
    return _Window(
        p_ns=origin_ns + round(_EARLIEST_P * p_time_s * NS_PER_S),
        s_ns=origin_ns + round(s_time_s * NS_PER_S),
        end_ns=min(origin_ns + round((s_time_s + max(_LEAST_CODA_S, s_time_s)) * NS_PER_S), recorded_ns),
        margin_ns=round(max(_MARGIN_S, _MARGIN_OF_S_TIME * s_time_s) * NS_PER_S),
    )


def _station_peaks_nm(packets: Sequence[Packet], inventory: Inventory, window: _Window) -> list[float]:
    """Of the components that have no gap in the window. A sensor that clipped on any of them gives none."""
    if window.s_ns + window.margin_ns > window.end_ns:
        return []
    parts = [part for packet in packets if (part := packet.between(window.p_ns, window.end_ns))]
    # Without its last letter, a stream's id names the sensor: an accelerometer beside it may still be good.
    clipped = {part.stream[:-1] for part in parts if is_clipped(part.samples)}
    peaks_nm: list[float] = []
    for packet in packets:
        response = inventory.responses.get(packet.stream, window.p_ns)
        has_noise = packet.start_ns <= window.p_ns - _LEAST_NOISE_S * NS_PER_S
        has_peak = packet.end_ns >= window.end_ns - window.margin_ns / 2
        if response and has_noise and has_peak and packet.stream[:-1] not in clipped:
            peaks_nm += filter(None, [_peak_nm(packet, response, window)])
    return peaks_nm


def _is_outdone(report: Report, station: str, inventory: Inventory, window: _Window) -> bool:
    """Whether the station's peak in the alarm lies outside the window, and so belongs to a larger event."""
    alarm = report.alarm
    if not (report.evidence and alarm.amplitude and alarm.amplitude.unit == "m/s"):
        return False
    peaks_m_s = {each.id: each.amplitude for each in alarm.stations if station_of(each.id) == station}
    for packet in report.evidence.packets:
        if peak_m_s := peaks_m_s.get(packet.stream):
            response = inventory.responses.get(packet.stream, window.p_ns)
            motion = band_passed(packet, report.evidence.band_hz, response)
            part = motion.between(window.p_ns, window.end_ns)
            if part and peak_m_s > _OUTDONE_RATIO * np.abs(part.samples).max():
                return True
    return False


def _peak_nm(packet: Packet, response: Response, window: _Window) -> float | None:
    """None if it is lost in the noise, or may still be growing where the data ends."""
    # Dividing by this takes out the sensor, and puts in a Wood-Anderson seismometer that is fed velocity.
    to_wood_anderson = replace(
        response,
        gain=response.gain / _NM_PER_M,
        derivatives=response.derivatives - 1,
        zeros=response.zeros + _WOOD_ANDERSON_POLES,
    )
    low_pass_hz = _LOW_PASS_PART_OF_RATE * packet.rate_hz
    for high_pass_hz, least_ratio in _HIGH_PASSES:
        if 2 * high_pass_hz > low_pass_hz:
            break
        trace = band_passed(packet, (high_pass_hz, low_pass_hz), to_wood_anderson)
        noise = trace.between(window.p_ns - round(_NOISE_S * NS_PER_S), window.p_ns)
        signal = trace.between(window.p_ns, window.end_ns)
        if noise is None or signal is None:
            break
        index = int(np.abs(signal.samples).argmax())
        peak_nm = abs(float(signal.samples[index]))
        if peak_nm > least_ratio * np.abs(noise.samples).max():
            return peak_nm if signal.time_ns(index) + window.margin_ns <= signal.end_ns else None
    return None
