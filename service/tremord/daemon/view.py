"""What the running daemon shows of itself: on the page, in health checks and to the sinks."""

import asyncio
import logging
from dataclasses import asdict

from tremord import __version__
from tremord.alarms.evidence import Evidence, Report
from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.status import DetectorStatus
from tremord.daemon.parts import Parts
from tremord.outputs.links import LinkStatus
from tremord.outputs.web.view import Channel
from tremord.store.journal_reader import JournalReader

_log = logging.getLogger("tremord")
_TURN_TIMEOUT_S = 3


class DaemonView:
    """The page's `ServiceView`. It changes nothing."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self.instance = parts.instance
        self.folder = parts.folder

    def detectors(self) -> list[DetectorStatus]:
        return [worker.status() for worker in self._parts.workers.values()]

    def links(self) -> list[LinkStatus]:
        return [
            *(server.link() for server in self._parts.servers),
            *(sink.link() for sink in self._parts.sinks),
            self._parts.disk.link(),
        ]

    def history(self, detector: str) -> list[tuple[int, float, float | None]]:
        worker = self._parts.workers.get(detector)
        return worker.history.points() if worker else []

    def channels(self, detector: str) -> list[Channel]:
        worker = self._parts.workers.get(detector)
        return worker.recent.channels() if worker else []

    def recent_alarms(self) -> list[Alarm]:
        alarms = self._parts.recorder.recent.values()
        return sorted(alarms, key=lambda alarm: (alarm.state == "start", alarm.onset), reverse=True)

    async def report(self, alarm_id: str) -> Report | None:
        try:
            stored = await asyncio.to_thread(lambda: JournalReader(self._parts.folder).report(alarm_id))
        except UserError as error:
            _log.warning("%s", error)
            stored = None
        recent = self._parts.recorder.recent.get(alarm_id)
        report = stored or (Report(recent) if recent else None)
        if report and report.alarm.state == "start":
            return Report(report.alarm, await self._evidence_so_far(report.alarm))
        return report

    async def _evidence_so_far(self, start: Alarm) -> Evidence | None:
        worker = self._parts.workers.get(start.detector)
        if worker is None or worker.is_stuck:
            return None
        try:
            current = await asyncio.wait_for(asyncio.wrap_future(worker.open_report()), _TURN_TIMEOUT_S)
        except TimeoutError:
            return None
        return current.evidence if current and current.alarm.id == start.id else None

    def summary(self) -> dict[str, object]:
        return {
            "version": __version__,
            "detectors": [_described(status) for status in self.detectors()],
            "links": [asdict(link) for link in self.links()],
        }


def _described(status: DetectorStatus) -> dict[str, object]:
    described: dict[str, object] = {
        "name": status.name,
        "state": status.mode,
        "reason": status.reason,
        "stations_in_use": status.stations_in_use,
        "missing_stations": list(status.missing_stations),
    }
    if status.detectable:
        value, unit = status.detectable
        described["detectable_amplitude"] = {"value": value, "unit": unit}
    return described
