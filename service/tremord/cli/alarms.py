"""tremord alarms"""

import math
from pathlib import Path
from typing import Any, get_args

import click

from tremord.cli.options import check_order, chosen_format, format_options, time_option
from tremord.core.kinds import Kind


def _finite(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter("give a number")
    return value


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@format_options
@click.option("--detector", metavar="NAME", help="Only this detector's.")
@time_option("--start", "Only onsets from this UTC time on.")
@time_option("--end", "Only onsets before this UTC time.")
@click.option(
    "--kind",
    "kinds",
    type=click.Choice(get_args(Kind), case_sensitive=False),
    multiple=True,
    help="Only this kind; may be repeated.",
)
@click.option(
    "--min-magnitude", type=float, callback=_finite, metavar="ML", help="Only with at least this ML."
)
@click.option(
    "--min-amplitude",
    type=float,
    callback=_finite,
    metavar="VALUE",
    help="Only with at least this amplitude, in the alarm's unit: m/s, Pa or counts.",
)
@click.option("--family", metavar="ID", help="Only this family's.")
@click.option("--limit", type=click.IntRange(1, 10**9), metavar="N", help="Only the newest N.")
def alarms(
    config_path: Path,
    output_format: str | None,
    as_json: bool,
    limit: int | None,
    **filters: Any,
) -> None:
    """List or export the stored alarms.

    Gives the latest message of each, oldest first. It is safe while the daemon runs.
    """
    from tremord.config.loading import load_config
    from tremord.core.errors import UserError
    from tremord.outputs.exports import export, write_stdout
    from tremord.store.journal_reader import JournalReader

    output_format = chosen_format(output_format, as_json)
    check_order(filters["start_ns"], filters["end_ns"])
    config = load_config(config_path)
    journal = JournalReader(config.state_dir)
    names = [configured.name for configured in config.detector]
    detector = filters["detector"]
    # A detector that has left the config may still have alarms in the journal.
    if detector not in (None, *names) and not any(journal.alarms(detector=detector, limit=1)):
        raise UserError(f"{config_path} has no detector named {detector!r}; it has {', '.join(names)}")
    if not any(journal.alarms(limit=1, **filters)):
        click.echo(f"No stored alarm matches in {config.state_dir}.", err=True)
    found = journal.alarms(limit=limit, **filters)
    for text in export(found, output_format, names):
        write_stdout(text)
