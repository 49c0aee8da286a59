"""What the page needs to know about a running service."""

from collections.abc import Sequence
from typing import Protocol

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.core.status import DetectorStatus
from tremord.outputs.links import LinkStatus


class ServiceView(Protocol):
    """Called on the event loop, so all of it has to be cheap."""

    @property
    def instance(self) -> str: ...

    def detectors(self) -> Sequence[DetectorStatus]: ...

    def links(self) -> Sequence[LinkStatus]: ...

    def history(self, detector: str) -> Sequence[tuple[int, float, float | None]]:
        """(time_ns, largest statistic since the point before, threshold) over the last ten minutes or so."""

    def recent_alarms(self) -> Sequence[Alarm]:
        """The latest message of each id, newest first."""

    async def report(self, alarm_id: str) -> Report | None: ...
