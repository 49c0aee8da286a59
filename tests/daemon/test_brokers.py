"""Brokers that refuse a topic, retain nothing, or speak only MQTT 3.1.1."""

import asyncio
import signal
from contextlib import asynccontextmanager, suppress

import pytest

from testbed.mosquitto import Mosquitto, Subscriber
from tests.daemon.messages import end, keys, start
from tests.daemon.test_mqtt import MESSAGES, publishing, until
from tremord.config.models import Config, MqttConfig
from tremord.core.errors import UserError
from tremord.demo.broker import embedded_broker
from tremord.outputs import mqtt
from tremord.outputs.mqtt import mqtt_sinks, probe_broker

READ = "topic read #\n"


@asynccontextmanager
async def only_version_3(broker, answer):
    """A port that meets MQTT 5 with `answer` and hangs up, and passes any other version on to the broker."""

    async def pipe(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()

    async def accept(reader, writer):
        connect = await reader.read(65536)
        if b"MQTT\x05" in connect:
            writer.write(answer)
            writer.close()
            return
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", broker.port)
        far_writer.write(connect)
        await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))

    server = await asyncio.start_server(accept, "127.0.0.1", 0)
    yield {"port": server.sockets[0].getsockname()[1]}
    server.close()


async def deliver_all(folder, settings, subscriber):
    async with publishing(folder, settings) as (outbox, sink):
        for alarm in MESSAGES:
            await outbox.add(alarm)
        await until(lambda: not outbox.waiting["mqtt"] and len(subscriber.alarms()) == len(MESSAGES))
    assert keys(subscriber.on("/alarms/")) == keys(MESSAGES)
    return sink


async def test_refused_alarms_wait_until_the_access_list_allows_them(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(mqtt, "_REFUSED_RETRY_S", 0.5)
    acl = READ + "topic write tremord/status/#\ntopic write tremord/alarms/south\n"
    south = [each.model_copy(update={"detector": "south", "id": "south-1"}) for each in (start(1), end(1))]
    with Mosquitto(tmp_path, acl=acl) as broker, Subscriber(broker) as subscriber:
        with pytest.raises(UserError, match=r"refuses messages on tremord/test.*access list"):
            await probe_broker(MqttConfig(**broker.settings), send_test_alarm=True)
        async with publishing(tmp_path, broker.settings) as (outbox, sink):
            for alarm in (*MESSAGES, *south):
                await outbox.add(alarm)
            await until(lambda: outbox.delivered["mqtt"] == 2 and sum(sink.faults.counts.values()) > 1)
            assert outbox.waiting["mqtt"] == len(MESSAGES)
            assert "refuses messages on tremord/alarms/north" in sink.link().detail
            assert caplog.text.count("access list") == 1
            broker.acl_file.write_text(READ + "topic write tremord/#\n")
            broker.process.popen.send_signal(signal.SIGHUP)
            await until(lambda: len(subscriber.alarms()) == len(MESSAGES) + 2 and sink.link().ok)
    assert keys(subscriber.on("/alarms/")) == keys([*south, *MESSAGES])


async def test_a_refused_status_holds_up_no_alarm(tmp_path):
    with (
        Mosquitto(tmp_path, acl=READ + "topic write tremord/alarms/#\n") as broker,
        Subscriber(broker) as heard,
    ):
        sink = await deliver_all(tmp_path, broker.settings, heard)
    assert [kind for kind, _ in sink.faults.counts] == ["refused_status"]


async def test_a_broker_that_retains_nothing_gets_alarms_and_status(tmp_path):
    with Mosquitto(tmp_path, more=["retain_available false"]) as broker, Subscriber(broker) as subscriber:
        assert "retains no" in await probe_broker(MqttConfig(**broker.settings), send_test_alarm=False)
        sink = await deliver_all(tmp_path, broker.settings, subscriber)
    assert subscriber.on("/status/here")[0]["state"] == "online"
    assert sink.faults.counts == {}


@pytest.mark.parametrize("retains", ["true", "false"])
@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["says so", "hangs up"])
async def test_a_broker_that_speaks_only_3_1_1_still_works(tmp_path, answer, retains):
    with (
        Mosquitto(tmp_path, more=[f"retain_available {retains}"]) as broker,
        Subscriber(broker) as subscriber,
    ):
        async with only_version_3(broker, answer) as settings:
            assert "3.1.1" in await probe_broker(MqttConfig(**settings), send_test_alarm=True)
            sink = await deliver_all(tmp_path, settings, subscriber)
    assert sink.faults.counts == {}


async def test_the_demo_s_own_broker_takes_a_test_alarm():
    async with embedded_broker() as port:
        assert "acknowledged" in await probe_broker(MqttConfig(port=port), send_test_alarm=True)


async def test_a_broker_without_acknowledgements_is_named_as_such(tmp_path):
    with Mosquitto(tmp_path, more=["max_qos 0"]) as broker, pytest.raises(UserError, match="allow QoS 1"):
        await probe_broker(MqttConfig(**broker.settings), send_test_alarm=False)


def test_daemons_with_one_name_and_folder_have_different_client_ids(tmp_path):
    config = Config(mqtt={}, detector=[{"name": "x", "streams": "*.*.*.*"}])
    assert len({mqtt_sinks(config, "host", tmp_path)[0]._client_id for _ in range(2)}) == 2
