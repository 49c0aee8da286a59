"""What the running daemon shows of itself: on the page, in metrics, in health checks and on the broker."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from tremord import __version__
from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.status import DetectorStatus
from tremord.daemon.courier import Courier
from tremord.daemon.disk import DiskHealth
from tremord.daemon.outbox import Outbox
from tremord.daemon.watchdog import Watchdog
from tremord.daemon.worker import Worker
from tremord.outputs.links import LinkStatus
from tremord.outputs.metrics import Readings
from tremord.outputs.mqtt import MqttPublisher
from tremord.sources.seedlink import SeedLinkReader
from tremord.store.journal import JournalReader


@dataclass(frozen=True, slots=True)
class Server:
    address: str
    reader: SeedLinkReader
    faults: FaultLog

    def link(self) -> LinkStatus:
        problem = "" if self.reader.connected else self.reader.last_error or "not connected yet"
        return LinkStatus("seedlink", self.address, self.reader.connected, problem)


@dataclass(frozen=True, slots=True)
class Overview:
    instance: str
    folder: Path
    workers: Mapping[str, Worker]
    servers: Sequence[Server]
    courier: Courier
    outbox: Outbox
    publisher: MqttPublisher | None
    disk: DiskHealth
    watchdog: Watchdog

    def detectors(self) -> list[DetectorStatus]:
        return [worker.status() for worker in self.workers.values()]

    def links(self) -> list[LinkStatus]:
        broker = [self.publisher.link()] if self.publisher else []
        return [*(server.link() for server in self.servers), *broker, self.disk.link()]

    def history(self, detector: str) -> list[tuple[int, float, float | None]]:
        return self.workers[detector].history() if detector in self.workers else []

    def recent_alarms(self) -> list[Alarm]:
        return sorted(self.courier.recent.values(), key=lambda alarm: alarm.onset, reverse=True)

    async def report(self, alarm_id: str) -> Report | None:
        try:
            stored = await asyncio.to_thread(lambda: JournalReader(self.folder).report(alarm_id))
        except UserError:
            stored = None  # The storage link already shows the cause.
        recent = self.courier.recent.get(alarm_id)
        return stored or (Report(recent) if recent else None)

    def summary(self) -> dict[str, object]:
        return {
            "version": __version__,
            "detectors": [
                {"name": status.name, "state": status.mode, "reason": status.reason}
                for status in self.detectors()
            ],
            "links": [asdict(link) for link in self.links()],
        }

    def readings(self) -> Readings:
        faults = [(name, log) for name, worker in self.workers.items() for log in worker.fault_logs()]
        faults += [(server.address, server.faults) for server in self.servers]
        faults += [
            ("storage", self.disk.faults),
            *([("mqtt", self.publisher.faults)] if self.publisher else []),
        ]
        return Readings(
            detectors=self.detectors(),
            links=self.links(),
            alarms=self.courier.starts.copy(),
            failures={name: worker.failures for name, worker in self.workers.items()},
            backlog_packets={name: worker.waiting_packets for name, worker in self.workers.items()},
            packets={server.address: server.reader.packets for server in self.servers},
            reconnects={server.address: server.reader.reconnects for server in self.servers},
            published=self.publisher.published if self.publisher else None,
            outbox_messages=self.outbox.waiting,
            faults=faults,
        )
