"""Pairs events with alarms, one to one, and finds how many chance alone would pair. Times are in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

SHIFTS = 200
_LEAST_SHIFT_SHARE = 0.05
"""Of the time watched, so that no shift leaves the events beside their own alarms."""

Seconds = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Windows:
    """(events,) each: when an event's alarm may have its onset."""

    earliest_s: Seconds
    expected_s: Seconds
    latest_s: Seconds


def pair(windows: Windows, onsets_s: Seconds) -> dict[int, int]:
    """Event to alarm, by index; `onsets_s` is sorted. As many pairs as can be, and of those the closest."""
    events, alarms = _candidates(windows.earliest_s, windows.latest_s, onsets_s)
    if not len(events):
        return {}
    # From 1, as a sparse matrix takes 0 for no edge.
    costs = 1 + np.abs(onsets_s[alarms] - windows.expected_s[events])
    # Each event also gets an alarm of its own that stands for none, dearer than all real pairs together.
    own = np.arange(len(windows.expected_s))
    weights = np.append(costs, np.full(len(own), costs.max() * len(own) + 1))
    edges = (np.append(events, own).astype(np.int32), np.append(alarms, len(onsets_s) + own).astype(np.int32))
    graph = csr_array((weights.astype(np.float64), edges))
    rows, columns = min_weight_full_bipartite_matching(graph)
    return {
        int(row): int(column) for row, column in zip(rows, columns, strict=True) if column < len(onsets_s)
    }


def pairs_by_chance(
    windows: Windows, onsets_s: Seconds, watched_s: Sequence[tuple[float, float]]
) -> NDArray[np.int64]:
    """(SHIFTS,): the number of pairs when all events are moved together, round the time that was watched.

    That keeps the clustering of both lists, which a formula for random times would leave out.
    """
    starts_s, ends_s = np.transpose(watched_s)
    before_s = np.append(0, np.cumsum(ends_s - starts_s))
    total_s = before_s[-1]
    into_s = np.interp(windows.expected_s, np.ravel(watched_s), np.repeat(before_s, 2)[1:-1])
    counts = []
    for share in np.linspace(_LEAST_SHIFT_SHARE, 1 - _LEAST_SHIFT_SHARE, SHIFTS):
        moved_s = (into_s + share * total_s) % total_s
        stretch = before_s.searchsorted(moved_s, "right") - 1
        shift_s = starts_s[stretch] + moved_s - before_s[stretch] - windows.expected_s
        edges = _candidates(windows.earliest_s + shift_s, windows.latest_s + shift_s, onsets_s)
        graph = csr_array((np.ones(len(edges[0])), edges), shape=(len(shift_s), len(onsets_s)))
        counts.append((maximum_bipartite_matching(graph) >= 0).sum())
    return np.array(counts, np.int64)


def _candidates(
    earliest_s: Seconds, latest_s: Seconds, onsets_s: Seconds
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The event and the alarm of every possible pair."""
    firsts = onsets_s.searchsorted(earliest_s, "left")
    counts = onsets_s.searchsorted(latest_s, "right") - firsts
    events = np.repeat(np.arange(len(firsts)), counts)
    places = np.arange(len(events)) - np.repeat(np.cumsum(counts) - counts, counts)
    return events.astype(np.int32), (firsts[events] + places).astype(np.int32)
