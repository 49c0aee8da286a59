"""Rewrites compressed files, and formats other than miniSEED, as plain miniSEED."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.limits import MAX_RECORD_BYTES
from tremord.core.streams import some
from tremord.sources.files.headers import scan
from tremord.sources.mseed import encode
from tremord.sources.obspy_stream import packets_of, positions_of
from tremord.stations.site import Entry

_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
_HEAD_BYTES = 1 << 18
_Member = tuple[str, IO[bytes]]


class NotARecording(Exception):
    """Says why."""


def is_miniseed(path: Path) -> bool:
    """True too if the records follow something else, such as the control headers of full SEED."""
    with path.open("rb") as file:
        head = bytearray(file.read(_HEAD_BYTES))
    if head.startswith((*_OPENERS, _ZIP)):
        return False
    if head[:6].isdigit() and head[6:8] == b"V ":
        return True
    table, _ = scan(np.frombuffer(head, np.uint8), MAX_RECORD_BYTES, final=True)
    # Among another format's samples, a stray match accounts for next to none of the bytes.
    return bool(len(table) and (table["offset"][0] == 0 or 4 * table["length"].sum() > len(head)))


def convert(path: Path, target: Path, faults: FaultLog) -> list[Entry]:
    """Returns the coordinates in its headers, for which miniSEED has no place.

    The same file always gives the same bytes, so an index of the result outlives it.
    """
    positions = []
    skipped = {}
    with tempfile.TemporaryDirectory(prefix="tremord-") as folder, target.open("wb") as output:
        for name, part in _parts(path, Path(folder), faults):
            try:
                positions += _append(part, output, faults)
            except NotARecording as error:
                skipped[name] = str(error)
        if not output.tell():
            raise NotARecording(next(reversed(skipped.values()), "it is empty"))
    if skipped:
        names = some([ascii(name)[:200] for name in skipped])
        faults.note("skipped_file", str(path), f"skipped {names} in it: {next(iter(skipped.values()))}")
    return positions


def _append(path: Path, output: IO[bytes], faults: FaultLog) -> list[Entry]:
    if is_miniseed(path):
        with path.open("rb") as file:
            shutil.copyfileobj(file, output)
        return []
    traces = _read_with_obspy(path)
    try:
        output.writelines(encode(packets_of(traces), record_bytes=4096, version=3))
    except UserError as error:
        raise NotARecording(str(error)) from None
    return positions_of(traces, faults)


def _parts(path: Path, folder: Path, faults: FaultLog) -> Iterator[tuple[str, Path]]:
    """The file itself, what it decompresses to, or each member of the archive that it is; with its name."""
    with path.open("rb") as file:
        head = file.read(8)
    plain, member_copy = path, folder / "member"

    def note_damage(error: Exception) -> None:
        faults.note("cut_off", str(path), f"cut off or damaged ({error}); using what comes before")

    for magic, opener in _OPENERS.items():
        if head.startswith(magic):
            plain = folder / "plain"
            with opener(path) as source, plain.open("wb") as copy:
                try:
                    while chunk := source.read1(1 << 20):
                        copy.write(chunk)
                except _DAMAGE as error:
                    note_damage(error)
    members = _members(plain, is_zip=head.startswith(_ZIP))
    if members is None:
        yield path.name, plain
        return
    try:
        for name, member in members:
            with member, member_copy.open("wb") as copy:
                shutil.copyfileobj(member, copy)
            yield name, member_copy
    except (*_DAMAGE, RuntimeError) as error:  # zipfile raises RuntimeError for want of a password
        note_damage(error)


def _members(path: Path, *, is_zip: bool) -> Iterator[_Member] | None:
    def of_zip() -> Iterator[_Member]:
        with zipfile.ZipFile(path) as archive:
            yield from (
                (info.filename, archive.open(info)) for info in archive.infolist() if not info.is_dir()
            )

    def of_tar() -> Iterator[_Member]:
        with tarfile.open(path, "r:") as archive:
            for info in archive:
                if info.isfile() and (file := archive.extractfile(info)):
                    yield info.name, file

    with path.open("rb") as file:
        is_tar = file.read(262)[257:] == b"ustar"
    return of_zip() if is_zip else of_tar() if is_tar else None


def _read_with_obspy(path: Path) -> Any:
    from obspy.core.util.base import ENTRY_POINTS
    from obspy.core.util.misc import buffered_load_entry_point

    def plugin(name: str, function: str) -> Any:
        package = ENTRY_POINTS["waveform"][name].dist.name
        return buffered_load_entry_point(package, f"obspy.plugin.waveform.{name}", function)

    # Not obspy.read: it takes a name as a glob, and tests for its pickle format in a way that runs code.
    with warnings.catch_warnings(action="ignore"):
        for name in ENTRY_POINTS["waveform"]:
            try:
                if name == "PICKLE" or not plugin(name, "isFormat")(str(path)):
                    continue
            except Exception:  # ObsPy's plug-ins raise anything at all on a file that is not theirs
                continue
            try:
                traces = plugin(name, "readFormat")(str(path))
            except Exception as error:
                raise NotARecording(f"it looks like {name}, but cannot be read: {error}") from None
            for trace in traces:
                trace.stats._format = name  # As obspy.read does.
            return traces
    raise NotARecording("not a waveform format that ObsPy knows")
