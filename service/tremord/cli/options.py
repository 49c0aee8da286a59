"""Options that `replay` and `alarms` share."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import TypeVar

import click

from tremord.times import to_ns

_Command = TypeVar("_Command", bound=Callable[..., None])
# Times are 64-bit nanoseconds inside.
_YEARS = range(1700, 2250)


class UtcTime(click.ParamType[int]):
    """An ISO 8601 date or time, as nanoseconds; UTC unless it names a zone."""

    name = "time"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            moment = datetime.fromisoformat(value.strip().upper())
        except ValueError:
            moment = datetime.min.replace(tzinfo=UTC)
        if moment.year not in _YEARS:
            self.fail(f"{value!r} is not a time; write it like 2019-10-22 or 2019-10-22T06:00:00", param, ctx)
        return to_ns(moment)


def format_options(command: _Command) -> _Command:
    formats = click.Choice(["table", "json", "csv", "quakeml"], case_sensitive=False)
    command = click.option("--json", "as_json", is_flag=True, help="Short for --format json.")(command)
    described = "A table (the default), JSON Lines, CSV or QuakeML."
    return click.option("--format", "output_format", type=formats, help=described)(command)


def chosen_format(output_format: str | None, as_json: bool) -> str:
    if as_json and output_format not in (None, "json"):
        raise click.UsageError(f"give either --json or --format {output_format}, not both")
    return "json" if as_json else output_format or "table"


def check_order(start_ns: int | None, end_ns: int | None) -> None:
    if start_ns is not None and end_ns is not None and end_ns <= start_ns:
        raise click.UsageError("--end must be later than --start")
