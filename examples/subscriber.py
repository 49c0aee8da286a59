"""Prints each alarm once: python examples/subscriber.py [HOST [PORT]]"""

import asyncio
import json
import sqlite3
import sys

import aiomqtt


def handle(alarm):
    """Replace this with whatever should happen: a text message, a siren, a row in a database."""
    where = alarm.get("location") or alarm.get("direction") or ""
    print(alarm["state"], alarm["id"], *alarm.get("marks", []), where, flush=True)


async def listen(host, port, seen):
    # With a fixed identifier and no clean session, the broker keeps alarms while this program is away.
    async with aiomqtt.Client(host, port, identifier="alarm-printer", clean_session=False) as client:
        await client.subscribe("tremord/alarms/+", qos=1)
        print("listening", file=sys.stderr)
        async for message in client.messages:
            alarm = json.loads(message.payload)
            # Delivery is at least once, and (id, state) identifies a message. If handle() fails,
            # the transaction is undone, so a repeat is not taken for a message already handled.
            with seen:
                key = (alarm["id"], alarm["state"])
                if seen.execute("INSERT OR IGNORE INTO seen VALUES (?, ?)", key).rowcount:
                    handle(alarm)


async def main(host="127.0.0.1", port="1883"):
    seen = sqlite3.connect("seen.sqlite")
    seen.execute("CREATE TABLE IF NOT EXISTS seen (id, state, PRIMARY KEY (id, state))")
    while True:
        try:
            await listen(host, int(port), seen)
        except aiomqtt.MqttError as error:
            print(f"{error}; trying again", file=sys.stderr)
            await asyncio.sleep(1)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
