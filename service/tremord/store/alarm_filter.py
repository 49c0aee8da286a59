"""Which stored alarms are wanted. The page and `tremord alarms` share it."""

from dataclasses import dataclass

_LARGEST_INTEGER = 2**63 - 1
"""SQLite's integers end here."""


@dataclass(frozen=True, slots=True, kw_only=True)
class AlarmFilter:
    """An alarm has to pass all that are given. One that lacks a field passes no filter on that field."""

    detector: str | None = None
    start_ns: int | None = None
    end_ns: int | None = None
    """`start_ns <= onset < end_ns`."""
    kinds: tuple[str, ...] = ()
    min_magnitude: float | None = None
    min_amplitude: float | None = None
    """In the alarm's own unit."""
    family: str | None = None
    before: tuple[int, str] | None = None
    """The onset in ns and the id of the last alarm on the page before. New alarms then shift no page."""

    def where(self) -> tuple[str, list[object]]:
        """The SQL condition on a row of `alarms`, and the values for its placeholders."""
        tests: dict[str, object] = {
            "detector = ?": self.detector,
            "onset_ns >= ?": _storable(self.start_ns),
            "onset_ns < ?": _storable(self.end_ns),
            "magnitude >= ?": self.min_magnitude,
            "amplitude >= ?": self.min_amplitude,
            "family = ?": self.family,
        }
        conditions = [test for test, value in tests.items() if value is not None]
        values = [value for value in tests.values() if value is not None]
        if self.kinds:
            conditions.append(f"kind IN ({', '.join('?' * len(self.kinds))})")
            values += self.kinds
        if self.before:
            conditions.append("(onset_ns, id) < (?, ?)")
            values += [_storable(self.before[0]), self.before[1]]
        return " AND ".join(conditions) or "TRUE", values


def _storable(time_ns: int | None) -> int | None:
    return None if time_ns is None else min(max(time_ns, -_LARGEST_INTEGER), _LARGEST_INTEGER)
