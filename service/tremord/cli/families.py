"""tremord families"""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tremord.cli.options import chosen_format
from tremord.core.errors import UserError

if TYPE_CHECKING:
    from tremord.alarms.message import Alarm
    from tremord.detection.families.library import Library

_Learned = tuple[str, "Library", Iterable["Alarm"]]
"""A detector's name, its families and their located members."""


@click.command()
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "json", "csv"], case_sensitive=False),
    help="A table (the default), JSON Lines or CSV.",
)
@click.option("--json", "as_json", is_flag=True, help="Short for --format json.")
@click.option("--detector", metavar="NAME", help="Only this detector's.")
def families(path: Path, output_format: str | None, as_json: bool, detector: str | None) -> None:
    """List the learned families.

    Gives the daemon's as of its latest checkpoint, oldest first. It is safe while the daemon runs. In place
    of CONFIG, give a file from `replay --save-families` to list that.
    """
    from zipfile import is_zipfile

    from tremord.analysis.family import References
    from tremord.outputs.exports import write_stdout
    from tremord.outputs.family_list import Listed, list_families

    output_format = chosen_format(output_format, as_json)
    is_saved = path.suffix.lower() == ".zip" or (path.is_file() and is_zipfile(path))
    listed = []
    for name, library, members in _of_file(path, detector) if is_saved else _of_daemon(path, detector):
        references = References(members)
        listed += [Listed(name, family, references.for_location(family.id)) for family in library.families]
    if not listed:
        click.echo("No family has been learned yet.", err=True)
    for text in list_families(sorted(listed, key=lambda each: each.family.first_ns), output_format):
        write_stdout(text)


def _of_file(path: Path, detector: str | None) -> Iterator[_Learned]:
    from tremord.store.families import read_families

    by_detector = read_families(path)
    _check_name(path, detector, list(by_detector))
    for name, saved in by_detector.items():
        if detector in (None, name):
            yield name, saved.library, saved.references


def _of_daemon(path: Path, detector: str | None) -> Iterator[_Learned]:
    from tremord.config.loading import load_config
    from tremord.pipeline.inheritance import load_taught
    from tremord.store.families import checkpointed_library, located_members

    config = load_config(path)
    _check_name(path, detector, [each.name for each in config.detector])
    if not config.state_dir.is_dir():
        raise UserError(f"{config.state_dir} does not exist; `tremord run` makes it, so check state_dir")
    for each in config.detector:
        if detector in (None, each.name) and (library := checkpointed_library(config.state_dir, each.name)):
            taught = load_taught(each)
            journaled = located_members(config.state_dir, each.name)
            yield each.name, library, chain(taught.references if taught else (), journaled)


def _check_name(path: Path, detector: str | None, names: list[str]) -> None:
    if detector not in (None, *names):
        raise UserError(f"{path} has no detector named {detector!r}; it has {', '.join(names)}")
