"""Turns a station's energy into its surprise: −log P(this station's own noise is at least that high)."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.recipe import Recipe
from tremord.detection.scorers.energy.projection import as_assent, as_excess
from tremord.detection.scoring import Bank, grown

_CODA_STEPS = 8
_CODA_SLACK = 0.3
"""Noise alone gives this much excess over those steps."""
_CODES = 256
_FIRST_CODE = int(np.float32(0.25).view(np.int32)) >> 18
_SIGMAS = 4 * (((np.arange(_CODES, dtype=np.int32) + _FIRST_CODE) << 18).view(np.float32) - 1.0)
"""A code is the top bits of the float 1 + z/4: fine near the noise, and logarithmic above it."""
_SIZE_SIGMAS = 60
_PRIOR_WINDOWS = 5
_PRIOR_GLITCHES = 0.04
_PRIOR_WANDER = 0.15


class Surprise(Stateful):
    """A histogram for each site and lane, so that a glitchy station discounts itself."""

    stored = {"past": "_past", "counts": "_counts", "table": "_table"}

    def __init__(self, recipe: Recipe, bank: Bank, sub_bands: NDArray[np.int64]) -> None:
        """`sub_bands` counts those in each band group."""
        self._recipe, self._bank = recipe, bank
        self._cells = (sub_bands[bank.groups] * bank.windows).astype(np.float32)
        self._past = np.zeros((0, len(sub_bands), bank.windows.max() + _CODA_STEPS), np.float32)
        self._counts = np.zeros((0, len(bank.windows), _CODES), np.float32)
        self._table = np.zeros(self._counts.shape, np.int8)
        # Until a station has shown its noise, that is taken to wander, and to have rare glitches.
        cells = self._cells[:, None]
        width_sigmas = np.hypot(0.6 + 1 / np.sqrt(cells), _PRIOR_WANDER * np.sqrt(cells))
        core = 1 / (1 + np.exp(np.minimum(_SIGMAS / width_sigmas, 80)))
        glitches = _PRIOR_GLITCHES / (1 + np.maximum(_SIGMAS, 0) / 5)
        self._prior_steps = (_PRIOR_WINDOWS * (bank.windows[:, None] + 1)).astype(np.float32)
        self._prior_counts = (self._prior_steps * ((1 - _PRIOR_GLITCHES) * core + glitches)).astype(
            np.float32
        )
        # An hour of noise cannot show that anything is rarer than once an hour, but sheer size still counts.
        self._least_nats = (4 * np.log1p(np.maximum(_SIGMAS, 0) / _SIZE_SIGMAS)).astype(np.float32)
        # Real noise is never tamer than Gaussian, whatever an odd hour has taught the histogram.
        generous = np.maximum(_SIGMAS + 0.3, -4)
        self._most_nats = (
            np.log1p(np.exp(np.minimum(1.7 * generous, 40))) + 0.3 * np.maximum(generous, 0) ** 2
        )
        self.excess_of_code: NDArray[np.float32] = _SIGMAS / np.sqrt(cells)
        # The best of many delays is surprising by chance alone.
        self._tries = (1 + bank.delays / (bank.windows + 1)).astype(np.float32)[:, None]

    def measure(
        self, excess: NDArray[np.float32], channels: NDArray[np.float32]
    ) -> tuple[NDArray[np.uint8], NDArray[np.int8]]:
        """The code of each window's energy, and its encoded surprise; both as [site, lane, step]."""
        if len(self._table) < len(excess):
            self._past, self._counts = grown(self._past, len(excess)), grown(self._counts, len(excess))
            self._tabulate()
        lanes = (self._bank.groups, self._bank.windows, self._cells, self._bank.codas)
        return _measure(excess, channels, self._past, *lanes, self._table)

    def encode(self, surprise_nats: NDArray[np.float32]) -> NDArray[np.int8]:
        """[site, lane, any], into what each lane projects."""
        unanimous, values = self._bank.unanimous, np.empty(surprise_nats.shape, np.int8)
        floors_nats = np.float32(self._recipe.floor_nats) + np.log(self._tries[~unanimous])
        values[:, ~unanimous] = as_excess(surprise_nats[:, ~unanimous], floors_nats)
        values[:, unanimous] = as_assent(surprise_nats[:, unanimous], self._tries[unanimous])
        return values

    def learn(self, codes: NDArray[np.uint8], is_noise: NDArray[np.bool_]) -> None:
        if self._recipe.learns_surprise:
            _count(self._counts, codes, is_noise, self._recipe.memory_steps)
            self._tabulate()

    def _tabulate(self) -> None:
        above = np.cumsum(self._counts[:, :, ::-1], axis=2)[:, :, ::-1]
        rarity = (above[:, :, :1] + self._prior_steps) / (above - 0.5 * self._counts + self._prior_counts)
        self._table = self.encode(np.clip(np.log(rarity), self._least_nats, self._most_nats))


@kernel
def _measure(
    excess: NDArray[np.float32],
    channels: NDArray[np.float32],
    past: NDArray[np.float32],
    groups: NDArray[np.int64],
    windows: NDArray[np.int64],
    cells: NDArray[np.float32],
    coda_factors: NDArray[np.float32],
    table: NDArray[np.int8],
) -> tuple[NDArray[np.uint8], NDArray[np.int8]]:
    sites, _, steps = excess.shape
    context, one = past.shape[2], np.float32(1)
    codes = np.empty((sites, len(windows), steps), np.uint8)
    surprises = np.empty((sites, len(windows), steps), np.int8)
    series, total = np.empty(context + steps, np.float32), np.empty(steps, np.float32)
    coda = np.empty(context + steps - _CODA_STEPS + 1, np.float32)
    bits = total.view(np.int32)
    for site in range(sites):
        count = channels[site]
        for group in range(excess.shape[1]):
            fresh, source, kept = series[context:], excess[site, group], past[site, group]
            for n in range(context):
                series[n] = kept[n]
            for n in range(steps):
                fresh[n] = source[n]
            for n in range(context):
                kept[n] = series[steps + n]
            _moving_sum(series, len(series) - len(coda) + 1, coda)
            for lane in range(len(windows)):
                if groups[lane] != group:
                    continue
                window, cell_count, coda_factor = windows[lane], cells[lane], coda_factors[lane]
                _moving_sum(series[context - window + 1 :], window, total)
                # Neighbouring steps overlap by half, so one is left out between the coda and the window.
                before, share = coda[context - window - _CODA_STEPS :], np.float32(1 / window)
                for n in range(steps):
                    coda_excess = np.float32(1 / _CODA_STEPS) * before[n] - np.float32(_CODA_SLACK)
                    reference = one + coda_factor * max(coda_excess, np.float32(0))
                    sigmas = ((one + share * total[n]) / reference - one) * np.sqrt(cell_count * count[n])
                    total[n] = one + np.float32(0.25) * sigmas
                code, surprise, lookup = codes[site, lane], surprises[site, lane], table[site, lane]
                for n in range(steps):
                    code[n] = min(max((bits[n] >> 18) - _FIRST_CODE, 0), _CODES - 1)
                for n in range(steps):
                    surprise[n] = lookup[code[n]]
    return codes, surprises


@kernel
def _moving_sum(series: NDArray[np.float32], length: int, out: NDArray[np.float32]) -> None:
    """Summed afresh at each step: a running sum would keep the rounding error of a great earthquake."""
    for n in range(len(out)):
        out[n] = series[n]
    for offset in range(1, length):
        shifted = series[offset:]
        for n in range(len(out)):
            out[n] += shifted[n]


@kernel
def _count(
    counts: NDArray[np.float32], codes: NDArray[np.uint8], kept: NDArray[np.bool_], memory_steps: int
) -> None:
    for site in range(len(codes)):
        keeps, added = kept[site], 0
        for n in range(len(keeps)):
            added += keeps[n]
        retention = np.float32(np.exp(-added / memory_steps))
        for lane in range(codes.shape[1]):
            histogram, code = counts[site, lane], codes[site, lane]
            for n in range(len(histogram)):
                histogram[n] = retention * histogram[n] if histogram[n] > np.float32(1e-6) else np.float32(0)
            for n in range(len(code)):
                histogram[code[n]] += np.float32(keeps[n])
