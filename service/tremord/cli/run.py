"""`tremord run`"""

from pathlib import Path

import click

from tremord.core.errors import UserError


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option(
    "--share",
    "share_text",
    metavar="K/N",
    default="1/1",
    help="Run every Nth detector, from the Kth. K may be a StatefulSet's pod name: tremord-0 is 1.",
)
@click.option("--listen", metavar="HOST:PORT", help="Serve HTTP here instead of on the config's http.listen.")
def run(config_path: Path, share_text: str, listen: str | None) -> None:
    """Watch live feeds and publish alarms, until SIGTERM or Ctrl-C."""
    import asyncio

    from tremord.config.loading import load_config
    from tremord.daemon.http import listening_on
    from tremord.daemon.process import run_until_signal
    from tremord.daemon.service import running
    from tremord.daemon.share import Share

    config = load_config(config_path)
    share = Share.parse(share_text)
    if not config.seedlink:
        raise UserError(
            f'{config_path}: there is no server to read; add [[seedlink]] with address = "HOST:PORT"'
        )
    if listen is not None:
        config = config.model_copy(update={"http": listening_on(listen)})

    async def main(stop: asyncio.Event) -> None:
        async with running(config, share):
            await stop.wait()

    run_until_signal(main)
