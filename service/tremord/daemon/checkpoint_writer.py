"""Writes checkpoints one at a time, off the event loop."""

import asyncio
import time

from tremord.daemon.disk import DiskHealth
from tremord.daemon.rsam_recorder import RsamRecorder
from tremord.daemon.watchdog import Watchdog
from tremord.store.checkpoints import Checkpoint, CheckpointFiles


class CheckpointWriter:
    def __init__(
        self, files: CheckpointFiles, rsam: RsamRecorder, disk: DiskHealth, watchdog: Watchdog
    ) -> None:
        self._files = files
        self._rsam = rsam
        self._disk = disk
        self._watchdog = watchdog
        # Bounded by the upkeep, which asks for no checkpoint while another is unwritten.
        self._queue = asyncio.Queue[Checkpoint]()
        self._unwritten = 0
        self.cost_s = 0.0
        """The processor time that the latest write took."""

    @property
    def is_busy(self) -> bool:
        return self._unwritten > 0

    def put(self, checkpoint: Checkpoint) -> None:
        self._unwritten += 1
        self._queue.put_nowait(checkpoint)

    async def run(self) -> None:
        while True:
            await asyncio.to_thread(self._write, await self._queue.get())
            self._unwritten -= 1
            self._queue.task_done()

    async def drained(self) -> None:
        await self._queue.join()

    def _write(self, checkpoint: Checkpoint) -> None:
        began_s = time.thread_time()
        with self._watchdog.watching("checkpoints"), self._disk.attempt("checkpoints"):
            # A restart measures again only the minutes that follow the checkpoint.
            self._rsam.save()
            self._files.write(checkpoint)
        self.cost_s = time.thread_time() - began_s
