"""Publishes alarms at least once and in order, and keeps the service's status retained on the broker."""

import asyncio
import json
import logging
import os
import random
import secrets
import socket
import ssl
import time
import zlib
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import aiomqtt

from tremord.alarms.message import Alarm
from tremord.config.loading import mqtt_password
from tremord.config.models import Config, MqttConfig
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.tasks import end_tasks
from tremord.core.times import iso
from tremord.outputs.delivery import DeliveryQueue
from tremord.outputs.links import LinkStatus

_log = logging.getLogger("tremord")
# paho logs each failed read as an error; the sink reports the cause once instead.
_library_log = logging.getLogger("tremord.paho")
_library_log.disabled = True

REPLY_TIMEOUT_S = 10.0
_KEEPALIVE_S = 20
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 5.0
_STATUS_REFRESH_S = 60.0
_RECHECK_S = 0.002
_PLAIN_PORT = 1883
_TLS_PORT = 8883


class _Broker:
    """The settings for a connection, with their files read once."""

    def __init__(self, config: MqttConfig) -> None:
        self._config = config
        self._port = config.port or (_TLS_PORT if config.tls else _PLAIN_PORT)
        self._password = mqtt_password(config)
        self.address = f"{config.host}:{self._port}"
        self.prefix = config.topic_prefix.rstrip("/")
        try:
            self._tls = ssl.create_default_context(cafile=config.ca_file) if config.tls else None
        except OSError as error:
            raise UserError(
                f"mqtt.ca_file: cannot load {config.ca_file} ({error.strerror}); give a PEM certificate file"
            ) from None

    @asynccontextmanager
    async def connect(self, client_id: str, will: aiomqtt.Will | None) -> AsyncIterator[aiomqtt.Client]:
        client = aiomqtt.Client(
            self._config.host,
            self._port,
            username=self._config.username,
            password=self._password,
            identifier=client_id,
            will=will,
            tls_context=self._tls,
            timeout=REPLY_TIMEOUT_S,
            keepalive=_KEEPALIVE_S,
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        try:
            await client.__aenter__()
            yield client
            await client.__aexit__(None, None, None)
        finally:
            _drop(client)

    def explain(self, error: BaseException) -> str:
        text = str(error)
        if any(words in text.lower() for words in ("not authorized", "bad user name")):
            return "the broker refused the user name or password; check mqtt.username and the password"
        if "CERTIFICATE_VERIFY_FAILED" in text:
            return f"the broker's certificate is not trusted ({text}); check mqtt.ca_file and mqtt.host"
        if "timed out" in text:
            return "the broker did not answer in time; check that it runs, and mqtt.port and mqtt.tls"
        if "Disconnected" in text or "Could not publish" in text:
            return "the broker closed the connection; its log may say why"
        return f"cannot reach the broker ({text}); check that it runs, and mqtt.host, mqtt.port and mqtt.tls"


def _drop(client: aiomqtt.Client) -> None:
    """Closes without a DISCONNECT, so that the will is sent and a stalled broker is not waited for.

    aiomqtt has no call for this, and leaves the socket open when connecting times out.
    """
    client._client._sock_close()
    for outcome in (client._connected, client._disconnected):
        if not outcome.done():
            outcome.cancel()
        elif not outcome.cancelled():
            outcome.exception()  # Or asyncio would log that nobody looked at it.


def mqtt_sinks(config: Config, instance: str, folder: Path) -> list["MqttSink"]:
    if config.mqtt is None:
        return []
    # The same after a restart, so that the broker ends the old session before the new status is set.
    client_id = f"tremord-{instance}-{zlib.crc32(os.fsencode(folder.absolute())):08x}"
    return [MqttSink(config.mqtt, instance, client_id)]


class MqttSink:
    name = "mqtt"

    def __init__(self, config: MqttConfig, instance: str, client_id: str) -> None:
        self._broker = _Broker(config)
        self._instance = instance
        self._client_id = client_id
        self._status_topic = f"{self._broker.prefix}/status/{instance}"
        self._status: Mapping[str, object] = {}
        self._status_changed = asyncio.Event()
        self._stopping = False
        self._problem = "not connected yet"
        self._connected = False
        self.faults = FaultLog()

    def accepts(self, alarm: Alarm) -> bool:
        return True

    def link(self) -> LinkStatus:
        return LinkStatus("mqtt", self._broker.address, not self._problem, self._problem)

    def set_status(self, status: Mapping[str, object], *, is_news: bool) -> None:
        """News is published at once, the rest with the next refresh."""
        self._status = status
        if is_news:
            self._status_changed.set()

    async def finish(self, queue: DeliveryQueue) -> None:
        """Sends what waits, then the status "stopped". If this is cut off, the will speaks for us."""
        while self._connected and queue.waiting:
            await asyncio.sleep(_RECHECK_S)
        self._stopping = True
        self._status_changed.set()
        while self._connected:
            await asyncio.sleep(_RECHECK_S)

    async def run(self, queue: DeliveryQueue) -> None:
        retry_s = _FIRST_RETRY_S
        will = aiomqtt.Will(self._status_topic, self._status_json("offline"), qos=1, retain=True)
        while not self._stopping:
            began_s = time.monotonic()
            try:
                async with self._broker.connect(self._client_id, will) as client:
                    await self._serve(client, queue)
            # A host name that cannot be encoded gets through aiomqtt as a ValueError.
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                self._note_failure(self._broker.explain(error))
            self._connected = False
            if time.monotonic() - began_s > _LONGEST_RETRY_S:
                retry_s = _FIRST_RETRY_S
            if not self._stopping:
                await asyncio.sleep(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _note_failure(self, problem: str) -> None:
        is_first = not self.faults.counts
        self.faults.note("connection", self._broker.address, f"{problem}. Alarms wait in the journal")
        if problem != self._problem and not is_first:
            _log.warning("%s: %s", self._broker.address, problem)
        self._problem = problem

    async def _serve(self, client: aiomqtt.Client, queue: DeliveryQueue) -> None:
        self._connected = True
        self._problem = ""
        _log.info("%s: connected to the broker", self._broker.address)
        jobs = (_until_lost(client), self._send_alarms(client, queue), self._send_status(client))
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await end_tasks(*tasks)
            errors = [error for task in tasks if not task.cancelled() and (error := task.exception())]
        if errors:
            raise errors[0]

    async def _send_alarms(self, client: aiomqtt.Client, queue: DeliveryQueue) -> None:
        while True:
            (message,) = await queue.oldest()
            await client.publish(f"{self._broker.prefix}/alarms/{message.detector}", message.body, qos=1)
            await queue.acknowledge([message])

    async def _send_status(self, client: aiomqtt.Client) -> None:
        while not self._stopping:
            self._status_changed.clear()
            online = self._status_json("online", time=iso(datetime.now(UTC)), **self._status)
            await client.publish(self._status_topic, online, qos=1, retain=True)
            with suppress(TimeoutError):
                async with asyncio.timeout(_STATUS_REFRESH_S):
                    await self._status_changed.wait()
        stopped = self._status_json("stopped", time=iso(datetime.now(UTC)))
        await client.publish(self._status_topic, stopped, qos=1, retain=True)

    def _status_json(self, state: str, **more: object) -> str:
        return json.dumps({"schema": 1, "instance": self._instance, "state": state, **more})


async def _until_lost(client: aiomqtt.Client) -> None:
    """`publish` sleeps through a disconnection; only iterating over messages raises at once."""
    async for _ in client.messages:
        pass


async def probe_broker(mqtt: MqttConfig, *, send_test_alarm: bool) -> str:
    """Connects once, and says what worked. A UserError gives the cause and the fix."""
    broker = _Broker(mqtt)
    outcome = f"connected to {broker.address}" + (" over verified TLS" if mqtt.tls else "")
    try:
        async with broker.connect(f"tremord-check-{secrets.token_hex(4)}", None) as client:
            if send_test_alarm:
                # Its topic is outside alarms/, and it lacks the keys that a subscriber would act on.
                topic = f"{broker.prefix}/test"
                note = "A test sent by `tremord check`. Nothing was detected."
                body = {
                    "schema": 1,
                    "state": "test",
                    "test": True,
                    "time": iso(datetime.now(UTC)),
                    "note": note,
                }
                await client.publish(topic, json.dumps(body), qos=1)
                outcome += f"; it acknowledged a test alarm on {topic}"
    except (aiomqtt.MqttError, OSError, ValueError) as error:
        raise UserError(f"{broker.address}: {broker.explain(error)}") from None
    return outcome
