"""The list of the kinds of sink."""

from collections.abc import Callable, Sequence
from pathlib import Path

from tremord.config.models import Config
from tremord.outputs.delivery import Sink
from tremord.outputs.mqtt import mqtt_sinks
from tremord.outputs.notices.sink import notice_sinks

SINK_KINDS: list[Callable[[Config, str, Path], Sequence[Sink]]] = [
    mqtt_sinks,
    notice_sinks,
]
"""Each makes the sinks of its kind that a config asks for, given the daemon's instance name and folder."""


def configured_sinks(config: Config, instance: str, folder: Path) -> list[Sink]:
    return [sink for make in SINK_KINDS for sink in make(config, instance, folder)]
