"""The daemon's chores that come round by the clock."""

import asyncio
import gc
import itertools
import logging
from collections.abc import Coroutine, Sequence

from tremord.daemon.overview import Overview
from tremord.daemon.worker import CHECKPOINT_EVERY_NS

_log = logging.getLogger("tremord")
_ROUND_S = 0.25
_MEND_EVERY_S, _COLLECT_EVERY_S, _PRUNE_EVERY_S = 2, 30, 300


def upkeep(overview: Overview, retention_days: float) -> list[Coroutine[None, None, None]]:
    chores = (_tick, _announce, _checkpoint, _mend_storage)
    return [*(chore(overview) for chore in chores), _prune(overview, retention_days), _collect_cycles()]


async def _tick(overview: Overview) -> None:
    """Each detector at least once a second, spread out so that they do not all ask for a core at once."""
    count = len(overview.workers)
    round_s = _ROUND_S if count <= 25 else 1
    for worker in itertools.cycle(overview.workers.values()):
        worker.tick()
        await asyncio.sleep(round_s / count)


async def _announce(overview: Overview) -> None:
    """Tells the log and the status topic of changes."""
    logged: dict[str, str] = {}
    published: Sequence[object] = []
    while True:
        detectors = overview.detectors()
        if overview.publisher:
            states = [*(status.mode for status in detectors), *(link.ok for link in overview.links())]
            overview.publisher.set_status(overview.summary(), is_news=states != published)
            published = states
        for status in detectors:
            # Alarms have log lines of their own.
            mode = "watching" if status.mode == "alarm" else status.mode.replace("_", " ")
            if logged.get(status.name) != mode:
                # At the very start, the reason would only be that no data has come yet.
                reason = status.reason if status.name in logged or mode == "blind" else ""
                level = logging.WARNING if mode == "blind" else logging.INFO
                _log.log(level, "%s", ": ".join(filter(None, (status.name, mode, reason))))
                logged[status.name] = mode
        await asyncio.sleep(_ROUND_S)


async def _checkpoint(overview: Overview) -> None:
    """One at a time and on at most a twentieth of a core, so that no alarm waits long behind them."""
    courier = overview.courier
    while True:
        await asyncio.sleep(max(_ROUND_S, 20 * courier.checkpoint_cost_s))
        due = max(overview.workers.values(), key=lambda worker: 0 if worker.is_stuck else worker.unsaved_ns)
        if due.unsaved_ns >= CHECKPOINT_EVERY_NS and not courier.checkpoints_on_the_way:
            due.tick(checkpoint=True)


async def _mend_storage(overview: Overview) -> None:
    while True:
        await asyncio.sleep(_MEND_EVERY_S)
        if not overview.disk.link().ok:
            await overview.outbox.retry()
            await asyncio.to_thread(overview.disk.probe, overview.folder)


async def _prune(overview: Overview, retention_days: float) -> None:
    while True:
        await overview.courier.prune(retention_days)
        await asyncio.sleep(_PRUNE_EVERY_S)


async def _collect_cycles() -> None:
    """Each closed connection leaves a cycle, and Python would let megabytes of them pile up first."""
    while True:
        await asyncio.sleep(_COLLECT_EVERY_S)
        gc.collect()
