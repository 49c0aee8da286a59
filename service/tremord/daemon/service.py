"""Starts the daemon's parts, and stops them in order."""

import asyncio
import logging
import os
import re
import socket
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial

from tremord.config.models import Config, SeedLinkConfig
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection
from tremord.core.tasks import end_tasks
from tremord.daemon.checkpoint_writer import CheckpointWriter
from tremord.daemon.disk import DiskHealth, claimed
from tremord.daemon.dispatch import Dispatcher
from tremord.daemon.feed import Feed, FeedClock, Route
from tremord.daemon.http import reachable, serving
from tremord.daemon.outbox import Outbox, SinkQueue
from tremord.daemon.overview_recorder import OverviewRecorder
from tremord.daemon.parts import Parts, Server
from tremord.daemon.recent_samples import LONGEST_LAG_NS, MAX_HELD_SAMPLES, RecentSamples
from tremord.daemon.recorder import AlarmRecorder
from tremord.daemon.recovery import Resumption, analysis_chain, recover, request
from tremord.daemon.rsam_recorder import RsamRecorder
from tremord.daemon.share import Share
from tremord.daemon.turns import Turns
from tremord.daemon.upkeep import upkeep
from tremord.daemon.view import DaemonView
from tremord.daemon.watchdog import Watchdog
from tremord.daemon.worker import Worker
from tremord.outputs.notices.filters import unmet_filters
from tremord.outputs.sinks import configured_sinks
from tremord.sources.seedlink import SeedLinkReader
from tremord.stations.inventory import load_inventory
from tremord.stations.responses import Responses
from tremord.store.checkpoints import CheckpointFiles
from tremord.store.evidence import EvidenceFiles
from tremord.store.journal import Journal, share_dir

_log = logging.getLogger("tremord")
_RECHECK_S = 0.002
_SAVE_TIMEOUT_S = 15
_FINISH_TIMEOUT_S = 5


@asynccontextmanager
async def running(config: Config, share: Share) -> AsyncIterator[tuple[DaemonView, str]]:
    """The daemon runs inside the block, which gets the page's address. A part that crashes cancels it."""
    detectors = share.detectors(config)
    folder = share_dir(config.state_dir, share.number)
    instance = share.instance(config.instance or re.sub(r"[^\w.-]", "-", socket.gethostname()))
    inventory = load_inventory(config.inventory) if config.inventory else None
    responses = inventory.responses if inventory else Responses()
    disk = DiskHealth()
    watchdog = Watchdog()
    clock = FeedClock()
    journal = Journal(folder)
    sinks = configured_sinks(config, instance, folder)
    outbox = Outbox(journal, sinks, disk, watchdog)
    recorder = AlarmRecorder(outbox)
    rsam = RsamRecorder(folder, disk)
    overviews = OverviewRecorder(folder, disk)
    checkpoints = CheckpointWriter(CheckpointFiles(folder), rsam, disk, watchdog)
    # One more than the cores, so that a detector that hangs leaves a thread for the rest.
    pool = ThreadPoolExecutor(min(len(detectors), _cores() + 1), "detect")
    turns = Turns(pool)

    async with AsyncExitStack() as stack:
        stack.enter_context(claimed(folder))
        stack.push_async_callback(outbox.close)
        stack.callback(rsam.close)
        stack.callback(overviews.close)
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        resumptions, overdue_ends = recover(detectors, journal, CheckpointFiles(folder), disk, inventory)
        chains = {each.config.name: analysis_chain(each.pipeline, folder, disk) for each in resumptions}
        dispatcher = Dispatcher(chains, recorder, EvidenceFiles(folder), checkpoints, disk, watchdog)
        recorder.load_recent(folder, [detector.name for detector in detectors])
        workers = {}
        routes = []
        for number, each in enumerate(resumptions):
            name = each.config.name
            max_samples = MAX_HELD_SAMPLES // len(detectors)
            lag_ns = LONGEST_LAG_NS * number // len(detectors)
            recent = RecentSamples(each.config, responses, max_samples, overviews.put, lag_ns)
            emit = partial(dispatcher.emit, name)
            workers[name] = Worker(each, turns, watchdog, clock.now_s, emit, rsam.put, recent)
            floor_ns = 0 if each.is_first_run else each.needs_from_ns
            routes.append(Route(workers[name], Selection.of(each.config), floor_ns))
        servers = [_server(server, resumptions) for server in config.seedlink]
        resumptions.clear()  # Or it would keep alive a pipeline that its worker has replaced.
        parts = Parts(
            instance=instance,
            folder=folder,
            servers=servers,
            workers=workers,
            dispatcher=dispatcher,
            recorder=recorder,
            rsam=rsam,
            overviews=overviews,
            checkpoints=checkpoints,
            outbox=outbox,
            sinks=sinks,
            disk=disk,
            watchdog=watchdog,
        )
        url = await stack.enter_async_context(serving(parts, inventory, config.http.listen))
        for sink in parts.notice_sinks:
            sink.page_url = config.page_url or reachable(url)
        for warning in unmet_filters(config, inventory):
            _log.warning("%s", warning)

        await outbox.retry()
        for report in overdue_ends:
            await recorder.record(report.alarm)
        feed = Feed(routes, clock, dispatcher.is_full)
        async with asyncio.TaskGroup() as tasks:
            inputs = [tasks.create_task(server.reader.run(feed.deliver)) for server in servers]
            inputs += map(tasks.create_task, upkeep(parts, config.retention_days))
            dispatching = tasks.create_task(dispatcher.run())
            delivering = [tasks.create_task(sink.run(SinkQueue(outbox, sink.name))) for sink in sinks]
            _log.info("%s is ready for data, serving %s", instance, url)
            yield DaemonView(parts), url

            await end_tasks(*inputs)
            await _save(parts)
            dispatching.cancel()
            await _finish_sinks(parts)
            await end_tasks(*delivering)
    _log.info("stopped")


def _server(config: SeedLinkConfig, resumptions: Sequence[Resumption]) -> Server:
    selection = Selection.of(*(each.config for each in resumptions))
    start_ns, positions = request(resumptions, config)
    faults = FaultLog()
    reader = SeedLinkReader(config, selection, faults, start_ns=start_ns, positions=positions)
    return Server(config.address, reader, faults)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


async def _save(parts: Parts) -> None:
    try:
        async with asyncio.timeout(_SAVE_TIMEOUT_S):
            await parts.outbox.retry()
            # In turn, so that only one snapshot is in memory.
            for worker in parts.workers.values():
                worker.tick(checkpoint=True)
                while worker.is_busy and not worker.is_stuck:
                    await asyncio.sleep(_RECHECK_S)
                await parts.dispatcher.drained()
            await asyncio.to_thread(parts.overviews.save)
    except TimeoutError:
        _log.warning("stopping without a last checkpoint; the next start will backfill instead")


async def _finish_sinks(parts: Parts) -> None:
    """What a sink does not deliver in time waits in the journal."""
    with suppress(TimeoutError):
        async with asyncio.timeout(_FINISH_TIMEOUT_S):
            await asyncio.gather(*(sink.finish(SinkQueue(parts.outbox, sink.name)) for sink in parts.sinks))
