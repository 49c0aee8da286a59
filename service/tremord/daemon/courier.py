"""Takes what the detectors decide to the disk, in each one's order, and keeps the disk bounded."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.analysis.locating import locate
from tremord.config.models import DetectorConfig
from tremord.core.times import iso
from tremord.daemon.disk import DiskHealth
from tremord.daemon.outbox import Outbox
from tremord.daemon.watchdog import Watchdog
from tremord.stations.inventory import Inventory
from tremord.store.checkpoints import Checkpoint, CheckpointFiles
from tremord.store.evidence import EvidenceFiles

_log = logging.getLogger("tremord")
MAX_WAITING_REPORTS = 16
RECENT_ALARMS = 100
_UNUSED_CHECKPOINT_S = 7 * 86_400


class Courier:
    def __init__(
        self,
        detectors: Sequence[DetectorConfig],
        folder: Path,
        inventory: Inventory | None,
        outbox: Outbox,
        disk: DiskHealth,
        watchdog: Watchdog,
    ) -> None:
        self._detectors, self._inventory = detectors, inventory
        self._outbox, self._disk, self._watchdog = outbox, disk, watchdog
        self._evidence, self._checkpoint_files = EvidenceFiles(folder), CheckpointFiles(folder)
        self._loop = asyncio.get_running_loop()
        # Bounded by the feed, which stops while `is_full`.
        self._queues = {config.name: asyncio.Queue[Report | Checkpoint]() for config in detectors}
        self._checkpoints = asyncio.Queue[Checkpoint]()
        # Enough threads that one detector's next start seldom waits while another's alarm is located.
        self._locators = ThreadPoolExecutor(min(len(detectors), 8), "locate")
        self.starts: Counter[str] = Counter()
        self.recent: dict[str, Alarm] = {}
        """The latest message of the latest alarms, by id."""
        self.checkpoint_cost_s = 0.0
        self.checkpoints_on_the_way = 0

    def emit(self, detector: str, item: Report | Checkpoint) -> None:
        """From any thread."""
        self._loop.call_soon_threadsafe(self._enqueue, detector, item)

    def is_full(self, detector: str) -> bool:
        return self._queues[detector].qsize() >= MAX_WAITING_REPORTS

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._write_checkpoints())
                for config in self._detectors:
                    tasks.create_task(self._carry(config))
        finally:
            self._locators.shutdown(wait=False)

    async def drained(self) -> None:
        await asyncio.sleep(0)  # Lets in what other threads have just emitted.
        for queue in self._queues.values():
            await queue.join()
        await self._checkpoints.join()

    async def commit(self, alarm: Alarm) -> None:
        if not await self._outbox.add(alarm):
            return
        self.recent[alarm.id] = alarm
        if len(self.recent) > RECENT_ALARMS:
            del self.recent[next(iter(self.recent))]
        if alarm.state == "start":
            self.starts[alarm.detector] += 1
        _log.info("%s: alarm %s %ss at %s", alarm.detector, alarm.id, alarm.state, iso(alarm.time))

    async def prune(self, retention_days: float) -> None:
        stored_before_s = time.time() - retention_days * 86_400

        def prune_files() -> None:
            with self._watchdog.watching("retention"), self._disk.attempt("evidence", is_write=False):
                self._evidence.prune(stored_before_s)
                self._checkpoint_files.prune(list(self._queues), time.time() - _UNUSED_CHECKPOINT_S)

        await asyncio.to_thread(prune_files)
        await self._outbox.prune(stored_before_s)

    def _enqueue(self, detector: str, item: Report | Checkpoint) -> None:
        self.checkpoints_on_the_way += isinstance(item, Checkpoint)
        self._queues[detector].put_nowait(item)

    async def _carry(self, config: DetectorConfig) -> None:
        queue = self._queues[config.name]
        while True:
            item = await queue.get()
            if isinstance(item, Report):
                if item.alarm.state == "end":
                    item = await self._loop.run_in_executor(
                        self._locators, partial(self._finish, item, config)
                    )
                await self.commit(item.alarm)
            elif self._outbox.is_saved:
                self._checkpoints.put_nowait(item)
            else:
                # A restart has to find the unsaved messages again, so the older checkpoint stays.
                self.checkpoints_on_the_way -= 1
            queue.task_done()

    def _finish(self, report: Report, config: DetectorConfig) -> Report:
        with self._watchdog.watching(f"locating for {config.name}"):
            try:
                report = locate(report, self._inventory, config)
            except Exception:
                _log.exception("%s: locating %s failed; sending it as it is", config.name, report.alarm.id)
            if report.evidence:
                with self._disk.attempt("evidence"):
                    self._evidence.write(report.alarm.id, report.evidence)
        return report

    async def _write_checkpoints(self) -> None:
        while True:
            await asyncio.to_thread(self._write_checkpoint, await self._checkpoints.get())
            self.checkpoints_on_the_way -= 1
            self._checkpoints.task_done()

    def _write_checkpoint(self, checkpoint: Checkpoint) -> None:
        began_s = time.thread_time()
        with self._watchdog.watching("checkpoints"), self._disk.attempt("checkpoints"):
            self._checkpoint_files.write(checkpoint)
        self.checkpoint_cost_s = time.thread_time() - began_s
