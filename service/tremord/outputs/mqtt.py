"""Publishes alarms at least once and in order, and keeps the service's status retained on the broker."""

import asyncio
import json
import logging
import random
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from tremord.alarms.message import Alarm
from tremord.config.models import Config, MqttConfig
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.tasks import end_tasks
from tremord.core.times import iso
from tremord.outputs.broker import LINK_ERRORS, WILL_WITHIN_S, Broker, Connection, RefusedError
from tremord.outputs.delivery import DeliveryQueue
from tremord.outputs.links import LinkStatus
from tremord.store.journal import Message

_log = logging.getLogger("tremord")

REPLY_TIMEOUT_S = 10.0
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 5.0
_STATUS_REFRESH_S = 60.0
_RECHECK_S = 0.002
_REFUSED_RETRY_S = 20.0
_REFUSED_STATUS_RETRY_S = 300.0
"""Both are long, since a broker may hang up at each refusal."""
_MOST_PASSED_OVER = 1000
"""Refused messages that are read past, to reach those of detectors whose topics are allowed."""
_LIMITS_OF_3_1_1 = "MQTT 3.1.1, in which a message that the access list drops is still acknowledged"


def mqtt_sinks(config: Config, instance: str, folder: Path) -> list["MqttSink"]:
    if config.mqtt is None:
        return []
    # Containers and cloned machines share host names, paths and even state. A broker allows an id only once.
    return [MqttSink(config.mqtt, instance, f"tremord-{instance}-{secrets.token_hex(4)}")]


class MqttSink:
    name = "mqtt"

    def __init__(self, config: MqttConfig, instance: str, client_id: str) -> None:
        self._broker = Broker(config, REPLY_TIMEOUT_S)
        self._instance = instance
        self._client_id = client_id
        self._status_topic = f"{self._broker.prefix}/status/{instance}"
        self._status: Mapping[str, object] = {}
        self._status_changed = asyncio.Event()
        self._stopping = False
        self._problem = "not connected yet"
        self._connected = False
        self._refusal = ""
        """Why alarms are being refused. Like what follows, it outlasts the connection."""
        self._refused: set[str] = set()
        """The detectors whose messages wait until `_retry_at_s`."""
        self._retry_at_s = 0.0
        self._status_retry_at_s = 0.0
        self.faults = FaultLog()

    def accepts(self, alarm: Alarm) -> bool:
        return True

    def link(self) -> LinkStatus:
        problem = self._problem or self._refusal
        return LinkStatus("mqtt", self._broker.address, not problem, problem)

    def set_status(self, status: Mapping[str, object], *, is_news: bool) -> None:
        """News is published at once, the rest with the next refresh."""
        self._status = status
        if is_news:
            self._status_changed.set()

    async def finish(self, queue: DeliveryQueue) -> None:
        """Sends what waits, then the status "stopped". If this is cut off, the will speaks for us."""
        while self._connected and queue.waiting and not self._refusal:
            await asyncio.sleep(_RECHECK_S)
        self._stopping = True
        self._status_changed.set()
        while self._connected:
            await asyncio.sleep(_RECHECK_S)

    async def run(self, queue: DeliveryQueue) -> None:
        retry_s = _FIRST_RETRY_S
        will = self._status_json("offline")
        while not self._stopping:
            began_s = time.monotonic()
            connection = None
            try:
                async with self._broker.connect(self._client_id, self._status_topic, will) as connection:
                    await self._serve(connection, queue)
            except LINK_ERRORS as error:
                if not (connection and connection.was_refused):
                    problem = self._broker.explain(error)
                    self._note("connection", problem, last=self._problem)
                    self._problem = problem
            self._connected = False
            if time.monotonic() - began_s > _LONGEST_RETRY_S:
                retry_s = _FIRST_RETRY_S
            if not self._stopping:
                await asyncio.sleep(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _note(self, kind: str, problem: str, *, last: str) -> None:
        is_first = (kind, self._broker.address) not in self.faults.counts
        self.faults.note(kind, self._broker.address, f"{problem}. Alarms wait in the journal")
        if problem != last and not is_first:
            _log.warning("%s: %s", self._broker.address, problem)

    async def _serve(self, connection: Connection, queue: DeliveryQueue) -> None:
        self._connected = True
        if self._problem:
            version = "" if connection.dialect.is_version_5 else f", over {_LIMITS_OF_3_1_1}"
            _log.info("%s: connected to the broker%s", self._broker.address, version)
        self._problem = ""
        jobs = (connection.until_lost(), self._send_alarms(connection, queue), self._send_status(connection))
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await end_tasks(*tasks)
            errors = [error for task in tasks if not task.cancelled() and (error := task.exception())]
        if errors:
            raise errors[0]

    async def _send_alarms(self, connection: Connection, queue: DeliveryQueue) -> None:
        """A refused message holds up its own detector's, and no other's."""
        passed_over = 0
        while True:
            if self._refused and time.monotonic() >= self._retry_at_s:
                self._refused.clear()
                passed_over = 0
            with suppress(TimeoutError):
                async with asyncio.timeout(self._retry_at_s - time.monotonic() if self._refused else None):
                    if passed_over >= _MOST_PASSED_OVER:
                        await asyncio.Event().wait()
                    messages = await queue.oldest(2 * passed_over + 1, at_least=passed_over + 1)
                for message in messages[passed_over:]:
                    if message.detector in self._refused or not await self._send_alarm(connection, message):
                        passed_over += 1
                    else:
                        await queue.acknowledge([message])

    async def _send_alarm(self, connection: Connection, message: Message) -> bool:
        try:
            await connection.send(f"{self._broker.prefix}/alarms/{message.detector}", message.body)
        except RefusedError as refusal:
            if not self._refused:
                self._retry_at_s = time.monotonic() + _REFUSED_RETRY_S
                self._note("refused", str(refusal), last=self._refusal)
                self._refusal = str(refusal)
            self._refused.add(message.detector)
            return False
        if not self._refused:
            self._refusal = ""
        return True

    async def _send_status(self, connection: Connection) -> None:
        # If the last run lost its power or its network, its will may yet overwrite the first status.
        refresh_at_s = time.monotonic() + WILL_WITHIN_S + REPLY_TIMEOUT_S
        while not self._stopping:
            self._status_changed.clear()
            await self._publish_status(connection, "online", **self._status)
            if time.monotonic() >= refresh_at_s:
                refresh_at_s = time.monotonic() + _STATUS_REFRESH_S
            with suppress(TimeoutError):
                async with asyncio.timeout(refresh_at_s - time.monotonic()):
                    await self._status_changed.wait()
        await self._publish_status(connection, "stopped")

    async def _publish_status(self, connection: Connection, state: str, **more: object) -> None:
        if time.monotonic() < self._status_retry_at_s:
            return
        body = self._status_json(state, time=iso(datetime.now(UTC)), **more)
        try:
            await connection.send(self._status_topic, body, retain=True)
        except RefusedError as refusal:
            self._status_retry_at_s = time.monotonic() + _REFUSED_STATUS_RETRY_S
            self.faults.note("refused_status", self._broker.address, str(refusal))

    def _status_json(self, state: str, **more: object) -> str:
        return json.dumps({"schema": 1, "instance": self._instance, "state": state, **more})


async def probe_broker(mqtt: MqttConfig, *, send_test_alarm: bool) -> str:
    """Connects once as the daemon does, and says what worked. A UserError gives the cause and the fix."""
    broker = Broker(mqtt, REPLY_TIMEOUT_S)
    name = f"check-{secrets.token_hex(4)}"
    # Outside alarms/, and without the keys that a subscriber would act on.
    topic = f"{broker.prefix}/test"
    note = "A test sent by `tremord check`. Nothing was detected."
    body = {"schema": 1, "state": "test", "test": True, "time": iso(datetime.now(UTC)), "note": note}
    try:
        # An empty will leaves nothing on the broker, and its topic is no daemon's.
        async with broker.connect(f"tremord-{name}", f"{broker.prefix}/status/{name}") as connection:
            dialect = connection.dialect
        if send_test_alarm:
            # Without a will, which a broker that hangs up at a refusal would publish.
            async with broker.connect(f"tremord-{name}", None) as connection:
                await connection.send(topic, json.dumps(body))
    except RefusedError as refusal:
        raise UserError(f"{broker.address}: {refusal}, and to the rest of {broker.prefix}/#") from None
    except LINK_ERRORS as error:
        raise UserError(f"{broker.address}: {broker.explain(error)}") from None
    outcome = f"connected to {broker.address}" + (" over verified TLS" if mqtt.tls else "")
    if send_test_alarm:
        outcome += f"; it acknowledged a test alarm on {topic}"
    if not dialect.retains:
        outcome += "; it retains no messages, so only those who are listening get the status"
    if not dialect.is_version_5:
        outcome += f"; it speaks only {_LIMITS_OF_3_1_1}"
    return outcome
