"""Times are integer nanoseconds since 1970 (UTC) everywhere inside; these convert at the edges."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

NS_PER_S = 1_000_000_000
S_PER_DAY = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
YEARS = range(1700, 2250)
"""What 64-bit nanoseconds can hold."""


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_ns // 1000)


def to_ns(moment: datetime) -> int:
    """A time without a zone is taken as UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000


def parse_time_ns(text: str) -> int:
    """An ISO 8601 date or time; UTC unless it names a zone. The ValueError is worded for the user."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(text.strip().upper())
        if moment.year in YEARS:
            return to_ns(moment)
    raise ValueError(f"{text!r} is not a time; write it like 2019-10-22 or 2019-10-22T06:00:00")


def iso(moment: datetime) -> str:
    """As in messages: 2019-10-22T06:19:56.250Z."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
