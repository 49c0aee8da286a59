"""Takes the detectors' RSAM to the disk and to the metrics, without making them wait."""

import time
from collections.abc import Sequence
from pathlib import Path

from tremord.analysis.rsam import MINUTE_NS, Rsam
from tremord.core.status import DetectorStatus
from tremord.daemon.disk import DiskHealth
from tremord.daemon.write_behind import WriteBehind
from tremord.store.rsam import RsamStore

MAX_UNSAVED_MINUTES = 200_000


class RsamRecorder(WriteBehind[Rsam]):
    def __init__(self, folder: Path, disk: DiskHealth) -> None:
        self._rsam = RsamStore(folder)
        super().__init__("rsam", self._rsam, disk, MAX_UNSAVED_MINUTES)
        self._latest: dict[tuple[str, str], Rsam] = {}

    def put(self, items: Sequence[Rsam]) -> None:
        with self._memory_lock:
            self._latest.update({(each.detector, each.stream): each for each in items})
        super().put(items)

    def current(self, detectors: Sequence[DetectorStatus]) -> list[Rsam]:
        """Each channel's last whole minute, if it had one: an older value must not pass for the present."""
        scanned_ns = {each.name: each.time_ns for each in detectors if each.mode != "blind" and each.time_ns}
        with self._memory_lock:
            latest = list(self._latest.values())
        return [
            each
            for each in latest
            if each.detector in scanned_ns and scanned_ns[each.detector] < each.start_ns + 2 * MINUTE_NS
        ]

    def _write(self, items: Sequence[Rsam]) -> None:
        self._rsam.append(items, time.time())

    def prune(self, retention_s: float) -> None:
        """Blocks."""
        with self._pruning():
            self._rsam.prune(time.time(), retention_s)
