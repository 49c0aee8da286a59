"""The kernels that score families. Each gives, for every step, the best family whose onset lies there."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import inner_kernel, kernel
from tremord.detection.simd import WIDTH, load, multiply_add, splat, store

HALF_SAMPLE_TAPS = (0.06, -0.18, 0.62, 0.62, -0.18, 0.06)
"""Interpolate between the middle two of six samples, to within a fifth up to the top of the band."""
MARGIN_SAMPLES = 3
_BLOCK = 3 * WIDTH

PART = np.dtype([("family", "i8"), ("site", "i8"), ("row", "i8"), ("offset", "i8")])
"""One waveform or cell. Parts are sorted by family, and within it by site."""


@inner_kernel
def correlate(
    samples: NDArray[np.float32], first: int, wave: NDArray[np.float32], total: NDArray[np.float32]
) -> None:
    """total[n] += Σₖ wave[k] · samples[first + n + k], for whole blocks of _BLOCK sums at a time.

    A block's sums stay in registers, and each is added up in the same order wherever its block begins.
    """
    for block in range(0, len(total), _BLOCK):
        a = load(total, block)
        b = load(total, block + WIDTH)
        c = load(total, block + 2 * WIDTH)
        for first_tap in range(min(WIDTH, len(wave))):
            # Taps a whole vector apart meet the same samples, one sum further on, which saves loads.
            place = first + block + first_tap
            near = load(samples, place)
            middle = load(samples, place + WIDTH)
            for turn in range((len(wave) - first_tap + WIDTH - 1) // WIDTH):
                weight = splat(wave[np.uint64(first_tap + turn * WIDTH)])
                far = load(samples, place + (turn + 2) * WIDTH)
                a = multiply_add(weight, near, a)
                b = multiply_add(weight, middle, b)
                c = multiply_add(weight, far, c)
                near = middle
                middle = far
        store(total, block, a)
        store(total, block + WIDTH, b)
        store(total, block + 2 * WIDTH, c)


@inner_kernel
def _clear(values: NDArray[np.float32]) -> None:
    """Numba's own `values[:] = 0` does not vectorise."""
    for index in range(len(values)):
        values[index] = 0


@inner_kernel
def _add_site(values: NDArray[np.float32], sums: NDArray[np.float32]) -> None:
    """`sums` holds the total over the sites so far, the largest, and the second largest."""
    total = sums[0]
    largest = sums[1]
    second = sums[2]
    for index in range(len(total)):
        total[index] += values[index]
        value = values[index]
        smaller = value if value < largest[index] else largest[index]
        second[index] = smaller if smaller > second[index] else second[index]
        largest[index] = value if value > largest[index] else largest[index]


@inner_kernel
def _keep_best(
    sums: NDArray[np.float32], family: int, best: NDArray[np.float32], families: NDArray[np.int32]
) -> None:
    """Notes where this family's total, with the largest site counted as the second, is the best so far."""
    total = sums[0]
    largest = sums[1]
    second = sums[2]
    for index in range(len(best)):
        sigmas = total[index] - largest[index] + second[index]
        families[index] = np.int32(family) if sigmas > best[index] else families[index]
        best[index] = max(best[index], sigmas)


@inner_kernel
def between_samples(trace: NDArray[np.float32], values: NDArray[np.float32]) -> None:
    """Half a sample after each of `trace[MARGIN_SAMPLES:]`."""
    outer, inner, middle = HALF_SAMPLE_TAPS[:3]
    for index in range(len(values)):
        n = np.uint64(index)
        values[index] = (
            np.float32(middle) * (trace[n + np.uint64(3)] + trace[n + np.uint64(4)])
            + np.float32(inner) * (trace[n + np.uint64(2)] + trace[n + np.uint64(5)])
            + np.float32(outer) * (trace[n + np.uint64(1)] + trace[n + np.uint64(6)])
        )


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
    best = np.zeros((2, count), np.float32)
    families = np.zeros((2, count), np.int32)
    trace = np.zeros(-(-(count + 2 * MARGIN_SAMPLES) // _BLOCK) * _BLOCK, np.float32)
    # The last block reads past the last row.
    flat = np.concatenate((samples.ravel(), np.zeros(_BLOCK, np.float32)))
    between = np.empty(count, np.float32)
    sums = np.zeros((2, 3, count), np.float32)
    for index, part in enumerate(parts):
        correlate(flat, part["row"] * samples.shape[1] + part["offset"], waves[index], trace)
        if _ends_site(parts, index):
            between_samples(trace, between)
            _add_site(trace[MARGIN_SAMPLES:], sums[0])
            _add_site(between, sums[1])
            _clear(trace)
        if _ends_family(parts, index):
            for half in range(2):
                _keep_best(sums[half], part["family"], best[half], families[half])
            _clear(sums.reshape(-1))
    nats = np.zeros(steps, np.float32)
    winners = np.zeros(steps, np.int64)
    lags = np.zeros(steps, np.int64)
    for n in range(count):
        onset, sample = divmod(n, step)
        for half in range(2):
            if best[half, n] ** 2 / 2 > nats[onset]:
                nats[onset] = best[half, n] ** 2 / 2
                winners[onset] = families[half, n]
                lags[onset] = 2 * sample + half
    return nats, winners, lags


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
