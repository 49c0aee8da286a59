"""The running correlations of one set of sensors, and each lane's score from them."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import inner_kernel
from tremord.core.state import State, Stateful
from tremord.detection.scorers.coherence.bands import UNITS_PER_SIGMA
from tremord.detection.scorers.coherence.beams import Integers, align, project
from tremord.detection.scorers.coherence.pairs import accumulate, correlate, pair_sizes, partners_of
from tremord.detection.scorers.coherence.planes import plane_rows, record, sweep
from tremord.detection.simd import WIDTH, Floats, aligned_zeros, padded

_BATCH_SAMPLES = 1 << 18
_FRESH_START_STEPS = 4
_LEAST_VARIANCE = 0.03
"""Of a usual step's. Without it a score would stand still in a gap, or in the hush after a burst."""


class Correlations(Stateful):
    """A lane for each window and set of bands. Windows fade exponentially, and cover the scored step."""

    stored = {
        "past": "_past",
        "tables": "_tables",
        "sizes": "_sizes",
        "last_delays": "_last_delays",
        "steps": "_steps",
    }

    def __init__(
        self,
        shape: tuple[int, int, int],
        bands: NDArray[np.bool_],
        windows: Integers,
        max_delay: int,
        shrinkage: float,
        planes: Integers | None,
    ) -> None:
        """`shape` is a step's (sensors, components, samples), and `bands` is [lane, band]."""
        (sensors, components, _), (lanes, band_count) = shape, bands.shape
        self._bands, self._most, self._shrinkage, self._planes = bands, max_delay, shrinkage, planes
        self._partners = partners = partners_of(sensors)
        self._retentions = (1 - 2 / (windows + 1)).astype(np.float32)
        self._past = np.zeros((band_count, sensors, components, padded(max_delay + 1)), np.float32)
        # One sensor more than there are, for the last vector to run over into.
        self._tables = aligned_zeros(lanes, sensors + 1, partners.shape[1], padded(2 * max_delay + 1))
        self._products = aligned_zeros(band_count, sensors + 1, partners.shape[1], 2 * self._past.shape[3])
        self._sizes = np.zeros((lanes, 2))
        self._last_delays = np.zeros((lanes, sensors), np.int64)
        self._steps = 0
        self._rows = np.zeros((0, 0), np.int32) if planes is None else plane_rows(planes, partners, max_delay)
        self._history = aligned_zeros(lanes, self._rows.shape[1] * (2 * max_delay + 1), WIDTH)
        self._delays, self._units = self._last_delays[None], np.zeros((1, lanes, sensors), np.float32)
        """As [step, lane, sensor], for the latest call."""
        self._waves = np.zeros((lanes, 1), np.float32)

    def restore(self, state: State) -> None:
        aligned = self._tables
        super().restore(state)
        aligned[:], self._tables = self._tables, aligned

    def scores(self, values: NDArray[np.int8]) -> NDArray[np.float32]:
        """[free or plane, lane, step], from `values[band, sensor, component, sample, step]`."""
        (_, sensors, _, step, steps), lanes = values.shape, len(self._sizes)
        delays = np.concatenate([self._last_delays[None], np.empty((steps, lanes, sensors), np.int64)])
        self._units, sizes = np.empty((steps, lanes, sensors), np.float32), np.empty((2, lanes, steps))
        sums, self._waves = (
            np.zeros((2, lanes, padded(steps)), np.float32),
            np.zeros((lanes, padded(steps)), np.float32),
        )
        scratch = (self._products, self._history, np.empty(sensors, np.int64), np.empty(sensors, np.float32))
        layout = (self._partners, self._bands, self._retentions, self._rows)
        state, out = (self._tables, self._sizes), (delays, self._units, sizes, sums, self._waves)
        batch = padded(_BATCH_SAMPLES // values[..., 0].size + 1)
        for first in range(0, steps, batch):
            piece = values[..., first : first + batch].swapaxes(3, 4)
            waves = np.concatenate([self._past, piece.reshape(*piece.shape[:3], -1)], axis=3)
            waves = np.ascontiguousarray(waves)
            _follow(waves, step, first, self._steps, self._most, self._shrinkage, layout, scratch, state, out)
            self._past = waves[..., -self._past.shape[3] :].copy()
        self._steps += steps
        self._delays, self._last_delays = delays[1:], delays[-1]
        alike, variances = sizes
        # Fisher's transform keeps a signal apart from noise that is itself nearly coherent.
        fisher = np.arctanh(np.clip(sums[: 1 if self._planes is None else 2, :, :steps] / alike, -0.5, 0.995))
        return np.asarray(10 * fisher * alike / np.sqrt(variances), np.float32)

    def alignment(self, step: int, lane: int, *, plane: bool) -> tuple[Integers, Floats]:
        """The delays and û at a step of the latest call."""
        delays, unit = self._delays[step, lane], self._units[step, lane]
        if plane and self._planes is not None:
            return self._planes[int(self._waves[lane, step])], np.ones_like(unit)
        return delays, unit


@inner_kernel
def _follow(
    waves: Floats,
    step: int,
    first: int,
    steps_before: int,
    most: int,
    shrinkage: float,
    layout: tuple[Integers, NDArray[np.bool_], Floats, NDArray[np.int32]],
    scratch: tuple[Floats, Floats, Integers, Floats],
    state: tuple[Floats, NDArray[np.float64]],
    out: tuple[Integers, Floats, NDArray[np.float64], Floats, Floats],
) -> None:
    """Takes `waves[band, sensor, component, sample]`, and fills `out` from step `first` on."""
    (partners, bands, retentions, rows), (products, history, trial, powers) = layout, scratch
    (tables, sizes), (delays, units, step_sizes, sums, best_waves) = state, out
    lanes, past = len(bands), products.shape[3] // 2
    stop = first + (waves.shape[3] - past) // step
    least_variance = _LEAST_VARIANCE * partners.size * (UNITS_PER_SIGMA**2 * step) ** 2
    for n in range(first, stop):
        for lane in range(lanes):
            sizes[lane, 0] = retentions[lane] * sizes[lane, 0] + 1
            sizes[lane, 1] = retentions[lane] ** 2 * sizes[lane, 1]
        for band in range(len(waves)):
            correlate(waves[band], past + (n - first) * step, step, partners, products[band])
            alike, variance = pair_sizes(waves[band], past + (n - first) * step, step, partners, powers)
            for lane in range(lanes):
                sizes[lane, 0] += bands[lane, band] * alike
                sizes[lane, 1] += bands[lane, band] * (variance + least_variance)
        for lane in range(lanes):
            table, best, retention = tables[lane], delays[n + 1, lane], retentions[lane]
            for band in range(len(waves)):
                if bands[lane, band]:
                    accumulate(table, retention, products[band], most, partners.size)
                    retention = np.float32(1)
            for sensor in range(len(best)):
                best[sensor] = delays[n, lane, sensor]
            turn, wait = divmod(steps_before + n + lane, _FRESH_START_STEPS)
            align(table, partners, most, -1 if wait else turn, best, trial)
            sums[0, lane, n] = project(table, partners, most, best, shrinkage, units[n, lane])
            step_sizes[0, lane, n], step_sizes[1, lane, n] = sizes[lane, 0], sizes[lane, 1]
            if len(rows):
                column = n % WIDTH
                record(table, partners, most, history[lane], column)
                if column == WIDTH - 1 or n == stop - 1:
                    sweep(history[lane], rows, sums[1, lane, n - column :], best_waves[lane, n - column :])
