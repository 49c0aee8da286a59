"""Alarms as QuakeML 1.2, one event at a time. ObsPy's writer would hold a whole catalogue in memory."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from tremord.alarms.message import Alarm
from tremord.alarms.origin import Direction, Location
from tremord.alarms.size import Magnitude
from tremord.outputs import phrases

NAMESPACE = "urn:tremord:alarm:1"
_OPENING = f"""<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" \
xmlns:tremord="{NAMESPACE}">
  <eventParameters publicID="smi:local/tremord">
"""
_CLOSING = "  </eventParameters>\n</q:quakeml>\n"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CONFIDENCE_PERCENT = 90
_KM_PER_DEGREE = 111.19492664455873
_MAX_CODE_LENGTH = 8
_ONE_SIGMA_PERCENT = 68
_EVENT_TYPES = {
    "earthquake": "earthquake",
    "distant": "earthquake",
    "tremor": "other event",
    "rise": "not existing",
    "glitch": "not existing",
}


def quakeml(alarms: Iterable[Alarm]) -> Iterator[str]:
    yield _OPENING
    for alarm in alarms:
        event = _event(alarm)
        indent(event, level=2)
        # Character references keep the document right whatever the encoding of the stream that it goes to.
        text = _NOT_XML.sub("?", tostring(event, "unicode")).encode("ascii", "xmlcharrefreplace").decode()
        yield f"    {text}\n"
    yield _CLOSING


def _event(alarm: Alarm) -> Element:
    event_id = _resource(alarm.id)
    event = Element("event", publicID=event_id)
    # SeisComP takes a description without a type for the name of the region.
    _add(SubElement(event, "description"), text=f"tremord alarm {alarm.id}", type="earthquake name")
    if alarm.kind in _EVENT_TYPES:
        _add(event, type=_EVENT_TYPES[alarm.kind], typeCertainty="suspected")
    kind = alarm.kind and f"kind: {alarm.kind}"
    for remark in filter(None, [kind, phrases.origin(alarm), alarm.unlocated, *phrases.marks(alarm)]):
        _add(SubElement(event, "comment"), text=remark)
    _add(SubElement(event, "creationInfo"), author=f"tremord/{alarm.detector}")

    arrivals = alarm.location.arrivals if alarm.location else ()
    for index, arrival in enumerate(arrivals):
        pick = _pick(event, f"{event_id}/pick/{index}", arrival.id, arrival.time, "onset")
        _add(pick, phaseHint=arrival.phase)
    # A station whose onset was not measured gets the time that the detector's alignment implies.
    measured = {arrival.id.rpartition(".")[0] for arrival in arrivals}
    unmeasured = [station for station in alarm.stations if station.id.rpartition(".")[0] not in measured]
    for index, station in enumerate(unmeasured, len(arrivals)):
        time = alarm.onset + timedelta(seconds=station.delay_s)
        pick = _pick(event, f"{event_id}/pick/{index}", station.id, time, "alignment")
        if alarm.direction:
            _direction(pick, alarm.direction)

    if alarm.location and alarm.location.latitude is not None:
        _origin(event, event_id, alarm.location, alarm.onset)
        if alarm.magnitude:
            _magnitude(event, event_id, alarm.magnitude)
    _amplitudes(event, event_id, alarm)
    SubElement(event, "tremord:message").text = alarm.to_json()
    return event


def _pick(event: Element, pick_id: str, stream: str, time: datetime, method: str) -> Element:
    pick = SubElement(event, "pick", publicID=pick_id)
    _quantity(pick, "time", time)
    _waveform(pick, stream)
    _add(pick, methodID=_resource(f"method/{method}"), evaluationMode="automatic")
    return pick


def _waveform(parent: Element, stream: str) -> None:
    names = ("networkCode", "stationCode", "locationCode", "channelCode")
    codes = [*stream.split(".", 3), "", "", ""]
    waveform = {name: code[:_MAX_CODE_LENGTH] for name, code in zip(names, codes, strict=False)}
    # The schema allows shorter codes than miniSEED 3 does; the resource keeps a long one whole.
    whole = _resource(f"stream/{stream}") if max(map(len, codes)) > _MAX_CODE_LENGTH else None
    SubElement(parent, "waveformID", waveform).text = whole


def _amplitudes(event: Element, event_id: str, alarm: Alarm) -> None:
    """The network's, which names no stream, and then each station's."""
    if alarm.amplitude is None:
        return
    unit = alarm.amplitude.unit
    peaks = [(station.id, station.amplitude) for station in alarm.stations if station.amplitude is not None]
    for index, (stream, peak) in enumerate([("", alarm.amplitude.value), *peaks]):
        element = SubElement(event, "amplitude", publicID=f"{event_id}/amplitude/{index}")
        _quantity(element, "genericAmplitude", peak)
        # QuakeML has no name for pascals or counts, so the type gives the unit too.
        _add(element, type=f"{'peak' if stream else 'median peak'} ({unit})", evaluationMode="automatic")
        _add(element, unit=unit if unit == "m/s" else "other")
        if stream:
            _waveform(element, stream)


def _magnitude(event: Element, event_id: str, magnitude: Magnitude) -> None:
    _add(event, preferredMagnitudeID=f"{event_id}/magnitude")
    element = SubElement(event, "magnitude", publicID=f"{event_id}/magnitude")
    value = SubElement(element, "mag")
    _add(value, value=magnitude.value, uncertainty=magnitude.uncertainty, confidenceLevel=_ONE_SIGMA_PERCENT)
    _add(element, type=magnitude.type, originID=f"{event_id}/origin", stationCount=magnitude.station_count)
    if magnitude.reference:
        _add(element, methodID=_resource("method/family"))
        _add(SubElement(element, "comment"), text=f"From amplitude ratios to alarm {magnitude.reference}.")
    _add(element, evaluationMode="automatic")


def _direction(pick: Element, direction: Direction) -> None:
    _quantity(pick, "backazimuth", direction.back_azimuth_deg, direction.back_azimuth_error_deg)
    slowness_s_km = 1000 / direction.apparent_velocity_m_s
    error_s_km = direction.slowness_error_s_km
    _quantity(pick, "horizontalSlowness", slowness_s_km * _KM_PER_DEGREE, error_s_km * _KM_PER_DEGREE)


def _origin(event: Element, event_id: str, location: Location, onset: datetime) -> None:
    origin_id = f"{event_id}/origin"
    _add(event, preferredOriginID=origin_id)
    origin = SubElement(event, "origin", publicID=origin_id)
    _quantity(origin, "time", location.time or onset)
    if location.time is None:
        _add(SubElement(origin, "comment"), text="No origin time was estimated; this is the alarm's onset.")
    _quantity(origin, "latitude", location.latitude)
    _quantity(origin, "longitude", location.longitude)
    if location.depth_km is not None:
        error_m = None if location.depth_error_km is None else 1000 * location.depth_error_km
        _quantity(origin, "depth", 1000 * location.depth_km, error_m)
    _add(
        SubElement(origin, "originUncertainty"),
        minHorizontalUncertainty=1000 * location.semi_minor_km,
        maxHorizontalUncertainty=1000 * location.semi_major_km,
        azimuthMaxHorizontalUncertainty=location.major_azimuth_deg,
        preferredDescription="uncertainty ellipse",
        confidenceLevel=_CONFIDENCE_PERCENT,
    )
    if location.reference:
        remark = f"Taken from its family: the location of alarm {location.reference}."
        _add(SubElement(origin, "comment"), text=remark)
        _add(origin, epicenterFixed="true")
    else:
        quality = SubElement(origin, "quality")
        _add(quality, usedStationCount=location.station_count, standardError=location.misfit_s)
    method = "family" if location.reference else location.method
    _add(origin, methodID=_resource(f"method/{method}"), evaluationMode="automatic")
    for index, arrival in enumerate(location.arrivals):
        element = SubElement(origin, "arrival", publicID=f"{event_id}/arrival/{index}")
        _add(element, pickID=f"{event_id}/pick/{index}", phase=arrival.phase, timeResidual=arrival.residual_s)


def _resource(path: str) -> str:
    return "smi:local/tremord/" + re.sub(r"[^A-Za-z0-9_./-]", "_", path)


def _quantity(parent: Element, tag: str, value: object, error: float | None = None) -> None:
    element = SubElement(parent, tag)
    _add(element, value=value)
    if error is not None:
        _add(element, uncertainty=error, confidenceLevel=_CONFIDENCE_PERCENT)


def _add(parent: Element, **children: object) -> None:
    for tag, value in children.items():
        if isinstance(value, datetime):
            value = value.astimezone(UTC).isoformat().replace("+00:00", "Z")
        SubElement(parent, tag).text = str(value)
