"""What the timeline hands to detection."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Frames:
    """A stretch of all channels on one grid, on which sample `n` stands at `n * period_ns`.

    It starts and ends on a multiple of the detector's step. It follows on from the one before, except
    after a long gap on all channels: the first part of that comes as NaN, and the rest is left out.
    """

    start: int
    streams: tuple[str, ...]
    """One a row. Later frames only append to it."""
    samples: NDArray[np.float32]
    """[channel, sample]: free of offsets, steps and spikes, not yet band-passed; NaN where there is no data."""
