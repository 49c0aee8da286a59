"""Alarms and detectors in words, the same in tables, figures, the log and the page."""

import math

from tremord.alarms.message import Alarm
from tremord.alarms.origin import Direction, Location
from tremord.alarms.size import significant
from tremord.core.status import DetectorStatus
from tremord.core.streams import some

_SPANS_S = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60))
MOST_NAMED = 8
_PREFIXES = (("", 1.0), ("m", 1e-3), ("µ", 1e-6), ("n", 1e-9))


def span(seconds: float) -> str:
    """4.2 s, 12 min, 3.5 days."""
    unit, unit_s = next(((unit, size) for unit, size in _SPANS_S if seconds >= 2 * size), ("s", 1))
    count = seconds / unit_s
    return f"{count:.0f} {unit}" if count >= 10 else f"{count:.1f} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def duration(alarm: Alarm) -> str:
    return "ongoing" if alarm.end is None else span((alarm.end - alarm.onset).total_seconds())


def strength(alarm: Alarm) -> str:
    """The peak, or else the statistic at the start, as a multiple of the threshold."""
    return multiple(alarm.statistic if alarm.peak is None else alarm.peak, alarm.threshold)


def multiple(statistic: float, threshold: float) -> str:
    ratio = statistic / max(threshold, 1e-9)
    if ratio > 9999:
        return ">9999×"
    return f"{ratio:.0f}×" if ratio >= 10 else f"{ratio:.1f}×"


def quantity(value: float, unit: str) -> str:
    """26 µm/s, 0.35 Pa, 4,250 counts."""
    prefix, scale = "", 1.0
    if unit == "m/s":
        prefix, scale = next((each for each in _PREFIXES if value >= each[1]), _PREFIXES[-1])
    scaled = significant(value / scale)
    return f"{scaled:,.0f} {prefix}{unit}" if scaled >= 100 else f"{scaled:g} {prefix}{unit}"


def amplitude(alarm: Alarm) -> str:
    """With ≥ where so many stations clipped that the median is too low."""
    if alarm.amplitude is None:
        return ""
    measured = [station for station in alarm.stations if station.amplitude is not None]
    is_bound = 2 * sum(bool(station.clipped) for station in measured) >= max(len(measured), 1)
    return ("≥ " if is_bound else "") + quantity(alarm.amplitude.value, alarm.amplitude.unit)


def magnitude(alarm: Alarm) -> str:
    if alarm.magnitude is None:
        return ""
    # Adding zero keeps −0.04 from becoming −0.0.
    return f"ML {round(alarm.magnitude.value, 1) + 0:.1f}"


def size(alarm: Alarm) -> str:
    """ML 1.2, 26 µm/s; or what is known of that."""
    return ", ".join(filter(None, [magnitude(alarm), amplitude(alarm)]))


def saw_signal(alarm: Alarm) -> list[str] | None:
    """The streams on which the signal stands out, or None if that was not measured."""
    if all(station.saw_signal is None for station in alarm.stations):
        return None
    return [station.id for station in alarm.stations if station.saw_signal]


def station_count(alarm: Alarm) -> str:
    """4 of 6, where it is known how many saw the signal."""
    streams = saw_signal(alarm)
    return f"{len(alarm.stations)}" if streams is None else f"{len(streams)} of {len(alarm.stations)}"


def rarity(alarm: Alarm) -> str:
    """How often noise alone gives an alarm as strong."""
    per_day = alarm.noise_rate_per_day
    if per_day is None:
        return ""
    # So far out, the figure is an extrapolation of the noise's tail, and more digits would mislead.
    if per_day < 1 / 3652.5:
        return "under 1 in 10 years"
    return f"1 in {span(86400 / per_day)}"


def origin(alarm: Alarm) -> str:
    """Where it came from, with the 90% uncertainty; empty if that is not known."""
    if alarm.location:
        return _place(alarm.location) + (", from its family" if alarm.location.reference else "")
    return _bearing(alarm.direction) if alarm.direction else ""


def marks(alarm: Alarm) -> list[str]:
    """What a reader should be warned of: the message's marks, and stations left out or clipped."""
    fit = alarm.location or alarm.direction
    outliers = fit.outliers if fit else ()
    clipped = [station.id for station in alarm.stations if station.clipped]
    return [
        *(mark.replace("_", " the expected ", 1) for mark in alarm.marks or ()),
        *(f"{outlier.id} left out of the fit ({outlier.residual_s:+.3g} s)" for outlier in outliers),
        *(
            [f"{clipped[0] if len(clipped) == 1 else counted(len(clipped), 'station')} clipped"]
            if clipped
            else []
        ),
    ]


def lost_stations(status: DetectorStatus) -> str:
    """Empty if none is missing."""
    missing = status.missing_stations
    if not missing:
        return ""
    total = status.stations_in_use + len(missing)
    names = some(missing, MOST_NAMED)
    return f"has lost {len(missing)} of {total} stations ({names}), and may miss events near them"


def point(north: float, east: float, *, is_geographic: bool, digits: int = 3) -> str:
    """From degrees, or from km on a local grid."""
    if not is_geographic:
        return f"x {east:.2f} km, y {north:.2f} km"
    latitude = f"{abs(north):.{digits}f}°{'S' if north < 0 else 'N'}"
    return f"{latitude} {abs(east):.{digits}f}°{'W' if east < 0 else 'E'}"


def _place(location: Location) -> str:
    if location.latitude is None or location.longitude is None:
        centre = point(location.y_km or 0, location.x_km or 0, is_geographic=False)
    else:
        digits = 4 if location.semi_major_km < 1 else 3
        centre = point(location.latitude, location.longitude, is_geographic=True, digits=digits)
    depth = "" if location.depth_km is None else f", {_distance(location.depth_km)} deep"
    return f"{centre} ± {_distance(location.semi_major_km)}{depth}"


def _bearing(direction: Direction) -> str:
    speed_m_s = direction.apparent_velocity_m_s
    speed = f"{speed_m_s:.0f} m/s" if speed_m_s < 1000 else f"{speed_m_s / 1000:.1f} km/s"
    if direction.back_azimuth_error_deg >= 180:
        return f"from no clear direction, at {speed}"
    error_deg = math.ceil(direction.back_azimuth_error_deg)
    return f"from {round(direction.back_azimuth_deg) % 360}° ± {error_deg}° at {speed}"


def _distance(km: float) -> str:
    return f"{km * 1000:.0f} m" if abs(km) < 1 else f"{km:.1f} km"
