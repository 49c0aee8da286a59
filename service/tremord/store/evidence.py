"""Stores each alarm's evidence in a file of its own, so that writing it never holds up the journal."""

import logging
from pathlib import Path
from urllib.parse import quote

from tremord.alarms.evidence import Evidence
from tremord.store.archive import DamagedFileError
from tremord.store.evidence_format import read_evidence, write_evidence

_log = logging.getLogger("tremord")
MAX_EVIDENCE_BYTES = 2**30


class EvidenceFiles:
    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "evidence"

    def write(self, alarm_id: str, evidence: Evidence) -> None:
        """Keeps what is already there: that is what the published message was made from."""
        path = self._path(alarm_id)
        if not path.exists():
            write_evidence(path, evidence)

    def read(self, alarm_id: str) -> Evidence | None:
        """None if there is none, or if it is damaged, which is logged. A newer file is a UserError."""
        try:
            return read_evidence(self._path(alarm_id))
        except DamagedFileError as error:
            _log.warning("%s; the alarm is kept, without its waveforms", error)
            return None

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
