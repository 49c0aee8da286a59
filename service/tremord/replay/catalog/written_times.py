"""Times as catalogues and spreadsheets write them. What could be read in two ways is refused."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo

from dateutil import parser, tz

from tremord.core.errors import UserError
from tremord.core.times import NS_PER_S, YEARS, to_ns

_EXAMPLE = "write it like 2019-10-22T06:19:52.24"
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})\b")
_CLOCK = re.compile(r"[0-9]:[0-9]{1,2}(?P<second>:[0-9]{1,2}(?P<fraction>[.,][0-9]*[1-9])?)?")
_PACKED = re.compile(r"([0-9]{8})[T ]?([0-9]{2})([0-9]{2})([0-9]{2}(?:\.[0-9]+)?Z?)")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
# As days since 1900, seconds since 1970 and milliseconds since 1970, the years of digital records lie apart.
_SPREADSHEET_DAYS = (25_569, 55_000)
_UNIX_S = (1e8, 5e9)


def is_day_first(times_by_line: Mapping[int, str]) -> bool:
    """For dates that end with the year. One day past the 12th settles it for the whole file."""
    dates = {line: date for line, text in times_by_line.items() if (date := _YEAR_LAST.match(text))}
    day_first = [line for line, date in dates.items() if int(date[1]) > 12 or date[2] == "."]
    month_first = [line for line, date in dates.items() if int(date[3]) > 12]
    if day_first and month_first:
        raise UserError(
            f"line {day_first[0]} has the day first, and line {month_first[0]} the month; {_EXAMPLE}"
        )
    for line, date in dates.items():
        if len(date[4]) == 2:
            raise UserError(f"line {line}: it is not clear which part of {date[0]!r} is the year; {_EXAMPLE}")
        if not (day_first or month_first) and int(date[1]) != int(date[3]):
            raise UserError(f"line {line}: {date[0]!r} may have the day or the month first; {_EXAMPLE}")
    return bool(day_first)


def parse_time(text: str, *, day_first: bool) -> tuple[int, float]:
    """The time in ns, as UTC unless it names a zone, and the resolution that it is written with in s."""
    if packed := _PACKED.fullmatch(text):
        text = "{}T{}:{}:{}".format(*packed.groups())
    if re.fullmatch(r"[0-9]+([.,][0-9]+)?", text):
        return _from_number(text)
    clock = _CLOCK.search(text)
    if clock is None:
        raise UserError(f"{text[:40]!r} has no time of day; {_EXAMPLE}")
    resolution_s = 0 if clock["fraction"] else 1 if clock["second"] else 60
    return to_ns(_from_words(text, day_first and bool(_YEAR_LAST.match(text)))), resolution_s


def _from_number(text: str) -> tuple[int, float]:
    value = float(text.replace(",", "."))
    if _SPREADSHEET_DAYS[0] < value < _SPREADSHEET_DAYS[1] and not value.is_integer():
        return to_ns(_SPREADSHEET_EPOCH + timedelta(days=value)), 0
    for seconds in (value, value / 1000):
        # Twelve digits may also be a date and a time without separators.
        if _UNIX_S[0] < seconds < _UNIX_S[1] and not re.fullmatch("(19|20)[0-9]{10}", text):
            return round(seconds * 1e6) * (NS_PER_S // 10**6), 1 if seconds.is_integer() else 0
    raise UserError(f"{text[:40]!r} is not a date with a time of day; {_EXAMPLE}")


def _from_words(text: str, day_first: bool) -> datetime:
    # Python's own reader is fifty times as fast, and most catalogues need no other.
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        if moment.year in YEARS:
            return moment
    # dateutil reads "UTC+2" as POSIX does, as two hours behind.
    plain = re.sub(r"(UTC|GMT)\s*(?=[+-][0-9])", "", text.upper())
    # A catalogue that rounds 59.996 s writes second 60.
    plain, overflows = re.subn(r"(?<=:[0-9]{2}):60(?![0-9])", ":59", plain)
    try:
        # It fills in what is missing, which shows when two defaults give two answers.
        moment, again = (
            parser.parse(plain, default=datetime(year, day, day), dayfirst=day_first, tzinfos=_zone)  # noqa: DTZ001
            for year, day in ((2000, 1), (2004, 3))
        )
    except UserError:
        raise
    except (ValueError, OverflowError):
        raise UserError(f"{text[:40]!r} is not a time; {_EXAMPLE}") from None
    if moment != again or moment.year not in YEARS or str(moment.year) not in text:
        raise UserError(
            f"{text[:40]!r} lacks a whole date, as when a spreadsheet has shortened it; {_EXAMPLE}"
        )
    exact: datetime = moment + timedelta(seconds=overflows)
    return exact


def _zone(name: str | None, offset_s: int | None) -> tzinfo:
    if name and offset_s is None:
        raise UserError(
            f"the time zone {name} means different things in different places; write UTC or +02:00"
        )
    zone: tzinfo = tz.tzoffset(None, offset_s or 0)
    return zone
