"""A real Mosquitto on loopback, and a subscriber that keeps what it is sent."""

import getpass
import json
import subprocess
import threading
import time
import uuid

import paho.mqtt.client as paho

from testbed import needs
from testbed.processes import Process, free_port, is_listening, wait_for


class Mosquitto:
    """`with Mosquitto(folder, password="...", tls=True) as broker`. Sessions survive stop() and start()."""

    username = "operator"

    def __init__(self, folder, *, password=None, tls=False, acl=None, more=()):
        self.port, self.password, self.ca_file, self.process = free_port(), password, None, None
        folder = folder / f"mosquitto-{self.port}"
        folder.mkdir(parents=True)
        lines = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {folder}/",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"allow_anonymous {'false' if password else 'true'}",
            f"listener {self.port} 127.0.0.1",
            *more,
        ]
        if password:
            command = [needs.program("mosquitto_passwd"), "-b", "-c", folder / "passwords"]
            subprocess.run([*command, self.username, password], check=True, capture_output=True)
            lines.append(f"password_file {folder / 'passwords'}")
        self.acl_file = folder / "acl"
        if acl is not None:
            self.acl_file.write_text(acl)
            lines.append(f"acl_file {self.acl_file}")
        if tls:
            self.ca_file = folder / "certificate.pem"
            options = (
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
            )
            files = ["-keyout", folder / "key.pem", "-out", self.ca_file]
            name = ["-addext", "subjectAltName=IP:127.0.0.1"]
            command = [needs.program("openssl"), *options.split(), *files, *name]
            subprocess.run(command, check=True, capture_output=True)
            lines += [f"certfile {self.ca_file}", f"keyfile {folder / 'key.pem'}"]
        self._config = folder / "mosquitto.conf"
        self._config.write_text("\n".join(lines) + "\n")

    @property
    def settings(self):
        """The keys of an [mqtt] section that reaches this broker."""
        settings = {"host": "127.0.0.1", "port": self.port}
        if self.password:
            settings |= {"username": self.username, "password": self.password}
        if self.ca_file:
            settings |= {"tls": True, "ca_file": str(self.ca_file)}
        return settings

    def start(self):
        self.process = Process(needs.program("mosquitto"), "-c", self._config)
        self.process.wait_for(lambda: is_listening(self.port), "Mosquitto to listen")

    def stop(self):
        self.process.stop()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()


class Subscriber:
    """`with Subscriber(broker) as subscriber`: QoS 1 in a persistent session; it reconnects by itself."""

    def __init__(self, broker, topic="#"):
        self.received = []
        """(topic, parsed payload, time.time() on arrival)"""
        self._subscribed = threading.Event()
        self._client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id=uuid.uuid4().hex, clean_session=False
        )
        if broker.password:
            client.username_pw_set(broker.username, broker.password)
        if broker.ca_file:
            client.tls_set(str(broker.ca_file))
        client.reconnect_delay_set(0.1, 0.2)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _client, _data, message: self.received.append(
            (message.topic, json.loads(message.payload), time.time())
        )
        client.connect_async("127.0.0.1", broker.port)

    def on(self, part):
        """The payloads whose topic holds `part`."""
        return [payload for topic, payload, _ in list(self.received) if part in topic]

    def alarms(self):
        """In order of first arrival, without the repeats that at-least-once delivery allows."""
        return list({json.dumps(payload): payload for payload in self.on("/alarms/")}.values())

    def __enter__(self):
        self._client.loop_start()
        wait_for(self._subscribed.is_set, "the subscription")
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
