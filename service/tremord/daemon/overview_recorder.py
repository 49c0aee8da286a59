"""Takes the channels' overviews to the disk, without making the detectors wait."""

import time
from collections.abc import Sequence
from pathlib import Path

from tremord.daemon.disk import DiskHealth
from tremord.daemon.write_behind import WriteBehind
from tremord.store.overviews import Overview, OverviewStore

MAX_UNSAVED_BLOCKS = 20_000


class OverviewRecorder(WriteBehind[Overview]):
    def __init__(self, folder: Path, disk: DiskHealth) -> None:
        self._overviews = OverviewStore(folder)
        super().__init__("overviews", self._overviews, disk, MAX_UNSAVED_BLOCKS)

    def _write(self, items: Sequence[Overview]) -> None:
        self._overviews.append(items, time.time())

    def prune(self) -> None:
        """Blocks."""
        with self._pruning():
            self._overviews.prune(time.time())
