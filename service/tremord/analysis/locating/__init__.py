"""Says where an alarm came from: a direction on an array, a location in a network."""

import logging
from dataclasses import replace

import numpy as np

from tremord.alarms.evidence import Evidence, Report
from tremord.alarms.message import Alarm
from tremord.alarms.origin import Direction, Location
from tremord.analysis.locating.array import find_direction
from tremord.analysis.locating.envelopes import pick_envelope_delays
from tremord.analysis.locating.gather import Gather, Layout, UnlocatedError, best_rows, lay_out
from tremord.analysis.locating.marks import mark_direction, mark_location
from tremord.analysis.locating.medium import Medium
from tremord.analysis.locating.network import Distant, find_source
from tremord.analysis.locating.picks import Timing, pick_onsets
from tremord.config.models import DetectorConfig, ExpectConfig
from tremord.core.times import to_ns
from tremord.stations.inventory import Inventory

_log = logging.getLogger("tremord")
_MOST_SENSORS = 48
_COHERENT_WAVELENGTHS = 2


def locate(report: Report, inventory: Inventory | None, config: DetectorConfig) -> Report:
    """An end report gains a location, a direction or the reason for neither, and any marks."""
    alarm, evidence = report.alarm, report.evidence
    if inventory is None or evidence is None or alarm.state != "end":
        return report
    try:
        layout = _strongest(lay_out(evidence, inventory, to_ns(alarm.onset)), alarm)
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            fields = _fields(
                _answer(alarm, evidence, layout, config), layout, config.expect or ExpectConfig()
            )
    except UnlocatedError as reason:
        fields = {"unlocated": str(reason)}
    except Exception:
        # Whatever went wrong, the alarm must still go out.
        _log.exception("%s: locating failed", alarm.id)
        fields = {"unlocated": "the fit failed on this data"}
    return replace(report, alarm=alarm.model_copy(update=fields))


def _strongest(layout: Layout, alarm: Alarm) -> Layout:
    """Those that the detector weighted most, which bounds the time taken on a large network."""
    weights = {station.id: abs(station.weight) for station in alarm.stations}
    merit = np.array([max(weights.get(stream, 0) for stream in streams) for streams in layout.channels])
    return layout.subset(best_rows(merit, _MOST_SENSORS))


def _answer(
    alarm: Alarm, evidence: Evidence, layout: Layout, config: DetectorConfig
) -> Direction | Location | Distant:
    low_hz, high_hz = evidence.band_hz
    wavelength_m = (config.velocity_m_s or 3000) / np.sqrt(low_hz * high_hz)
    if config.preset == "array" or layout.aperture_m < _COHERENT_WAVELENGTHS * wavelength_m:
        margin_s = evidence.max_delay_s + 5 / (high_hz - low_hz)
        last_s = max(_length_s(alarm) + margin_s, 40 / (high_hz - low_hz))
        gather = Gather(evidence, to_ns(alarm.onset), -margin_s, last_s)
        return find_direction(gather, layout, evidence.max_delay_s, config.velocity_m_s)
    if config.preset == "tremor":
        return _from_envelopes(alarm, evidence, layout, config.velocity_m_s)
    try:
        return _from_onsets(alarm, evidence, layout, config.velocity_m_s)
    except UnlocatedError:
        if config.preset != "paper":
            raise
    return _from_envelopes(alarm, evidence, layout, config.velocity_m_s)


def _from_onsets(
    alarm: Alarm, evidence: Evidence, layout: Layout, velocity_m_s: float | None
) -> Location | Distant:
    medium = Medium.under(layout, velocity_m_s, has_onsets=True)
    low_hz, high_hz = evidence.band_hz
    window_s = max(2.5 / (high_hz - low_hz), 0.01 * medium.crossing_s)
    slack_s = 0.5 * max(min(evidence.max_delay_s, medium.crossing_s), 8 * window_s) + 4 * window_s
    timing = Timing(slack_s, min(_length_s(alarm), 8 * slack_s))
    first_s = -(slack_s + 0.5 * medium.crossing_s + 8 * window_s)
    gather = Gather(evidence, to_ns(alarm.onset), first_s, timing.last_s + slack_s + 1.5 * medium.crossing_s)
    energy = np.array([gather.energy(streams) for streams in layout.channels])
    return find_source(pick_onsets(energy, gather.times_s, window_s), layout, medium, alarm.onset, timing)


def _from_envelopes(
    alarm: Alarm, evidence: Evidence, layout: Layout, velocity_m_s: float | None
) -> Location | Distant:
    medium = Medium.under(layout, velocity_m_s, has_onsets=False)
    low_hz, high_hz = evidence.band_hz
    window_s = max(3 / (high_hz - low_hz), 0.02 * medium.crossing_s)
    gather = Gather(evidence, to_ns(alarm.onset), -200 * window_s, 1000 * window_s)
    energy = np.array([gather.energy(streams) for streams in layout.channels])
    picks = pick_envelope_delays(gather, energy, window_s, medium.crossing_s)
    return find_source(picks, layout, medium, alarm.onset, Timing(medium.crossing_s))


def _length_s(alarm: Alarm) -> float:
    return ((alarm.end or alarm.time) - alarm.onset).total_seconds()


def _fields(
    answer: Direction | Location | Distant, layout: Layout, expect: ExpectConfig
) -> dict[str, object]:
    if isinstance(answer, Location):
        return {"location": answer, "marks": mark_location(answer, expect, layout.map) or None}
    if isinstance(answer, Direction):
        return {"direction": answer, "marks": mark_direction(answer, expect, layout.map, 0) or None}
    marks = mark_direction(answer.direction, expect, layout.map, answer.nearest_m)
    return {"direction": answer.direction, "unlocated": answer.reason, "marks": marks or None}
