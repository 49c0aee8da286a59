import asyncio
import signal
from contextlib import asynccontextmanager

import pytest

from testbed.mosquitto import Mosquitto, Subscriber
from testbed.processes import free_port, wait_for
from tests.daemon.messages import end, keys, start
from tremord.config.models import MqttConfig
from tremord.core.errors import UserError
from tremord.core.tasks import end_tasks
from tremord.daemon.disk import DiskHealth
from tremord.daemon.outbox import Outbox, SinkQueue
from tremord.daemon.watchdog import Watchdog
from tremord.outputs import mqtt
from tremord.outputs.broker import Broker
from tremord.outputs.mqtt import MqttSink, probe_broker
from tremord.store.journal import Journal

MESSAGES = [make(number) for number in range(10) for make in (start, end)]


async def until(condition):
    await asyncio.to_thread(wait_for, condition, timeout_s=60)


@asynccontextmanager
async def publishing(folder, settings):
    sink = MqttSink(MqttConfig(**settings), "here", "test-client")
    outbox = Outbox(Journal(folder), [sink], DiskHealth(), Watchdog())
    await outbox.retry()
    task = asyncio.create_task(sink.run(SinkQueue(outbox, sink.name)))
    try:
        yield outbox, sink
        assert not task.done()
    finally:
        await end_tasks(task)
        await outbox.close()


async def test_a_connection_that_closes_just_after_a_write_was_queued_logs_no_traceback(tmp_path, caplog):
    with Mosquitto(tmp_path) as broker:
        async with Broker(MqttConfig(**broker.settings), 10).connect("test-client", None) as connection:
            sending = asyncio.create_task(connection.send("tremord/test", "{}"))
            await asyncio.sleep(0)
            connection.drop()
            await asyncio.sleep(0)
            await end_tasks(sending)
    assert "Bad file descriptor" not in caplog.text


async def test_alarms_go_out_in_order_over_tls_with_a_password(tmp_path):
    with Mosquitto(tmp_path, password="s3cret", tls=True) as broker, Subscriber(broker) as subscriber:
        async with publishing(tmp_path, broker.settings) as (outbox, _):
            for alarm in MESSAGES:
                await outbox.add(alarm)
            await until(lambda: not outbox.waiting["mqtt"] and len(subscriber.alarms()) == len(MESSAGES))
        assert keys(subscriber.on("tremord/alarms/north")) == keys(MESSAGES)


async def test_alarms_wait_on_disk_through_an_outage_and_a_restart(tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as subscriber:
        broker.stop()
        async with publishing(tmp_path, broker.settings) as (outbox, sink):
            for alarm in MESSAGES:
                await outbox.add(alarm)
            await until(lambda: "cannot reach the broker" in sink.link().detail)
        async with publishing(tmp_path, broker.settings) as (outbox, sink):
            assert outbox.waiting["mqtt"] == len(MESSAGES)
            broker.start()
            await until(lambda: len(subscriber.alarms()) == len(MESSAGES))
            assert sink.link().ok
        assert keys(subscriber.alarms()) == keys(MESSAGES)


async def test_a_message_stays_in_the_outbox_while_its_puback_is_withheld(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "REPLY_TIMEOUT_S", 1)
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as subscriber:
        async with publishing(tmp_path, broker.settings) as (outbox, sink):
            await until(lambda: subscriber.on("/status/"))
            broker.process.popen.send_signal(signal.SIGSTOP)
            for alarm in MESSAGES:
                await outbox.add(alarm)
            await until(lambda: "did not answer" in sink.link().detail)
            assert (outbox.waiting["mqtt"], outbox.delivered["mqtt"]) == (len(MESSAGES), 0)
            broker.process.popen.send_signal(signal.SIGCONT)
            await until(lambda: not outbox.waiting["mqtt"] and len(subscriber.alarms()) == len(MESSAGES))
        assert keys(subscriber.alarms()) == keys(MESSAGES)


async def test_a_refused_password_is_named_once_and_never_shown(tmp_path, caplog):
    with Mosquitto(tmp_path, password="right") as broker:
        async with publishing(tmp_path, broker.settings | {"password": "wr0ng-one"}) as (outbox, sink):
            await outbox.add(start(1))
            await until(lambda: sum(sink.faults.counts.values()) >= 3)
            assert "refused the user name or password" in sink.link().detail
            assert outbox.waiting["mqtt"] == 1
    assert len(caplog.records) == 1
    assert "wr0ng-one" not in caplog.text + sink.link().detail


async def test_a_test_alarm_cannot_be_taken_for_a_real_one(tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as subscriber:
        assert "tremord/test" in await probe_broker(MqttConfig(**broker.settings), send_test_alarm=True)
        await until(lambda: subscriber.received)
    ((topic, payload, _),) = subscriber.received
    assert (topic, payload["state"], "id" in payload) == ("tremord/test", "test", False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ca_file": None}, "certificate is not trusted"),
        ({"host": "localhost"}, "certificate is not trusted"),
        ({"password": "other"}, "refused the user name or password"),
        ({"ca_file": "missing.pem"}, "mqtt.ca_file"),
        ({"tls": False, "ca_file": None}, "mqtt.tls"),
    ],
)
async def test_the_probe_names_the_cause(tmp_path, monkeypatch, change, message):
    if message == "mqtt.tls":
        monkeypatch.setattr(mqtt, "REPLY_TIMEOUT_S", 0.5)
    with Mosquitto(tmp_path, password="right", tls=True) as broker, pytest.raises(UserError, match=message):
        await probe_broker(MqttConfig(**broker.settings | change), send_test_alarm=False)


async def test_the_probe_reports_a_closed_port():
    with pytest.raises(UserError, match=r"cannot reach the broker.*mqtt\.port"):
        await probe_broker(MqttConfig(port=free_port()), send_test_alarm=False)
