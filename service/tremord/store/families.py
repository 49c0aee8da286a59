"""Stored families: in a file that a replay saves, and in a daemon's checkpoints and journal."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.state import State, UnfitStateError
from tremord.detection.families.library import Library
from tremord.store.alarm_filter import AlarmFilter
from tremord.store.archive import DamagedFileError, Format
from tremord.store.checkpoints import CheckpointFiles
from tremord.store.journal_reader import JournalReader
from tremord.store.journal_schema import damaged

_FORMAT = Format()
_REMEDY = "make it with `tremord replay --save-families`"


@dataclass(frozen=True, slots=True)
class SavedFamilies:
    """One detector's."""

    library: Library
    references: tuple[Alarm, ...] = ()
    """The end messages of the well-located members, from which weak ones take place and magnitude."""
    digest: str = ""
    """Of the file that they were read from."""


def write_families(path: Path, by_detector: Mapping[str, SavedFamilies]) -> None:
    detectors = {
        name: {
            "library": saved.library.snapshot(),
            "references": [alarm.to_json() for alarm in saved.references],
        }
        for name, saved in by_detector.items()
    }
    try:
        _FORMAT.write(path, {"families_by_detector": detectors})
    except OSError as error:
        raise UserError(f"cannot write the families to {path}: {error.strerror}") from None


def read_families(path: Path) -> dict[str, SavedFamilies]:
    """By detector name. Raises UserError for a file that is missing, damaged or of another kind."""
    if not path.is_file():
        raise UserError(f"{path} {'is not a file' if path.exists() else 'does not exist'}; {_REMEDY}")
    try:
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        state = _FORMAT.read(path) or {}
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    except DamagedFileError as error:
        raise UserError(f"{error}; {_REMEDY}") from None
    except UserError:
        raise UserError(f"{path} is not a families file, or is from a newer tremord; {_REMEDY}") from None
    try:
        return {name: _saved(each, digest) for name, each in state["families_by_detector"].items()}
    except UnfitStateError as error:
        raise UserError(f"{path}: {error}; {_REMEDY}") from None
    except (AttributeError, LookupError, TypeError, ValueError):
        raise UserError(f"{path} is not a families file; {_REMEDY}") from None


def _saved(state: State, digest: str) -> SavedFamilies:
    references = tuple(map(Alarm.model_validate_json, state["references"]))
    return SavedFamilies(Library.restored(state["library"]), references, digest)


def checkpointed_library(state_dir: Path, detector: str) -> Library | None:
    """As of the detector's newest checkpoint in any share, or None if that holds none.

    Blocks, and is safe beside a running daemon. Raises UserError for a checkpoint that cannot be read.
    """
    shares = map(CheckpointFiles, [state_dir, *sorted(state_dir.glob("share-*"))])
    try:
        checkpoints = [checkpoint for files in shares if (checkpoint := files.read(detector))]
        newest = max(checkpoints, key=lambda checkpoint: checkpoint.time_ns, default=None)
        state = newest.pipeline.get("families") if newest else None
        return Library.restored(state) if state else None
    except (DamagedFileError, UnfitStateError) as error:
        raise UserError(f"cannot read the families of {detector}: {error}") from None


def located_members(state_dir: Path, detector: str) -> Iterator[Alarm]:
    """The journal's alarms that have a family and a location of their own, oldest first. Blocks."""
    body = "(SELECT body FROM (SELECT sequence AS number, body FROM messages) WHERE number = sequence)"
    # Most members of a swarm borrow their location, and parsing those would slow every start.
    rest = (
        "AND family IS NOT NULL AND north IS NOT NULL "
        f"AND json_array_length({body}, '$.location.arrivals') > 0 ORDER BY onset_ns"
    )
    try:
        for (text,) in JournalReader(state_dir).select(body, AlarmFilter(detector=detector), rest):
            yield Alarm.model_validate_json(text)
    except ValidationError:
        raise damaged(state_dir, "a message in it is unreadable") from None
