"""Gives a family's weak members the location of a well-located one, and a magnitude relative to one."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.alarms.origin import Location, Mark
from tremord.alarms.size import Magnitude
from tremord.analysis.locating.marks import mark_location, site_of
from tremord.analysis.locating.numerics import M_PER_KM
from tremord.analysis.magnitude import magnitude_by_ratio
from tremord.config.models import DetectorConfig
from tremord.core.limits import MAX_FAMILIES
from tremord.core.times import to_ns
from tremord.stations.inventory import Inventory
from tremord.stations.site import LocalMap, distance_m

_RECENT_MEMBERS = 8
"""Guessed: enough to outvote a few wrong locations, and few enough to follow a source that migrates."""
_MOST_MEMBERS = _RECENT_MEMBERS * MAX_FAMILIES
"""Budget. Analysis is not told which families are dropped, so it forgets those located longest ago."""
_ONSET_TOLERANCE = 0.15
"""Tuned on Rutford 2009: of the time from a location's first arrival to its last."""
_KINDS_OF_MEMBERS = ("earthquake", "distant", "unknown")
"""A few weak onsets can pass for a distant source. A glitch may match a family, but is not of it."""


class References:
    """Each family's latest well-located members, as their end messages.

    Seeing a message again changes nothing, so the journal and a backfill may overlap.
    """

    def __init__(self, alarms: Iterable[Alarm] = ()) -> None:
        self._by_family: dict[str, list[Alarm]] = {}
        self._count = 0
        for alarm in alarms:
            self.consider(alarm)

    def consider(self, alarm: Alarm) -> None:
        family = alarm.family
        if family is None or alarm.kind != "earthquake" or not _is_located_at_onset(alarm):
            return
        if alarm.magnitude and alarm.magnitude.reference:
            # Or the errors of ratios would add up from one reference to the next.
            alarm = alarm.model_copy(update={"magnitude": None})
        known = self._by_family.pop(family, [])
        by_id = {each.id: each for each in [alarm, *known]}
        self._by_family[family] = sorted(by_id.values(), key=lambda each: each.onset)[-_RECENT_MEMBERS:]
        self._count += len(self._by_family[family]) - len(known)
        while self._count > _MOST_MEMBERS:
            self._count -= len(self._by_family.pop(next(iter(self._by_family))))

    def members(self, family: str) -> list[Alarm]:
        return self._by_family.get(family, [])

    def for_location(self, family: str) -> Alarm | None:
        return _most_central(self.members(family))

    def for_magnitude(self, family: str) -> Alarm | None:
        return _most_central([each for each in self.members(family) if each.magnitude])


def _most_central(members: list[Alarm]) -> Alarm | None:
    """The least sum of its distances to the others and its own semi-major axis.

    The smallest ellipse alone is a bad guide: it is often that of a larger event close in time.
    """
    locations = [each.location for each in members if each.location]
    sites = list(map(site_of, locations))
    costs_m = [
        M_PER_KM * location.semi_major_km + sum(distance_m(site, other) for other in sites)
        for location, site in zip(locations, sites, strict=True)
    ]
    return members[costs_m.index(min(costs_m))] if members else None


def _first_arrival(alarm: Alarm) -> tuple[datetime, timedelta] | None:
    """Of the event that was located, with how far from it that event's onset may be put."""
    times = [arrival.time for arrival in alarm.location.arrivals] if alarm.location else []
    return (min(times), _ONSET_TOLERANCE * (max(times) - min(times))) if times else None


def _is_located_at_onset(alarm: Alarm) -> bool:
    """The family is that of the event at the onset. In a swarm, the locator may have found a neighbour."""
    if (arrival := _first_arrival(alarm)) is None:
        return False
    time, tolerance = arrival
    return abs(time - alarm.onset) <= tolerance


def _lacks_own_location(alarm: Alarm) -> bool:
    """It has none, or that of an event which arrived before the alarm began or after it was over."""
    if (arrival := _first_arrival(alarm)) is None:
        return alarm.location is None
    time, tolerance = arrival
    return not alarm.onset - tolerance <= time <= (alarm.end or alarm.time) + tolerance


def add_from_family(
    report: Report, references: References, config: DetectorConfig, inventory: Inventory | None
) -> Report:
    """Fills in only what the alarm's own data could not give. It may then become a reference itself."""
    alarm = report.alarm
    if alarm.family is None or alarm.kind not in _KINDS_OF_MEMBERS:
        return report
    family = alarm.family
    if _lacks_own_location(alarm) and (reference := references.for_location(family)):
        location = _moved_in_time(reference, alarm)
        marks = _marks(location, alarm, config, inventory)
        voided = dict.fromkeys(("direction", "unlocated", "magnitude"))
        alarm = alarm.model_copy(
            update={**voided, "location": location, "marks": marks, "kind": "earthquake"}
        )
    if alarm.magnitude is None and (reference := references.for_magnitude(family)):
        alarm = alarm.model_copy(update={"magnitude": _relative_magnitude(reference, alarm)})
    references.consider(alarm)
    return replace(report, alarm=alarm)


def _relative_magnitude(reference: Alarm, member: Alarm) -> Magnitude | None:
    if not (reference.magnitude and reference.amplitude and member.amplitude):
        return None
    if reference.amplitude.unit != member.amplitude.unit:
        return None
    magnitude = magnitude_by_ratio(reference.magnitude, reference.stations, member.stations)
    return magnitude and magnitude.model_copy(update={"reference": reference.id})


def _moved_in_time(reference: Alarm, member: Alarm) -> Location:
    """A match's onset is its first arrival, so the origin lies the reference's first travel time before."""
    location = reference.location
    assert location
    first_arrival = min(arrival.time for arrival in location.arrivals)
    time = location.time and member.onset - (first_arrival - location.time)
    return location.model_copy(
        update={"reference": reference.id, "time": time, "arrivals": (), "outliers": ()}
    )


def _marks(
    location: Location, alarm: Alarm, config: DetectorConfig, inventory: Inventory | None
) -> tuple[Mark, ...] | None:
    """Made anew, since a reference from a file was marked by another config's `expect`."""
    if config.expect is None or inventory is None:
        return None
    sites = inventory.sites((station.id for station in alarm.stations), to_ns(alarm.onset))
    if not sites:
        return None
    return mark_location(location, config.expect, LocalMap(list(sites.values()))) or None
