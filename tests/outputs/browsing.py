"""The page served on loopback, and a real Chromium to look at it."""

from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.test_utils import TestServer

from testbed import needs
from tremord.outputs.web import add_page_routes

# Without these, Chromium calls its vendor's servers at every start.
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def server_for(service, inventory=None, port=None):
    app = web.Application()
    add_page_routes(app, service, inventory)
    return TestServer(app, host="127.0.0.1", port=port)


@asynccontextmanager
async def chromium():
    needs.module("playwright")
    executable = needs.program("chromium")
    from playwright.async_api import async_playwright

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=executable, args=FLAGS)
        try:
            yield browser
        finally:
            await browser.close()
