"""The time for which there is data. Counting in it keeps a gap, or a stray time stamp, from costing work."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate

from tremord.sources.span import Span


class Coverage:
    """The union of some spans, of which there is at least one."""

    def __init__(self, spans: Iterable[Span]) -> None:
        self._starts_ns: list[int] = []
        self._ends_ns: list[int] = []
        for span in sorted(spans, key=lambda span: span.start_ns):
            if self._ends_ns and span.start_ns <= self._ends_ns[-1]:
                self._ends_ns[-1] = max(self._ends_ns[-1], span.end_ns)
            else:
                self._starts_ns.append(span.start_ns)
                self._ends_ns.append(span.end_ns)
        lengths_ns = (end - start for start, end in zip(self._starts_ns, self._ends_ns, strict=True))
        *self._offsets_ns, self.total_ns = accumulate(lengths_ns, initial=0)
        self.start_ns = self._starts_ns[0]
        self.end_ns = self._ends_ns[-1]

    def before(self, time_ns: int) -> int:
        """How much data comes before a time, in ns."""
        index = bisect_right(self._starts_ns, time_ns) - 1
        if index < 0:
            return 0
        return self._offsets_ns[index] + min(time_ns, self._ends_ns[index]) - self._starts_ns[index]

    def shift(self, time_ns: int, data_ns: int) -> int:
        """The time that is so much data later, or earlier if negative; it stops at either end."""
        target_ns = min(max(self.before(time_ns) + data_ns, 0), self.total_ns)
        index = bisect_right(self._offsets_ns, target_ns) - 1
        return self._starts_ns[index] + target_ns - self._offsets_ns[index]
