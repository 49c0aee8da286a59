"""Passes on each detector's reports and checkpoints, in the order in which it made them."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tremord.alarms.evidence import Report
from tremord.analysis.chain import AnalysisChain
from tremord.daemon.checkpoint_writer import CheckpointWriter
from tremord.daemon.disk import DiskHealth
from tremord.daemon.recorder import AlarmRecorder
from tremord.daemon.watchdog import Watchdog
from tremord.store.checkpoints import Checkpoint
from tremord.store.evidence import EvidenceFiles

MAX_WAITING_REPORTS = 16
_MAX_ANALYSIS_THREADS = 8


class Dispatcher:
    """A report is analysed and recorded. A checkpoint is written once all before it is in the journal."""

    def __init__(
        self,
        chains: Mapping[str, AnalysisChain],
        recorder: AlarmRecorder,
        evidence: EvidenceFiles,
        checkpoints: CheckpointWriter,
        disk: DiskHealth,
        watchdog: Watchdog,
    ) -> None:
        """`chains` are by detector name."""
        self._chains = chains
        self._recorder = recorder
        self._evidence = evidence
        self._checkpoints = checkpoints
        self._disk = disk
        self._watchdog = watchdog
        self._loop = asyncio.get_running_loop()
        # Bounded by the feed, which stops while `is_full`.
        self._queues = {detector: asyncio.Queue[Report | Checkpoint]() for detector in chains}
        self._queued_checkpoints = 0
        # Starts have threads of their own, so that none waits while other detectors' ends are located.
        thread_count = min(len(chains), _MAX_ANALYSIS_THREADS)
        self._pools = {
            state: ThreadPoolExecutor(thread_count, f"analyse-{state}") for state in ("start", "end")
        }

    @property
    def has_unwritten_checkpoint(self) -> bool:
        return self._queued_checkpoints > 0 or self._checkpoints.is_busy

    def emit(self, detector: str, item: Report | Checkpoint) -> None:
        """From any thread."""
        # A long scan can outlast the daemon's stop, and so the loop. The next start backfills what it found.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._enqueue, detector, item)

    def is_full(self, detector: str) -> bool:
        return self._queues[detector].qsize() >= MAX_WAITING_REPORTS

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._checkpoints.run())
                for detector in self._queues:
                    tasks.create_task(self._dispatch(detector))
        finally:
            for pool in self._pools.values():
                pool.shutdown(wait=False)

    async def drained(self) -> None:
        await asyncio.sleep(0)  # Lets in what other threads have just emitted.
        for queue in self._queues.values():
            await queue.join()
        await self._checkpoints.drained()

    def _enqueue(self, detector: str, item: Report | Checkpoint) -> None:
        if isinstance(item, Checkpoint):
            self._queued_checkpoints += 1
        self._queues[detector].put_nowait(item)

    async def _dispatch(self, detector: str) -> None:
        queue = self._queues[detector]
        while True:
            await self._pass_on(detector, await queue.get())
            queue.task_done()

    async def _pass_on(self, detector: str, item: Report | Checkpoint) -> None:
        if isinstance(item, Report):
            pool = self._pools[item.alarm.state]
            report = await self._loop.run_in_executor(pool, self._analyse, detector, item)
            await self._recorder.record(report.alarm)
            return
        self._queued_checkpoints -= 1
        # A restart has to find unsaved messages again, so while there are any the older checkpoint stays.
        if self._recorder.is_saved:
            self._checkpoints.put(item)

    def _analyse(self, detector: str, report: Report) -> Report:
        """Also stores the evidence, so that it is there by the time that anyone hears of the message."""
        with self._watchdog.watching(f"locating for {detector}"):
            report = self._chains[detector].analyse(report)
            if report.evidence:
                with self._disk.attempt("evidence"):
                    self._evidence.write(report.alarm.id, report.evidence)
        return report
