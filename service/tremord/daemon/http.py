"""The read-only HTTP server: health checks, metrics and the page."""

import asyncio
import re
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from tremord.config.models import HttpConfig, split_address
from tremord.core.errors import UserError
from tremord.daemon.parts import Parts
from tremord.daemon.readings import take_readings
from tremord.daemon.view import DaemonView
from tremord.outputs import metrics
from tremord.outputs.web import add_page_routes
from tremord.stations.inventory import Inventory

DEFAULT_PORT = 9480


def listening_on(address: str) -> HttpConfig:
    """For the --listen option."""
    try:
        split_address(address, DEFAULT_PORT)
    except ValueError as error:
        raise UserError(f"--listen {address}: {error}") from None
    return HttpConfig(listen=address)


def reachable(url: str) -> str:
    """With the host's name in place of an address that means "every interface"."""
    return re.sub(r"//(0\.0\.0\.0|\[::\]):", lambda _: f"//{socket.gethostname()}:", url)


def _application(parts: Parts, inventory: Inventory | None) -> web.Application:
    view = DaemonView(parts)
    rendering = asyncio.Lock()

    async def healthz(_: web.Request) -> web.Response:
        stuck = parts.watchdog.stuck()
        return web.json_response({"ok": not stuck, "stuck": stuck}, status=503 if stuck else 200)

    async def readyz(_: web.Request) -> web.Response:
        ready = all(detector.mode in ("watching", "alarm") for detector in view.detectors())
        return web.json_response({"ready": ready, **view.summary()}, status=200 if ready else 503)

    async def scrape(_: web.Request) -> web.Response:
        # One at a time, so that many scrapers cannot take the cores from the detectors.
        async with rendering:
            body = await asyncio.to_thread(metrics.render, take_readings(parts))
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    app = web.Application()
    app.add_routes([web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", scrape)])
    add_page_routes(app, view, inventory)
    return app


@asynccontextmanager
async def serving(parts: Parts, inventory: Inventory | None, listen: str) -> AsyncIterator[str]:
    """Yields the page's address."""
    host, port = split_address(listen, DEFAULT_PORT)
    runner = web.AppRunner(_application(parts, inventory), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise UserError(
                f"cannot serve HTTP on {listen} ({getattr(error, 'strerror', error)}); "
                "set another address in http.listen or with --listen"
            ) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
