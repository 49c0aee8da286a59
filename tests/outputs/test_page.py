"""The page in a real Chromium."""

from dataclasses import replace

import pytest

from tests.outputs.browsing import PHONE, overflows, server_for, shows, visit
from tests.outputs.samples import HOSTILE, LOCATION, Service, ended, evidence_for, started, status
from tremord.alarms.origin import Outlier
from tremord.outputs.links import LinkStatus

pytestmark = pytest.mark.asyncio(loop_scope="module")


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


async def test_an_open_alarm_has_its_figure_and_present_strength_and_says_when_its_feed_dies(browser):
    service = Service(alarms=[started()], statuses=[status("utah", "alarm", statistic=11 * 18.5)])
    service.open_evidence = evidence_for(ended())
    async with visit(browser, service) as (page, _):
        await shows(page, "#alarms .strength", "now 11×")
        await page.click("#alarms a")
        await page.wait_for_selector("#figure img")
        await shows(page, "dialog", "ongoing for 60 s")
        service.statuses = [status("utah", "blind", "no data")]
        await shows(page, "dialog", "No data since 06:20:53 UTC")
        assert "still going on" not in await page.inner_text("dialog")
        assert "now" not in await page.inner_text("#alarms .strength")


async def test_lost_stations_are_named_and_many_are_never_shown_as_calm(browser):
    one_lost = replace(status("utah"), missing_stations=("XX.S05",), detectable=(2.4e-7, "m/s"))
    service = Service(statuses=[one_lost])
    async with visit(browser, service) as (page, _):
        await shows(page, "#verdict", "utah has lost 1 of 6 stations (XX.S05)")
        await shows(page, "#detector", "240 nm/s")
        assert await page.get_attribute("#verdict", "data-mode") == "watching"
        service.statuses = [replace(one_lost, stations_in_use=3, missing_stations=("XX.A", "XX.B", "XX.C"))]
        await shows(page, "h1", "utah is watching, with stations missing")
        assert await page.get_attribute("#verdict", "data-mode") != "watching"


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
