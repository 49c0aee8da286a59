"""Takes spikes, steps and dead stretches out of raw samples.

It works on first differences, where an offset is nothing, a step is one outlier and a spike is two. Ground
motion has passed the digitiser's anti-alias filter, so it never stands alone among its neighbours like that.
"""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.timeline.fills import find_fills

LOOK_BACK = 32
LOOK_AHEAD = 8
_SPIKE_RATIO = 2.5
_STEP_RATIO = 5.0
"""Higher than for spikes, because taking out a step that was only noise would put one in."""
_LARGEST = 1e15
"""Squares of anything larger would overflow single precision."""


@kernel
def clean_differences(
    samples: NDArray[np.float64], first: int, stop: int, flat_samples: int, counted: tuple[int, int]
) -> tuple[NDArray[np.float32], int, int]:
    """`samples[n] - samples[n - 1]` for n from `first` to `stop`; NaN where they are missing or filled in.

    Also returns the number of glitches and of dead samples within `counted`, a part of that range.
    """
    begin = first - 2 * LOOK_BACK
    end = stop + LOOK_AHEAD
    differences = np.full(end - begin, np.nan, np.float32)
    held_first, held_stop = max(begin, 1), min(end, len(samples))
    if held_first < held_stop:
        newer, older = samples[held_first:held_stop], samples[held_first - 1 : held_stop - 1]
        held = differences[held_first - begin : held_stop - begin]
        for n in range(len(held)):
            difference = newer[n] - older[n]
            held[n] = difference if abs(difference) < _LARGEST else np.nan

    # A quick test that vectorises leaves few samples for the full one.
    suspects = np.zeros(len(differences), np.bool_)
    middle = suspects[4:-4]
    for n in range(len(middle)):
        size = abs(differences[n + 4]) * np.float32(1 / _SPIKE_RATIO)
        quiet_before = not (size <= abs(differences[n + 1])) and not (size <= abs(differences[n + 2]))
        quiet_after = not (size <= abs(differences[n + 6])) and not (size <= abs(differences[n + 7]))
        middle[n] = (size > 0) & quiet_before & quiet_after & (not size <= abs(differences[n + 3]))

    filled = find_fills(samples, first, stop, flat_samples)
    glitches = 0
    for n in range(len(differences) - LOOK_AHEAD):
        if suspects[n]:
            counts = counted[0] <= begin + n < counted[1] and not filled[begin + n - first]
            past = future = np.float32(0)
            for other in range(max(n - LOOK_BACK, 0), n):
                past = abs(differences[other]) if abs(differences[other]) > past else past
            for other in range(n + 2, n + LOOK_AHEAD):
                future = abs(differences[other]) if abs(differences[other]) > future else future
            this, following, usual = differences[n], differences[n + 1], max(past, future)
            if this * following < 0 and min(abs(this), abs(following)) > _SPIKE_RATIO * usual:
                # Differences of huge floats have lost the small digits, so go back to the samples.
                differences[n] = differences[n + 1] = (samples[begin + n + 1] - samples[begin + n - 1]) / 2
                glitches += 1 if counts and usual > 0 else 0
            elif abs(this) > _STEP_RATIO * usual and not abs(this) <= _STEP_RATIO * abs(following):
                differences[n] = (differences[n - 1] + following) / 2
                glitches += 1 if counts and usual > 0 else 0
    cleaned = differences[first - begin : stop - begin]
    for n in range(len(cleaned)):
        cleaned[n] = np.nan if filled[n] else cleaned[n]
    dead_samples = 0
    for n in range(max(counted[0], held_first), min(counted[1], held_stop)):
        dead_samples += np.isnan(cleaned[n - first])
    return cleaned, glitches, dead_samples
