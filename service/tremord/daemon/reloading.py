"""Runs the daemon, and starts it again on its config's new contents whenever it is told to."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import AsyncExitStack

from tremord.config.models import Config
from tremord.core.errors import UserError
from tremord.daemon.service import running
from tremord.daemon.share import Share
from tremord.outputs.sinks import configured_sinks
from tremord.pipeline.inheritance import load_taught
from tremord.stations.inventory import load_inventory

_log = logging.getLogger("tremord")


async def serve(load: Callable[[], Config], share: Share, stop: asyncio.Event, reload: asyncio.Event) -> None:
    """Until `stop`. A reload is a clean stop and start, so checkpoints and journal carry all across."""
    config = load()
    previous: Config | None = None
    while not stop.is_set():
        async with AsyncExitStack() as stack:
            try:
                await stack.enter_async_context(running(config, share))
            except UserError as error:
                if previous is None:
                    raise
                _log.error("the new config cannot start, so going back to the old one: %s", error)
                config = previous
                previous = None
                continue
            if previous:
                _log.info("the config is reloaded")
            previous = config
            config = await _next_config(load, share, config, stop, reload)


async def _next_config(
    load: Callable[[], Config], share: Share, current: Config, stop: asyncio.Event, reload: asyncio.Event
) -> Config:
    """The first that is fit to run; or the current one, once `stop` is set."""
    while True:
        await _either(stop, reload)
        if stop.is_set():
            return current
        reload.clear()
        _log.info("reading the config again")
        try:
            return await asyncio.to_thread(_checked, load, share, current)
        except UserError as error:
            _log.error("keeping the old config: %s", error)


def _checked(load: Callable[[], Config], share: Share, current: Config) -> Config:
    """Reads every file that a start will, while the old config is still running."""
    config = load()
    if config.state_dir != current.state_dir:
        raise UserError(
            f"state_dir has changed, which would leave undelivered alarms in {current.state_dir}; "
            "stop the daemon, move the folder, and start it again"
        )
    for detector in share.detectors(config):
        load_taught(detector)
    if config.inventory:
        load_inventory(config.inventory)
    configured_sinks(config, "trial", config.state_dir)
    return config


async def _either(*events: asyncio.Event) -> None:
    waits = [asyncio.create_task(event.wait()) for event in events]
    try:
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for wait in waits:
            wait.cancel()
