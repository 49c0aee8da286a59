"""Keeps a `State` in a file: a zip of JSON and raw arrays. Nothing is pickled, and the zip has checksums."""

import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from tremord.core.errors import UserError
from tremord.core.state import State

FORMAT_VERSION = 1
"""Of everything in state_dir: the journal, evidence and checkpoints."""


class DamagedFileError(Exception):
    """The file is there, but is not what `write_state` wrote."""


def refuse_newer(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path} was written by a newer tremord (format {version}; this one reads {FORMAT_VERSION}) "
            "and has been left untouched; upgrade tremord, or use another state_dir"
        )


def write_state(path: Path, state: State) -> None:
    """After a crash or an OSError, the path holds the old content or the new, never a part."""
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
                archive.writestr("version", str(FORMAT_VERSION))
                archive.writestr("state.json", text, zipfile.ZIP_DEFLATED, 1)
                archive.writestr("arrays.bin", b"".join(arrays))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_state(path: Path) -> State | None:
    """None if there is no such file."""

    def revive(entry: dict[str, Any]) -> object:
        if "$array" not in entry:
            return entry
        flat = np.frombuffer(arrays, entry["$array"], math.prod(entry["shape"]), entry["offset"])
        return flat.reshape(entry["shape"]).copy()

    try:
        with zipfile.ZipFile(path) as archive:
            refuse_newer(path, int(archive.read("version")))
            arrays = archive.read("arrays.bin")
            state: State = json.loads(archive.read("state.json"), object_hook=revive)
    except FileNotFoundError:
        return None
    except UserError:
        raise
    except Exception as error:  # A flipped bit reaches zipfile's callers as any of eight exception types.
        raise DamagedFileError(f"{path} is damaged or unreadable ({error})") from None
    return state
