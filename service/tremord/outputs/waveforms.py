"""Reduces raw samples to what a plot can show: peaks in the band, and spectra."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tremord.core.packet import Packet
from tremord.core.times import NS_PER_S

FREQUENCY_BINS = 48
_LOWEST_PART_OF_RATE = 1 / 200
"""0.5 Hz at 100 Hz: low enough for tremor, and above most of the microseism."""
_LEAST_SHARE = 0.5
"""A spectrum needs an unbroken run of this much of its window."""


def unbroken_runs(packets: Iterable[Packet]) -> list[Packet]:
    """One channel's packets, in any order, joined where each follows on from the one before."""
    groups: list[list[Packet]] = []
    for packet in sorted(packets, key=lambda packet: packet.start_ns):
        period_ns = NS_PER_S / packet.rate_hz
        last = groups[-1][-1] if groups else None
        if last and packet.end_ns <= last.end_ns:
            continue  # Sent twice.
        if last and last.rate_hz == packet.rate_hz and abs(packet.start_ns - last.end_ns) < period_ns / 2:
            groups[-1].append(packet)
        else:
            groups.append([packet])
    return [replace(group[0], samples=np.concatenate([each.samples for each in group])) for group in groups]


def extremes(
    runs: Iterable[Packet], start_ns: int, bin_ns: int, count: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """(count,) twice: the least and the greatest sample in each bin of time; NaN where there is none."""
    low = np.full(count, np.nan)
    high = np.full(count, np.nan)
    for run in runs:
        if part := run.between(start_ns, start_ns + count * bin_ns):
            offsets_ns = part.start_ns - start_ns + np.arange(len(part.samples)) * (NS_PER_S / part.rate_hz)
            bins = np.clip(offsets_ns // bin_ns, 0, count - 1).astype(np.intp)
            firsts = np.flatnonzero(np.diff(bins, prepend=-1))
            filled = bins[firsts]
            low[filled] = np.fmin(low[filled], np.fmin.reduceat(part.samples, firsts))
            high[filled] = np.fmax(high[filled], np.fmax.reduceat(part.samples, firsts))
    return low, high


def frequency_edges_hz(rate_hz: float) -> NDArray[np.float64]:
    """(FREQUENCY_BINS + 1,), evenly spaced in the logarithm up to the Nyquist frequency."""
    return np.geomspace(_LOWEST_PART_OF_RATE * rate_hz, rate_hz / 2, FREQUENCY_BINS + 1)


def power_density(runs: Sequence[Packet], start_ns: int, end_ns: int) -> NDArray[np.float64]:
    """(FREQUENCY_BINS,) in counts²/Hz, of the longest run in that window; NaN if that is too short.

    The periodogram under a Hann taper, averaged between `frequency_edges_hz`.
    """
    parts = [part for run in runs if (part := run.between(start_ns, end_ns))]
    part = max(parts, key=lambda part: len(part.samples), default=None)
    if (
        part is None
        or part.end_ns - part.start_ns < _LEAST_SHARE * (end_ns - start_ns)
        or len(part.samples) < 8
    ):
        return np.full(FREQUENCY_BINS, np.nan)
    taper, edges = _taper_and_edges(len(part.samples))
    samples = part.samples.astype(np.float64)
    periodogram = np.abs(np.fft.rfft((samples - samples.mean()) * taper)) ** 2
    periodogram *= 2 / (part.rate_hz * np.dot(taper, taper))
    # Summed from the top, so that rounding the large powers at low frequencies does not drown the small.
    above = np.append(np.cumsum(periodogram[::-1])[::-1], 0)
    return np.asarray(-np.diff(np.interp(edges, np.arange(len(above)) - 0.5, above)) / np.diff(edges))


@lru_cache(maxsize=16)
def _taper_and_edges(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The edges are in steps of the periodogram's frequencies."""
    return np.hanning(count), frequency_edges_hz(count)
