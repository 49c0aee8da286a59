"""Flattens each channel's own noise across the band, which also notches out hum and machinery lines."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import inner_kernel, kernel
from tremord.core.state import Stateful
from tremord.detection.engine import Plan
from tremord.detection.filters import bandpass_sos
from tremord.detection.history import grown

_SEGMENT = 256
_RECENT_SAMPLES = 6 * _SEGMENT
_MEMORY_SEGMENTS = 150
_TAPER = np.hanning(_SEGMENT).astype(np.float32)
CYCLES_PER_SAMPLE = np.fft.rfftfreq(_SEGMENT)


class Whitener(Stateful):
    """A fixed high-pass, then an FIR filter for each channel that is designed anew at each `learn`.

    The causal design adds no delay. The symmetric one delays all channels alike and keeps their waveforms
    comparable.
    """

    stored = {
        "poles": "_poles",
        "settled": "_settled",
        "recent": "_recent",
        "held": "_held",
        "fresh": "_fresh",
        "log_power": "_log_power",
        "segments": "_segments",
        "taps": "_taps",
    }

    def __init__(
        self, plan: Plan, band_hz: tuple[float, float], *, symmetric: bool, adapts: bool, repeated: int = 0
    ) -> None:
        """Each output begins with the last `repeated` samples again, as the present filter sees them."""
        self._repeated = repeated
        low, high = (edge_hz / plan.rate_hz for edge_hz in band_hz)
        self._high_pass = bandpass_sos(0.85 * low, 0.5, 1.0, 4)
        self._settle_samples = math.ceil(4 * plan.rate_hz / plan.band_hz[0])
        self._symmetric, self._adapts = symmetric, adapts
        length = 64 if symmetric else 32
        self.lag_samples = length // 2 if symmetric else 0
        self._in_band = np.flatnonzero((low <= CYCLES_PER_SAMPLE) & (high >= CYCLES_PER_SAMPLE))
        self._roll_off = 1 / (1 + (CYCLES_PER_SAMPLE / (1.05 * high)) ** 24) + 1e-4
        self._poles = np.zeros((0, 4))
        self._settled = np.zeros(0, np.int64)
        self._recent = np.zeros((0, max(_RECENT_SAMPLES, repeated + length)), np.float32)
        """A ring of high-passed samples."""
        self._held = self._fresh = 0
        """The ring's next place, and the samples since the last `learn`."""
        self._log_power = np.zeros((0, len(CYCLES_PER_SAMPLE)), np.float32)
        self._segments = np.zeros(0)
        self._taps = np.zeros((0, length), np.float32)

    def filter(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """NaN wherever the filters have read a gap or have not yet settled after one."""
        if len(samples) > len(self._taps):
            rows, known = len(samples), len(self._taps)
            self._poles, self._settled = grown(self._poles, rows), grown(self._settled, rows)
            self._recent = grown(self._recent, rows, np.nan)
            self._log_power, self._segments = grown(self._log_power, rows), grown(self._segments, rows)
            self._taps = np.concatenate([self._taps, self._design(self._log_power[known:])])
        out = np.zeros((len(samples), self._repeated + samples.shape[1]), np.float32)
        state = (self._poles, self._settled, self._recent, self._held)
        _filter(samples, self._high_pass, self._settle_samples, *state, self._taps, out)
        self._held = (self._held + samples.shape[1]) % self._recent.shape[1]
        self._fresh += samples.shape[1]
        return out

    def learn(self, *, from_recent: bool) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Returns the spectrum of each channel's filtered noise, before and after, if the filters changed."""
        count = min(self._fresh, _RECENT_SAMPLES) // _SEGMENT
        if count == 0 or not self._adapts:
            return None
        self._fresh = 0
        if not from_recent:
            return None
        newest = np.roll(self._recent, -self._held, axis=1)[:, -count * _SEGMENT :]
        spectra = np.fft.rfft(newest.reshape(len(newest), count, _SEGMENT) * _TAPER)
        # Averaging logarithms keeps one loud event from shaping the filter.
        log_power = 2 * np.log(np.abs(spectra) + np.float32(1e-30))
        usable = np.isfinite(log_power[:, :, 1]) & (log_power[:, :, 1] > -130)
        added = usable.sum(axis=1)
        self._segments = np.minimum(self._segments + added, _MEMORY_SEGMENTS)
        change = np.where(usable[:, :, None], log_power - self._log_power[:, None], 0).sum(axis=1)
        self._log_power += (change / np.maximum(self._segments, 1)[:, None]).astype(np.float32)
        before, self._taps = self._taps, self._design(self._log_power)
        power = np.exp(self._log_power.astype(np.float64))
        gains = np.abs(np.fft.rfft(np.stack([before, self._taps]).astype(np.float64), _SEGMENT)) ** 2
        return gains[0] * power, gains[1] * power

    def _design(self, log_power: NDArray[np.float32]) -> NDArray[np.float32]:
        power = np.exp(log_power.astype(np.float64))
        if len(self._in_band):
            # Outside the band nothing is lifted above its edges.
            first, last = self._in_band[[0, -1]]
            power[:, :first] = np.maximum(power[:, :first], power[:, first : first + 3].min(1, keepdims=True))
            power[:, last:] = np.maximum(power[:, last:], power[:, last - 2 : last + 1].min(1, keepdims=True))
        power /= self._roll_off
        length = self._taps.shape[1]
        if self._symmetric:
            taps = np.roll(np.fft.irfft(power**-0.5), length // 2, axis=1)[:, :length]
            return np.asarray(taps * np.hanning(length + 1)[:-1] ** 0.5, np.float32)
        return _prediction_error_filters(np.fft.irfft(power), length)


@kernel
def _prediction_error_filters(autocorrelations: NDArray[np.float64], length: int) -> NDArray[np.float32]:
    """Levinson's recursion, scaled for an error of unit power."""
    filters = np.zeros((len(autocorrelations), length), np.float32)
    for row, lags in enumerate(autocorrelations):
        taps, previous, error = np.zeros(length), np.zeros(length), lags[0] * (1 + 1e-9)
        taps[0] = 1
        for order in range(1, length):
            reflection = 0.0
            for tap in range(order):
                reflection -= taps[tap] * lags[order - tap] / error
                previous[tap] = taps[tap]
            for tap in range(1, order + 1):
                taps[tap] += reflection * previous[order - tap]
            error *= 1 - reflection * reflection
        for tap in range(length):
            filters[row, tap] = taps[tap] / math.sqrt(error)
    return filters


@kernel
def _filter(
    samples: NDArray[np.float32],
    sections: NDArray[np.float64],
    settle_samples: int,
    poles: NDArray[np.float64],
    settled: NDArray[np.int64],
    recent: NDArray[np.float32],
    held: int,
    taps: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    count, length, ring = samples.shape[1], taps.shape[1], recent.shape[1]
    behind = length + out.shape[1] - count
    passed = np.empty(behind + count, np.float32)
    gain, a1, a2, c1, c2 = (
        sections[0, 0] * sections[1, 0],
        sections[0, 4],
        sections[0, 5],
        sections[1, 4],
        sections[1, 5],
    )
    for row in range(len(samples)):
        for n in range(behind):
            passed[n] = recent[row, held - behind + n]
        s1, s2, t1, t2, age = poles[row, 0], poles[row, 1], poles[row, 2], poles[row, 3], settled[row]
        values, fresh = samples[row], passed[behind:]
        for n in range(count):
            if np.isnan(values[n]):
                s1 = s2 = t1 = t2 = 0.0
                age = 0
                fresh[n] = np.nan
                continue
            s0 = gain * values[n] - a2 * s2 - a1 * s1
            t0 = (s0 - 2 * s1 + s2) - c2 * t2 - c1 * t1
            age += 1
            fresh[n] = t0 - 2 * t1 + t2 if age > settle_samples else np.nan
            s1, s2, t1, t2 = s0, s1, t0, t1
        poles[row, 0], poles[row, 1], poles[row, 2], poles[row, 3], settled[row] = s1, s2, t1, t2, age
        place = (held + max(count - ring, 0)) % ring
        for value in fresh[max(count - ring, 0) :]:
            recent[row, place] = value
            place = place + 1 if place + 1 < ring else 0
        for tap in range(0, length, 4):
            add_four(
                out[row],
                taps[row, tap : tap + 4],
                passed[length - tap :],
                passed[length - tap - 1 :],
                passed[length - tap - 2 :],
                passed[length - tap - 3 :],
            )


@inner_kernel
def add_four(
    total: NDArray[np.float32],
    weights: NDArray[np.float32],
    first: NDArray[np.float32],
    second: NDArray[np.float32],
    third: NDArray[np.float32],
    fourth: NDArray[np.float32],
) -> None:
    """Adds four weighted rows in one pass. It vectorises along time, so no sum is reordered."""
    a, b, c, d = weights[0], weights[1], weights[2], weights[3]
    for n in range(len(total)):
        total[n] += (a * first[n] + b * second[n]) + (c * third[n] + d * fourth[n])
