"""Sinks on a real journal, and in the daemon."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from testbed.daemon import DaemonThread, write_config
from testbed.processes import wait_for
from testbed.recipients import SECRET, MailServer, Webhook
from testbed.scene import FeedServer, Scene
from tests.notices.alarms import end
from tremord.config.models import Config
from tremord.core.tasks import end_tasks
from tremord.daemon.disk import DiskHealth
from tremord.daemon.outbox import Outbox, SinkQueue
from tremord.daemon.watchdog import Watchdog
from tremord.outputs.notices import health, sink
from tremord.outputs.notices.figures import NoticeFigures
from tremord.store.journal import Journal


@pytest.fixture(autouse=True)
def _without_long_waits(monkeypatch):
    monkeypatch.setattr(sink, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(sink, "_LONGEST_RETRY_S", 0.01)
    monkeypatch.setattr(sink, "_GATHER_CHANGES_S", 0)
    monkeypatch.setattr(health, "CONFIRM_S", 0.5)


@asynccontextmanager
async def delivering(folder, *notify):
    """Leaving gives the sinks no chance to finish, like a crash."""
    detectors = [{"name": name, "streams": ["XX.*.*.*"]} for name in ("utah", "other")]
    sinks = sink.notice_sinks(Config(detector=detectors, notify=notify), "obs", folder)
    outbox = Outbox(Journal(folder), sinks, DiskHealth(), Watchdog())
    await outbox.retry()
    tasks = [asyncio.create_task(each.run(SinkQueue(outbox, each.name))) for each in sinks]
    try:
        yield outbox, sinks
    finally:
        await end_tasks(*tasks)
        await outbox.close()


async def until(condition):
    await asyncio.to_thread(wait_for, condition, timeout_s=60)


async def test_an_outage_and_a_crash_lose_nothing_and_give_one_summary(tmp_path):
    webhook = Webhook()
    notify = {"name": "duty", "url": webhook.url}
    async with delivering(tmp_path, notify) as (outbox, (duty,)):
        for number in range(300):
            await outbox.add(end(10 * number))
        await until(lambda: duty.untold == 300 and not duty.link().ok)
        assert "refuses connections" in duty.link().detail
    with webhook:
        async with delivering(tmp_path, notify) as (outbox, (duty,)):
            await until(lambda: duty.sent)
            await outbox.add(end(4000, 1e-4))
            await until(lambda: duty.sent == 2)
            assert duty.link().ok
    assert [notice.title for notice in webhook.notices] == [
        "utah: 300 alarms; largest: earthquake 1 µm/s",
        "utah: earthquake 100 µm/s",
    ]


async def test_a_server_that_hangs_delays_no_other_sink(tmp_path):
    with Webhook() as slow, MailServer() as mail:
        slow.answers.clear()
        notify = [{"name": "slow", "url": slow.url}, {"name": "mail", "url": mail.url}]
        async with delivering(tmp_path, *notify) as (outbox, _):
            await outbox.add(end())
            await until(lambda: slow.requests and mail.notices)
            await outbox.add(end(10, 1e-4))
            await until(lambda: len(mail.notices) == 2)
            assert (slow.requests, slow.notices) == (1, [])
            slow.answers.set()
            await until(lambda: len(slow.notices) == 2)
    assert [each.title for each in slow.notices] == [each.title for each in mail.notices]


async def test_a_sink_hears_only_of_its_detectors_and_not_of_muted_families(tmp_path):
    with Webhook() as webhook:
        notify = {"name": "duty", "url": webhook.url, "detectors": ["utah"], "mute_families": ["quarry"]}
        async with delivering(tmp_path, notify) as (outbox, (duty,)):
            for alarm in (end(detector="other"), end(10, family="quarry"), end(20)):
                await outbox.add(alarm)
            await until(lambda: duty.sent)
            assert duty.untold == 0
    (notice,) = webhook.notices
    assert notice.title == "utah: earthquake 1 µm/s"
    assert end(20).id in notice.body


async def test_a_notice_that_cannot_be_made_is_reported_and_kept(tmp_path, monkeypatch):
    with Webhook() as webhook:
        async with delivering(tmp_path, {"name": "duty", "url": webhook.url}) as (outbox, (duty,)):
            with monkeypatch.context() as broken:
                broken.setattr(sink, "alarm_notice", None)
                await outbox.add(end())
                await until(lambda: "TypeError" in duty.link().detail)
            await until(lambda: duty.sent)
    assert end().id in webhook.notices[0].body


async def test_a_clean_stop_sends_the_waiting_summary_without_stopping_to_draw(tmp_path, monkeypatch):
    monkeypatch.setattr(NoticeFigures, "png", lambda figures, alarm: b"\x89PNG")
    with Webhook() as webhook:
        async with delivering(tmp_path, {"name": "duty", "url": webhook.url}) as (outbox, (duty,)):
            await outbox.add(end())
            await until(lambda: duty.sent)
            await outbox.add(end(10))
            await duty.finish(SinkQueue(outbox, duty.name))
    assert [len(notice.figures) for notice in webhook.notices] == [1, 0]
    assert end(10).id in webhook.notices[1].body


async def test_a_damaged_memory_is_reported_and_notices_go_on(tmp_path, caplog):
    (tmp_path / "notices").mkdir()
    (tmp_path / "notices" / "duty.zip").write_bytes(b"not a zip")
    with Webhook() as webhook:
        async with delivering(tmp_path, {"name": "duty", "url": webhook.url}) as (outbox, _):
            await outbox.add(end())
            await until(lambda: webhook.notices)
    assert "duty.zip is damaged" in caplog.text


def test_the_daemon_tells_of_an_earthquake_of_going_blind_and_of_recovering(tmp_path, caplog):
    scene = Scene(700, every_s=5000)
    with FeedServer() as feed, MailServer() as mail:
        config = write_config(
            tmp_path / "tremord.toml",
            seedlink=[feed.settings],
            detector=[{"name": "north", "streams": ["XX.*..HHZ"], "max_delay_s": 2, "max_wait_s": 0.2}],
            notify=[{"name": "mail", "url": mail.url}, {"name": "down", "url": Webhook().url}],
        )

        def told(words):
            return wait_for(
                lambda: next((each for each in mail.notices if words in each.title), None),
                lambda: f"{words!r} in {[each.title for each in mail.notices]}",
            )

        feed.append(scene.records(0, 260))
        with DaemonThread(config) as daemon:
            earthquake = told("north: earthquake")
            assert earthquake.figures[0].startswith(b"\x89PNG")
            assert f"{daemon.url}/#alarm=north-2020" in earthquake.body
            feed.append(each for each in scene.records(260, 400) if each.stream == "XX.S01..HHZ")
            told("north is blind")
            feed.append(scene.records(400))
            told("north is watching again")
            wait_for(lambda: daemon.metric("tremord_notify_ok", sink="down") == 0)
            assert daemon.metric("tremord_notify_waiting", sink="down") >= 1
            assert daemon.metric("tremord_notify_sent_total", sink="mail") >= 2
            assert daemon.metric("tremord_alarms_ended_total", kind="earthquake") >= 1
            shown = "".join(daemon.get(path)[1] for path in ("/metrics", "/readyz", "/api/overview"))
    assert "refuses connections" in shown
    assert SECRET not in shown + caplog.text
