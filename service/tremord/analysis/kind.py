"""Names an alarm's kind. The rules are those of the table in docs/size-and-kind.md, in the same order."""

from dataclasses import replace

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm, duration_s
from tremord.analysis.features import PN_VELOCITY_M_S, Features, measure_features
from tremord.config.models import DetectorConfig
from tremord.core.kinds import Kind
from tremord.core.streams import is_pressure
from tremord.detection.presets import preset_of
from tremord.stations.inventory import Inventory

# Tuned on the recordings and the added signals of benchmarks/kinds.py.
_PULSE_CYCLES = 15
"""A pulse is no wider than this many 1 / bandwidth. The envelope's own window is ten."""
_SIMULTANEOUS_SHARE = 0.75
_SIMULTANEOUS_BEYOND_CHANCE = 4
"""So many stations do not peak in one instant by chance, whatever the signal's width."""
_LEAST_CROSSING_INSTANTS = 5
_SUSTAINED_S = 60
_TRANSIENT_WIDTH_S = 10
"""Local earthquakes are narrower than this, and sustained signals wider."""
_TRANSIENT_SHARE = 0.4
"""A signal that fills more of its alarm than this has not died away as a coda does."""
_LEAST_STATIONS = 3
_DISTANT_HZ = 6
"""A distant source has lost what lies above this on the way."""
_STEEP_DISTANT_HZ = 20
"""The same for a wave that has come through the mantle, which absorbs less."""
_SLOWEST_SEISMIC_M_S = 1000
"""Slower waves come through the air, or along the surface from close by."""
_ENVELOPE_STATIONS = 5
"""With fewer, the envelopes of unrelated gusts can fit a place by chance."""


def add_kind(report: Report, config: DetectorConfig, inventory: Inventory | None) -> Report:
    alarm = report.alarm
    if alarm.state != "end":
        return report
    features = None
    if report.evidence and report.signal:
        features = measure_features(alarm, report.evidence, report.signal.until_ns, inventory)
    kind = classify(alarm, features, report.common_source, seeks_tremor=seeks_tremor(config))
    return replace(report, alarm=alarm.model_copy(update={"kind": kind}))


def seeks_tremor(config: DetectorConfig) -> bool:
    return preset_of(config).located_by == ("envelopes",)


def classify(
    alarm: Alarm, features: Features | None, common_source: bool | None, *, seeks_tremor: bool
) -> Kind:
    """`common_source` says whether the stations' cross-spectra showed one source, if they were measured."""
    is_brief = features is not None and duration_s(alarm) < _SUSTAINED_S and _is_transient(alarm, features)
    # An earthquake is as coherent as tremor, so coherence decides only for a signal that lasts.
    if common_source is not None and not is_brief:
        return "tremor" if common_source or _has_common_envelope(alarm) else "rise"
    if features and _is_glitch(alarm, features):
        return "glitch"
    if alarm.location and alarm.location.method == "onsets":
        return "earthquake"
    if features and _is_distant(alarm, features) and not seeks_tremor:
        return "distant"
    if _is_sustained(alarm, features):
        is_on_array = alarm.direction is not None and alarm.unlocated is None
        return "tremor" if is_on_array or _has_common_envelope(alarm) else "unknown"
    if _is_seismic(alarm) and (alarm.family or (features and _is_transient(alarm, features))):
        return "earthquake"
    return "unknown"


def _is_glitch(alarm: Alarm, features: Features) -> bool:
    count = features.simultaneous_count
    return (
        count >= _SIMULTANEOUS_SHARE * features.station_count
        and count >= min(_LEAST_STATIONS, len(alarm.stations))
        and features.crossing_instants >= _LEAST_CROSSING_INSTANTS
        and (count >= _SIMULTANEOUS_BEYOND_CHANCE or features.width_cycles <= _PULSE_CYCLES)
    )


def _is_distant(alarm: Alarm, features: Features) -> bool:
    """On a network, a direction comes with the reason why there is no point."""
    if alarm.direction is None or alarm.unlocated is None or not _is_seismic(alarm):
        return False
    is_steep = alarm.direction.apparent_velocity_m_s >= PN_VELOCITY_M_S
    return features.frequency_hz < (_STEEP_DISTANT_HZ if is_steep else _DISTANT_HZ)


def _is_sustained(alarm: Alarm, features: Features | None) -> bool:
    return duration_s(alarm) >= _SUSTAINED_S and (features is None or features.width_s > _TRANSIENT_WIDTH_S)


def _is_transient(alarm: Alarm, features: Features) -> bool:
    recorded_s = (alarm.time - alarm.onset).total_seconds()
    return features.station_count >= _LEAST_STATIONS and features.width_s <= min(
        _TRANSIENT_WIDTH_S, _TRANSIENT_SHARE * recorded_s
    )


def _is_seismic(alarm: Alarm) -> bool:
    if alarm.amplitude and alarm.amplitude.unit == "Pa":
        return False
    if all(is_pressure(station.id) for station in alarm.stations):
        return False
    return alarm.direction is None or alarm.direction.apparent_velocity_m_s >= _SLOWEST_SEISMIC_M_S


def _has_common_envelope(alarm: Alarm) -> bool:
    return alarm.location is not None and alarm.location.station_count >= _ENVELOPE_STATIONS
