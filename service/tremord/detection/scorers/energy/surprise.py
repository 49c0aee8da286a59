"""Turns a station's energy into its surprise: −log P(this station's own noise is at least that high)."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.history import History, grown
from tremord.detection.recipe import Recipe
from tremord.detection.scorers.energy.projection import MOST_NATS, as_bytes
from tremord.detection.scoring import Bank

_CODA_STEPS = 8
"""Or two windows, if that is longer."""
_CODA_SLACK = 0.3
"""Noise alone gives this much excess over those steps."""
_CODES = 256
_CODE_SHIFT = 18
_FIRST_CODE = int(np.float32(0.25).view(np.int32)) >> _CODE_SHIFT
_SIGMAS = 4 * (((np.arange(_CODES, dtype=np.int32) + _FIRST_CODE) << _CODE_SHIFT).view(np.float32) - 1.0)
"""A code is the top bits of the float 1 + z/4: fine near the noise, and logarithmic above it."""
_OVERWHELMING_RISE = 50
_CLEAR_RISE = 8
"""Both of energy. Gaussian noise passes the second less than once a year, even in the shortest lane."""

# Until a station has shown its noise, that is taken to wander, and to have rare glitches. Tuned on the
# first minutes of the Utah and Rutford 2009 recordings.
_PRIOR_WINDOWS = 5
_PRIOR_GLITCHES = 0.02
_GLITCH_SIGMAS = 5
_PRIOR_WANDER = 0.15
_SIZE_SIGMAS = 60
_NATS_PER_SIZE = 4
_LONG_WINDOW_STEPS = 8
_OFF_SCALE_NATS = 12
"""For the top code in a window that long, which no glitch fills. Where aftershocks have been learned as
noise, a large event would otherwise look like them. Tuned on Mesetas."""


def _prior_survival(cells: NDArray[np.float32]) -> NDArray[np.float64]:
    """P(z ≥ each code's) as [lane, code]: a logistic core, and glitches that fall off as 1/z."""
    width_sigmas = np.hypot(0.6 + 1 / np.sqrt(cells), _PRIOR_WANDER * np.sqrt(cells))
    core = 1 / (1 + np.exp(np.minimum(_SIGMAS / width_sigmas, 80)))
    glitches = _PRIOR_GLITCHES / (1 + np.maximum(_SIGMAS, 0) / _GLITCH_SIGMAS)
    return np.asarray((1 - _PRIOR_GLITCHES) * core + glitches, np.float64)


def _gaussian_nats(sigmas: NDArray[np.float32]) -> NDArray[np.float32]:
    """A little more than −log P(z ≥ sigmas) for a normal z."""
    generous = np.maximum(sigmas + 0.3, -4)
    return np.asarray(np.log1p(np.exp(np.minimum(1.7 * generous, 40))) + 0.3 * np.maximum(generous, 0) ** 2)


_LEAST_NATS = _NATS_PER_SIZE * np.log1p(np.maximum(_SIGMAS, 0) / _SIZE_SIGMAS)
"""An hour of noise cannot show that anything is rarer than once an hour, but sheer size still counts."""
_MOST_NATS = _gaussian_nats(_SIGMAS)
"""Real noise is never tamer than Gaussian, whatever an odd hour has taught the histogram."""


class Surprise(Stateful):
    """A histogram for each site and lane, so that a glitchy station discounts itself."""

    stored = {"excess": "excess", "counts": "_counts", "nats": "nats", "table": "table"}

    def __init__(self, recipe: Recipe, bank: Bank, sub_bands: int, past_steps: int) -> None:
        self._recipe = recipe
        self._bank = bank
        edges = np.array(bank.bands) * sub_bands
        self._groups = np.stack([np.floor(edges[:, 0]), np.ceil(edges[:, 1])], axis=1).astype(np.int64)
        """The first sub-band of each group, and the one after its last."""
        self._cells = (np.diff(self._groups)[bank.groups, 0] * bank.windows).astype(np.float32)
        self._coda_steps = np.maximum(_CODA_STEPS, 2 * bank.windows)
        self._context_steps = int((bank.windows + self._coda_steps).max())
        self.excess = History(
            np.zeros((0, len(self._groups), max(past_steps, self._context_steps)), np.float32)
        )
        """[site, group, step]"""
        self._counts = np.zeros((0, len(bank.windows), _CODES), np.float32)
        self._prior_steps = (_PRIOR_WINDOWS * (bank.windows[:, None] + 1)).astype(np.float32)
        self._prior_counts = (self._prior_steps * _prior_survival(self._cells[:, None])).astype(np.float32)
        # The best of many delays is surprising by chance alone.
        tries = 1 + bank.delays / (bank.windows + 1)
        self.floors_nats = (recipe.floor_nats + np.log(tries)).astype(np.float32)[:, None]
        self._least_nats = np.tile(_LEAST_NATS, (len(bank.windows), 1))
        self._least_nats[bank.windows >= _LONG_WINDOW_STEPS, -1] = _OFF_SCALE_NATS
        self.nats = np.zeros(self._counts.shape, np.float32)
        """[site, lane, code]"""
        self.table = np.zeros(self._counts.shape, np.int8)
        """The same above each lane's floor, as bytes."""
        is_overwhelming = _OVERWHELMING_RISE * np.sqrt(self._cells[:, None]) <= _SIGMAS
        self._overwhelming = as_bytes(np.float32(MOST_NATS) * is_overwhelming)

    def clear_table(self) -> NDArray[np.int8]:
        """`table` for the rises that steady noise does not reach, and zero for the rest."""
        is_clear = _CLEAR_RISE * np.sqrt(self._cells[:, None]) <= _SIGMAS
        return np.where(is_clear, self.table, np.int8(0))

    def overwhelming_table(self) -> NDArray[np.int8]:
        """For the warm-up: all or nothing, by the rise alone."""
        return np.tile(self._overwhelming, (len(self.table), 1, 1))

    def encode(
        self, first_step: int, excess: NDArray[np.float32], channels: NDArray[np.float32]
    ) -> NDArray[np.uint8]:
        """The code of each window's energy as [site, lane, step], from `excess[site, sub-band, step]`."""
        if len(self._counts) < len(excess):
            self._counts = grown(self._counts, len(excess))
            self._tabulate()
        self.excess.append(first_step, group_means(excess, self._groups))
        series = np.ascontiguousarray(self.excess[first_step - self._context_steps : self.excess.stop_step])
        lanes = (self._bank.groups, self._bank.windows, self._coda_steps, self._cells)
        return _encode(series, channels, *lanes, np.float32(self._recipe.coda))

    def learn(self, codes: NDArray[np.uint8], is_noise: NDArray[np.bool_]) -> None:
        if self._recipe.learns_surprise:
            _count(self._counts, codes, is_noise, self._recipe.memory_steps)
            self._tabulate()

    def _tabulate(self) -> None:
        above = np.cumsum(self._counts[:, :, ::-1], axis=2)[:, :, ::-1]
        rarity = (above[:, :, :1] + self._prior_steps) / (above - 0.5 * self._counts + self._prior_counts)
        self.nats = np.clip(np.log(rarity), self._least_nats, _MOST_NATS).astype(np.float32)
        self.table = as_bytes(self.nats - self.floors_nats)


@kernel
def group_means(excess: NDArray[np.float32], groups: NDArray[np.int64]) -> NDArray[np.float32]:
    """[site, group, step] from [site, sub-band, step]. `groups` holds each one's first and stop sub-band."""
    sites, _, steps = excess.shape
    means = np.zeros((sites, len(groups), steps), np.float32)
    for site in range(sites):
        for group in range(len(groups)):
            mean = means[site, group]
            share = np.float32(1 / (groups[group, 1] - groups[group, 0]))
            for band in range(groups[group, 0], groups[group, 1]):
                values = excess[site, band]
                for step in range(steps):
                    mean[step] += share * values[step]
    return means


@kernel
def _encode(
    excess: NDArray[np.float32],
    channels: NDArray[np.float32],
    groups: NDArray[np.int64],
    windows: NDArray[np.int64],
    coda_steps: NDArray[np.int64],
    cells: NDArray[np.float32],
    coda_factor: np.float32,
) -> NDArray[np.uint8]:
    """Codes z = ((1 + w) / (1 + coda_factor · max(c − slack, 0)) − 1) · √(cells · channels).

    w is the mean of `excess[site, group, step]` over the lane's window, and c its mean just before, so
    only energy that rises counts. `channels` is [site, step], for the last steps of `excess`. A step
    without data gets code 0.
    """
    sites, steps = channels.shape
    context = excess.shape[2] - steps
    one = np.float32(1)
    codes = np.empty((sites, len(windows), steps), np.uint8)
    window_sums = np.empty(steps, np.float32)
    coda_sums = np.empty(steps, np.float32)
    values = np.empty(steps, np.float32)
    bits = values.view(np.int32)
    for site in range(sites):
        count = channels[site]
        for lane in range(len(windows)):
            series = excess[site, groups[lane]]
            window = windows[lane]
            _moving_sum(series[context - window + 1 :], window, window_sums)
            # Neighbouring steps overlap by half, so one is left out between the coda and the window.
            _moving_sum(series[context - window - coda_steps[lane] :], coda_steps[lane], coda_sums)
            per_window_step = np.float32(1 / window)
            per_coda_step = np.float32(1 / coda_steps[lane])
            for step in range(steps):
                coda = max(per_coda_step * coda_sums[step] - np.float32(_CODA_SLACK), np.float32(0))
                rise = (one + per_window_step * window_sums[step]) / (one + coda_factor * coda)
                sigmas = (rise - one) * np.sqrt(cells[lane] * count[step])
                values[step] = one + np.float32(0.25) * sigmas if count[step] > 0 else np.float32(0)
            code = codes[site, lane]
            for step in range(steps):
                code[step] = min(max((bits[step] >> _CODE_SHIFT) - _FIRST_CODE, 0), _CODES - 1)
    return codes


@kernel
def _moving_sum(series: NDArray[np.float32], length: int, out: NDArray[np.float32]) -> None:
    """Summed afresh at each step: a running sum would keep the rounding error of a great earthquake."""
    for step in range(len(out)):
        out[step] = series[step]
    for offset in range(1, length):
        shifted = series[offset:]
        for step in range(len(out)):
            out[step] += shifted[step]


@kernel
def _count(
    counts: NDArray[np.float32], codes: NDArray[np.uint8], kept: NDArray[np.bool_], memory_steps: int
) -> None:
    """Fades `counts[site, lane, code]`, and adds `codes[site, lane, step]` where `kept[site, step]`."""
    for site in range(len(codes)):
        keeps = kept[site]
        retention = np.float32(np.exp(-keeps.sum() / memory_steps))
        for lane in range(codes.shape[1]):
            histogram = counts[site, lane]
            for code in range(len(histogram)):
                # Denormal numbers are slow.
                histogram[code] = retention * histogram[code] if histogram[code] > 1e-6 else np.float32(0)
            for step, code in enumerate(codes[site, lane]):
                histogram[code] += np.float32(keeps[step])
