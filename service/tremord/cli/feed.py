"""`tremord feed`"""

import logging
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from tremord.core.errors import UserError

if TYPE_CHECKING:
    from tremord.sources.recordings import Recordings

_log = logging.getLogger(__name__)
_KEPT_RECORDS = 500_000


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option(
    "--listen",
    default="127.0.0.1:18000",
    show_default=True,
    metavar="HOST:PORT",
    help="Where to serve. Port 0 takes any free one.",
)
@click.option(
    "--speed", default=1.0, show_default=True, metavar="X", help="Times real time; inf for all at once."
)
def feed(paths: tuple[str, ...], listen: str, speed: float) -> None:
    """Play recordings as a SeedLink server.

    The files or folders are served over SeedLink 3 and 4 with their original times. The server stays up
    after the last record, until it is interrupted.
    """
    import asyncio

    from tremord.config.models import split_address
    from tremord.core.faults import FaultLog
    from tremord.core.streams import Selection
    from tremord.sources.recordings import open_recordings

    if not speed > 0:
        raise UserError("--speed must be above 0; 1 is real time")
    try:
        host, port = split_address(listen, 18000)
    except ValueError as error:
        raise UserError(f"--listen: {error}") from None
    asyncio.run(_serve(open_recordings(paths, Selection(["*.*.*.*"]), FaultLog()), host, port, speed))


async def _serve(recordings: "Recordings", host: str, port: int, speed: float) -> None:
    import asyncio
    import signal

    from tremord.core.faults import FaultLog
    from tremord.playback import PlaybackServer
    from tremord.playback.player import announce, play

    async def play_and_stay() -> None:
        await play(server, recordings, speed, faults)
        _log.info("played to the end; still serving, until interrupted")
        await asyncio.Event().wait()

    server = PlaybackServer(_KEPT_RECORDS)
    faults = FaultLog()
    announce(server, recordings, faults)
    port = await server.start(host, port)
    playing = asyncio.create_task(play_and_stay())
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # On Windows, Ctrl-C ends it all the same.
            asyncio.get_running_loop().add_signal_handler(number, playing.cancel)
    _log.info("listening on %s:%d", f"[{host}]" if ":" in host else host, port)
    await asyncio.wait([playing])
    await server.close()
    if not playing.cancelled():
        playing.result()
