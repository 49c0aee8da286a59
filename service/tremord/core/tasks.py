"""Ending asyncio tasks for certain."""

import asyncio


async def end_tasks(*tasks: asyncio.Task[None]) -> None:
    """Cancels until they are done: in Python 3.11, `wait_for` drops a cancellation that meets a result."""
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=0.5)
