"""A SeisComP Data Structure archive: YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY.

The names say what each file holds, so years of it open at once, and only three days are indexed at a time.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

from tremord.core.faults import FaultLog
from tremord.core.streams import Selection, some, stream_id
from tremord.core.times import NS_PER_S
from tremord.sources.files.index import FileIndex, index_file
from tremord.sources.files.reading import read_records
from tremord.sources.files.walk import files_in
from tremord.sources.span import Batch, Period, Span, fingerprint_files, merge_spans
from tremord.stations.site import Entry

_DAY_NS = 86400 * NS_PER_S
_DAY_FILES = "[12][0-9][0-9][0-9]/*/*/*.D/*"
_NAME = re.compile(r"([^.]*)\.([^.]*)\.([^.]*)\.([^.]*)\.[Dd]\.([12]\d{3})\.(\d{1,3})(\.gz|\.bz2|\.xz)?")


def is_sds(folder: Path) -> bool:
    return any(_NAME.fullmatch(path.name) for path in folder.glob(_DAY_FILES))


class SdsArchive:
    def __init__(self, root: Path, selection: Selection, period: Period, faults: FaultLog) -> None:
        self._root, self._selection, self._period = root, selection, period
        self._names: dict[int, list[str]] = defaultdict(list)
        """Paths below the root, by day since 1970."""
        self.unselected: set[str] = set()
        days: dict[str, dict[int, Path]] = defaultdict(dict)
        skipped: dict[Path, list[str]] = defaultdict(list)
        # Wherever they lie, as archives have folders such as HHZ, HHZ.d and 2019_old.
        for path in files_in(root, faults):
            try:
                stream, day = _parse(path.name)
            except ValueError:
                skipped[path.parent].append(path.name)
                continue
            if stream not in selection:
                self.unselected.add(stream)
            elif period.start_ns // _DAY_NS - 1 <= day <= period.end_ns // _DAY_NS + 1:
                self._names[day].append(str(path.relative_to(root)))
                days[stream][day] = path
        for folder, names in skipped.items():
            message = f"skipped {some(names, 3)}: not named NET.STA.LOC.CHA.D.YEAR.DAY"
            faults.note("skipped_file", str(folder), message, len(names))
        spans = (span for paths in days.values() for span in self._spans_of(paths, faults))
        self._spans = period.clip(merge_spans(spans))

    def spans(self) -> list[Span]:
        """A run of day files counts as one span, whatever gaps the days in its middle have."""
        return self._spans

    def positions(self) -> list[Entry]:
        return []

    def fingerprint(self) -> str:
        return fingerprint_files(self._root / name for names in self._names.values() for name in names)

    def read(self, start_ns: int | None, end_ns: int | None, faults: FaultLog) -> Iterator[Batch]:
        period = self._period.within(start_ns, end_ns)
        return period.trim(self._read_days(period, faults))

    def _read_days(self, period: Period, faults: FaultLog) -> Iterator[Batch]:
        # Archivers disagree on which file gets a record that lies across or near midnight.
        days = sorted({day + step for day in self._names for step in (-1, 0, 1)})
        indexed: dict[int, list[FileIndex]] = {}
        first_day = period.start_ns // _DAY_NS
        for day in (day for day in days if first_day <= day and day * _DAY_NS < period.end_ns):
            indexed = {
                near: indexed.get(near) or self._index(near, faults) for near in (day - 1, day, day + 1)
            }
            indexes = [index for near in indexed.values() for index in near]
            from_ns, to_ns = day * _DAY_NS, min((day + 1) * _DAY_NS, period.end_ns)
            if day == first_day:
                from_ns = period.start_ns - max((index.longest_record_ns for index in indexes), default=0)
            yield from read_records(indexes, from_ns, to_ns, faults)

    def _index(self, day: int, faults: FaultLog) -> list[FileIndex]:
        indexes = [
            index_file(self._root / name, self._selection, faults) for name in self._names.get(day, ())
        ]
        for index in indexes:
            if _around(day).clip(index.spans) != index.spans:
                faults.note(
                    "bad_time", index.name, "skipped records stamped days away from their file's date"
                )
        return indexes

    def _spans_of(self, paths: dict[int, Path], faults: FaultLog) -> Iterator[Span]:
        """Opens only the first and last file of each run of days."""
        rate_known: Span | None = None
        for day, path in sorted(paths.items()):
            if rate_known and day - 1 in paths and day + 1 in paths:
                yield replace(rate_known, start_ns=day * _DAY_NS, end_ns=(day + 1) * _DAY_NS)
            else:
                spans = _around(day).clip(index_file(path, self._selection, faults).spans)
                rate_known = spans[-1] if spans else None
                if spans and day - 1 in paths:
                    spans[0] = replace(spans[0], start_ns=min(spans[0].start_ns, day * _DAY_NS))
                if spans and day + 1 in paths:
                    spans[-1] = replace(spans[-1], end_ns=max(spans[-1].end_ns, (day + 1) * _DAY_NS))
                yield from spans


def _around(day: int) -> Period:
    return Period((day - 1) * _DAY_NS, (day + 2) * _DAY_NS)


def _parse(name: str) -> tuple[str, int]:
    match = _NAME.fullmatch(name)
    if not match:
        raise ValueError(name)
    day = (date(int(match[5]), 1, 1) - date(1970, 1, 1)).days + int(match[6]) - 1
    return stream_id(*match.groups()[:4]), day
