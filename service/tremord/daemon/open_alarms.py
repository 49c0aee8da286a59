"""Sees to it that every start gets an end, also when the pipeline that began it is gone."""

from collections.abc import Iterable

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.core.times import NS_PER_S, to_ns

_PATIENCE_NS = 30 * NS_PER_S
"""A backfill that holds more stations than the live feed did may decide on the same alarm a little later."""


def cut_short(start: Alarm) -> Report:
    """An end that claims no more than the start knew."""
    return Report(start.model_copy(update={"state": "end", "end": start.time, "peak": start.statistic}))


class OpenAlarms:
    """Of one detector."""

    def __init__(self, current: Alarm | None = None, journaled: Iterable[Alarm] = ()) -> None:
        self.current = current
        """Open in the pipeline, which will end it."""
        self._orphans = [start for start in journaled if current is None or start.id != current.id]
        """Began after the checkpoint. The backfill either finds them again or passes them by."""

    def follow(self, reports: list[Report]) -> list[Report]:
        """The reports, with the ends of the orphans that they pass by put in their place."""
        ordered = []
        for report in reports:
            alarm = report.alarm
            self._orphans = [start for start in self._orphans if start.id != alarm.id]
            if alarm.state == "start":
                ordered += self._end_orphans_before(to_ns(alarm.time) + 1)
            self.current = alarm if alarm.state == "start" else None
            ordered.append(report)
        return ordered

    def scanned_to(self, time_ns: int) -> list[Report]:
        return self._end_orphans_before(time_ns - _PATIENCE_NS)

    def end_all(self) -> list[Report]:
        starts = [self.current, *self._orphans] if self.current else self._orphans
        self.current, self._orphans = None, []
        return [cut_short(start) for start in starts]

    def _end_orphans_before(self, time_ns: int) -> list[Report]:
        passed = [start for start in self._orphans if to_ns(start.time) < time_ns]
        self._orphans = [start for start in self._orphans if start not in passed]
        return [cut_short(start) for start in passed]
