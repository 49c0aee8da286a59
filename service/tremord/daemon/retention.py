"""Keeps the state folder within its bounds."""

import asyncio
import time

from tremord.daemon.parts import Parts
from tremord.store.checkpoints import CheckpointFiles
from tremord.store.evidence import EvidenceFiles

_DAY_S = 86_400
_UNUSED_CHECKPOINT_S = 7 * _DAY_S


async def prune(parts: Parts, retention_days: float) -> None:
    stored_before_s = time.time() - retention_days * _DAY_S
    await asyncio.to_thread(_prune_files, parts, stored_before_s)
    await parts.outbox.prune(stored_before_s)
    await asyncio.to_thread(parts.rsam.prune, retention_days * _DAY_S)
    await asyncio.to_thread(parts.overviews.prune)


def _prune_files(parts: Parts, stored_before_s: float) -> None:
    with parts.watchdog.watching("retention"), parts.disk.attempt("evidence", is_write=False):
        EvidenceFiles(parts.folder).prune(stored_before_s)
        CheckpointFiles(parts.folder).prune(list(parts.workers), time.time() - _UNUSED_CHECKPOINT_S)
