"""The parts of a running daemon, for those that look after all of them or report on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tremord.core.faults import FaultLog
from tremord.daemon.checkpoint_writer import CheckpointWriter
from tremord.daemon.disk import DiskHealth
from tremord.daemon.dispatch import Dispatcher
from tremord.daemon.outbox import Outbox
from tremord.daemon.overview_recorder import OverviewRecorder
from tremord.daemon.recorder import AlarmRecorder
from tremord.daemon.rsam_recorder import RsamRecorder
from tremord.daemon.watchdog import Watchdog
from tremord.daemon.worker import Worker
from tremord.outputs.delivery import Sink
from tremord.outputs.links import LinkStatus
from tremord.outputs.notices.sink import NoticeSink
from tremord.sources.seedlink import SeedLinkReader


@dataclass(frozen=True, slots=True)
class Server:
    address: str
    reader: SeedLinkReader
    faults: FaultLog

    def link(self) -> LinkStatus:
        problem = "" if self.reader.connected else self.reader.last_error or "not connected yet"
        return LinkStatus("seedlink", self.address, self.reader.connected, problem)


@dataclass(frozen=True, slots=True, kw_only=True)
class Parts:
    instance: str
    folder: Path
    servers: Sequence[Server]
    workers: Mapping[str, Worker]
    dispatcher: Dispatcher
    recorder: AlarmRecorder
    rsam: RsamRecorder
    overviews: OverviewRecorder
    checkpoints: CheckpointWriter
    outbox: Outbox
    sinks: Sequence[Sink]
    disk: DiskHealth
    watchdog: Watchdog

    @property
    def notice_sinks(self) -> list[NoticeSink]:
        return [sink for sink in self.sinks if isinstance(sink, NoticeSink)]
