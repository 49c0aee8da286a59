"""Takes spikes, steps and dead stretches out of raw samples.

It works on first differences, where an offset is nothing, a step is one outlier and a spike is two. Ground
motion has passed the digitiser's anti-alias filter, so it never stands alone among its neighbours like that.
"""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel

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
    """`samples[n] - samples[n - 1]` for n from `first` to `stop`; NaN where they are missing or dead.

    Also returns the number of glitches and of dead samples within the range `counted`.
    """
    begin, end = first - max(flat_samples, 2 * LOOK_BACK), stop + LOOK_AHEAD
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
        dead = (differences[n + 4] == 0) & (differences[n + 3] == 0) & (differences[n + 2] == 0)
        middle[n] = (size > 0) & quiet_before & quiet_after & (not size <= abs(differences[n + 3]))
        middle[n] |= dead | np.isnan(differences[n + 4])

    glitches = dead_samples = zeros = 0
    last_zero = -1
    for n in range(len(differences) - LOOK_AHEAD):
        if not suspects[n]:
            continue
        counts = counted[0] <= begin + n < counted[1]
        if differences[n] == 0:
            zeros = zeros + 1 if last_zero == n - 1 else 3
            last_zero = n
            if zeros >= flat_samples - 8:
                differences[n] = np.nan
                dead_samples += counts
        elif np.isnan(differences[n]):
            dead_samples += counts and held_first <= begin + n < held_stop
        else:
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
    return differences[first - begin : stop - begin], glitches, dead_samples
