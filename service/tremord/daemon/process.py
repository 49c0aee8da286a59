"""What a process that runs the daemon sets up for itself: signals, pauses and memory."""

import asyncio
import ctypes
import gc
import logging
import os
import platform
import signal
import sys
import threading
import traceback
from collections.abc import Awaitable, Callable

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8
_MMAP_THRESHOLD_BYTES = 256 << 10
_TRIM_THRESHOLD_BYTES = 2 << 20
_THREAD_SWITCH_S = 0.001
_ALLOCATIONS_PER_COLLECTION = 20_000
_EXIT_TIMEOUT_S = 2
_SIGNAL_EXIT_BASE = 128
"""Shells report a death by signal as this plus the signal's number."""


def run_until_signal(main: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    """SIGTERM or Ctrl-C sets the event. A second one exits at once, which the state is safe against."""

    async def with_signals() -> None:
        stop = asyncio.Event()

        def on_signal(number: int) -> None:
            if stop.is_set():
                _exit_now(_SIGNAL_EXIT_BASE + number)
            stop.set()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, on_signal, number)
        await main(stop)

    # An alarm changes threads several times on its way out, and may wait this long for the GIL at each.
    sys.setswitchinterval(_THREAD_SWITCH_S)
    # A full collection stops everything for a tenth of a second, and packets leave no cycles to collect.
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        _keep_the_heap_compact()
    with asyncio.Runner() as runner:
        try:
            runner.run(with_signals())
        except ExceptionGroup:
            # A thread that hangs must not keep a broken daemon from being restarted.
            traceback.print_exc()
            _exit_now(1)
        leaving = threading.Timer(_EXIT_TIMEOUT_S, _exit_now, [0])
        leaving.daemon = True
        leaving.start()


def _keep_the_heap_compact() -> None:
    mallopt = ctypes.CDLL(None).mallopt
    # With a heap for each thread, what a backfill frees on one is of no use to the others.
    mallopt(_M_ARENA_MAX, 1)
    # Left alone, glibc moves large, short-lived arrays into the heap, where they leave ever more holes.
    mallopt(_M_MMAP_THRESHOLD, _MMAP_THRESHOLD_BYTES)
    mallopt(_M_TRIM_THRESHOLD, _TRIM_THRESHOLD_BYTES)


def _exit_now(status: int) -> None:
    logging.shutdown()
    sys.stdout.flush()
    os._exit(status)
