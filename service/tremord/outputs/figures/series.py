"""Gathers waveforms and a detector's trace into envelopes, as they stream past."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S
from tremord.detection.engine import Trace
from tremord.outputs.figures.envelope import Envelope

_CHUNK_SAMPLES = 2**18
_HIGHEST_FRACTION_OF_RATE = 0.475


class Waveform:
    """One channel, band-passed."""

    def __init__(self, rate_hz: float, band_hz: tuple[float, float]) -> None:
        self.envelope = Envelope(round(NS_PER_S / rate_hz))
        self._band_hz = band_hz
        self._rate_hz = 0.0
        self._due_ns = 0
        self._offset = 0.0
        self._sections: NDArray[np.float64] = np.empty(0)
        self._state: NDArray[np.float64] = np.empty(0)

    def add(self, packet: Packet) -> None:
        finite = np.isfinite(packet.samples)
        high_hz = min(self._band_hz[1], _HIGHEST_FRACTION_OF_RATE * packet.rate_hz)
        if high_hz <= self._band_hz[0] or not finite.any():
            return
        period_ns = NS_PER_S / packet.rate_hz
        if abs(packet.rate_hz - self._rate_hz) > 1e-3 * packet.rate_hz:
            self._sections = butter(3, (self._band_hz[0], high_hz), "band", fs=packet.rate_hz, output="sos")
            self._rate_hz = packet.rate_hz
            self._state = np.empty(0)
        if not self._state.size or abs(packet.start_ns - self._due_ns) > period_ns:
            # Starting from the first sample keeps a large offset from ringing like an event.
            self._offset = float(packet.samples[finite.argmax()])
            self._state = np.zeros((len(self._sections), 2))
        self._due_ns = packet.end_ns
        for first in range(0, len(finite), _CHUNK_SAMPLES):
            part = slice(first, first + _CHUNK_SAMPLES)
            samples = np.where(finite[part], packet.samples[part] - np.float64(self._offset), 0)
            filtered, self._state = sosfilt(self._sections, samples, zi=self._state)
            times_ns = packet.time_ns(first) + (np.arange(len(samples)) * period_ns).astype(np.int64)
            self.envelope.add(times_ns, np.where(finite[part], filtered, np.nan))


class Course:
    """A detector's increment, statistic and threshold."""

    def __init__(self, step_ns: int) -> None:
        self.increment = Envelope(step_ns)
        self.statistic = Envelope(step_ns)
        self.threshold = Envelope(step_ns)

    def add(self, trace: Trace) -> None:
        self.increment.add(trace.time_ns, trace.increment)
        self.statistic.add(trace.time_ns, trace.statistic)
        self.threshold.add(trace.time_ns, trace.threshold)
