"""What the timeline hands to detection."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


def carries_band(rate_hz: float, band_hz: tuple[float, float]) -> bool:
    """A band may reach the Nyquist frequency of a rate that is a little below its nominal value."""
    return band_hz[1] <= 0.501 * rate_hz


@dataclass(frozen=True, slots=True)
class Grid:
    """The common clock, on which sample `n` stands at `n * period_ns`."""

    period_ns: int
    step: int
    band_hz: tuple[float, float]
    gap_steps: int
    """How much of a gap on all channels is handed on before the rest is left out."""


@dataclass(frozen=True, slots=True)
class Frames:
    """A stretch of all channels on the grid.

    It starts and ends on a multiple of the detector's step. It follows on from the one before, except
    after a long gap on all channels: the first part of that comes as NaN, and the rest is left out.
    """

    start: int
    streams: tuple[str, ...]
    """One a row. Later frames only append to it."""
    samples: NDArray[np.float32]
    """[channel, sample]: free of offsets, steps and spikes, not yet band-passed; NaN where data lacks."""
