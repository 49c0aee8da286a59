"""Stores each alarm's evidence in a file of its own, so that writing it never holds up the journal."""

from dataclasses import fields
from pathlib import Path
from urllib.parse import quote

from tremord.alarms.evidence import Evidence
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.detection.engine import Trace
from tremord.store.archive import DamagedFileError, Format

_FORMAT = Format()

MAX_EVIDENCE_BYTES = 2**30


class EvidenceFiles:
    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "evidence"

    def write(self, alarm_id: str, evidence: Evidence) -> None:
        """Keeps what is already there: that is what the published message was made from."""
        path = self._path(alarm_id)
        if not path.exists():
            packets = [_as_state(packet) for packet in evidence.packets]
            _FORMAT.write(
                path, _as_state(evidence) | {"packets": packets, "trace": _as_state(evidence.trace)}
            )

    def read(self, alarm_id: str) -> Evidence | None:
        try:
            state = _FORMAT.read(self._path(alarm_id))
        except DamagedFileError:
            return None
        if state is None:
            return None
        parts: State = {
            "packets": tuple(Packet(**packet) for packet in state["packets"]),
            "band_hz": tuple(state["band_hz"]),
            "trace": Trace(**state["trace"]),
        }
        return Evidence(**(state | parts))

    def prune(self, stored_before_s: float, max_bytes: int = MAX_EVIDENCE_BYTES) -> None:
        """Removes the oldest first."""
        files = []
        for path in self._folder.glob("*"):
            try:
                files.append((path.stat(), path))
            except FileNotFoundError:
                continue  # A partial file that has just been given its name.
        kept_bytes = 0
        for stat, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
            kept_bytes += stat.st_size
            if kept_bytes > max_bytes or stat.st_mtime < stored_before_s:
                path.unlink(missing_ok=True)

    def _path(self, alarm_id: str) -> Path:
        return self._folder / f"{quote(alarm_id, safe='')}.zip"


def _as_state(record: Evidence | Packet | Trace) -> State:
    return {field.name: getattr(record, field.name) for field in fields(record)}
