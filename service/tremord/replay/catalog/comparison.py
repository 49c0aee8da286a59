"""One detector's alarms against a catalogue: what was found, missed and new."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.message import Alarm
from tremord.analysis.locating.marks import site_of
from tremord.core.times import NS_PER_S, to_ns
from tremord.detection.engine import Plan
from tremord.replay.catalog import matching
from tremord.replay.catalog.event import Event
from tremord.stations.site import LocalMap, Site, distance_m

_FASTEST_M_S = 15_000
"""Along the straight line, which a distant P wave covers at up to 13 km/s."""
_USUAL_M_S = 6000
_SLOWEST_M_S = 2500
"""A weak event may show only in its S wave, and in slow ground."""
_HIGHEST_SPEED_OF_SOUND_M_S = 400


@dataclass(frozen=True, slots=True)
class Pair:
    event: Event
    alarm: Alarm

    @property
    def delay_s(self) -> float:
        return (to_ns(self.alarm.onset) - self.event.time_ns) / NS_PER_S

    @property
    def offset_km(self) -> tuple[float, float] | None:
        """East and north, from the catalogue's epicentre to the alarm's."""
        listed = self.event.epicentre
        located = site_of(self.alarm.location) if self.alarm.location else None
        if listed is None or located is None or listed.geographic != located.geographic:
            return None
        local = LocalMap([listed])
        east_m, north_m = local.project(located) - local.project(listed)
        return east_m / 1000, north_m / 1000

    @property
    def depth_difference_km(self) -> float | None:
        return _difference(self.alarm.location.depth_km if self.alarm.location else None, self.event.depth_km)

    @property
    def magnitude_difference(self) -> float | None:
        return _difference(self.alarm.magnitude.value if self.alarm.magnitude else None, self.event.magnitude)


@dataclass(frozen=True, slots=True)
class Comparison:
    detector: str
    found: list[Pair]
    missed: list[tuple[Event, Alarm | None]]
    """With the alarm that was on at the time, if one was."""
    new: list[Alarm]
    unwatched: list[Event]
    """Outside the recordings, or while the detector was warming up or blind. These are not scored."""
    by_chance: NDArray[np.int64]
    """How many were found in each shift of the catalogue."""
    window_s: tuple[float, float]
    """The usual earliest and latest onset, after an event's time."""
    watched_ns: Sequence[tuple[int, int]]

    def recall_by_magnitude(self) -> dict[tuple[float, float] | None, tuple[int, int]]:
        """Found and scored events, by the catalogue's magnitude from one value to below the next, or None."""
        events = [(pair.event, True) for pair in self.found] + [(event, False) for event, _ in self.missed]
        counts: dict[tuple[float, float] | None, tuple[int, int]] = {}
        for event, is_found in events:
            low = None if event.magnitude is None else math.floor(2 * event.magnitude) / 2
            key = None if low is None else (low, low + 0.5)
            found, scored = counts.get(key, (0, 0))
            counts[key] = (found + is_found, scored + 1)
        return dict(sorted(counts.items(), key=lambda item: item[0] or (math.inf,)))


def compare(
    events: Sequence[Event],
    alarms: Sequence[Alarm],
    watched_ns: Sequence[tuple[int, int]],
    plan: Plan,
    sites: Sequence[Site],
    within_s: float | None = None,
) -> Comparison:
    """`alarms` are end messages. `watched_ns` is in order, and not empty. `within_s` replaces the windows."""
    zero_ns = watched_ns[0][0]
    alarms = sorted(alarms, key=lambda alarm: alarm.onset)
    onsets_s = np.array([(to_ns(alarm.onset) - zero_ns) / NS_PER_S for alarm in alarms])
    watched_s = [((start - zero_ns) / NS_PER_S, (end - zero_ns) / NS_PER_S) for start, end in watched_ns]
    delays_s = np.reshape(
        [_delays_s(event, plan, sites) if within_s is None else (-within_s, 0, within_s) for event in events],
        (-1, 3),
    )
    times_s = np.array([(event.time_ns - zero_ns) / NS_PER_S for event in events])[:, None] + delays_s
    pairs = matching.pair(matching.Windows(*times_s.T), onsets_s)

    # Between a start and its end, an odd number of edges has gone by.
    is_scored = np.ravel(watched_s).searchsorted(times_s[:, 1], "right") % 2 == 1
    is_scored[list(pairs)] = True
    missed = [index for index in np.flatnonzero(is_scored).tolist() if index not in pairs]
    paired = set(pairs.values())
    usual_s = np.median(delays_s[is_scored], axis=0) if is_scored.any() else np.zeros(3)
    return Comparison(
        detector=plan.config.name,
        found=[Pair(events[event], alarms[alarm]) for event, alarm in pairs.items()],
        missed=[
            (events[index], _on_at(zero_ns + round(times_s[index, 1] * NS_PER_S), alarms)) for index in missed
        ],
        new=[alarm for index, alarm in enumerate(alarms) if index not in paired],
        unwatched=[events[index] for index in np.flatnonzero(~is_scored).tolist()],
        by_chance=matching.pairs_by_chance(matching.Windows(*times_s[is_scored].T), onsets_s, watched_s),
        window_s=(float(usual_s[0]), float(usual_s[2])),
        watched_ns=watched_ns,
    )


def _delays_s(event: Event, plan: Plan, sites: Sequence[Site]) -> tuple[float, float, float]:
    """The earliest, expected and latest onset after the event's time.

    An onset is the first station's. It is uncertain by half of the window that the detector looks through.
    """
    slack_s = plan.window / plan.rate_hz / 2
    crossing_s = plan.max_delay / plan.rate_hz
    epicentre = event.epicentre
    distances_m = [
        distance_m(epicentre, site) for site in sites if epicentre and epicentre.geographic == site.geographic
    ]
    if not distances_m:
        return -slack_s, event.resolution_s / 2, crossing_s + slack_s + event.resolution_s
    path_m = math.hypot(min(distances_m), 1000 * (event.depth_km or 0))
    velocity_m_s = plan.config.velocity_m_s or _USUAL_M_S
    # Sound has no slower second wave, but winds hold it back.
    slowest_m_s = (
        0.8 * velocity_m_s
        if velocity_m_s < _HIGHEST_SPEED_OF_SOUND_M_S
        else min(_SLOWEST_M_S, velocity_m_s / 2)
    )
    latest_s = max(path_m / slowest_m_s, crossing_s) + slack_s + event.resolution_s
    return path_m / _FASTEST_M_S - slack_s, path_m / velocity_m_s + event.resolution_s / 2, latest_s


def _on_at(time_ns: int, alarms: Sequence[Alarm]) -> Alarm | None:
    index = bisect_right(alarms, time_ns, key=lambda alarm: to_ns(alarm.onset)) - 1
    return alarms[index] if index >= 0 and time_ns <= to_ns(alarms[index].end or alarms[index].time) else None


def _difference(measured: float | None, listed: float | None) -> float | None:
    return None if measured is None or listed is None else measured - listed
