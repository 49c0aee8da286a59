"""The views of the ground and of what is stored, in a real Chromium at both widths."""

from contextlib import closing

import numpy as np
import pytest

from tests.outputs.browsing import PHONE, overflows, shows, visit
from tests.outputs.samples import HOSTILE, LOCATION, Service, ended, evidence_for, sized
from tremord.analysis.rsam import MINUTE_NS, Rsam
from tremord.config.models import DetectorConfig
from tremord.core.times import to_ns
from tremord.daemon.recent_samples import RecentSamples
from tremord.detection.families.library import Family, Library, Sampling, Template
from tremord.stations.responses import Responses
from tremord.store.checkpoints import Checkpoint, CheckpointFiles
from tremord.store.journal import Journal
from tremord.store.overviews import OverviewStore
from tremord.store.rsam import RsamStore

pytestmark = pytest.mark.asyncio(loop_scope="module")
both_widths = pytest.mark.parametrize(
    "viewport", [{"width": 1300, "height": 800}, PHONE], ids=["desktop", "phone"]
)
LATEST = sized(0, magnitude=2.5, family=HOSTILE, location=LOCATION)
EARLIER = [sized(-600 * number, magnitude=0.5, family="older") for number in range(1, 40)]
TREMOR = sized(-3 * 86_400, kind="tremor")


@pytest.fixture
def service(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        journal.append([LATEST, *EARLIER, TREMOR], stored_s=0)
    with closing(RsamStore(tmp_path)) as rsam:
        starts_ns = to_ns(LATEST.onset) - np.arange(300) * MINUTE_NS
        rsam.append([Rsam("utah", "XX.S00..HHZ", (5, 20), "m/s", int(at), 2e-8) for at in starts_ns], 0)
    with closing(OverviewStore(tmp_path)) as store:
        config = DetectorConfig(name="utah", streams="*.*.*.*", band_hz=(5, 20))
        recent = RecentSamples(config, Responses(), 10**6, lambda blocks: store.append(blocks, 0))
        for packet in evidence_for(ended()).packets:
            recent.add(packet)
    library = Library(Sampling((5, 20), period_ns=20_000_000, step=10, window_steps=5))
    template = Template(
        ["XX.S01..HHZ", "XX.S00..HHZ"], [10, 0], [1, 1], np.eye(2, 50, dtype=np.float16), stacked=7
    )
    library.add(Family("older", 0, 0, 39, {}, [], template))
    CheckpointFiles(tmp_path).write(Checkpoint("utah", 0, None, {"families": library.snapshot()}, None))
    return Service(alarms=[LATEST], folder=tmp_path, held=recent.channels())


@both_widths
async def test_a_live_trace_leads_to_its_station_and_a_mark_there_to_its_alarm(browser, service, viewport):
    async with visit(browser, service, viewport=viewport) as (page, _):
        await shows(page, "#live", "5–20 Hz")
        assert await page.locator("#live .trace").count() == 6
        assert await page.locator("#live .band").count() == 1
        await page.locator("#live .name").nth(2).click()
        await shows(page, "#day", "1 alarm shaded")
        await shows(page, "#spectrogram", "dB of 1 counts²/Hz")
        assert await page.input_value("#stream") == "XX.S02..HHZ"
        assert not await overflows(page)
        await page.locator("#helicorder .band").first.click()
        await shows(page, "dialog", "ML 2.5")


@both_widths
async def test_the_history_counts_the_alarms_of_the_period_chosen(browser, service, viewport):
    async with visit(browser, service, "#view=history", viewport=viewport) as (page, _):
        await shows(page, "#history", "40 earthquake")
        await shows(page, "#rsam", "RSAM (m/s), 5–20 Hz")
        await shows(page, "#history", "Epicentres, of 1 of 40 alarms")
        assert not await overflows(page)
        await page.click("#history .choices >> text=Week")
        await shows(page, "#history", "Magnitude (ML), of 40 of 41 alarms")
        await page.click("#earlier")
        await shows(page, "#history", "No alarms in this period")


@both_widths
async def test_alarms_are_searched_and_paged(browser, service, viewport):
    async with visit(browser, service, "#view=alarms", viewport=viewport) as (page, _):
        await shows(page, "#found", "1–30 of 41 alarms")
        await page.click("#older")
        await shows(page, "#found", "31–41 of 41 alarms")
        await page.select_option("[name=kind]", "tremor")
        await shows(page, "#found", "1–1 of 1 alarm")
        await page.fill("[name=start]", HOSTILE)
        await page.keyboard.press("Enter")
        await shows(page, "#found .note", "is not a time")
        assert await page.locator("img[src=x]").count() == 0
        assert not await overflows(page)


@both_widths
async def test_a_family_has_its_stack_its_place_its_timeline_and_its_alarms(browser, service, viewport):
    async with visit(browser, service, "#view=families", viewport=viewport) as (page, _):
        await page.click("#family-rows a")
        await shows(page, "#family header", "38.510°N 112.880°W")
        assert await page.text_content("#family h2") == HOSTILE
        assert not await overflows(page)
        await shows(page, "#stack", "No stack is stored")
        await page.click("#family-rows >> text=older")
        await shows(page, "#family", "39 earthquake")
        await shows(page, "#stack", "Of 7 events")
        assert await page.locator("#stack .name").all_text_contents() == ["S00", "S01"]
        early, late = [await trace.bounding_box() for trace in await page.locator("#stack .trace").all()]
        assert late["x"] - early["x"] == pytest.approx(2 * early["width"], rel=0.05)
        await page.click("#members")
        await shows(page, "#found", "1–30 of 39 alarms")
