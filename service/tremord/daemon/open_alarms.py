"""Sees to it that every start gets one end, also when the pipeline that began it is gone."""

from collections.abc import Iterable
from dataclasses import replace

from tremord.alarms.evidence import Evidence, Report
from tremord.alarms.message import Alarm
from tremord.core.times import NS_PER_S, to_ns

_GRACE_NS = 30 * NS_PER_S
"""A backfill that holds more stations than the live feed did may decide on the same alarm a little later."""


def cut_short(start: Alarm, evidence: Evidence | None = None) -> Report:
    """An end that claims no more than the start knew."""
    end = start.model_copy(update={"state": "end", "end": start.time, "peak": start.statistic})
    return Report(end, evidence)


class OpenAlarms:
    """Of one detector."""

    def __init__(self, current: Alarm | None = None, journaled: Iterable[Alarm] = ()) -> None:
        self.current = current
        """Open in the pipeline, which will end it."""
        self._orphans = [Report(start) for start in journaled if current is None or start.id != current.id]
        """Announced, but unknown to the pipeline. The backfill either finds them again or passes them by."""
        self._announced_ns = 0
        self._rescanned: Report | None = None
        """A start in data that was scanned before, which is held back unless its alarm outlasts that data."""

    @classmethod
    def relearning(cls, announced_ns: int, unended: Iterable[Report] = ()) -> "OpenAlarms":
        """For a new pipeline that learns from data whose alarms were announced up to `announced_ns`.

        It finds those again under other ids, so they are dropped. One that is still on at that time
        continues the newest of the `unended` starts.
        """
        open_alarms = cls()
        open_alarms._announced_ns = announced_ns
        open_alarms._orphans = list(unended)
        return open_alarms

    @property
    def is_relearning(self) -> bool:
        """A checkpoint would then forget what has been announced, so the older one has to stay."""
        return self._announced_ns > 0

    def follow(self, reports: list[Report]) -> list[Report]:
        """The reports to announce, with the ends of the orphans that they pass by put in their place."""
        announced = []
        for report in reports:
            if to_ns(report.alarm.time) <= self._announced_ns:
                self._rescanned = report if report.alarm.state == "start" else None
                continue
            announced += self._release_rescanned()
            announced += self._start(report) if report.alarm.state == "start" else [self._end(report)]
        return announced

    def scanned_to(self, time_ns: int) -> list[Report]:
        announced = self._release_rescanned() if time_ns > self._announced_ns else []
        if time_ns - _GRACE_NS > self._announced_ns:
            self._announced_ns = 0
        return announced if self.is_relearning else announced + self._end_orphans_before(time_ns - _GRACE_NS)

    def end_all(self) -> list[Report]:
        starts = [Report(self.current), *self._orphans] if self.current else self._orphans
        self.current = self._rescanned = None
        self._orphans = []
        return [cut_short(start.alarm, start.evidence) for start in starts]

    def _release_rescanned(self) -> list[Report]:
        start, self._rescanned = self._rescanned, None
        return self._start(start) if start else []

    def _start(self, report: Report) -> list[Report]:
        alarm = report.alarm
        if self._orphans and to_ns(alarm.onset) <= self._announced_ns:
            self.current = self._orphans.pop().alarm
            return self._end_orphans_before(self._announced_ns + 1)
        self._orphans = [start for start in self._orphans if start.alarm.id != alarm.id]
        self.current = alarm
        return [*self._end_orphans_before(to_ns(alarm.time) + 1), report]

    def _end(self, report: Report) -> Report:
        start, self.current = self.current, None
        end = report.alarm
        if start is None or start.id == end.id:
            return report
        kept = {"id": start.id, "onset": start.onset, "end": max(end.end or end.time, start.onset)}
        return replace(report, alarm=end.model_copy(update=kept))

    def _end_orphans_before(self, time_ns: int) -> list[Report]:
        passed = [start for start in self._orphans if to_ns(start.alarm.time) < time_ns]
        self._orphans = self._orphans[len(passed) :]
        return [cut_short(start.alarm, start.evidence) for start in passed]
