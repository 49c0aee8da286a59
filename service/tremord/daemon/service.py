"""Starts the daemon's parts, and stops them in order."""

import asyncio
import logging
import os
import re
import socket
import zlib
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path

from tremord.config.models import Config, SeedLinkConfig
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection
from tremord.core.tasks import end_tasks
from tremord.daemon.courier import RECENT_ALARMS, Courier
from tremord.daemon.disk import DiskHealth, claimed
from tremord.daemon.feed import Feed, FeedClock, Route
from tremord.daemon.http import serving
from tremord.daemon.outbox import Outbox
from tremord.daemon.overview import Overview, Server
from tremord.daemon.recovery import Resumption, recover, request
from tremord.daemon.share import Share
from tremord.daemon.upkeep import upkeep
from tremord.daemon.watchdog import Watchdog
from tremord.daemon.worker import Worker
from tremord.outputs.mqtt import MqttPublisher
from tremord.sources.seedlink import SeedLinkReader
from tremord.stations.inventory import load_inventory
from tremord.store.checkpoints import CheckpointFiles
from tremord.store.journal import Journal, JournalReader, share_dir

_log = logging.getLogger("tremord")
_RECHECK_S = 0.002
_SAVE_TIMEOUT_S, _GOODBYE_TIMEOUT_S = 15, 5


@asynccontextmanager
async def running(config: Config, share: Share) -> AsyncIterator[tuple[Overview, str]]:
    """The daemon runs inside the block, which gets the page's address. A part that crashes cancels it."""
    detectors, folder = share.detectors(config), share_dir(config.state_dir, share.number)
    instance = share.instance(config.instance or re.sub(r"[^\w.-]", "-", socket.gethostname()))
    inventory = load_inventory(config.inventory) if config.inventory else None
    disk, watchdog, clock, journal = DiskHealth(), Watchdog(), FeedClock(), Journal(folder)
    outbox = Outbox(journal, disk, watchdog, has_broker=config.mqtt is not None)
    client_id = _client_id(instance, folder)
    publisher = MqttPublisher(config.mqtt, instance, client_id, outbox) if config.mqtt else None
    courier = Courier(detectors, folder, inventory, outbox, disk, watchdog)
    # One more than the cores, so that a detector that hangs leaves a thread for the rest.
    pool = ThreadPoolExecutor(min(len(detectors), _cores() + 1), "detect")

    async with AsyncExitStack() as stack:
        stack.enter_context(claimed(folder))
        stack.push_async_callback(outbox.close)
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        resumptions, overdue_ends = recover(detectors, journal, CheckpointFiles(folder), disk, inventory)
        with suppress(UserError):  # On a full disk there may be no journal yet.
            for alarm in JournalReader(folder).alarms(limit=RECENT_ALARMS):
                if any(alarm.detector == detector.name for detector in detectors):
                    courier.recent[alarm.id] = alarm
        workers, routes = {}, []
        for each in resumptions:
            name = each.config.name
            workers[name] = Worker(each, pool, watchdog, clock.now_s, partial(courier.emit, name))
            floor_ns = 0 if each.is_first_run else each.needs_from_ns
            routes.append(Route(workers[name], Selection(each.config.streams), floor_ns))
        servers = [_server(server, resumptions) for server in config.seedlink]
        resumptions.clear()  # Or it would keep alive a pipeline that its worker has replaced.
        overview = Overview(instance, folder, workers, servers, courier, outbox, publisher, disk, watchdog)
        url = await stack.enter_async_context(serving(overview, inventory, config.http.listen))

        await outbox.retry()
        for report in overdue_ends:
            await courier.commit(report.alarm)
        feed = Feed(routes, clock, courier.is_full)
        async with asyncio.TaskGroup() as tasks:
            inputs = [tasks.create_task(server.reader.run(feed.deliver)) for server in servers]
            inputs += map(tasks.create_task, upkeep(overview, config.retention_days))
            carrying = tasks.create_task(courier.run())
            publishing = publisher and tasks.create_task(publisher.run())
            _log.info("%s is ready for data, serving %s", instance, url)
            yield overview, url

            await end_tasks(*inputs)
            await _save(overview)
            carrying.cancel()
            if publisher and publishing:
                await _say_goodbye(publisher, outbox)
                await end_tasks(publishing)
    _log.info("stopped")


def _server(config: SeedLinkConfig, resumptions: Sequence[Resumption]) -> Server:
    selection = Selection(pattern for each in resumptions for pattern in each.config.streams)
    start_ns, positions = request(resumptions, config)
    faults = FaultLog()
    reader = SeedLinkReader(config, selection, faults, start_ns=start_ns, positions=positions)
    return Server(config.address, reader, faults)


def _client_id(instance: str, folder: Path) -> str:
    """The same after a restart, so that the broker ends the old session before the new status is set."""
    return f"tremord-{instance}-{zlib.crc32(os.fsencode(folder.absolute())):08x}"


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


async def _save(overview: Overview) -> None:
    try:
        async with asyncio.timeout(_SAVE_TIMEOUT_S):
            await overview.outbox.retry()
            # In turn, so that only one snapshot is in memory.
            for worker in overview.workers.values():
                worker.tick(checkpoint=True)
                while worker.is_busy and not worker.is_stuck:
                    await asyncio.sleep(_RECHECK_S)
                await overview.courier.drained()
    except TimeoutError:
        _log.warning("stopping without a last checkpoint; the next start will backfill instead")


async def _say_goodbye(publisher: MqttPublisher, outbox: Outbox) -> None:
    """What the broker does not take in time waits in the journal, and the will speaks for us."""
    with suppress(TimeoutError):
        async with asyncio.timeout(_GOODBYE_TIMEOUT_S):
            while publisher.connected and outbox.waiting:
                await asyncio.sleep(_RECHECK_S)
            publisher.stop()
            while publisher.connected:
                await asyncio.sleep(_RECHECK_S)
