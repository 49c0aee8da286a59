"""Gives a family's weak members the location of its best-located one, and a magnitude relative to that."""

from collections.abc import Iterable
from dataclasses import replace

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.alarms.origin import Location, Mark
from tremord.analysis.locating.marks import mark_location
from tremord.analysis.magnitude import magnitude_by_ratio
from tremord.config.models import DetectorConfig
from tremord.core.limits import MAX_FAMILIES
from tremord.core.times import to_ns
from tremord.stations.inventory import Inventory
from tremord.stations.site import LocalMap

_MOST_REFERENCES = 4 * MAX_FAMILIES
"""Budget. Analysis is not told which families have been dropped, so it keeps the latest that were located."""
_KINDS_OF_MEMBERS = ("earthquake", "distant", "unknown")
"""A few weak onsets can pass for a distant source. A glitch may match a family, but is not of it."""


class References:
    """For each family, the end message of its best-located member so far.

    Seeing a message again changes nothing, so the journal and a backfill may overlap.
    """

    def __init__(self, alarms: Iterable[Alarm] = ()) -> None:
        self.by_family: dict[str, Alarm] = {}
        for alarm in alarms:
            self.consider(alarm)

    def consider(self, alarm: Alarm) -> None:
        family = alarm.family
        location = alarm.location
        if not (family and alarm.kind == "earthquake" and location and location.arrivals):
            return
        if alarm.magnitude and alarm.magnitude.reference:
            # Or the errors of ratios would add up from one reference to the next.
            alarm = alarm.model_copy(update={"magnitude": None})
        best = self.by_family.pop(family, alarm)
        self.by_family[family] = max(best, alarm, key=_rank)
        if len(self.by_family) > _MOST_REFERENCES:
            del self.by_family[next(iter(self.by_family))]


def _rank(alarm: Alarm) -> tuple[bool, int, float]:
    assert alarm.location
    return alarm.magnitude is not None, alarm.location.station_count, -alarm.location.semi_major_km


def add_from_family(
    report: Report, references: References, config: DetectorConfig, inventory: Inventory | None
) -> Report:
    """Fills in only what the alarm's own data could not give. It may then become the reference itself."""
    alarm = report.alarm
    reference = references.by_family.get(alarm.family or "")
    references.consider(alarm)
    if reference is None or alarm.kind not in _KINDS_OF_MEMBERS:
        return report
    fields: dict[str, object] = {}
    if alarm.location is None:
        location = _moved_in_time(reference, alarm)
        marks = _marks(location, alarm, config, inventory)
        fields = {"location": location, "marks": marks, "kind": "earthquake"}
        fields |= {"direction": None, "unlocated": None}
    is_comparable = (
        alarm.amplitude and reference.amplitude and alarm.amplitude.unit == reference.amplitude.unit
    )
    if alarm.magnitude is None and reference.magnitude and is_comparable:
        magnitude = magnitude_by_ratio(reference.magnitude, reference.stations, alarm.stations)
        fields["magnitude"] = magnitude and magnitude.model_copy(update={"reference": reference.id})
    return replace(report, alarm=alarm.model_copy(update=fields))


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
