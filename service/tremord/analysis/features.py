"""Measures the shape, timing and spectrum of an alarm's signal, for telling its kind."""

import statistics
from dataclasses import dataclass, replace

import numpy as np

from tremord.alarms.evidence import Evidence
from tremord.alarms.ground_motion import band_passed
from tremord.alarms.message import Alarm
from tremord.analysis.amplitude import running_power
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S, to_ns
from tremord.stations.inventory import Inventory
from tremord.stations.site import Site, aperture_m

_MOST_STATIONS = 12
"""Budget: those with the highest signal-to-noise ratio."""
_PEAK_CYCLES = 2
"""Guessed, in units of 1 / bandwidth: the window in which a peak is timed, as long as a filtered pulse."""
_SAME_INSTANT_CYCLES = 1
"""Derived, in the same units: the band resolves no finer time."""
_ENVELOPE_CYCLES = 10
"""Derived, in the same units: a mean square over this long is good to a third."""
PN_VELOCITY_M_S = 8000
"""Derived: no wave from a nearby source sweeps along the ground faster than Pn."""


@dataclass(frozen=True, slots=True)
class Features:
    """Of the stations that saw the signal. Each number is their median."""

    station_count: int
    width_s: float
    """The signal's energy over its highest power: how long it would last at full strength."""
    width_cycles: float
    """The same, times the bandwidth."""
    frequency_hz: float
    """The root-mean-square frequency in the band."""
    simultaneous_count: int
    """The most stations whose peaks fall in one instant."""
    crossing_instants: float
    """How many such instants a wave would need to cross those stations."""


@dataclass(frozen=True, slots=True)
class _Shape:
    stream: str
    peak_ns: int
    width_s: float
    frequency_hz: float


def measure_features(
    alarm: Alarm, evidence: Evidence, until_ns: int, inventory: Inventory | None
) -> Features | None:
    """None if the signal stood out on no station."""
    bandwidth_hz = evidence.band_hz[1] - evidence.band_hz[0]
    onset_ns = to_ns(alarm.onset)
    clearest = sorted((each for each in alarm.stations if each.saw_signal), key=lambda each: -(each.snr or 0))
    streams = {station.id for station in clearest[:_MOST_STATIONS]}
    shapes = [
        shape
        for packet in evidence.packets
        if packet.stream in streams
        and (shape := _shape(band_passed(packet, evidence.band_hz), onset_ns, until_ns, bandwidth_hz))
    ]
    if not shapes:
        return None
    instant_s = _SAME_INSTANT_CYCLES / bandwidth_hz
    groups = (
        [other.stream for other in shapes if 0 <= other.peak_ns - first.peak_ns <= instant_s * NS_PER_S]
        for first in shapes
    )
    simultaneous = max(groups, key=len)
    # Of all the stations, since one can be told to be misplaced only beside the rest.
    sites = inventory.sites((station.id for station in alarm.stations), onset_ns) if inventory else {}
    width_s = statistics.median(shape.width_s for shape in shapes)
    return Features(
        station_count=len(shapes),
        width_s=width_s,
        width_cycles=width_s * bandwidth_hz,
        frequency_hz=statistics.median(shape.frequency_hz for shape in shapes),
        simultaneous_count=len(simultaneous),
        crossing_instants=_crossing_s(simultaneous, sites, evidence.max_delay_s) / instant_s,
    )


def _shape(motion: Packet, onset_ns: int, until_ns: int, bandwidth_hz: float) -> _Shape | None:
    """None for a packet that does not hold the onset."""
    before = motion.between(motion.start_ns, onset_ns)
    during = motion.between(onset_ns, until_ns)
    if before is None or during is None or not during.samples.any():
        return None
    cycle_ns = NS_PER_S / bandwidth_hz
    noise_power = float(np.median(running_power(before, _ENVELOPE_CYCLES * cycle_ns)))
    power = running_power(during, _ENVELOPE_CYCLES * cycle_ns) - noise_power
    if power.max() <= 0:
        return None
    # A coda before the onset overstates the noise, so power below it counts as none.
    energy = float(np.maximum(power, 0).sum()) / during.rate_hz

    # A pulse fits into many positions of a window equally well, so its time is the centre of its energy.
    window = max(round(_PEAK_CYCLES / bandwidth_hz * during.rate_hz), 1)
    loudest = int(running_power(during, _PEAK_CYCLES * cycle_ns).argmax())
    near = np.arange(max(loudest - window // 2, 0), min(loudest + 3 * window // 2 + 1, len(during.samples)))
    centre = float(np.average(near, weights=during.samples[near] ** 2))

    # A sinusoid's differences are 2 sin(π f / rate) times as large as it is. The windows are weighted by the
    # signal's power, or the noise in the rest of the alarm would pull the frequency to the band's middle.
    differences = replace(during, samples=np.diff(during.samples, prepend=during.samples[0]))
    weights = np.maximum(power, 0)
    difference_power = running_power(differences, _ENVELOPE_CYCLES * cycle_ns)
    roughness = np.sqrt(np.sum(weights * difference_power) / np.sum(weights * (power + noise_power)))
    return _Shape(
        stream=motion.stream,
        peak_ns=during.start_ns + round(centre / during.rate_hz * NS_PER_S),
        width_s=energy / float(power.max()),
        frequency_hz=float(np.arcsin(min(roughness / 2, 1)) / np.pi * during.rate_hz),
    )


def _crossing_s(streams: list[str], sites: dict[str, Site], max_delay_s: float) -> float:
    """Without coordinates, the detector's `max_delay_s` is all that is known of the distances."""
    placed = [sites[stream] for stream in streams if stream in sites]
    return aperture_m(placed) / PN_VELOCITY_M_S if len(placed) == len(streams) else max_delay_s
