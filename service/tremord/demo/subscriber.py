"""Prints the alarms that arrive from the broker."""

import asyncio
from contextlib import suppress

import aiomqtt
from pydantic import ValidationError

from tremord.alarms.message import Alarm


async def print_alarms(host: str, port: int, topic: str, subscribed: asyncio.Event) -> None:
    while True:
        with suppress(aiomqtt.MqttError, ValueError):
            async with aiomqtt.Client(host, port, timeout=5) as client:
                await client.subscribe(topic, qos=1)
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
    place = alarm.location and f", located at {alarm.location.latitude:.3f}, {alarm.location.longitude:.3f}"
    duration_s = (alarm.end - alarm.onset).total_seconds()
    return f"  end  {alarm.id}  after {duration_s:.1f} s, peak {alarm.peak:.1f}{place or ''}"
