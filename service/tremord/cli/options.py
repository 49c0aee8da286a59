"""Options that `replay` and `alarms` share."""

from collections.abc import Callable
from typing import TypeVar

import click

from tremord.core.times import parse_time_ns

_Command = TypeVar("_Command", bound=Callable[..., None])


def time_option(flag: str, described: str) -> Callable[[_Command], _Command]:
    """--start becomes the argument start_ns."""
    return click.option(flag, f"{flag.lstrip('-')}_ns", metavar="TIME", callback=_parse_time, help=described)


def _parse_time(_: click.Context, __: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    try:
        return parse_time_ns(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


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
