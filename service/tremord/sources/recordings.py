"""Opens whatever a user names as recordings: files, folders, an SDS archive or an FDSN data centre."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection, some
from tremord.core.times import iso, to_datetime
from tremord.sources.files.index import index_file
from tremord.sources.files.reading import Files
from tremord.sources.files.sds import SdsArchive, is_sds
from tremord.sources.files.walk import files_in
from tremord.sources.span import EARLIEST_NS, Batch, Period, Recordings, Span, merge_spans
from tremord.stations.inventory import Inventory
from tremord.stations.site import Entry, Site

__all__ = ["Recordings", "Span", "header_inventory", "open_recordings"]

_log = logging.getLogger("tremord")
_MOST_NAMED = 30


def open_recordings(
    sources: Sequence[str],
    selection: Selection,
    faults: FaultLog,
    start_ns: int | None = None,
    end_ns: int | None = None,
    *,
    names_unselected: bool = False,
) -> Recordings:
    """UserError, saying what is there instead, unless some selected stream has data in the period."""
    period = Period().within(start_ns, end_ns)
    if period.start_ns >= period.end_ns:
        raise UserError("the start time must come before the end time")
    parts: list[Recordings] = []
    paths: dict[Path, Path] = {}
    unselected: set[str] = set()
    for source in dict.fromkeys(sources):
        path = Path(source)
        if not os.path.exists(source):
            parts.append(_data_centre(source, selection, start_ns, end_ns))
        elif path.is_dir() and is_sds(path):
            parts.append(archive := SdsArchive(path.absolute(), selection, period, faults))
            unselected |= archive.unselected
        else:
            paths.update((file.resolve(), file.absolute()) for file in files_in(path, faults))
    indexes = [index_file(path, selection, faults) for path in paths.values()]
    if selected := [index for index in indexes if index.spans]:
        parts.append(Files(selected, period))
    recordings = parts[0] if len(parts) == 1 else _Together(parts)
    unselected.update(*(index.unselected for index in indexes))
    if not recordings.spans():
        remote = not any(map(os.path.exists, sources))
        reason = _why_empty(Files(selected, Period()).spans(), unselected, selection, period, remote)
        raise UserError(f"{some(sources)}: {reason}")
    if unselected and names_unselected:
        _log.info("no detector selects %s", some(sorted(unselected), _MOST_NAMED))
    return recordings


def header_inventory(recordings: Recordings) -> Inventory | None:
    """From the coordinates in the files themselves, if they have any."""
    entries: list[Entry] = []
    latest: dict[tuple[str, str | None], Site] = {}
    for entry in sorted(recordings.positions(), key=lambda entry: entry.start_ns):
        sensor = (entry.name, entry.location)
        if latest.get(sensor) != entry.site:
            entries.append(entry if sensor in latest else replace(entry, start_ns=EARLIEST_NS))
            latest[sensor] = entry.site
    inventory = Inventory(entries, origin="the recordings' headers")
    if inventory.is_empty:
        return None
    _log.info("taking the stations' coordinates from the recordings' headers")
    return inventory


def _data_centre(source: str, selection: Selection, start_ns: int | None, end_ns: int | None) -> Recordings:
    if re.fullmatch(r"https?://.+|[A-Za-z][A-Za-z0-9-]*", source):
        from tremord.sources.fdsn import DataCentre, base_url

        if url := base_url(source):
            if start_ns is None or end_ns is None:
                raise UserError(f"{source} is a data centre, so give both --start and --end")
            return DataCentre(url, selection, Period(start_ns, end_ns))
    raise UserError(f"{source}: no such file or folder, nor an FDSN data centre's name or URL")


def _why_empty(
    outside: list[Span], unselected: set[str], selection: Selection, period: Period, remote: bool
) -> str:
    if outside:
        first = iso(to_datetime(min(span.start_ns for span in outside)))
        last = iso(to_datetime(max(span.end_ns for span in outside)))
        return f"no data between the start and end times; the recordings run from {first} to {last}"
    when = "" if period == Period() else " between the start and end times"
    if remote:
        return f"no data for {selection}{when}; check the codes and the times"
    if unselected:
        return (
            f"no stream{when} matches {selection}; there are {some(sorted(unselected))}. "
            "Change the patterns to match some of them"
        )
    return f"found no waveforms{when}; name miniSEED files, or others that ObsPy reads, or their folder"


@dataclass(frozen=True)
class _Together:
    parts: Sequence[Recordings]

    def spans(self) -> list[Span]:
        return merge_spans(span for part in self.parts for span in part.spans())

    def positions(self) -> list[Entry]:
        return [entry for part in self.parts for entry in part.positions()]

    def fingerprint(self) -> str:
        return " ".join(part.fingerprint() for part in self.parts)

    def read(self, start_ns: int | None, end_ns: int | None, faults: FaultLog) -> Iterator[Batch]:
        readers = [part.read(start_ns, end_ns, faults) for part in self.parts]
        waiting = {reader: batch for reader in readers if (batch := next(reader, None))}
        complete_ns = EARLIEST_NS
        while waiting:
            reader = min(waiting, key=lambda reader: waiting[reader][0][0].start_ns)
            packets, own_complete_ns = waiting.pop(reader)
            if batch := next(reader, None):
                waiting[reader] = batch
            next_starts_ns = (batch[0][0].start_ns for batch in waiting.values())
            complete_ns = max(complete_ns, min(next_starts_ns, default=own_complete_ns))
            yield packets, complete_ns
