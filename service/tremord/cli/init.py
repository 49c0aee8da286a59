"""`tremord init`"""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tremord.core.errors import UserError

if TYPE_CHECKING:
    from tremord.config.models import Preset


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE")
@click.option(
    "--stations",
    multiple=True,
    metavar="PATTERN",
    help="NET, NET.STA or NET.STA.LOC.CHA, with * and ? as wildcards. Repeat it, or separate with commas.",
)
@click.option(
    "--inventory",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="StationXML or CSV with coordinates. Default: one that lies beside the recordings.",
)
@click.option(
    "--preset",
    "presets",
    multiple=True,
    type=click.Choice(["earthquake", "tremor", "array", "paper"], case_sensitive=False),
    help="Write a detector of this kind; may be repeated. Default: earthquake and tremor, or array.",
)
def init(
    sources: tuple[str, ...], stations: tuple[str, ...], inventory: Path | None, presets: tuple["Preset", ...]
) -> None:
    """Print a working config for a server or recordings.

    SOURCE is a SeedLink server's HOST:PORT, or a folder or files of recordings:

    \b
      tremord init HOST:18000 --stations 'UU.FOR*' > tremord.toml
    """
    from tremord.config.models import SeedLinkConfig, split_address
    from tremord.core.streams import Selection
    from tremord.onboarding.first_config import config_for_recordings, config_for_server

    typed = [pattern.strip() for option in stations for pattern in option.split(",") if pattern.strip()]
    try:
        wanted = Selection(pattern + ".*" * (3 - pattern.count(".")) for pattern in typed or ["*"])
    except ValueError as error:
        raise UserError(f"--stations: {error}") from None
    missing = [source for source in sources if not os.path.exists(source)]
    if not missing:
        click.echo(config_for_recordings(sources, wanted, inventory, presets), nl=False)
        return
    if len(sources) > 1:
        raise UserError(f"{missing[0]}: no such file or folder; give recordings, or one server's address")
    address = sources[0].removeprefix("seedlink://")
    try:
        split_address(address, 18000)
    except ValueError:
        raise UserError(
            f"{address}: no such file or folder, nor a server's address, written HOST:PORT"
        ) from None
    logging.getLogger("tremord.sources").setLevel(logging.WARNING)
    click.echo(config_for_server(SeedLinkConfig(address=address), wanted, inventory, presets), nl=False)
