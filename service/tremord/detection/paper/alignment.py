"""Algorithm 1 and the projection: delays, û and (û·x)² at every step."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.detection.paper.algebra import Indices, covariance, find_peaks, gather, leading_eigenvector, mix
from tremord.detection.simd import (
    WIDTH,
    Floats,
    aligned_zeros,
    load,
    multiply_add,
    padded,
    splat,
    store,
    total,
)

# A larger table of correlations no longer fits the processor's cache, and computing each afresh is faster.
_MAX_TABLE_FLOATS = 2_000_000


class Settings(NamedTuple):
    """Lengths are in samples. A step scores `step` samples; the window starts `guard` after the last."""

    window: int
    max_delay: int
    guard: int
    step: int = 1
    tolerance: float = 1.0
    """δ"""
    max_iterations: int = 5
    """n_max"""
    loudest_is_reference: bool = False
    """Otherwise the first sensor is, as printed."""

    @property
    def behind(self) -> int:
        """How many samples before its first one a step reads."""
        return max(self.max_delay, 2 * self.max_delay - self.guard - self.step)

    @property
    def ahead(self) -> int:
        """How many it reads from its first one on. The beam is shifted by a delay, then by a trial lag."""
        return self.step + self.guard + self.window + 2 * self.max_delay

    @property
    def refresh(self) -> int:
        """The sliding sums are computed afresh this often, so that rounding errors cannot build up."""
        return -(-2 * self.window // self.step) * self.step


class Projection(NamedTuple):
    energy: Floats
    """[step]: (û·x)², summed over the step's samples."""
    delays: NDArray[np.int32]
    """[step, sensor]: after the reference."""
    weights: Floats
    """[step, sensor]: û."""
    iterations: NDArray[np.int32]


class _Workspace(NamedTuple):
    table: Floats
    """[i, m, lag + 2·max_delay]: Σ x_i(j)·x_m(j + lag) over the window. Empty if sliding does not pay."""
    beam: Floats
    correlations: Floats
    aligned: Floats
    matrix: Floats
    spare: Floats
    weights: Floats
    scratch: Floats


class Aligner:
    """For one set of sensors, none of which has a gap."""

    def __init__(self, sensors: int, settings: Settings) -> None:
        self._settings = settings
        lags = padded(2 * settings.max_delay + 1)
        table_lags = padded(2 * settings.max_delay + lags)
        sliding_pays = (
            settings.max_delay > 0
            and sensors * (2 * settings.step + 1) < settings.window
            and sensors * sensors * table_lags <= _MAX_TABLE_FLOATS
        )
        self._work = _Workspace(
            table=aligned_zeros(sensors if sliding_pays else 0, sensors, table_lags),
            beam=aligned_zeros(1, padded(settings.window + lags)),
            correlations=aligned_zeros(sensors, lags),
            aligned=aligned_zeros(sensors, padded(settings.window)),
            matrix=aligned_zeros(sensors, padded(sensors)),
            spare=aligned_zeros(sensors, padded(sensors)),
            weights=aligned_zeros(padded(sensors)),
            scratch=aligned_zeros(2 * WIDTH),
        )

    def run(self, samples: Floats, *, elapsed: int = 0) -> Projection:
        """Every step that `samples[sensor, time]` holds whole; the first scores column `settings.behind`.

        `elapsed` counts the samples scored since a refresh. Unless it is 0, this follows on from the last
        call, whose first sample is still to be taken out of the sums: `samples` then starts a step earlier.
        """
        settings = self._settings
        sensors, length = samples.shape
        first = settings.behind + (settings.step if elapsed else 0)
        steps = max((length - first - settings.ahead) // settings.step + 1, 0)
        # Vectors run over the end of a row, into lanes that are never used.
        flat = np.zeros(sensors * length + 4 * WIDTH, np.float32)
        flat[: sensors * length].reshape(sensors, length)[:] = samples
        out = Projection(
            np.empty(steps, np.float32),
            np.empty((steps, sensors), np.int32),
            np.empty((steps, sensors), np.float32),
            np.empty(steps, np.int32),
        )
        _project(flat, length, first, elapsed, settings.refresh, settings, self._work, out)
        return out


@kernel
def _project(
    x: Floats,
    stride: int,
    first: int,
    elapsed: int,
    refresh: int,
    settings: Settings,
    work: _Workspace,
    out: Projection,
) -> None:
    sensors = len(work.matrix)
    max_delay, step = settings.max_delay, settings.step
    delays, peaks, offsets = np.zeros((3, sensors), np.int64)
    row_offsets = np.arange(sensors) * work.matrix.shape[1]
    window_offsets = np.arange(settings.window)
    weights = work.weights
    for index in range(len(out.energy)):
        scored = first + index * step
        start = scored + step + settings.guard
        if len(work.table):
            if (elapsed + index * step) % refresh == 0:
                _fill_table(work.table, x, stride, start, max_delay, window_offsets)
            else:
                for leaving in range(start - step, start):
                    _slide_table(work.table, x, stride, leaving, leaving + settings.window, max_delay)

        for sensor in range(sensors):
            delays[sensor] = 0
            offsets[sensor] = sensor * stride + start
        reference = 0
        if settings.loudest_is_reference and max_delay:
            gather(work.aligned, settings.window, x, offsets)
            reference = _loudest(work.aligned)

        # The first estimate of the waveform is the reference alone.
        weights[reference] = 1
        low, high = reference, reference + 1
        iteration = 0
        while iteration < settings.max_iterations:
            iteration += 1
            change = 0
            if max_delay:
                _correlate(x, stride, start, max_delay, low, high, delays, offsets, window_offsets, work)
                find_peaks(work.correlations, 2 * max_delay + 1, work.scratch, peaks)
                for sensor in range(sensors):
                    if sensor != reference:
                        change = max(change, abs(max_delay - peaks[sensor] - delays[sensor]))
                        delays[sensor] = max_delay - peaks[sensor]
            if change or iteration == 1:
                for sensor in range(sensors):
                    offsets[sensor] = sensor * stride + start + delays[sensor]
                gather(work.aligned, settings.window, x, offsets)
                covariance(work.matrix, work.aligned)
                leading_eigenvector(weights, work.matrix, work.spare, row_offsets)
                low, high = 0, sensors
            if change < settings.tolerance:
                break

        energy = 0.0
        for sample in range(scored, scored + step):
            projected = 0.0
            for sensor in range(sensors):
                projected += weights[sensor] * x[sensor * stride + sample + delays[sensor]]
            energy += projected * projected
        out.energy[index] = energy
        out.iterations[index] = iteration
        for sensor in range(sensors):
            out.delays[index, sensor] = delays[sensor]
            out.weights[index, sensor] = weights[sensor]


@kernel
def _loudest(rows: Floats) -> int:
    count, width = rows.shape
    loudest, most = 0, 0.0
    for row in range(count):
        power = splat(0)
        for at in range(row * width, (row + 1) * width, WIDTH):
            power = multiply_add(load(rows, at), load(rows, at), power)
        if total(power) > most:
            loudest, most = row, total(power)
    return loudest


@kernel
def _correlate(
    x: Floats,
    stride: int,
    start: int,
    max_delay: int,
    low: int,
    high: int,
    delays: Indices,
    offsets: Indices,
    window_offsets: Indices,
    work: _Workspace,
) -> None:
    """correlations[i, max_delay − z] = Σ_j x_i(j)·ŝ(j − z), where ŝ is the beam of sensors low to high."""
    weights = work.weights[low:high]
    if len(work.table):
        # ŝ is a weighted sum of shifted sensors, so its correlations are the same sum of theirs.
        _, sensors, lags = work.table.shape
        for sensor in range(low, high):
            offsets[sensor] = sensor * lags + delays[sensor] + max_delay
        mix(work.correlations, weights, 0, work.table.reshape(-1), sensors * lags, offsets[low:high])
    else:
        for sensor in range(low, high):
            offsets[sensor] = sensor * stride + start + delays[sensor] - max_delay
        mix(work.beam, weights, 0, x, 0, offsets[low:high])
        mix(work.correlations, x[start:], stride, work.beam.reshape(-1), 0, window_offsets)


@kernel
def _fill_table(
    table: Floats, x: Floats, stride: int, start: int, max_delay: int, window_offsets: Indices
) -> None:
    for sensor in range(len(table)):
        own = x[sensor * stride + start :]
        mix(table[sensor], own, 0, x[start - 2 * max_delay :], stride, window_offsets)


@kernel
def _slide_table(table: Floats, x: Floats, stride: int, leaving: int, entering: int, max_delay: int) -> None:
    sensors, _, lags = table.shape
    for sensor in range(sensors):
        gained, lost = splat(x[sensor * stride + entering]), splat(-x[sensor * stride + leaving])
        for other in range(sensors):
            row = (sensor * sensors + other) * lags
            origin = other * stride - 2 * max_delay
            for lag in range(0, lags, WIDTH):
                sums = multiply_add(gained, load(x, origin + entering + lag), load(table, row + lag))
                store(table, row + lag, multiply_add(lost, load(x, origin + leaving + lag), sums))
