"""The page in a real Chromium."""

from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
import pytest_asyncio

from testbed.processes import free_port
from tests.outputs.browsing import chromium, server_for
from tests.outputs.samples import HOSTILE, LOCATION, Service, ended, started, status
from tremord.alarms.origin import Outlier
from tremord.outputs.links import LinkStatus

pytestmark = pytest.mark.asyncio(loop_scope="module")
PHONE = {"width": 360, "height": 740}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as browser:
        yield browser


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
        await page.wait_for_selector("#detector")
        yield page, server
    assert problems == []


async def shows(page, selector, text):
    await page.locator(selector).filter(has_text=text).first.wait_for()


async def overflows(page):
    return await page.evaluate("document.documentElement.scrollWidth > innerWidth")


async def test_it_follows_a_detector_through_its_states(browser):
    service = Service(statuses=[status("utah", "warming_up", "learning the noise: 40% done")])
    async with visit(browser, service) as (page, _):
        await shows(page, "h1", "utah is warming up")
        await shows(page, "#detector", "learning the noise: 40% done")
        service.statuses = [status("utah", "alarm", statistic=41.2)]
        await shows(page, "#detector", "41.2")
        await shows(page, "h1", "utah is in alarm")
        assert "18.5" in await page.inner_text("#detector")
        assert (await page.get_attribute("#chart .statistic", "d")).count("L") == 599
        assert (await page.inner_text("#channels tr")).split()[:2] == ["XX.S05..HHZ", "unused"]
        service.statuses = [status("utah", "blind", "no data for 60 s")]
        await shows(page, "#verdict", "utah is blind: no data for 60 s")
        assert (await page.title()).startswith("Blind")


async def test_a_broken_link_is_named_and_never_shown_as_calm(browser):
    service = Service(connections=[LinkStatus("mqtt", "broker:1883", False, "the password was refused")])
    async with visit(browser, service) as (page, _):
        await shows(page, "#verdict", "MQTT broker:1883: the password was refused")
        assert await page.get_attribute("#verdict", "data-mode") != "watching"


async def test_an_alarm_opens_its_figure_and_snippet_once_it_has_ended(browser):
    service = Service(alarms=[started()])
    async with visit(browser, service) as (page, _):
        await page.click("#alarms a")
        await shows(page, "dialog", "still going on")
        service.alarms = [ended(location=LOCATION, marks=("outside_region",))]
        await page.wait_for_selector("#figure img")
        assert await page.evaluate("document.querySelector('#figure img').naturalWidth") > 1000
        async with page.expect_download() as download:
            await page.click("#snippet")
        assert (await download.value).suggested_filename == f"{ended().id}.mseed"
        await page.keyboard.press("Escape")
        await page.wait_for_url("**/#detector=utah")
        assert not await page.is_visible("dialog")
        row = await page.inner_text("#alarms")
        assert "38.510°N 112.880°W" in row
        assert "outside the expected region" in row


async def test_a_link_to_an_unknown_alarm_says_so(browser):
    async with visit(browser, Service(), "#alarm=forgotten") as (page, _):
        await shows(page, "dialog", "There is no such alarm.")


async def test_it_says_when_it_loses_the_daemon_and_recovers(browser):
    service = Service()
    async with visit(browser, service) as (page, server):
        port = server.port
        await server.close()
        await shows(page, "#lost", "No answer from the daemon since")
        assert await page.inner_text("h1") == "State unknown"
        async with server_for(service, port=port):
            await shows(page, "h1", "utah is watching")
            assert not await page.is_visible("#lost")


async def test_hostile_text_stays_text(browser):
    blind = status(HOSTILE, "blind", HOSTILE)
    location = LOCATION.model_copy(update={"outliers": (Outlier(id=HOSTILE, residual_s=1),)})
    service = Service(
        instance=HOSTILE,
        statuses=[replace(blind, channels=(replace(blind.channels[0], stream=HOSTILE),)), status("utah")],
        connections=[LinkStatus("seedlink", HOSTILE, False, HOSTILE)],
        alarms=[ended(HOSTILE, location=location)],
    )
    async with visit(browser, service, viewport=PHONE) as (page, _):
        await page.click("#alarms a")
        await page.wait_for_selector("#figure img")
        for part in (
            "#instance",
            "#links",
            "#troubles",
            "#tiles",
            ".reason",
            "#channels",
            "#alarms",
            "dialog",
        ):
            assert HOSTILE in await page.text_content(part)
        assert await page.locator("img[src=x]").count() == 0
        assert not await overflows(page)


async def test_a_hundred_detectors_can_be_searched_on_a_phone_in_the_dark(browser):
    service = Service(statuses=[status(f"site-{number:02}") for number in range(100)])
    service.statuses[77] = status("site-77", "blind", "no data")
    async with visit(browser, service, viewport=PHONE, color_scheme="dark") as (page, _):
        assert await page.locator(".tile").count() == 100
        assert await page.inner_text("#detector h2") == "site-77"
        assert not await overflows(page)
        assert await page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(13, 18, 23)"
        await page.click("#modes [data-mode=blind]")
        assert await page.locator(".tile b").all_inner_texts() == ["site-77"]
        await page.click("#modes [data-mode=blind]")
        await page.fill("#search", "-42")
        await page.click(".tile")
        await shows(page, "#detector h2", "site-42")
