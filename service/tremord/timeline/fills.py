"""Finds the gaps that other software has filled: with zeros, the last value, −2³¹ or a straight line.

Noise bends a trace at every sample: its second difference is not zero. A fill is straight. Its first
differences take one value, or two if a line was rounded to counts. A long straight stretch is always a gap.
A short one is a gap if chance cannot account for it, going by the bends just before it:

    surprise = straight samples · log(1 / chance of one) + k · log(corner at either end / largest bend)
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import inner_kernel, kernel

_PAST = 32
_HINDSIGHT = 7
"""How many differences before the one that gives a fill away can still be marked."""
_SUSPECTED = 6
"""Differences in the quick test."""
_JUMP_RATIO = 5.0
_LOST_SAMPLE = -(2.0**31)
_SINGLE_ROUNDING = 2.0**-22
_DOUBLE_ROUNDING = 2.0**-40
"""Of a sample's size: four roundings in single precision, and a generous few in double."""
_FILL_NATS = 23.0
"""Derived: a chance of 10⁻¹⁰."""
_MARGIN = 3.0
"""Derived: in white noise, a straight sample is up to √6 times as likely after another."""
_CORNER_POWER = 8.0
"""k. Assumed: the chance of a bend falls with this power of its size, which allows for heavy tails."""
_ONSET_NATS = 16.0
"""The most for a corner that could be an earthquake's onset."""
_RAIL_NATS = 10.0
"""The most for a flat peak, however long, since a clipped wave has those too."""
_TURNS_OF_NOISE = 14
"""Derived: white noise has 23, and a wave that is strong enough to clip has two a cycle."""
_GROWTH_RATIO = 2.5
"""A wave that grows into its clipping level shows in the last two bends before it."""
_ROUGHNESS = 8.0
"""Bends must have been this many times the rounding, or the trace was nearly straight already."""


class _Past(NamedTuple):
    """The trace just before a straight stretch."""

    chance: float
    """That a sample is as straight."""
    earlier_bend: float
    recent_bend: float
    """The largest of all but the last two, and of those two."""
    below: int
    above: int
    """Samples on either side of the stretch's first."""
    turns: int
    """Changes in the bends' sign."""


@kernel
def find_fills(samples: NDArray[np.float64], first: int, stop: int, flat_samples: int) -> NDArray[np.bool_]:
    """For n from `first` to `stop`, whether `samples[n] - samples[n - 1]` touches a fill.

    Each answer rests on the 7 samples after, and on fewer than `flat_samples` + 40 before.
    """
    filled = np.zeros(stop - first, np.bool_)
    for n in range(max(first, 1), min(stop, len(samples))):
        filled[np.uint64(n - first)] = (samples[np.uint64(n)] == _LOST_SAMPLE) | (
            samples[np.uint64(n - 1)] == _LOST_SAMPLE
        )
    begin = max(first - flat_samples - 2, _SUSPECTED + 1)
    suspects = _suspects(samples, begin, min(stop + _HINDSIGHT, len(samples)))
    # The differences before `followed` have had one value since `level_from`, and two since `line_from`.
    followed = level_from = line_from = 0
    last_bend = 0.0
    for suspect in np.flatnonzero(suspects):
        n = begin + int(suspect)
        if followed < n - _SUSPECTED:
            level_from = line_from = n - _SUSPECTED
            followed = level_from + 1
            last_bend = 0.0
        for index in range(followed, n):
            bend = _bend(samples, index)
            rounding = _rounding(samples, index)
            if not abs(bend) <= rounding:
                if not abs(bend + last_bend) <= 2 * rounding:
                    line_from = level_from if np.isfinite(bend) else index
                level_from = index
                last_bend = bend
        followed = n

        if n - line_from >= flat_samples:
            from_n = line_from
        elif _is_fill(samples, level_from, n, 0.0):
            from_n = level_from
        elif n - line_from >= _SUSPECTED and _is_fill(samples, line_from, n, abs(last_bend)):
            from_n = line_from
        else:
            continue
        filled[max(from_n - 1 - first, n - _HINDSIGHT - first, 0) : max(n + 1 - first, 0)] = True
    return filled


@kernel
def _suspects(samples: NDArray[np.float64], first: int, stop: int) -> NDArray[np.bool_]:
    """Where the differences just before may be straight. This test vectorises, and leaves few to weigh."""
    suspects = np.zeros(max(stop - first, 0), np.bool_)
    held = samples[first - _SUSPECTED - 1 :]
    for n in range(len(suspects)):
        # The six differences before, oldest first.
        a = held[n + 1] - held[n]
        b = held[n + 2] - held[n + 1]
        c = held[n + 3] - held[n + 2]
        d = held[n + 4] - held[n + 3]
        e = held[n + 5] - held[n + 4]
        f = held[n + 6] - held[n + 5]
        rounding = 2 * _SINGLE_ROUNDING * (abs(held[n]) + abs(held[n + 6]))
        has_two_values = _two_alike(a, b, c, rounding) & _two_alike(b, c, d, rounding)
        has_two_values &= _two_alike(c, d, e, rounding) & _two_alike(d, e, f, rounding)
        # Two or three equal samples are commonplace, and count only after a jump.
        has_jumped = abs(e) > _JUMP_RATIO * (abs(c) + abs(d))
        has_jumped |= (e == 0) & (abs(d) > _JUMP_RATIO * (abs(b) + abs(c)))
        suspects[n] = has_two_values | ((f == 0) & (has_jumped | ((e == 0) & (d == 0))))
    return suspects


@inner_kernel
def _two_alike(a: float, b: float, c: float, rounding: float) -> bool:
    return (abs(a - b) <= rounding) | (abs(b - c) <= rounding) | (abs(a - c) <= rounding)


@inner_kernel
def _difference(samples: NDArray[np.float64], n: int) -> float:
    return float(samples[np.uint64(n)] - samples[np.uint64(n - 1)])


@inner_kernel
def _bend(samples: NDArray[np.float64], n: int) -> float:
    return _difference(samples, n) - _difference(samples, n - 1)


@inner_kernel
def _rounding(samples: NDArray[np.float64], n: int) -> float:
    """The most that floating point can bend a straight line by. Whole counts are exact."""
    value = samples[np.uint64(n)]
    if value == np.floor(value):
        return 0.0
    precision = _SINGLE_ROUNDING if np.float32(value) == value else _DOUBLE_ROUNDING
    return float(precision * max(abs(value), abs(samples[np.uint64(n - 2)])))


@inner_kernel
def _is_full_scale(value: float) -> bool:
    """Whether a digitiser of 12 to 28 bits would clip here."""
    bits = np.round(np.log2(abs(value)))
    return bool(11 <= bits <= 27 and abs(abs(value) - 2.0**bits) <= 2)


@inner_kernel
def _past(samples: NDArray[np.float64], stop: int, value: float, tolerance: float) -> _Past:
    straight = below = above = turns = 0
    earlier_bend = recent_bend = total = previous = 0.0
    count = np.inf
    for n in range(stop - _PAST, stop):
        bend = _bend(samples, n)
        size = abs(bend)
        if not np.isfinite(size):
            continue
        straight += size <= tolerance
        below += samples[n] < value
        above += samples[n] > value
        turns += bend * previous < 0
        previous = bend
        total += size
        if n < stop - 2:
            earlier_bend = max(size, earlier_bend)
        else:
            recent_bend = max(size, recent_bend)
        # The digitiser's count is no larger than the smallest bend, and is 1 if any is odd.
        if size > tolerance:
            count = min(count, 1.0 if size % 2 == 1 else size)
    chance = (straight + 1) / (_PAST + 1)
    if straight == 0:
        # Too rare to have been counted, so it is taken from a Gaussian with this mean size.
        chance = min(chance, (count + 2 * tolerance) * _PAST / (np.pi * total))
    return _Past(chance, earlier_bend, recent_bend, below, above, turns)


@inner_kernel
def _is_fill(samples: NDArray[np.float64], first: int, stop: int, step: float) -> bool:
    """Weighs the differences from `first` to `stop`, which lie within `step` of each other."""
    value = samples[first]
    is_flat = step == 0 and value == samples[first - 1]
    # A constant is reached by a jump, which belongs to the fill and not to the past.
    past_stop = first - 1 if is_flat else first
    coincidences = stop - first - (0 if is_flat else 1 if step == 0 else 2)
    if past_stop - _PAST < 2 or coincidences < (1 if is_flat else 2):
        return False
    tolerance = step + _rounding(samples, past_stop - 1)
    past = _past(samples, past_stop, value, tolerance)
    usual = max(past.earlier_bend, past.recent_bend)
    if not usual > _ROUGHNESS * tolerance:
        return False

    nats = coincidences * max(-np.log(_MARGIN * past.chance), 0.0)
    if is_flat and value == 0:
        # A trace that has kept to one side of zero has no reason to rest on just that value.
        nats *= 2 if _PAST in (past.below, past.above) else 1
    elif is_flat and (past.below == 0 or past.above == 0):
        if _is_full_scale(value) or past.recent_bend > _GROWTH_RATIO * past.earlier_bend:
            return False
        if past.turns < _TURNS_OF_NOISE:
            nats = min(nats, _RAIL_NATS)

    entry = max(abs(_bend(samples, past_stop)), abs(_bend(samples, first)))
    entry_nats = _CORNER_POWER * np.log(max(entry / usual, 1.0))
    exit_nats = _CORNER_POWER * np.log(max(abs(_bend(samples, stop)) / usual, 1.0))
    corner_nats = min(max(entry_nats, exit_nats), _ONSET_NATS)
    # No onset jumps and then stands still.
    return bool(nats + (max(corner_nats, entry_nats) if is_flat else corner_nats) >= _FILL_NATS)
