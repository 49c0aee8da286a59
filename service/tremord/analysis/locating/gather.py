"""An alarm's raw packets, band-passed onto one time grid."""

import numpy as np

from tremord.alarms.evidence import Evidence
from tremord.analysis.locating.layout import UnlocatedError
from tremord.analysis.locating.numerics import Flags, Floats, fast_length
from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S
from tremord.timeline.fills import find_fills

_SAMPLES_PER_PERIOD = 4
"""Tuned: of the grid, at the top of the band."""
_OVERSAMPLING = 2
"""Tuned: traces are filtered at this many times the grid's rate, and then interpolated linearly."""
_FILTER_POLES = np.exp(1j * np.pi * np.array([2, 3, 4]) / 3)
"""Derived: those of the third-order Butterworth low-pass prototype."""
_SETTLING_PERIODS = 3
"""Tuned: how long the filter rings, in periods of its low corner or its bandwidth, whichever is lower."""
_LEAST_SAMPLES = 32
"""Tuned: the shortest grid that is worth measuring."""
_LEAST_SHARE_PRESENT = 0.25
"""Tuned: a component that covers no more of the grid than this is left out of its sensor's energy."""
_DEAD_RUN_SAMPLES = 50
"""Tuned: this many equal samples in a row are a dead channel."""


class Gather:
    """A stretch of the evidence. Times are seconds after the alarm's onset, and gaps are NaN."""

    def __init__(self, evidence: Evidence, onset_ns: int, first_s: float, last_s: float) -> None:
        low_hz, high_hz = evidence.band_hz
        self.band_hz = evidence.band_hz
        self.rate_hz = _SAMPLES_PER_PERIOD * high_hz
        self._onset_ns = onset_ns
        self._packets: dict[str, list[Packet]] = {}
        settle_s = _SETTLING_PERIODS / min(low_hz, high_hz - low_hz)
        start_ns = onset_ns + round((first_s - settle_s) * NS_PER_S)
        end_ns = onset_ns + round(last_s * NS_PER_S)
        parts = [part for packet in evidence.packets if (part := packet.between(start_ns, end_ns))]
        for part in parts:
            if len(part.samples) > settle_s * part.rate_hz:
                self._packets.setdefault(part.stream, []).append(part)
        if not self._packets:
            raise UnlocatedError("too little data was recorded around the onset")
        first_s = max(first_s, (min(part.start_ns for part in parts) - onset_ns) / NS_PER_S)
        last_s = min(last_s, (max(part.end_ns for part in parts) - onset_ns) / NS_PER_S)
        self.times_s = np.arange(first_s, last_s, 1 / self.rate_hz)
        if len(self.times_s) < _LEAST_SAMPLES:
            raise UnlocatedError("too little data was recorded around the onset")

    def waveform(self, stream: str) -> Floats:
        """(samples,): the band-passed trace at `times_s`, in counts."""
        wave = np.full(len(self.times_s), np.nan)
        for packet in self._packets.get(stream, ()):
            samples, rate_hz = _band_passed(packet, self.band_hz, _OVERSAMPLING * self.rate_hz)
            times_s = (packet.start_ns - self._onset_ns) / NS_PER_S + np.arange(len(samples)) / rate_hz
            piece = np.interp(self.times_s, times_s, samples, left=np.nan, right=np.nan)
            wave = np.where(np.isnan(piece), wave, piece)
        return wave

    def energy(self, streams: tuple[str, ...]) -> Floats:
        """(samples,), without unit: the mean over a sensor's components x of x² / median(x²)."""
        powers = []
        for stream in streams:
            power = self.waveform(stream) ** 2
            present = power[np.isfinite(power)]
            if len(present) > _LEAST_SHARE_PRESENT * len(power):
                powers.append(power / np.median(present))
        return np.mean(powers, axis=0) if powers else np.full(len(self.times_s), np.nan)


def _band_passed(packet: Packet, band_hz: tuple[float, float], rate_hz: float) -> tuple[Floats, float]:
    """The packet detrended, filtered and resampled, in counts; and its new rate, close to `rate_hz`.

        H(f) = 1 / ∏ₖ (s − poleₖ),   s = i (f − low · high / f) / (high − low)

    This Butterworth filter is causal, so that onsets stay sharp. Dead samples come out as NaN.
    """
    samples = packet.samples.astype(np.float64)
    dead = _dead(samples)
    if dead.all():
        return np.array([np.nan, np.nan]), rate_hz
    index = np.arange(len(samples))
    if dead.any():
        samples = np.interp(index, index[~dead], samples[~dead])
    samples -= samples[0] + (samples[-1] - samples[0]) * index / index[-1]

    low_hz, high_hz = band_hz
    padding = round(_SETTLING_PERIODS * packet.rate_hz / min(low_hz, high_hz - low_hz))
    size = fast_length(len(samples) + padding)
    new_size = fast_length(round(size * rate_hz / packet.rate_hz))
    spectrum = np.fft.rfft(samples, size)[: new_size // 2 + 1]
    frequency_hz = np.arange(1, len(spectrum)) * packet.rate_hz / size
    s = 1j * (frequency_hz - low_hz * high_hz / frequency_hz) / (high_hz - low_hz)
    spectrum[0] = 0
    spectrum[1:] /= (s - _FILTER_POLES[0]) * (s - _FILTER_POLES[1]) * (s - _FILTER_POLES[2])

    ratio = new_size / size
    filtered = np.fft.irfft(spectrum, new_size)[: int((len(samples) - 1) * ratio) + 1] * ratio
    if dead.any():
        filtered[dead[(np.arange(len(filtered)) / ratio).astype(np.intp)]] = np.nan
    return filtered, packet.rate_hz * ratio


def _dead(samples: Floats) -> Flags:
    """(samples,): those that are not finite, constant or filled in, whose end would pass for an onset."""
    edges = np.flatnonzero(np.r_[True, samples[1:] != samples[:-1], True])
    lengths = np.diff(edges)
    is_constant = np.repeat(lengths >= _DEAD_RUN_SAMPLES, lengths)
    dead: Flags = (
        is_constant | find_fills(samples, 0, len(samples), _DEAD_RUN_SAMPLES) | ~np.isfinite(samples)
    )
    return dead
