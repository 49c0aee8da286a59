import sys

from paho.mqtt.publish import multiple

from testbed.mosquitto import Mosquitto
from testbed.needs import ROOT
from testbed.processes import Process
from tests.outputs.samples import ended, started


def test_the_example_prints_each_message_once_even_those_sent_while_it_was_away(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = ended(marks=("outside_region",)), started(after_s=60)
    with Mosquitto(tmp_path) as broker:
        command = (sys.executable, ROOT / "examples" / "subscriber.py", "127.0.0.1", broker.port)

        def publish(*alarms):
            messages = [("tremord/alarms/utah", alarm.to_json(), 1, False) for alarm in alarms]
            multiple(messages, "127.0.0.1", broker.port)

        with Process(*command) as before:
            before.wait_for_log("listening")
            publish(started(), started(), first)
            before.wait_for(lambda: "end" in before.output)
            # It reconnects by itself, which also shows that it has finished with the last message.
            broker.stop()
            broker.start()
            before.wait_for(lambda: before.log.count("listening") == 2)
        publish(first, second)
        with Process(*command) as after:
            after.wait_for(lambda: second.id in after.output)

    assert before.output.split() == ["start", first.id, "end", first.id, "outside_region"]
    assert after.output.split() == ["start", second.id]
