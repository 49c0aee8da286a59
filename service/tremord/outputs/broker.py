"""One connection to an MQTT broker, in the best dialect that it speaks."""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from tremord.config.loading import mqtt_password
from tremord.config.models import MqttConfig
from tremord.core.errors import UserError

# paho logs each failed read as an error; the sink reports the cause once instead.
_library_log = logging.getLogger("tremord.paho")
_library_log.disabled = True

_KEEPALIVE_S = 20
WILL_WITHIN_S = 1.5 * _KEEPALIVE_S
"""By the standard, a broker notices within this time that a client has gone."""
_TRIAL_S = 1.5
"""For the answer to version 5. Some older brokers, such as amqtt, misread it and wait for more."""
_PLAIN_PORT = 1883
_TLS_PORT = 8883
# Reason codes of MQTT 5, to which paho also translates those of 3.1.1.
_WRONG_VERSION = (0x81, 0x82, 0x84)
_WRONG_CREDENTIALS = (0x86, 0x87)
_NOT_AUTHORIZED = 0x87
_RETAIN_NOT_SUPPORTED = 0x9A
_QOS_NOT_SUPPORTED = 0x9B
LINK_ERRORS = (aiomqtt.MqttError, OSError, ValueError)
"""A host name that cannot be encoded gets through aiomqtt as a ValueError."""


class RefusedError(Exception):
    """The broker has answered that it will not pass a message on. Mosquitto 2.0.11 then hangs up."""


class _HungUpError(aiomqtt.MqttError):
    """The broker took the TCP connection, and closed it or kept silent instead of answering CONNECT."""


@dataclass(frozen=True)
class Dialect:
    is_version_5: bool = True
    """Only version 5 tells of a message that the access list drops; 3.1.1 acknowledges it like any other."""
    retains: bool = True


class Connection(aiomqtt.Client):
    """aiomqtt discards what paho passes on of CONNACK and PUBACK, so its callbacks are extended."""

    def __init__(self, *arguments: Any, dialect: Dialect, **options: Any) -> None:
        version = aiomqtt.ProtocolVersion.V5 if dialect.is_version_5 else aiomqtt.ProtocolVersion.V311
        super().__init__(*arguments, protocol=version, **options)
        self.dialect = dialect
        self._sending = asyncio.Lock()
        self._verdict: Any = None
        self.was_refused = False
        """Its last message was, which explains a hang-up that follows."""

    async def send(self, topic: str, body: str | bytes, *, retain: bool = False) -> None:
        """At QoS 1, and one at a time, so that a PUBACK's reason code can be only this message's."""
        async with self._sending:
            self._verdict = None
            await self.publish(topic, body, qos=1, retain=retain and self.dialect.retains)
            verdict = self._verdict
        if verdict is not None and verdict.is_failure:
            is_denied = verdict.value == _NOT_AUTHORIZED
            fix = "let this user write to it in the broker's access list" if is_denied else "see its log"
            raise RefusedError(f"the broker refuses messages on {topic} ({verdict}); {fix}")

    async def until_lost(self) -> None:
        """`send` sleeps through a disconnection; only iterating over messages raises at once."""
        async for _ in self.messages:
            pass

    def drop(self) -> None:
        """Closes without a DISCONNECT, so that the will is sent and a stalled broker is not waited for.

        aiomqtt has no call for this, and leaves the socket open when connecting times out.
        """
        self._client._sock_close()
        for outcome in (self._connected, self._disconnected):
            if not outcome.done():
                outcome.cancel()
            elif not outcome.cancelled():
                outcome.exception()  # Or asyncio would log that nobody looked at it.

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt hands the descriptor to the loop for later, when it may be closed, or another socket's."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch_if_open() -> None:
            if sock.fileno() >= 0 and client.want_write():
                self._loop.add_writer(sock.fileno(), write)

        # paho also calls this from the thread that connects.
        self._loop.call_soon_threadsafe(watch_if_open)

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if getattr(properties, "MaximumQoS", 1) == 0:
            self._connected.set_exception(MqttConnectError(_QOS_NOT_SUPPORTED))
        if not getattr(properties, "RetainAvailable", True):
            self.dialect = replace(self.dialect, retains=False)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if not self._connected.done():
            # Or aiomqtt would wait out its timeout.
            self._connected.set_exception(_HungUpError("Disconnected"))
        super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        self._verdict = reason_code
        self.was_refused = reason_code.is_failure
        super()._on_publish(client, userdata, mid, reason_code, properties)


class Broker:
    """The settings for a connection, with their files read once."""

    def __init__(self, config: MqttConfig, timeout_s: float) -> None:
        self._config = config
        self._timeout_s = timeout_s
        self._port = config.port or (_TLS_PORT if config.tls else _PLAIN_PORT)
        self._password = mqtt_password(config)
        self._has_spoken_version_5 = False
        self._is_slow = False
        self.address = f"{config.host}:{self._port}"
        self.prefix = config.topic_prefix.rstrip("/")
        try:
            self._tls = ssl.create_default_context(cafile=config.ca_file) if config.tls else None
        except OSError as error:
            raise UserError(
                f"mqtt.ca_file: cannot load {config.ca_file} ({error.strerror}); give a PEM certificate file"
            ) from None

    @asynccontextmanager
    async def connect(
        self, client_id: str, will_topic: str | None, will: str = ""
    ) -> AsyncIterator[Connection]:
        dialect = Dialect()
        while True:
            last_words = aiomqtt.Will(will_topic, will, qos=1, retain=dialect.retains) if will_topic else None
            connection = self._connection(client_id, last_words, dialect)
            if dialect.is_version_5 and not (self._has_spoken_version_5 or self._is_slow):
                connection.timeout = min(_TRIAL_S, self._timeout_s)
            began_s = time.monotonic()
            try:
                try:
                    await connection.__aenter__()
                except aiomqtt.MqttError as error:
                    if (plainer := self._plainer(dialect, error)) is None:
                        raise
                    dialect = plainer
                    continue
                if not (dialect.is_version_5 or self._is_slow) and time.monotonic() - began_s > _TRIAL_S / 3:
                    # The trial of version 5 may have been too short for this broker.
                    self._is_slow = True
                    await connection.__aexit__(None, None, None)
                    dialect = Dialect()
                    continue
                self._has_spoken_version_5 = dialect.is_version_5
                connection.timeout = self._timeout_s
                yield connection
                await connection.__aexit__(None, None, None)
                return
            finally:
                connection.drop()

    def _connection(self, client_id: str, will: aiomqtt.Will | None, dialect: Dialect) -> Connection:
        return Connection(
            self._config.host,
            self._port,
            dialect=dialect,
            username=self._config.username,
            password=self._password,
            identifier=client_id,
            will=will,
            tls_context=self._tls,
            timeout=self._timeout_s,
            keepalive=_KEEPALIVE_S,
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def _plainer(self, dialect: Dialect, error: aiomqtt.MqttError) -> Dialect | None:
        """What to try after this refusal of CONNECT, if the dialect may be its cause."""
        code = _refusal_code(error)
        if code == _RETAIN_NOT_SUPPORTED and dialect.retains:
            return replace(dialect, retains=False)
        if dialect.is_version_5:
            # An old broker may not say why. But a passing fault must not cost a newer one its reason codes.
            is_mute = isinstance(error, _HungUpError) or str(error) == "Operation timed out"
            if code in _WRONG_VERSION or (is_mute and not self._has_spoken_version_5):
                return Dialect(is_version_5=False)
        elif isinstance(error, _HungUpError) and dialect.retains:
            return replace(dialect, retains=False)
        return None

    def explain(self, error: BaseException) -> str:
        text = str(error)
        code = _refusal_code(error)
        if code in _WRONG_CREDENTIALS:
            return (
                "the broker refused the user name or password; check mqtt.username and the password, "
                f"and that its access list lets this user write to {self.prefix}/#"
            )
        if code == _QOS_NOT_SUPPORTED:
            return "the broker does not acknowledge messages, so alarms could be lost; allow QoS 1 on it"
        if code is not None:
            return f"the broker refused the connection ({text}); its log may say why"
        if "CERTIFICATE_VERIFY_FAILED" in text:
            return f"the broker's certificate is not trusted ({text}); check mqtt.ca_file and mqtt.host"
        if "timed out" in text:
            return "the broker did not answer in time; check that it runs, and mqtt.port and mqtt.tls"
        if isinstance(error, _HungUpError):
            return "the broker closed the connection without answering; check mqtt.port and mqtt.tls"
        if "Disconnected" in text or "Could not publish" in text:
            return "the broker closed the connection; its log may say why"
        return f"cannot reach the broker ({text}); check that it runs, and mqtt.host, mqtt.port and mqtt.tls"


def _refusal_code(error: BaseException) -> int | None:
    if not isinstance(error, MqttConnectError):
        return None
    return error.rc if error.rc is None or isinstance(error.rc, int) else error.rc.value
