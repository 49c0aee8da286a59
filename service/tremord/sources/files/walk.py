"""Lists the files below a folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from tremord.core.errors import UserError
from tremord.core.faults import FaultLog

_STATION_LISTS = {"stations.csv", "stations.xml"}
"""They belong beside recordings, and `init` uses them, so passing over them deserves no warning."""


def files_in(path: Path, faults: FaultLog) -> Iterator[Path]:
    if not path.is_dir():
        if not path.is_file():
            raise UserError(f"{path} is a pipe or device; recordings are read twice, so save it to a file")
        yield path
        return

    def note(error: OSError) -> None:
        faults.note("skipped_file", str(error.filename), f"skipped: {error.strerror}")

    seen: set[str] = set()
    for folder, subfolders, names in os.walk(path, onerror=note, followlinks=True):
        if os.path.realpath(folder) in seen:  # a link back up the tree
            subfolders.clear()
            continue
        seen.add(os.path.realpath(folder))
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        for file in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if file.name.lower() in _STATION_LISTS:
                continue
            if file.is_file():
                yield file
            else:
                faults.note("skipped_file", str(file), "skipped: a broken link, a pipe or a device")
