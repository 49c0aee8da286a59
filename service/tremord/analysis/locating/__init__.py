"""Says where an alarm came from: a direction on an array, a location in a network.

    array:    gather -> correlation -> plane_wave
    network:  gather -> onsets or envelopes -> association (clocks) against distant -> point_source

docs/location.md gives the method in words. Every constant in this package says which of these it is:

- Derived: it follows from the mathematics.
- Tuned: it was chosen while looking at the recordings in docs/location.md, and is the same for all of them.
  Which of them decided it is not recorded, unless its note says so. The simulations are those of that page.
- Budget: it bounds the time or memory taken.
- Guard: it keeps the arithmetic finite.
"""

import logging
from dataclasses import replace

import numpy as np

from tremord.alarms.evidence import Evidence, Report
from tremord.alarms.message import Alarm, duration_s
from tremord.alarms.origin import Direction, Location
from tremord.analysis.locating.array import find_direction
from tremord.analysis.locating.envelopes import pick_envelope_delays
from tremord.analysis.locating.gather import Gather
from tremord.analysis.locating.layout import Layout, UnlocatedError, lay_out
from tremord.analysis.locating.marks import mark_direction, mark_location
from tremord.analysis.locating.medium import Medium
from tremord.analysis.locating.network import Distant, find_source
from tremord.analysis.locating.numerics import best_rows
from tremord.analysis.locating.onsets import pick_onsets
from tremord.analysis.locating.picks import Timing
from tremord.config.expect import ExpectConfig
from tremord.config.models import DetectorConfig
from tremord.core.times import to_ns
from tremord.detection.presets import preset_of
from tremord.stations.inventory import Inventory

_log = logging.getLogger("tremord")

_MOST_SENSORS = 48
"""Budget."""
# Tuned: sensors within this many wavelengths share a waveform; at this velocity, unless one is given.
_COHERENT_WAVELENGTHS = 2
_USUAL_VELOCITY_M_S = 3000
# Tuned, in units of 1 / bandwidth: the margin around an array's record, and its least length after the onset.
_ARRAY_MARGIN_CYCLES = 5
_ARRAY_LEAST_CYCLES = 40
# Tuned: the STA window, and the envelopes' finest window, are each the longer of so many 1 / bandwidth and so
# many crossing times.
_STA_CYCLES = 2.5
_STA_CROSSINGS = 0.01
_ENVELOPE_CYCLES = 3
_ENVELOPE_CROSSINGS = 0.02
# Tuned: the source may reach the network before the alarm's onset by the slack, which is a share of the
# moveout (taken as at least so many STA windows) plus a margin. It may come later by so many slacks.
_SLACK_MOVEOUTS = 0.5
_LEAST_MOVEOUT_WINDOWS = 8
_SLACK_MARGIN_WINDOWS = 4
_LATEST_SLACKS = 8
# Tuned: the record that is picked reaches this far before and after those times.
_LEAD_CROSSINGS = 0.5
_LEAD_WINDOWS = 8
_TAIL_CROSSINGS = 1.5
# Budget: the envelopes' record before and after the onset, in finest windows.
_ENVELOPE_LEAD_WINDOWS = 200
_ENVELOPE_TAIL_WINDOWS = 1000


def locate(report: Report, inventory: Inventory | None, config: DetectorConfig) -> Report:
    """An end report gains a location, a direction or the reason for neither, and any marks."""
    alarm = report.alarm
    evidence = report.evidence
    if inventory is None or evidence is None or alarm.state != "end":
        return report
    try:
        layout = _strongest(lay_out(evidence, inventory, to_ns(alarm.onset)), alarm)
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            answer = _answer(alarm, evidence, layout, config)
            fields = _fields(answer, layout, config.expect or ExpectConfig())
    except UnlocatedError as reason:
        fields = {"unlocated": str(reason)}
    except Exception:
        # Whatever went wrong, the alarm must still go out.
        _log.exception("%s: locating failed", alarm.id)
        fields = {"unlocated": "the fit failed on this data"}
    return replace(report, alarm=alarm.model_copy(update=fields))


def _strongest(layout: Layout, alarm: Alarm) -> Layout:
    """The sensors that the detector weighted most, which bounds the time taken on a large network."""
    weights = {station.id: abs(station.weight) for station in alarm.stations}
    merit = np.array([max(weights.get(stream, 0) for stream in streams) for streams in layout.channels])
    return layout.subset(best_rows(merit, _MOST_SENSORS))


def _answer(
    alarm: Alarm, evidence: Evidence, layout: Layout, config: DetectorConfig
) -> Direction | Location | Distant:
    """Measures waveform delays, onsets or envelope delays, as the preset and the aperture call for."""
    low_hz, high_hz = evidence.band_hz
    wavelength_m = (config.velocity_m_s or _USUAL_VELOCITY_M_S) / np.sqrt(low_hz * high_hz)
    measures = preset_of(config).located_by
    if "waveforms" in measures or layout.aperture_m < _COHERENT_WAVELENGTHS * wavelength_m:
        margin_s = evidence.max_delay_s + _ARRAY_MARGIN_CYCLES / (high_hz - low_hz)
        last_s = max(duration_s(alarm) + margin_s, _ARRAY_LEAST_CYCLES / (high_hz - low_hz))
        gather = Gather(evidence, to_ns(alarm.onset), -margin_s, last_s)
        return find_direction(gather, layout, evidence.max_delay_s, config.velocity_m_s)
    if "onsets" not in measures:
        return _from_envelopes(alarm, evidence, layout, config.velocity_m_s)
    try:
        return _from_onsets(alarm, evidence, layout, config.velocity_m_s)
    except UnlocatedError:
        if "envelopes" not in measures:
            raise
    return _from_envelopes(alarm, evidence, layout, config.velocity_m_s)


def _from_onsets(
    alarm: Alarm, evidence: Evidence, layout: Layout, velocity_m_s: float | None
) -> Location | Distant:
    """Picks P and S in a record that holds any source which could have raised the alarm, and locates."""
    medium = Medium.under(layout, velocity_m_s, has_onsets=True)
    low_hz, high_hz = evidence.band_hz
    window_s = max(_STA_CYCLES / (high_hz - low_hz), _STA_CROSSINGS * medium.crossing_s)
    moveout_s = max(min(evidence.max_delay_s, medium.crossing_s), _LEAST_MOVEOUT_WINDOWS * window_s)
    slack_s = _SLACK_MOVEOUTS * moveout_s + _SLACK_MARGIN_WINDOWS * window_s
    timing = Timing(slack_s, min(duration_s(alarm), _LATEST_SLACKS * slack_s))
    first_s = -(slack_s + _LEAD_CROSSINGS * medium.crossing_s + _LEAD_WINDOWS * window_s)
    last_s = timing.last_s + slack_s + _TAIL_CROSSINGS * medium.crossing_s
    gather = Gather(evidence, to_ns(alarm.onset), first_s, last_s)
    energy = np.array([gather.energy(streams) for streams in layout.channels])
    return find_source(pick_onsets(energy, gather.times_s, window_s), layout, medium, alarm.onset, timing)


def _from_envelopes(
    alarm: Alarm, evidence: Evidence, layout: Layout, velocity_m_s: float | None
) -> Location | Distant:
    """Measures the delays between the envelopes of the alarm's first part, and locates."""
    medium = Medium.under(layout, velocity_m_s, has_onsets=False)
    low_hz, high_hz = evidence.band_hz
    window_s = max(_ENVELOPE_CYCLES / (high_hz - low_hz), _ENVELOPE_CROSSINGS * medium.crossing_s)
    first_s = -_ENVELOPE_LEAD_WINDOWS * window_s
    last_s = _ENVELOPE_TAIL_WINDOWS * window_s
    gather = Gather(evidence, to_ns(alarm.onset), first_s, last_s)
    energy = np.array([gather.energy(streams) for streams in layout.channels])
    picks = pick_envelope_delays(gather, energy, window_s, medium.crossing_s)
    return find_source(picks, layout, medium, alarm.onset, Timing(medium.crossing_s))


def _fields(
    answer: Direction | Location | Distant, layout: Layout, expect: ExpectConfig
) -> dict[str, object]:
    if isinstance(answer, Location):
        return {"location": answer, "marks": mark_location(answer, expect, layout.map) or None}
    if isinstance(answer, Direction):
        return {"direction": answer, "marks": mark_direction(answer, expect, layout.map, 0) or None}
    marks = mark_direction(answer.direction, expect, layout.map, answer.nearest_m)
    return {"direction": answer.direction, "unlocated": answer.reason, "marks": marks or None}
