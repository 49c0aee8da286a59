"""The newest records, numbered in order of arrival across all stations."""

from dataclasses import dataclass
from typing import NamedTuple

from pymseed import MS3Record

from tremord.core.times import NS_PER_S
from tremord.sources.mseed import stream_in


class Record(NamedTuple):
    stream: str
    start_ns: int
    end_ns: int
    version: int
    data: bytes

    @classmethod
    def parse(cls, data: bytes) -> "Record":
        """Reads only the header, so damaged samples are served as they are."""
        header = MS3Record.parse(data, validate_crc=False)
        start_ns = header.starttime
        rate_hz = header.samprate
        duration_ns = round(header.samplecnt * NS_PER_S / rate_hz) if rate_hz else 0
        return cls(stream_in(data), start_ns, start_ns + duration_ns, header.formatversion, data)


@dataclass(slots=True)
class Holding:
    """What the buffer has of one stream."""

    start_ns: int
    end_ns: int
    version: int


class RecordBuffer:
    def __init__(self, capacity: int, first_sequence: int) -> None:
        self._capacity = capacity
        self._origin = first_sequence
        self._records: list[Record] = []
        self.next_sequence = first_sequence
        self.streams: dict[str, Holding] = {}

    @property
    def oldest_sequence(self) -> int:
        return self.next_sequence - len(self._records)

    def __getitem__(self, sequence: int) -> Record:
        return self._records[(sequence - self._origin) % self._capacity]

    def add(self, record: Record) -> None:
        if len(self._records) < self._capacity:
            self._records.append(record)
        else:
            place = (self.next_sequence - self._origin) % self._capacity
            evicted = self._records[place]
            self._records[place] = record
            self.streams[evicted.stream].start_ns = evicted.end_ns
        self.next_sequence += 1
        held = self.streams.get(record.stream)
        if held is None:
            self.streams[record.stream] = Holding(record.start_ns, record.end_ns, record.version)
        else:
            held.start_ns = min(held.start_ns, record.start_ns)
            held.end_ns = max(held.end_ns, record.end_ns)
