"""What the page needs to know about a running service."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.alarms.size import Unit
from tremord.core.packet import Packet
from tremord.core.status import DetectorStatus
from tremord.outputs.links import LinkStatus
from tremord.stations.responses import Response


@dataclass(frozen=True, slots=True)
class Channel:
    """Its last minutes."""

    stream: str
    band_hz: tuple[float, float]
    """The detector's, if the channel's rate carries that."""
    response: Response | None
    packets: tuple[Packet, ...]
    """Raw, in the order in which they came. There is at least one."""

    @property
    def unit(self) -> Unit:
        return self.response.unit if self.response else "counts"


class ServiceView(Protocol):
    """Called on the event loop, so all of it has to be cheap."""

    @property
    def instance(self) -> str: ...

    @property
    def folder(self) -> Path:
        """Holds the journal and the histories."""

    def detectors(self) -> Sequence[DetectorStatus]: ...

    def links(self) -> Sequence[LinkStatus]: ...

    def history(self, detector: str) -> Sequence[tuple[int, float, float | None]]:
        """(time_ns, largest statistic until the next point, threshold) over the last ten minutes or so."""

    def channels(self, detector: str) -> Sequence[Channel]: ...

    def recent_alarms(self) -> Sequence[Alarm]:
        """The latest message of each id: the open alarms, and then the rest, newest first."""

    async def report(self, alarm_id: str) -> Report | None:
        """An open alarm comes with its evidence so far."""
