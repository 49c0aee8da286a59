"""Reads indexed files as one, a window of time after another."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from tremord.core.compiled import kernel
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.limits import MAX_RECORD_BYTES
from tremord.core.packet import Packet
from tremord.sources.files.convert import NotARecording, convert
from tremord.sources.files.headers import HEADER, WAVEFORM, Bytes, Table, scan
from tremord.sources.files.index import BLOCK, FileIndex
from tremord.sources.files.samples import decode
from tremord.sources.span import LONG_GAP_NS, Batch, Period, Span, fingerprint_files, merge_spans
from tremord.stations.site import Entry

BATCH_SAMPLES = 3_000_000
_BUFFER_BYTES = 1 << 23
_GATHERED_BYTES = 48 << 20


@dataclass(frozen=True)
class Files:
    indexes: Sequence[FileIndex]
    period: Period

    def spans(self) -> list[Span]:
        return self.period.clip(merge_spans(span for index in self.indexes for span in index.spans))

    def positions(self) -> list[Entry]:
        return [entry for index in self.indexes for entry in index.positions]

    def fingerprint(self) -> str:
        return fingerprint_files(index.path for index in self.indexes)

    def read(self, start_ns: int | None, end_ns: int | None, faults: FaultLog) -> Iterator[Batch]:
        period = self.period.within(start_ns, end_ns)
        reach_ns = max((index.longest_record_ns for index in self.indexes), default=0)
        return period.trim(read_records(self.indexes, period.start_ns - reach_ns, period.end_ns, faults))


def read_records(indexes: Sequence[FileIndex], from_ns: int, to_ns: int, faults: FaultLog) -> Iterator[Batch]:
    """The whole records that start from `from_ns` up to `to_ns`."""
    blocks = np.concatenate([np.empty(0, BLOCK), *(index.blocks for index in indexes)])
    owners = np.repeat(np.arange(len(indexes)), [len(index.blocks) for index in indexes])
    wanted = (blocks["last_ns"] >= from_ns) & (blocks["first_ns"] < to_ns)
    blocks, owners = blocks[wanted], owners[wanted]
    streams = {key: stream for index in indexes for key, stream in index.streams.items()}
    windows = list(_windows(blocks, Period(from_ns, to_ns)))
    per_pass = _windows_per_pass(blocks, windows)
    with ExitStack() as stack:
        copies = _Copies(indexes, stack)
        for first in range(0, len(windows), per_pass):
            together = windows[first : first + per_pass]
            period = Period(together[0][0].start_ns, together[-1][0].end_ns)
            touched = (blocks["last_ns"] >= period.start_ns) & (blocks["first_ns"] < period.end_ns)
            gathered = _Gathered(owners[touched], blocks[touched], copies, streams, period)
            copies.keep_only(owners, blocks["last_ns"] >= period.end_ns)
            for window, next_ns in together:
                yield gathered.decode(window, faults), next_ns
            del gathered


def _windows_per_pass(blocks: Table, windows: list[tuple[Period, int]]) -> int:
    """With very many files, or records far out of order, a block reaches into many windows. One pass over
    the files then gathers the records of several, still compressed, so that it is not read for each."""
    if not windows:
        return 1
    starts_ns = [window.start_ns for window, _ in windows]
    reach = np.searchsorted(starts_ns, blocks["last_ns"]) - np.searchsorted(starts_ns, blocks["first_ns"])
    window_bytes = BATCH_SAMPLES * blocks["bytes"].sum() / blocks["count"].sum()
    return max(
        int(
            min(np.average(reach, weights=blocks["stop"] - blocks["offset"]), _GATHERED_BYTES / window_bytes)
        ),
        1,
    )


def _windows(blocks: Table, period: Period) -> Iterator[tuple[Period, int]]:
    """Periods of about a batch of samples each, none across a long gap, each with the start of the next."""
    if not len(blocks):
        return
    blocks = blocks[np.argsort(blocks["first_ns"])]
    reached_ns = np.maximum.accumulate(blocks["end_ns"])
    after_gaps = np.flatnonzero(blocks["first_ns"][1:] > reached_ns[:-1] + LONG_GAP_NS) + 1
    windows = []
    for stretch in np.split(blocks, after_gaps):
        edges = _edges(stretch)
        windows += [period.within(*pair) for pair in pairwise(edges)]
    windows = [window for window in windows if window.start_ns < window.end_ns]
    if windows:
        next_starts_ns = [window.start_ns for window in windows[1:]]
        yield from zip(windows, [*next_starts_ns, windows[-1].end_ns], strict=True)


def _edges(blocks: Table) -> list[int]:
    """Cuts a stretch into equal numbers of samples, taking each block's as evenly spread over its time."""
    start_ns, end_ns = int(blocks["first_ns"].min()), int(blocks["end_ns"].max())
    times = (np.concatenate([blocks["first_ns"], blocks["end_ns"]]) - start_ns).astype(float)
    density = blocks["count"] / (blocks["end_ns"] - blocks["first_ns"])
    order = np.argsort(times)
    times, flow = times[order], np.cumsum(np.concatenate([density, -density])[order])
    so_far = np.concatenate([[0], np.cumsum(np.maximum(flow[:-1], 0) * np.diff(times))])
    cuts = np.interp(np.arange(BATCH_SAMPLES, so_far[-1], BATCH_SAMPLES), so_far, times)
    return [start_ns, *(start_ns + int(cut) for cut in cuts), end_ns]


_Extent = tuple[int, int, int]
"""A file's number, and the offsets to read from and up to."""


def _buffer_loads(owners: Table, blocks: Table) -> Iterator[list[_Extent]]:
    """The blocks' bytes, each byte once, in lots that fit the buffer."""
    load: list[_Extent] = []
    size, last_owner, reached = 0, -1, 0
    extents = zip(owners.tolist(), blocks["offset"].tolist(), blocks["stop"].tolist(), strict=True)
    for owner, offset, stop in sorted(extents):
        if owner == last_owner:
            offset = max(offset, reached)
        if offset >= stop:
            continue
        if size + stop - offset > _BUFFER_BYTES:
            yield load
            load, size = [], 0
        load.append((owner, offset, stop))
        size, last_owner, reached = size + stop - offset, owner, stop
    if load:
        yield load


class _Copies:
    """Plain miniSEED for each file: itself, or a conversion that stays on disk while it is needed."""

    def __init__(self, indexes: Sequence[FileIndex], stack: ExitStack) -> None:
        self.indexes = indexes
        self._stack = stack
        self._folder: Path | None = None
        self._made: dict[int, Path] = {}

    def path(self, owner: int) -> Path:
        index = self.indexes[owner]
        if not index.converted:
            return index.path
        if owner not in self._made:
            if self._folder is None:
                self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="tremord-")))
            self._made[owner] = self._folder / str(owner)
            convert(index.path, self._made[owner], _Reported())
        return self._made[owner]

    def keep_only(self, owners: Table, needed: Table) -> None:
        if self._made:
            for owner in self._made.keys() - set(owners[needed].tolist()):
                self._made.pop(owner).unlink()


class _Reported(FaultLog):
    """For a second conversion, whose faults the first has already counted."""

    def note(self, kind: str, subject: str, message: str, count: int = 1) -> None:
        pass


class _Gathered:
    """The selected records in some blocks that start within a period, and none of the blocks' other bytes."""

    def __init__(
        self, owners: Table, blocks: Table, copies: _Copies, streams: dict[int, str], period: Period
    ) -> None:
        self._streams, self._indexes = streams, copies.indexes
        # Generous, as pages that are never written cost no memory.
        room = min(int(blocks["bytes"].sum()), 2 * _GATHERED_BYTES)
        self._buffer = np.empty(room, np.uint8)
        tables, row_owners, size = [np.empty(0, HEADER)], [np.empty(0, int)], 0
        for extents in _buffer_loads(owners, blocks):
            buffer, places = _read(extents, copies)
            table = _starting_in(period, scan(buffer, MAX_RECORD_BYTES, final=True)[0])
            table = table.compress((table["state"] == WAVEFORM) & np.isin(table["key"], list(streams)))
            extent_numbers = np.searchsorted(places, table["offset"], "right") - 1
            row_owners.append(np.array([owner for owner, _, _ in extents])[extent_numbers])
            needed = size + int(table["length"].sum())
            if needed > len(self._buffer):
                self._buffer = np.concatenate([self._buffer[:size], np.empty(2 * needed - size, np.uint8)])
            _gather(buffer, table, self._buffer, size)
            tables.append(table)
            size = needed
        self._table, self._owners = np.concatenate(tables), np.concatenate(row_owners)

    def decode(self, window: Period, faults: FaultLog) -> list[Packet]:
        packets = decode(
            self._buffer, _starting_in(window, self._table), self._streams, faults, self._name_at
        )
        return sorted(packets, key=lambda packet: packet.start_ns)

    def _name_at(self, offset: int) -> str:
        return self._indexes[int(self._owners[np.searchsorted(self._table["offset"], offset)])].name


def _read(extents: list[_Extent], copies: _Copies) -> tuple[Bytes, list[int]]:
    """The extents end to end, and where each begins."""
    places = [0, *accumulate(stop - offset for _, offset, stop in extents)]
    buffer = np.empty(places[-1], np.uint8)
    for (owner, offset, stop), place in zip(extents, places, strict=False):
        try:
            with copies.path(owner).open("rb") as file:
                file.seek(offset)
                if file.readinto(buffer[place : place + stop - offset].data) < stop - offset:
                    raise NotARecording("it has shrunk")
        except (OSError, NotARecording) as error:
            raise UserError(f"{copies.indexes[owner].name} could not be read to its end: {error}") from None
    return buffer, places


def _starting_in(period: Period, table: Table) -> Table:
    return table.compress((table["start_ns"] >= period.start_ns) & (table["start_ns"] < period.end_ns))


@kernel
def _gather(source: Bytes, table: Table, target: Bytes, place: int) -> None:
    """Copies the table's records end to end from `place`, and corrects its offsets."""
    for row in table:
        record, copy = source[row["offset"] :], target[place : place + row["length"]]
        for index in range(len(copy)):
            copy[index] = record[index]
        row["offset"] = place
        place += len(copy)
