"""One file for each detector, with all that it needs to carry on where it was."""

from dataclasses import dataclass
from pathlib import Path

from tremord.alarms.message import Alarm
from tremord.core.state import State
from tremord.store.archive import DamagedFileError, Format
from tremord.store.checkpoint_migrations import from_version_1

_FORMAT = Format([from_version_1])


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """May be written only when every message decided before it is in the journal."""

    detector: str
    time_ns: int
    """The data time scanned up to."""
    open_alarm: Alarm | None
    pipeline: State
    rsam: State | None = None
    """The minute of RSAM that was being measured."""


class CheckpointFiles:
    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "checkpoints"

    def path(self, detector: str) -> Path:
        return self._folder / f"{detector}.zip"

    def write(self, checkpoint: Checkpoint) -> None:
        state = {
            "time_ns": checkpoint.time_ns,
            "open_alarm": checkpoint.open_alarm and checkpoint.open_alarm.to_json(),
            "pipeline": checkpoint.pipeline,
            "rsam": checkpoint.rsam,
        }
        _FORMAT.write(self.path(checkpoint.detector), state)

    def read(self, detector: str) -> Checkpoint | None:
        state = _FORMAT.read(self.path(detector))
        if state is None:
            return None
        try:
            open_alarm = Alarm.model_validate_json(state["open_alarm"]) if state["open_alarm"] else None
            return Checkpoint(detector, state["time_ns"], open_alarm, state["pipeline"], state.get("rsam"))
        except (KeyError, ValueError):
            raise DamagedFileError(f"{self.path(detector)} is not a checkpoint") from None

    def prune(self, detectors: list[str], written_before_s: float) -> None:
        """Those of other detectors stay for a while, in case the config is changed back."""
        in_use = {self.path(name).name + suffix for name in detectors for suffix in ("", ".partial")}
        for path in self._folder.glob("[!.]*"):
            if path.name not in in_use and path.stat().st_mtime < written_before_s:
                path.unlink()
