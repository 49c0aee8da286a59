"""A coarse map of a file: which stretches of its bytes hold which times. A few entries a megabyte."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tremord.core.faults import FaultLog
from tremord.core.limits import MAX_RECORD_BYTES
from tremord.core.streams import Selection
from tremord.sources.files.convert import NotARecording, convert, is_miniseed
from tremord.sources.files.headers import DAMAGED, NO_WAVEFORM, WAVEFORM, Bytes, Table, scan
from tremord.sources.mseed import note_bad_record, note_no_waveform, stream_in
from tremord.sources.span import LONG_GAP_NS, Span, merge_spans
from tremord.stations.site import Entry

BLOCK = np.dtype(
    [(name, "i8") for name in ("offset", "stop", "first_ns", "last_ns", "end_ns", "count", "bytes")]
)
"""Those records between two offsets that start from `first_ns` to `last_ns`, with no long gap among them."""
_BLOCK_BYTES = 1 << 18
_READ_BYTES = 1 << 23
# Spares importing ObsPy to learn that a station list is not a recording.
_NEVER_WAVEFORMS = {".csv", ".html", ".jpg", ".json", ".jsonl", ".md", ".pdf", ".png", ".py", ".toml", ".xml"}


@dataclass
class FileIndex:
    path: Path
    name: str
    """What messages call it."""
    converted: bool
    """The offsets are those of the file's conversion to plain miniSEED."""
    blocks: Table = field(default_factory=lambda: np.empty(0, BLOCK))
    streams: dict[int, str] = field(default_factory=dict)
    """The selected streams, by their key in the header table."""
    unselected: set[str] = field(default_factory=set)
    spans: list[Span] = field(default_factory=list)
    positions: list[Entry] = field(default_factory=list)
    longest_record_ns: int = 0


def index_file(path: Path, selection: Selection, faults: FaultLog, *, name: str = "") -> FileIndex:
    """An empty index, with the reason noted, if the file is not a recording or cannot be read."""
    name = name or str(path)
    try:
        index = FileIndex(path, name, converted=not is_miniseed(path))
        if not index.converted:
            _fill(index, path, selection, faults)
        elif path.suffix.lower() in _NEVER_WAVEFORMS or path.stem.upper() in ("README", "LICENSE"):
            raise NotARecording("not a recording")
        else:
            with tempfile.TemporaryDirectory(prefix="tremord-") as folder:
                index.positions = convert(path, Path(folder, "converted"), faults)
                _fill(index, Path(folder, "converted"), selection, faults)
    except (NotARecording, OSError) as error:
        faults.note("skipped_file", name, f"skipped: {getattr(error, 'strerror', None) or error}")
        return FileIndex(path, name, converted=False)
    return index


def _fill(index: FileIndex, plain: Path, selection: Selection, faults: FaultLog) -> None:
    size, position, in_records, last_end = plain.stat().st_size, 0, 0, 0
    blocks = [index.blocks]
    with plain.open("rb") as file:
        while position < size:
            file.seek(position)
            buffer = np.fromfile(file, np.uint8, min(_READ_BYTES, size - position))
            final = len(buffer) < _READ_BYTES
            table, scanned = scan(buffer, MAX_RECORD_BYTES, final=final)
            if len(table):
                in_records += int(table["length"].sum())
                last_end = position + int(table["offset"][-1] + table["length"][-1])
            table = _selected(index, buffer, table, selection, faults)
            if len(table):
                table["offset"] += position
                blocks.append(_blocks(table))
                index.spans = merge_spans([*index.spans, *_spans(table, index.streams)])
                longest_ns = int((table["end_ns"] - table["start_ns"]).max())
                index.longest_record_ns = max(index.longest_record_ns, longest_ns)
            position = size if final else position + scanned
    index.blocks = np.concatenate(blocks)
    if last_end < size:
        message = (
            f"cut off: the last {size - last_end} bytes are not a whole record; using the records before"
        )
        faults.note("cut_off", index.name, message)
    if in_records < last_end:
        message = f"passed over {last_end - in_records} bytes that are not data records of a usable size"
        faults.note("bad_record", index.name, message)


def _selected(index: FileIndex, buffer: Bytes, table: Table, selection: Selection, faults: FaultLog) -> Table:
    origin = index.name
    if empty := int(np.count_nonzero(table["state"] == NO_WAVEFORM)):
        note_no_waveform(faults, origin, empty)
    if damaged := int(np.count_nonzero(table["state"] == DAMAGED)):
        note_bad_record(faults, origin, "its header makes no sense", damaged)
    table = table.compress(table["state"] == WAVEFORM)
    _, firsts, counts = np.unique(table["key"], return_index=True, return_counts=True)
    examples = table[["key", "offset"]][firsts].tolist()
    for (key, offset), count in zip(examples, counts.tolist(), strict=True):
        try:
            stream = stream_in(buffer[offset : offset + 300].tobytes())
        except ValueError as error:
            note_bad_record(faults, origin, str(error), count)
            continue
        if stream in selection:
            index.streams[key] = stream
        else:
            index.unselected.add(stream)
    return table.compress(np.isin(table["key"], list(index.streams)))


def _stretches(table: Table, group: Table) -> tuple[Table, Table]:
    """The table sorted by group and time, and which rows open a group or follow a long gap."""
    order = np.lexsort((table["start_ns"], group))
    table, group = table.take(order), group[order]
    opens = (group[1:] != group[:-1]) | (table["start_ns"][1:] > table["end_ns"][:-1] + LONG_GAP_NS)
    return table, np.concatenate([[True], opens])


def _blocks(table: Table) -> Table:
    table, opens = _stretches(table, table["offset"] // _BLOCK_BYTES)
    firsts = np.flatnonzero(opens)
    blocks = np.empty(len(firsts), BLOCK)
    blocks["offset"] = np.minimum.reduceat(table["offset"], firsts)
    blocks["stop"] = np.maximum.reduceat(table["offset"] + table["length"], firsts)
    blocks["first_ns"] = table["start_ns"][firsts]
    blocks["last_ns"] = np.maximum.reduceat(table["start_ns"], firsts)
    blocks["end_ns"] = np.maximum.reduceat(table["end_ns"], firsts)
    blocks["count"] = np.add.reduceat(table["count"], firsts)
    blocks["bytes"] = np.add.reduceat(table["length"], firsts)
    return blocks


def _spans(table: Table, streams: dict[int, str]) -> list[Span]:
    table, opens = _stretches(table, table["key"])
    opens[1:] |= np.abs(table["rate_hz"][1:] / table["rate_hz"][:-1] - 1) >= 1e-3
    firsts = np.flatnonzero(opens)
    heads = table[["key", "rate_hz", "start_ns"]][firsts].tolist()
    ends_ns = np.maximum.reduceat(table["end_ns"], firsts).tolist()
    recorded_ns = np.add.reduceat(table["end_ns"] - table["start_ns"], firsts).tolist()
    return [
        Span(streams[key], rate_hz, start_ns, end_ns, min(held_ns / (end_ns - start_ns), 1))
        for (key, rate_hz, start_ns), end_ns, held_ns in zip(heads, ends_ns, recorded_ns, strict=True)
    ]
