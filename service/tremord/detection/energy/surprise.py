"""Turns a station's energy into its surprise: −log P(this station's own noise is at least that high)."""

import numpy as np
from numpy.typing import NDArray

from tremord.compiled import kernel
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import grown
from tremord.state import Stateful

UNITS_PER_NAT = 8
"""Surprises are bytes: slides then need little memory, and one instruction handles 32 of them."""
_CODA_STEPS = 8
_CODES = 256
_FIRST_CODE = int(np.float32(0.5).view(np.int32)) >> 18
_SIGMAS = 4 * (((np.arange(_CODES, dtype=np.int32) + _FIRST_CODE) << 18).view(np.float32) - 1.0)
"""A code is the top bits of the float 1 + z/4: fine near the noise, and logarithmic above it."""
_PRIOR_WINDOWS = 20
_PRIOR_GLITCHES = 0.01


class Surprise(Stateful):
    """A histogram for each site and lane, so that a glitchy station discounts itself."""

    saved = ("_past", "_counts", "_table")

    def __init__(self, recipe: Recipe, windows: NDArray[np.int64], group_sizes: NDArray[np.int64]) -> None:
        """Lanes run through `windows` for each band group in turn."""
        self._recipe, self._windows = recipe, windows
        self._cells = np.outer(group_sizes, windows).astype(np.float32)
        self._past = np.zeros((0, len(group_sizes), windows.max() + _CODA_STEPS), np.float32)
        self._counts = np.zeros((0, self._cells.size, _CODES), np.float32)
        # Until a station has shown its noise, that is taken as wider than Gaussian, with rare glitches.
        tail_sigmas = 0.6 + 1 / np.sqrt(self._cells.reshape(-1, 1))
        core = 1 / (1 + np.exp(np.minimum(_SIGMAS / tail_sigmas, 80)))
        self._prior = (core + _PRIOR_GLITCHES / (1 + np.maximum(_SIGMAS, 0) / 5)).astype(np.float32)
        self._prior_steps = (
            _PRIOR_WINDOWS * np.tile(windows + 1, len(group_sizes)).astype(np.float32)[:, None]
        )
        self._table = np.zeros(self._counts.shape, np.int8)

    def measure(
        self, excess: NDArray[np.float32], channels: NDArray[np.float32]
    ) -> tuple[NDArray[np.uint8], NDArray[np.int8]]:
        """The code of each window's energy and its surprise, both as [site, lane, step]."""
        if len(self._table) < len(excess):
            self._past, self._counts = grown(self._past, len(excess)), grown(self._counts, len(excess))
            self._tabulate()
        lanes = (self._windows, self._cells, np.float32(self._recipe.coda_factor))
        return _measure(excess, channels, self._past, *lanes, self._table)

    def learn(self, codes: NDArray[np.uint8], is_noise: NDArray[np.bool_]) -> None:
        if self._recipe.learns_surprise:
            _count(self._counts, codes, is_noise, self._recipe.memory_steps)
            self._tabulate()

    def _tabulate(self) -> None:
        above = np.cumsum(self._counts[:, :, ::-1], axis=2)[:, :, ::-1]
        chance = (above + self._prior_steps * self._prior) / (above[:, :, :1] + self._prior_steps)
        self._table = np.clip(0.5 - UNITS_PER_NAT * np.log(chance), 0, 127).astype(np.int8)


@kernel
def _measure(
    excess: NDArray[np.float32],
    channels: NDArray[np.float32],
    past: NDArray[np.float32],
    windows: NDArray[np.int64],
    cells: NDArray[np.float32],
    coda_factor: np.float32,
    table: NDArray[np.int8],
) -> tuple[NDArray[np.uint8], NDArray[np.int8]]:
    sites, groups, steps = excess.shape
    context, one = past.shape[2], np.float32(1)
    codes = np.empty((sites, groups * len(windows), steps), np.uint8)
    surprises = np.empty(codes.shape, np.int8)
    series, coda = (
        np.empty(context + steps, np.float32),
        np.empty(context + steps - _CODA_STEPS + 1, np.float32),
    )
    total = np.empty(steps, np.float32)
    bits = total.view(np.int32)
    for site in range(sites):
        count = channels[site]
        for group in range(groups):
            for n in range(context):
                series[n] = past[site, group, n]
            fresh, source = series[context:], excess[site, group]
            for n in range(steps):
                fresh[n] = source[n]
            for n in range(context):
                past[site, group, n] = series[steps + n]
            _moving_sum(series, _CODA_STEPS, coda)
            for index, window in enumerate(windows):
                lane = group * len(windows) + index
                _moving_sum(series[context - window + 1 :], window, total)
                # Neighbouring steps overlap by half, so one is left out between the coda and the window.
                before, share = coda[context - window - _CODA_STEPS :], np.float32(1 / window)
                for n in range(steps):
                    reference = max(coda_factor * np.float32(1 / _CODA_STEPS) * before[n], one)
                    sigmas = ((one + share * total[n]) / reference - one) * np.sqrt(
                        cells[group, index] * count[n]
                    )
                    total[n] = one + np.float32(0.25) * sigmas if count[n] > 0 else np.float32(0)
                code, surprise, lookup = codes[site, lane], surprises[site, lane], table[site, lane]
                for n in range(steps):
                    code[n] = min(max((bits[n] >> 18) - _FIRST_CODE, 0), _CODES - 1)
                for n in range(steps):
                    surprise[n] = lookup[code[n]]
    return codes, surprises


@kernel
def _moving_sum(series: NDArray[np.float32], length: int, out: NDArray[np.float32]) -> None:
    """Summed afresh at each step: a running sum would keep the rounding error of a great earthquake."""
    out[:] = 0
    for offset in range(length):
        shifted = series[offset:]
        for n in range(len(out)):
            out[n] += shifted[n]


@kernel
def _count(
    counts: NDArray[np.float32], codes: NDArray[np.uint8], kept: NDArray[np.bool_], memory_steps: int
) -> None:
    for site in range(len(codes)):
        keeps, added = kept[site], 0
        for keep in keeps:
            added += keep
        retention = np.float32(np.exp(-added / memory_steps))
        for lane in range(codes.shape[1]):
            histogram, code = counts[site, lane], codes[site, lane]
            for index in range(len(histogram)):
                histogram[index] = retention * histogram[index] if histogram[index] > 1e-6 else 0
            for n in range(len(code)):
                histogram[code[n]] += keeps[n]
