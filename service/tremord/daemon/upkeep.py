"""The daemon's chores that come round by the clock."""

import asyncio
import gc
import itertools
import logging
from collections.abc import Coroutine, Sequence

from tremord.daemon.parts import Parts
from tremord.daemon.retention import prune
from tremord.daemon.view import DaemonView
from tremord.outputs import phrases

_log = logging.getLogger("tremord")
_ROUND_S = 0.25
_SLOW_ROUND_S = 1.0
_MAX_DETECTORS_IN_FAST_ROUND = 25
_CHECKPOINT_CORE_SHARE = 0.05
_SAVE_EVERY_S = 2
_MEND_EVERY_S = 2
_COLLECT_EVERY_S = 30
_PRUNE_EVERY_S = 300


def upkeep(parts: Parts, retention_days: float) -> list[Coroutine[None, None, None]]:
    chores = (_tick, _announce, _log_lost_stations, _checkpoint, _save_measurements, _mend_storage)
    return [*(chore(parts) for chore in chores), _prune(parts, retention_days), _collect_cycles()]


async def _tick(parts: Parts) -> None:
    """Each detector at least once a second, spread out so that they do not all ask for a core at once."""
    count = len(parts.workers)
    round_s = _ROUND_S if count <= _MAX_DETECTORS_IN_FAST_ROUND else _SLOW_ROUND_S
    for worker in itertools.cycle(parts.workers.values()):
        worker.tick()
        await asyncio.sleep(round_s / count)


async def _announce(parts: Parts) -> None:
    """Tells the log and the sinks of changes."""
    view = DaemonView(parts)
    logged: dict[str, str] = {}
    published: Sequence[object] = []
    while True:
        detectors = view.detectors()
        states: list[object] = [(status.mode, status.missing_stations) for status in detectors]
        states += [link.ok for link in view.links()]
        for sink in parts.sinks:
            sink.set_status(view.summary(), is_news=states != published)
        published = states
        for notice_sink in parts.notice_sinks:
            notice_sink.watch(detectors)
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


async def _log_lost_stations(parts: Parts) -> None:
    logged: dict[str, tuple[str, ...]] = dict.fromkeys(parts.workers, ())
    while True:
        await asyncio.sleep(_SLOW_ROUND_S)
        for name, worker in parts.workers.items():
            status = worker.status()
            if status.missing_stations == logged[name] or status.mode not in ("watching", "alarm"):
                continue
            has_lost_more = not set(status.missing_stations) <= set(logged[name])
            level = logging.WARNING if has_lost_more else logging.INFO
            _log.log(level, "%s: %s", name, phrases.lost_stations(status) or "has all its stations again")
            logged[name] = status.missing_stations


async def _checkpoint(parts: Parts) -> None:
    """One at a time and on a small share of a core, so that no alarm waits long behind them."""
    while True:
        await asyncio.sleep(max(_ROUND_S, parts.checkpoints.cost_s / _CHECKPOINT_CORE_SHARE))
        due = max(parts.workers.values(), key=lambda worker: worker.checkpoint_need)
        if due.checkpoint_need >= 1 and not parts.dispatcher.has_unwritten_checkpoint:
            due.tick(checkpoint=True)


async def _save_measurements(parts: Parts) -> None:
    while True:
        await asyncio.sleep(_SAVE_EVERY_S)
        for recorder in (parts.rsam, parts.overviews):
            if recorder.has_unsaved:
                await asyncio.to_thread(recorder.save)


async def _mend_storage(parts: Parts) -> None:
    while True:
        await asyncio.sleep(_MEND_EVERY_S)
        if not parts.disk.link().ok:
            await parts.outbox.retry()
            await asyncio.to_thread(parts.disk.probe, parts.folder)


async def _prune(parts: Parts, retention_days: float) -> None:
    while True:
        await prune(parts, retention_days)
        await asyncio.sleep(_PRUNE_EVERY_S)


async def _collect_cycles() -> None:
    """Each closed connection leaves a cycle, and Python would let megabytes of them pile up first."""
    while True:
        await asyncio.sleep(_COLLECT_EVERY_S)
        gc.collect()
