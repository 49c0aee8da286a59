"""The figure that goes with a notice."""

import logging
import threading
from pathlib import Path

from tremord.alarms.message import Alarm
from tremord.stations.inventory import Inventory, load_inventory
from tremord.store.evidence import EvidenceFiles

_log = logging.getLogger("tremord")


class NoticeFigures:
    """Shared by the sinks, which mostly want the same one."""

    def __init__(self, folder: Path, inventory_path: Path | None) -> None:
        self._evidence = EvidenceFiles(folder)
        self._inventory_path = inventory_path
        self._inventory: Inventory | None = None
        self._lock = threading.Lock()
        self._latest: tuple[str, bytes | None] = ("", None)

    def png(self, alarm: Alarm) -> bytes | None:
        """Blocks. None if the alarm has not ended or cannot be drawn: the notice matters more."""
        if alarm.state != "end":
            return None
        with self._lock:
            if self._latest[0] != alarm.id:
                try:
                    self._latest = (alarm.id, self._draw(alarm))
                except Exception:
                    _log.exception("%s: cannot draw its figure; notices go without it", alarm.id)
                    self._latest = (alarm.id, None)
            return self._latest[1]

    def _draw(self, alarm: Alarm) -> bytes | None:
        evidence = self._evidence.read(alarm.id)
        if evidence is None or not evidence.packets:
            return None
        from tremord.outputs.figures.alarm import alarm_png

        if self._inventory is None and self._inventory_path:
            self._inventory = load_inventory(self._inventory_path)
        return alarm_png(alarm, evidence, self._inventory, narrow=True)
