"""The direction of a wave whose shape is the same across the sensors."""

import numpy as np

from tremord.alarms.origin import Direction, Outlier
from tremord.analysis.locating.correlation import measure_delays
from tremord.analysis.locating.gather import Gather
from tremord.analysis.locating.layout import PLANE_UNKNOWNS, Layout, UnlocatedError
from tremord.analysis.locating.numerics import TINY, Floats, best_rows
from tremord.analysis.locating.plane_wave import fit_plane
from tremord.core.streams import is_pressure

# Budget.
_MOST_SAMPLES = 4096
_MOST_SENSORS = 20
_LEAST_SIGNIFICANCE = 4.5
"""Tuned: of a sensor's correlation with the others, in standard deviations."""
_PATH_SPREAD = 0.015
"""Tuned, also on the simulations: wind, relief and survey errors, as a share of the usual delay."""
# Tuned: the usual delay is this many times this quantile of the delays between pairs. One wrong clock
# cannot inflate so low a quantile.
_USUAL_DELAY_FACTOR = 2
_USUAL_DELAY_QUANTILE = 0.35
_LEAST_ERROR_SAMPLES = 0.01
"""Guard: no delay is exact."""
# Tuned: how much slower a wave may be than `max_delay_s` implies, or than `velocity_m_s`.
_SLOWNESS_OVER_IMPLIED = 1.5
_SLOWNESS_OVER_GIVEN = 1.2
_SLOWEST_SOUND_M_S = 280
"""Tuned: below the speed of sound in cold air."""
# Tuned: a sensor is remote beyond this many median distances from the middle, and is then not named for a
# residual within this many of its travel times from there.
_REMOTE_DISTANCES = 3
_EXCUSED_TRAVEL_TIMES = 3


def find_direction(
    gather: Gather, layout: Layout, max_delay_s: float, velocity_m_s: float | None
) -> Direction:
    """Fits a plane wave to the correlation delays, each with error² = measured² + path² + least²."""
    waves = _loudest_part(np.array([gather.waveform(stream) for stream in layout.ids]))
    delays = measure_delays(waves, gather.rate_hz, max_delay_s)
    rows = best_rows(delays.significance, _MOST_SENSORS)
    rows = rows[delays.significance[rows] >= _LEAST_SIGNIFICANCE]
    if len(rows) < PLANE_UNKNOWNS:
        raise UnlocatedError("fewer than three sensors with coordinates share the waveform")
    sensors_m = layout.positions_m[rows]
    time_s = delays.time_s[rows]
    away_m = np.linalg.norm(sensors_m[:, :2] - np.median(sensors_m[:, :2], axis=0), axis=1)
    pair_delays_s = np.abs(time_s[:, None] - time_s)[np.triu_indices(len(rows), 1)]
    usual_s = _USUAL_DELAY_FACTOR * np.quantile(pair_delays_s, _USUAL_DELAY_QUANTILE)
    path_s = _PATH_SPREAD * usual_s * np.maximum(away_m / np.median(away_m), 1)
    error_s = np.sqrt(delays.error_s[rows] ** 2 + path_s**2 + (_LEAST_ERROR_SAMPLES / gather.rate_hz) ** 2)

    most_slowness_s_m = _SLOWNESS_OVER_IMPLIED * max_delay_s / layout.subset(rows).aperture_m
    if velocity_m_s:
        most_slowness_s_m = _SLOWNESS_OVER_GIVEN / velocity_m_s
    elif all(map(is_pressure, layout.ids)):
        most_slowness_s_m = 1 / _SLOWEST_SOUND_M_S
    fit = fit_plane(sensors_m, time_s, error_s, most_slowness_s_m)

    # Far from the rest, a wavefront's curvature or a slower medium can do what a wrong clock does.
    is_remote = away_m > _REMOTE_DISTANCES * np.median(away_m)
    excused_s = np.where(is_remote, _EXCUSED_TRAVEL_TIMES * away_m * np.hypot(*fit.slowness_s_m), 0)
    is_off = ~fit.kept & (np.abs(fit.residual_s) > excused_s)
    outliers = tuple(
        Outlier(id=layout.ids[row], residual_s=round(float(residual_s), 4))
        for row, residual_s in zip(rows[is_off], fit.residual_s[is_off], strict=True)
        if delays.is_clearly_off(row, delays.time_s[row] - residual_s)
    )
    return fit.direction(outliers)


def _loudest_part(waves: Floats) -> Floats:
    """The stretch of (sensors, samples) with the largest sum of (median over sensors of |x| / mean |x|)²."""
    if waves.shape[1] <= _MOST_SAMPLES:
        return waves
    size = np.abs(np.nan_to_num(waves))
    total = np.cumsum(np.median(size / (size.mean(axis=1, keepdims=True) + TINY), axis=0) ** 2)
    start = int((total[_MOST_SAMPLES:] - total[:-_MOST_SAMPLES]).argmax())
    return waves[:, start : start + _MOST_SAMPLES]
