"""`tremord run`"""

import signal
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
    """Watch live feeds and publish alarms, until SIGTERM or Ctrl-C.

    SIGHUP reloads the config, or keeps the old one and logs why.
    """
    # The imports take seconds, and the config is read after them in any case.
    signal.signal(signal.SIGHUP, lambda *_: None)

    import asyncio

    from tremord.config.loading import load_config
    from tremord.config.models import Config
    from tremord.daemon.http import listening_on
    from tremord.daemon.process import run_until_signal
    from tremord.daemon.reloading import serve
    from tremord.daemon.share import Share

    share = Share.parse(share_text)

    def load() -> Config:
        config = load_config(config_path)
        if not config.seedlink:
            raise UserError(
                f'{config_path}: there is no server to read; add [[seedlink]] with address = "HOST:PORT"'
            )
        return config if listen is None else config.model_copy(update={"http": listening_on(listen)})

    async def main(stop: asyncio.Event) -> None:
        reload = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload.set)
        await serve(load, share, stop, reload)

    run_until_signal(main)
