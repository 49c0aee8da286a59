"""Where the search for a source begins: the best nodes of a coarse grid."""

import numpy as np

from tremord.analysis.locating.numerics import Floats, Indices, normal_density
from tremord.analysis.locating.picks import Picks, Timing
from tremord.analysis.locating.source_model import EAST, NORTH, ORIGIN, SLOWNESS, UNKNOWNS, UP, SourceModel

# Budget: the picks that the grid is timed by, its nodes, and the starts from each such pick when it is taken
# for P and for S.
_ANCHORS = 6
_NODES = 3000
_STARTS_PER_ANCHOR = (12, 6)
_GRID_BLUR = 0.035
"""Tuned, in crossing times: the error added to every pick on the grid."""
_TICKS_PER_BLUR = 2
"""Tuned: how finely the grid's travel times are rounded."""
# Tuned: the grid's depths, in usual depths; its slownesses, in standard deviations; and the spread of the
# velocity up to which one slowness is enough.
_GRID_DEPTHS = (0.25, 1.1)
_GRID_SLOWNESS_SIGMAS = (-1.2, 0, 1.2)
_NARROW_VELOCITY_SPREAD = 0.06
# Tuned: the share q of the nodes lies within radius · √(q / (limit − q)) apertures.
_GRID_RADIUS_APERTURES = 0.55
_GRID_SHARE_LIMIT = 1.02
_GOLDEN_ANGLE_OVER_PI = 3 - np.sqrt(5)
"""Derived: turning by the golden angle spreads points evenly over a disc."""


def starting_trials(picks: Picks, model: SourceModel, timing: Timing) -> Floats:
    """The best nodes of a grid, each timed so that one of the strongest picks, the anchor, fits exactly.

    Travel times are rounded to ticks, so that a node's score is a sum of look-ups in one table.
    """
    odds_s = picks.odds_s(model.medium.phase_count)
    layers = _grid(model)
    nodes = layers.reshape(-1, UNKNOWNS)
    log_prior = model.log_prior(nodes)
    tick_s = _GRID_BLUR * model.medium.crossing_s / _TICKS_PER_BLUR
    ticks = np.rint(model.rays(nodes).travel_s / tick_s).astype(np.int32)
    merit = picks.recurrence_s * timing.density_hz(picks.time_s)
    anchors = [at for at in np.argsort(-merit, axis=None, kind="stable")[:_ANCHORS] if merit.flat[at]]
    longest_lag = int(np.ptp(ticks, axis=(1, 2)).max())
    lags = np.arange(-longest_lag, longest_lag + 1)
    # For each sensor and phase, where the flattened table has its lag of zero.
    zero_lag = np.arange(ticks[0].size, dtype=np.int32).reshape(ticks[0].shape) * len(lags) + longest_lag
    found = [np.empty((0, UNKNOWNS))]
    for anchor in anchors:
        sensor = anchor // picks.time_s.shape[1]
        anchor_s = picks.time_s.flat[anchor]
        table = _score_table(picks, odds_s, anchor_s, lags, tick_s).astype(np.float32).ravel()
        for phase in range(model.medium.phase_count):
            anchor_ticks = ticks[:, sensor, phase]
            terms = table.take(ticks + zero_lag - anchor_ticks[:, None, None])
            score = terms.reshape(len(nodes), -1).sum(axis=1) + log_prior
            # Some from every layer, or they would all start at the same local maximum.
            count = max(_STARTS_PER_ANCHOR[phase] // len(layers), 1)
            best = np.argpartition(-score.reshape(layers.shape[:2]), count)[:, :count]
            best = (best + layers.shape[1] * np.arange(len(layers))[:, None]).ravel()
            trials = nodes[best]
            trials[:, ORIGIN] = anchor_s - anchor_ticks[best] * tick_s
            found.append(trials)
    return np.concatenate(found)


def _score_table(picks: Picks, odds_s: Floats, anchor_s: float, lags: Indices, tick_s: float) -> Floats:
    """(sensors, phases, lags): log(1 + Σ odds), were the phase due that many ticks after the anchor."""
    variance_s2 = (picks.error_s**2 + (_TICKS_PER_BLUR * tick_s) ** 2)[:, None, :, None]
    residual_s = picks.time_s[:, None, :, None] - anchor_s - lags * tick_s
    table: Floats = np.log1p((odds_s[..., None] * normal_density(residual_s, variance_s2)).sum(axis=2))
    return table


def _grid(model: SourceModel) -> Floats:
    """(layers, nodes, unknowns): for each depth and slowness, a widening spiral of epicentres."""
    medium = model.medium
    sigmas = _GRID_SLOWNESS_SIGMAS if medium.velocity_spread > _NARROW_VELOCITY_SPREAD else (0,)
    layers = [(depth, sigma) for depth in _GRID_DEPTHS for sigma in sigmas]
    depth, slowness_sigmas = np.array(layers).T[..., None]
    index = np.arange(_NODES // len(layers))
    share = (index + 0.5) / len(index)
    radius_m = medium.aperture_m * _GRID_RADIUS_APERTURES * np.sqrt(share / (_GRID_SHARE_LIMIT - share))
    angle_rad = index * np.pi * _GOLDEN_ANGLE_OVER_PI + np.arange(len(layers))[:, None]
    nodes = np.tile(model.prior_mean, (*angle_rad.shape, 1))
    nodes[..., EAST] = radius_m * np.sin(angle_rad)
    nodes[..., NORTH] = radius_m * np.cos(angle_rad)
    nodes[..., UP] = medium.surface_m - depth * medium.usual_depth_m
    nodes[..., SLOWNESS] += slowness_sigmas * medium.velocity_spread
    return nodes
