"""Keeps a `State` in a file: a zip of JSON and raw arrays. Nothing is pickled, and the zip has checksums."""

import json
import math
import os
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tremord.core.errors import UserError
from tremord.core.state import State

Migration = Callable[[State], State]
"""Turns what one version stored into what the next version stores."""


class DamagedFileError(Exception):
    """The file is there, but is not what tremord wrote."""


def refuse_newer(path: Path, version: int, newest_known: int) -> None:
    if version > newest_known:
        raise UserError(
            f"{path} was written by a newer tremord (format {version}; this one reads {newest_known}) "
            "and has been left untouched; upgrade tremord, or use another state_dir"
        )


@dataclass(frozen=True, slots=True)
class Format:
    """One kind of file. Adding a migration raises its version, so no older version is ever left behind."""

    migrations: Sequence[Migration] = ()
    """The first leads from version 1 to 2, the next from 2 to 3, and so on."""

    @property
    def version(self) -> int:
        return 1 + len(self.migrations)

    def write(self, path: Path, state: State) -> None:
        """After a crash or an OSError, the path holds the old content or the new, never a part."""
        _write(path, state, self.version)

    def read(self, path: Path) -> State | None:
        """The state as the present version has it, or None if there is no file. The file is not changed."""
        stored = _read(path, self.version)
        if stored is None:
            return None
        state, version = stored
        try:
            for migrate in self.migrations[version - 1 :]:
                state = migrate(state)
        except (LookupError, TypeError, ValueError) as error:
            raise DamagedFileError(f"{path} does not hold what format {version} does ({error!r})") from None
        return state


def _write(path: Path, state: State, version: int) -> None:
    arrays: list[bytes] = []
    size_bytes = 0

    def describe(value: object) -> object:
        nonlocal size_bytes
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
            raise TypeError(f"cannot store {type(value).__name__}")
        arrays.append(value.tobytes())
        size_bytes += value.nbytes
        return {"$array": value.dtype.str, "shape": value.shape, "offset": size_bytes - value.nbytes}

    text = json.dumps(state, default=describe)
    path.parent.mkdir(exist_ok=True)
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr("version", str(version))
                archive.writestr("state.json", text, zipfile.ZIP_DEFLATED, 1)
                archive.writestr("arrays.bin", b"".join(arrays))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _read(path: Path, newest_known: int) -> tuple[State, int] | None:
    def revive(entry: dict[str, Any]) -> object:
        if "$array" not in entry:
            return entry
        flat = np.frombuffer(arrays, entry["$array"], math.prod(entry["shape"]), entry["offset"])
        return flat.reshape(entry["shape"]).copy()

    try:
        with zipfile.ZipFile(path) as archive:
            version = int(archive.read("version"))
            refuse_newer(path, version, newest_known)
            if version < 1:
                raise ValueError(f"there is no format {version}")
            arrays = archive.read("arrays.bin")
            state: State = json.loads(archive.read("state.json"), object_hook=revive)
    except FileNotFoundError:
        return None
    except UserError:
        raise
    except Exception as error:  # A flipped bit reaches zipfile's callers as any of eight exception types.
        raise DamagedFileError(f"{path} is damaged or unreadable ({error})") from None
    return state, version
