"""Each station's peak in the band, whether it clipped, and whether the signal stood out on it."""

import logging
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.evidence import Report, Signal
from tremord.alarms.ground_motion import band_passed, settling_ns
from tremord.alarms.message import Alarm, Station
from tremord.alarms.size import Amplitude, Unit, significant
from tremord.analysis.clipping import is_clipped
from tremord.config.models import DetectorConfig
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S, to_ns
from tremord.stations.inventory import Inventory
from tremord.stations.responses import Response, Responses

_log = logging.getLogger("tremord")
_RMS_CYCLES = 10
"""Derived, in units of 1 / bandwidth: the mean square of noise over this long has 20 degrees of freedom."""
_LEAST_SNR = 2.0
"""Derived: Gaussian noise doubles that root mean square about once in 10⁸ windows."""


class AmplitudeMeter:
    """The analyser that adds `amplitude`, to the alarm and to its stations."""

    def __init__(self, config: DetectorConfig, inventory: Inventory | None) -> None:
        self._detector = config.name
        self._responses = inventory.responses if inventory else Responses()
        self._named: set[str] = set()
        """The streams whose response the log has complained of."""

    def __call__(self, report: Report) -> Report:
        alarm = report.alarm
        if report.signal is None:
            return report
        responses = self._responses_of(alarm)
        unit = _common_unit(list(responses.values()))
        packets: dict[str, list[Packet]] = {}
        for packet in report.signal.packets:
            packets.setdefault(packet.stream, []).append(packet)

        stations = []
        for station in alarm.stations:
            response = None if unit == "counts" else responses[station.id]
            measured = _measured(station, packets.get(station.id, []), response, alarm, report.signal)
            if unit != "counts" and (response is None or response.unit != unit):
                measured = measured.model_copy(update={"amplitude": None})
            stations.append(measured)
        peaks = [station.amplitude for station in stations if station.amplitude is not None]
        amplitude = Amplitude(value=significant(statistics.median(peaks)), unit=unit) if peaks else None
        fields = {"stations": tuple(stations), "amplitude": amplitude}
        return replace(report, alarm=alarm.model_copy(update=fields))

    def _responses_of(self, alarm: Alarm) -> dict[str, Response | None]:
        onset_ns = to_ns(alarm.onset)
        responses = {station.id: self._responses.get(station.id, onset_ns) for station in alarm.stations}
        for stream, response in responses.items():
            if self._responses and response is None and stream not in self._named:
                self._named.add(stream)
                problem = self._responses.problem(stream, onset_ns)
                _log.warning("%s: %s has no amplitude in physical units: %s", self._detector, stream, problem)
        return responses


def _common_unit(responses: Sequence[Response | None]) -> Unit:
    """The physical unit that at least half of the stations have, or else counts for all."""
    units = Counter(response.unit for response in responses if response)
    return next((unit for unit, count in units.most_common(1) if 2 * count >= len(responses)), "counts")


def _measured(
    station: Station, packets: Sequence[Packet], response: Response | None, alarm: Alarm, signal: Signal
) -> Station:
    onset_ns = to_ns(alarm.onset)
    settle_ns = settling_ns(signal.band_hz)
    during: list[Packet] = []
    before = None
    clipped = False
    for packet in packets:
        # Where a packet begins in mid-signal, the filter first rings with that abrupt beginning.
        first_ns = onset_ns if packet.start_ns < onset_ns else packet.start_ns + settle_ns
        raw = packet.between(first_ns, signal.until_ns)
        if raw is None:
            continue
        motion = band_passed(packet, signal.band_hz, response)
        during += filter(None, [motion.between(first_ns, signal.until_ns)])
        before = before or motion.between(packet.start_ns, onset_ns)
        clipped = clipped or is_clipped(raw.samples)
    peak = max((float(np.abs(part.samples).max()) for part in during), default=0.0)
    if not peak:
        return station
    fields: dict[str, object] = {"amplitude": significant(peak), "clipped": clipped or None}
    if alarm.state == "end" and before and (snr := _snr(before, during, signal.band_hz)):
        fields |= {"snr": significant(snr, 2), "saw_signal": snr >= _LEAST_SNR}
    return station.model_copy(update=fields)


def _snr(before: Packet, during: Sequence[Packet], band_hz: tuple[float, float]) -> float | None:
    """The alarm's largest short-term root mean square, over the median one before the onset."""
    window_ns = _RMS_CYCLES / (band_hz[1] - band_hz[0]) * NS_PER_S
    if before.end_ns - before.start_ns < 2 * window_ns:
        return None
    noise_power = float(np.median(running_power(before, window_ns)))
    signal_power = max(float(running_power(part, window_ns).max()) for part in during)
    return float(np.sqrt(signal_power / noise_power)) if noise_power > 0 else None


def running_power(motion: Packet, window_ns: float) -> NDArray[np.float64]:
    """(samples − window + 1,): the mean square over the window that begins at each sample."""
    window = min(max(round(window_ns / NS_PER_S * motion.rate_hz), 1), len(motion.samples))
    sums = np.cumsum(np.append(0.0, motion.samples**2))
    power: NDArray[np.float64] = (sums[window:] - sums[:-window]) / window
    return power
