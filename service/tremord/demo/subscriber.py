"""Prints the alarms that arrive from the broker."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

import aiomqtt
from pydantic import ValidationError

from tremord.alarms.message import Alarm
from tremord.outputs import phrases


async def print_alarms(host: str, port: int, topics: Sequence[str], subscribed: asyncio.Event) -> None:
    while True:
        with suppress(aiomqtt.MqttError, ValueError):
            async with aiomqtt.Client(host, port, timeout=5) as client:
                await client.subscribe([(topic, 1) for topic in topics])
                subscribed.set()
                async for message in client.messages:
                    with suppress(ValidationError):  # Others may publish on an outside broker.
                        print(_line(Alarm.model_validate_json(message.payload)), flush=True)
        await asyncio.sleep(1)


def _line(alarm: Alarm) -> str:
    if alarm.end is None:
        return (
            f"ALARM  {alarm.id}  statistic {alarm.statistic:.1f} over threshold {alarm.threshold:.1f}, "
            f"{len(alarm.stations)} stations"
        )
    place = f"located at {phrases.origin(alarm)}" if alarm.location else ""
    family = alarm.family and f"family {alarm.family}"
    findings = filter(None, [alarm.kind, phrases.size(alarm), place, family])
    return f"  end  {alarm.id}  after {phrases.duration(alarm)}: {', '.join(findings)}"
