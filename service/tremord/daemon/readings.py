"""Reads the numbers for the metrics off the daemon's parts."""

from tremord.daemon.parts import Parts
from tremord.daemon.view import DaemonView
from tremord.outputs.metrics import Readings
from tremord.outputs.mqtt import MqttSink


def take_readings(parts: Parts) -> Readings:
    view = DaemonView(parts)
    faults = [(name, log) for name, worker in parts.workers.items() for log in worker.fault_logs()]
    faults += [(server.address, server.faults) for server in parts.servers]
    faults += [("storage", parts.disk.faults)]
    faults += [(sink.name, sink.faults) for sink in parts.sinks]
    has_broker = any(sink.name == MqttSink.name for sink in parts.sinks)
    detectors = view.detectors()
    return Readings(
        detectors=detectors,
        links=view.links(),
        alarms=parts.recorder.starts.copy(),
        failures={name: worker.failures for name, worker in parts.workers.items()},
        backlog_packets={name: worker.waiting_packets for name, worker in parts.workers.items()},
        packets={server.address: server.reader.packets for server in parts.servers},
        reconnects={server.address: server.reader.reconnects for server in parts.servers},
        published=parts.outbox.delivered[MqttSink.name] if has_broker else None,
        outbox_messages=parts.outbox.waiting[MqttSink.name],
        faults=faults,
        ends=parts.recorder.ends.copy(),
        latest=parts.recorder.latest.copy(),
        rsam=parts.rsam.current(detectors),
        notices_sent={sink.link().name: sink.sent for sink in parts.notice_sinks},
        notices_waiting={sink.link().name: sink.untold for sink in parts.notice_sinks},
    )
