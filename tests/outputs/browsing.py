"""The page served on loopback, and a real Chromium to look at it."""

from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.test_utils import TestServer

from testbed import needs
from testbed.processes import free_port
from tremord.outputs.web import add_page_routes

PHONE = {"width": 360, "height": 740}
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


@asynccontextmanager
async def visit(browser, service, fragment="", **options):
    """Fails on a script error, a breach of the content policy, or a request to any other server."""
    problems = []
    async with (
        server_for(service, port=free_port()) as server,
        await browser.new_context(**options) as context,
    ):
        page, home = await context.new_page(), str(server.make_url("/"))
        page.set_default_timeout(90_000)
        page.on("pageerror", problems.append)
        page.on("console", lambda entry: "Failed to load" in entry.text or problems.append(entry.text))
        page.on("request", lambda request: request.url.startswith(home) or problems.append(request.url))
        await page.goto(home + fragment)
        await page.wait_for_selector("[data-view]:not([hidden])")
        yield page, server
    assert problems == []


async def shows(page, selector, text):
    await page.locator(selector).filter(has_text=text).first.wait_for()


async def overflows(page):
    return await page.evaluate("document.documentElement.scrollWidth > innerWidth")
