import asyncio
import math
from contextlib import asynccontextmanager
from types import SimpleNamespace

from tests.daemon.messages import end, keys, start
from tremord.daemon.disk import DiskHealth
from tremord.daemon.outbox import Outbox, SinkQueue
from tremord.daemon.watchdog import Watchdog
from tremord.store.journal import Journal, StorageError
from tremord.store.journal_reader import JournalReader

MESSAGES = [start(1), end(1), start(2), end(2)]


def everything(_):
    return True


@asynccontextmanager
async def opened(folder, add=(), **filters):
    sinks = [SimpleNamespace(name=name, accepts=accepts) for name, accepts in filters.items()]
    outbox = Outbox(Journal(folder), sinks, DiskHealth(), Watchdog())
    try:
        await outbox.retry()
        for alarm in add:
            await outbox.add(alarm)
        yield outbox, *(SinkQueue(outbox, name) for name in filters)
    finally:
        await outbox.close()


async def waiting_in(queue):
    messages = await queue.oldest(99, at_least=0)
    assert len(messages) == queue.waiting
    return keys(messages)


def fill_the_disk(patch):
    def refuse(*_, **__):
        raise StorageError("database or disk is full")

    patch.setattr(Journal, "_transaction", refuse)


async def test_each_sink_keeps_its_own_place_through_a_restart(tmp_path):
    async with opened(tmp_path, MESSAGES, mqtt=everything, mail=everything) as (_, mqtt, _):
        await mqtt.acknowledge(await mqtt.oldest(3))
    async with opened(tmp_path, mqtt=everything, mail=everything) as (_, mqtt, mail):
        assert await waiting_in(mqtt) == keys(MESSAGES[3:])
        assert await waiting_in(mail) == keys(MESSAGES)


async def test_a_filter_decides_what_is_queued_and_one_that_fails_loses_nothing(tmp_path, caplog):
    filters = {"ends": lambda alarm: alarm.state == "end", "broken": lambda alarm: alarm.missing}
    async with opened(tmp_path, MESSAGES, **filters) as (_, ends, broken):
        assert await waiting_in(ends) == keys([end(1), end(2)])
        assert await waiting_in(broken) == keys(MESSAGES)
    assert "broken: its filter failed" in caplog.text


async def test_a_sink_that_holds_messages_back_is_woken_by_the_next(tmp_path):
    async with opened(tmp_path, [end(1)], mail=everything) as (outbox, mail):
        more = asyncio.create_task(mail.oldest(99, at_least=2))
        await outbox.retry()
        assert not more.done()
        await outbox.add(end(2))
        await mail.acknowledge((await more)[1:])
        assert await waiting_in(mail) == keys([end(1)])


async def test_a_sink_added_later_gets_nothing_of_the_past_even_from_a_backfill(tmp_path):
    async with opened(tmp_path, MESSAGES, mqtt=everything):
        pass
    async with opened(tmp_path, [*MESSAGES, start(3)], mqtt=everything, mail=everything) as (_, _, mail):
        assert await waiting_in(mail) == keys([start(3)])


async def test_a_removed_sink_keeps_its_queue_until_retention_and_holds_nothing_back(tmp_path, caplog):
    async with opened(tmp_path, MESSAGES, mail=everything) as (outbox, _):
        await outbox.prune(math.inf)
    async with opened(tmp_path) as (outbox,):
        await outbox.prune(0)
    async with opened(tmp_path, mail=everything) as (_, mail):
        assert await waiting_in(mail) == keys(MESSAGES)
    async with opened(tmp_path) as (outbox,):
        await outbox.prune(math.inf)
    assert list(JournalReader(tmp_path).alarms()) == []
    assert "mail: no longer in the config; retention removed 4 undelivered" in caplog.text


async def test_the_queues_stay_apart_and_in_order_while_the_disk_is_full(tmp_path, monkeypatch):
    async with opened(tmp_path, MESSAGES[:2], mqtt=everything, mail=everything) as (outbox, mqtt, mail):
        with monkeypatch.context() as patch:
            fill_the_disk(patch)
            assert [await outbox.add(alarm) for alarm in MESSAGES[2:] + MESSAGES] == [True] * 2 + [False] * 4
            await mqtt.acknowledge(await mqtt.oldest(3))
            assert await waiting_in(mqtt) == keys(MESSAGES[3:])
            assert await waiting_in(mail) == keys(MESSAGES)
        await outbox.retry()
    async with opened(tmp_path, mqtt=everything, mail=everything) as (_, mqtt, mail):
        assert await waiting_in(mqtt) == keys(MESSAGES[3:])
        assert await waiting_in(mail) == keys(MESSAGES)
