"""From raw samples to band-passed ground motion. The filters are causal, so a record may end anywhere."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S
from tremord.stations.responses import Response
from tremord.timeline.cleaning import clean_differences

_POLES = np.exp(1j * np.pi * np.array([5, 7, 9, 11]) / 8)
"""Derived: those of the fourth-order Butterworth low-pass prototype."""
_SETTLING_CYCLES = 5
"""Derived: after so many periods of the low corner, or of the bandwidth, the ringing is below 1%."""
_HIGHEST_PART_OF_RATE = 0.499
"""Guard: a band may reach the Nyquist frequency, where the prewarping is infinite."""
_DEAD_SAMPLES = 50
"""Tuned like the timeline's: a channel that is constant for this long, and for a second, is dead."""


def settling_ns(band_hz: tuple[float, float]) -> int:
    low_hz, high_hz = band_hz
    return round(_SETTLING_CYCLES / min(low_hz, high_hz - low_hz) * NS_PER_S)


def padded_length(count: int) -> int:
    """The next 2ᵏ or 3 · 2ᵏ. With so few lengths, each filter's spectrum is worked out only once."""
    size = 1 << max(count - 1, 3).bit_length()
    return 3 * size // 4 if count <= 3 * size // 4 else size


def transfer(
    frequency_hz: NDArray[np.float64], rate_hz: float, band_hz: tuple[float, float], response: Response | None
) -> NDArray[np.complex128]:
    """(frequencies,), none of them zero: from a channel's first differences to its band-passed motion.

        H(f) = 1 / [(1 − exp(−2πi f / rate)) · response(f) · ∏ₖ (s − poleₖ)]
        s = i (w(f) − w(low) · w(high) / w(f)) / (w(high) − w(low)),   w(f) = tan(π f / rate)

    The band-pass is that of ObsPy's `filter("bandpass", corners=4)`. Without a response it gives counts.
    """

    def warped(hz: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.tan(np.pi * np.minimum(hz / rate_hz, _HIGHEST_PART_OF_RATE))

    low, high = warped(np.array(band_hz))
    frequency = warped(frequency_hz)
    s = 1j * (frequency - low * high / frequency) / (high - low)
    divisor = np.prod(s[:, None] - _POLES, axis=1) * -np.expm1(-2j * np.pi * frequency_hz / rate_hz)
    if response is not None:
        divisor *= response.at(frequency_hz)
    return np.asarray(1 / divisor, np.complex128)


def band_passed(packet: Packet, band_hz: tuple[float, float], response: Response | None = None) -> Packet:
    """In the response's unit, or in counts. Spikes, steps and dead stretches are taken out, as for detection.

    Filtering the differences continues the record flat at both ends, so it needs no taper.
    """
    count = len(packet.samples)
    dead_samples = max(round(packet.rate_hz), _DEAD_SAMPLES)
    differences = clean_differences(packet.samples.astype(np.float64), 0, count, dead_samples, (0, 0))[0]
    differences[np.isnan(differences)] = 0
    size = padded_length(count + round(settling_ns(band_hz) / NS_PER_S * packet.rate_hz))
    spectrum = np.fft.rfft(differences, size) * _spectrum(size, packet.rate_hz, band_hz, response)
    return replace(packet, samples=np.fft.irfft(spectrum, size)[:count].astype(np.float64))


@lru_cache(maxsize=512)
def _spectrum(
    size: int, rate_hz: float, band_hz: tuple[float, float], response: Response | None
) -> NDArray[np.complex128]:
    frequency_hz = np.arange(1, size // 2 + 1) * rate_hz / size
    return np.append(0, transfer(frequency_hz, rate_hz, band_hz, response))
