"""The kernels that score families. Each gives, for every step, the best family whose onset lies there."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.detection.whitening import add_four

HALF_SAMPLE_TAPS = (0.06, -0.18, 0.62, 0.62, -0.18, 0.06)
"""Interpolate between the middle two of six samples, to within a fifth up to the top of the band."""
MARGIN_SAMPLES = 3

PART = np.dtype([("family", "i8"), ("site", "i8"), ("row", "i8"), ("offset", "i8")])
"""One waveform or cell. Parts are sorted by family, and within it by site."""


@kernel
def correlate(samples: NDArray[np.float32], wave: NDArray[np.float32], total: NDArray[np.float32]) -> None:
    """total[n] += Σₖ wave[k] · samples[n + k]. The wave's length is a multiple of four."""
    for tap in range(0, len(wave), 4):
        add_four(
            total,
            wave[tap : tap + 4],
            samples[tap:],
            samples[tap + 1 :],
            samples[tap + 2 :],
            samples[tap + 3 :],
        )


@kernel
def _add_site(values: NDArray[np.float32], sums: NDArray[np.float32]) -> None:
    """`sums` holds the total over the sites so far, the largest, and the second largest."""
    total = sums[0]
    largest = sums[1]
    second = sums[2]
    for index in range(len(total)):
        total[index] += values[index]
        second[index] = max(second[index], min(largest[index], values[index]))
        largest[index] = max(largest[index], values[index])


@kernel
def _ends_site(parts: NDArray[np.void], index: int) -> bool:
    return _ends_family(parts, index) or parts[index + 1]["site"] != parts[index]["site"]


@kernel
def _ends_family(parts: NDArray[np.void], index: int) -> bool:
    return bool(index + 1 == len(parts) or parts[index + 1]["family"] != parts[index]["family"])


@kernel
def match_templates(
    samples: NDArray[np.float32], parts: NDArray[np.void], waves: NDArray[np.float32], step: int, steps: int
) -> tuple[NDArray[np.float32], NDArray[np.int64], NDArray[np.int64]]:
    """z²/2 in nats, the family, and the lag in half samples; each as [step].

    z = Σ over the sites of (Σ over the site's channels of wave ⋆ samples), with the largest site counted
    as the second. `waves[part, sample]` are scaled so that z has unit variance on noise. A part reads
    `samples[row]` from its offset on, which counts from MARGIN_SAMPLES before the first onset.
    """
    count = steps * step
    best = np.zeros(steps, np.float32)
    families = np.zeros(steps, np.int64)
    lags = np.zeros(steps, np.int64)
    trace = np.zeros(count + 2 * MARGIN_SAMPLES, np.float32)
    between = np.empty(count, np.float32)
    sums = np.zeros((2, 3, count), np.float32)
    outer, inner, middle = HALF_SAMPLE_TAPS[:3]
    for index, part in enumerate(parts):
        correlate(samples[part["row"], part["offset"] :], waves[index], trace)
        if _ends_site(parts, index):
            for n in range(count):
                between[n] = (
                    np.float32(middle) * (trace[n + 3] + trace[n + 4])
                    + np.float32(inner) * (trace[n + 2] + trace[n + 5])
                    + np.float32(outer) * (trace[n + 1] + trace[n + 6])
                )
            _add_site(trace[MARGIN_SAMPLES:], sums[0])
            _add_site(between, sums[1])
            trace[:] = 0
        if _ends_family(parts, index):
            for half in range(2):
                total, largest, second = sums[half]
                for onset in range(steps):
                    for n in range(onset * step, (onset + 1) * step):
                        sigmas = total[n] - largest[n] + second[n]
                        if sigmas > best[onset]:
                            best[onset] = sigmas
                            families[onset] = part["family"]
                            lags[onset] = 2 * (n - onset * step) + half
            sums[:] = 0
    return best * best / np.float32(2), families, lags


@kernel
def match_signatures(
    nats: NDArray[np.float32], parts: NDArray[np.void], steps: int
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """z²/2 in nats, and the family; each as [step].

    S is the sum of the surprises in a family's k cells, with the largest site counted as the second. A part
    reads `nats[row]`, one row for each site and lane, from its offset on. On noise S is nearly a gamma
    variable, and z = 3√k · ((S/k)^⅓ − 1 + 1/(9k)) nearly normal (Wilson and Hilferty, 1931).
    """
    best = np.zeros(steps, np.float32)
    families = np.zeros(steps, np.int64)
    site = np.zeros(steps, np.float32)
    sums = np.zeros((3, steps), np.float32)
    cells = 0
    for index, part in enumerate(parts):
        values = nats[part["row"], part["offset"] :]
        for onset in range(steps):
            site[onset] += values[onset]
        cells += 1
        if _ends_site(parts, index):
            _add_site(site, sums)
            site[:] = 0
        if _ends_family(parts, index):
            for onset in range(steps):
                mean = (sums[0, onset] - sums[1, onset] + sums[2, onset]) / cells
                if mean > 1:
                    sigmas = 3 * math.sqrt(cells) * (mean ** (1 / 3) - 1 + 1 / (9 * cells))
                    if sigmas > best[onset]:
                        best[onset] = sigmas
                        families[onset] = part["family"]
            sums[:] = 0
            cells = 0
    return best * best / np.float32(2), families


@kernel
def control_gain(waves: NDArray[np.float32], past_steps: int) -> NDArray[np.float32]:
    """Divides each step of `waves[row, sample, step]` by the RMS of itself and `past_steps` before it.

    The result is [row, sample], without those first steps. Loud and quiet stretches then weigh alike, so
    a glitch scores little, and an event can be found inside another's coda.
    """
    rows, step, length = waves.shape
    levelled = np.zeros((rows, (length - past_steps) * step), np.float32)
    powers = np.empty(length, np.float32)
    for row in range(rows):
        powers[:] = 0
        for sample in range(step):
            values = waves[row, sample]
            for n in range(length):
                powers[n] += values[n] * values[n]
        for n in range(past_steps, length):
            power = powers[n - past_steps : n + 1].sum() / ((past_steps + 1) * step)
            if 0 < power < np.inf:
                gain = np.float32(1 / math.sqrt(power))
                for sample in range(step):
                    levelled[row, (n - past_steps) * step + sample] = gain * waves[row, sample, n]
    return levelled
