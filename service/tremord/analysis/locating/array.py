"""The direction of a wave whose shape is the same across the sensors."""

import numpy as np

from tremord.alarms.origin import Direction, Outlier
from tremord.analysis.locating.correlation import measure_delays
from tremord.analysis.locating.gather import Floats, Gather, Layout, UnlocatedError, best_rows
from tremord.analysis.locating.plane_wave import fit_plane

_MOST_SAMPLES = 4096
_MOST_SENSORS = 20
_LEAST_SIGNIFICANCE = 4.5
_PATH_SPREAD = 0.015
"""Wind, relief and survey errors, as a share of the time that the wave takes from the array's middle."""
_SLOWEST_SOUND_M_S = 280


def find_direction(
    gather: Gather, layout: Layout, max_delay_s: float, velocity_m_s: float | None
) -> Direction:
    waves = _loudest_part(np.array([gather.waveform(stream) for stream in layout.ids]))
    delays = measure_delays(waves, gather.rate_hz, max_delay_s)
    rows = best_rows(delays.significance, _MOST_SENSORS)
    rows = rows[delays.significance[rows] >= _LEAST_SIGNIFICANCE]
    if len(rows) < 3:
        raise UnlocatedError("fewer than three sensors with coordinates share the waveform")
    sensors_m, time_s = layout.positions_m[rows], delays.time_s[rows]
    away_m = np.linalg.norm(sensors_m[:, :2] - np.median(sensors_m[:, :2], axis=0), axis=1)
    # The lower quartile is the spread of the delays that one wrong clock cannot inflate.
    usual_s = 2 * np.quantile(np.abs(time_s[:, None] - time_s)[np.triu_indices(len(rows), 1)], 0.35)
    path_s = _PATH_SPREAD * usual_s * np.maximum(away_m / np.median(away_m), 1)
    error_s = np.sqrt(delays.error_s[rows] ** 2 + path_s**2 + (0.01 / gather.rate_hz) ** 2)

    most_slowness_s_m = 1.5 * max_delay_s / layout.subset(rows).aperture_m
    if velocity_m_s:
        most_slowness_s_m = 1.2 / velocity_m_s
    elif all(stream[-2:-1] == "D" for stream in layout.ids):  # SEED's code for pressure
        most_slowness_s_m = 1 / _SLOWEST_SOUND_M_S
    fit = fit_plane(sensors_m, time_s, error_s, most_slowness_s_m)
    # Far from the rest, a wavefront's curvature or a slower medium can do what a wrong clock does.
    excused_s = np.where(away_m > 3 * np.median(away_m), 3 * away_m * np.hypot(*fit.slowness_s_m), 0)
    off = ~fit.kept & (np.abs(fit.residual_s) > excused_s)
    return fit.direction(
        tuple(
            Outlier(id=layout.ids[row], residual_s=round(float(residual_s), 4))
            for row, residual_s in zip(rows[off], fit.residual_s[off], strict=True)
            if delays.is_clearly_off(row, delays.time_s[row] - residual_s)
        )
    )


def _loudest_part(waves: Floats) -> Floats:
    if waves.shape[1] <= _MOST_SAMPLES:
        return waves
    size = np.abs(np.nan_to_num(waves))
    total = np.cumsum(np.median(size / (size.mean(axis=1, keepdims=True) + 1e-30), axis=0) ** 2)
    start = int((total[_MOST_SAMPLES:] - total[:-_MOST_SAMPLES]).argmax())
    return waves[:, start : start + _MOST_SAMPLES]
