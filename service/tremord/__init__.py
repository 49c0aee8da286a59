"""Detects weak tremor and small earthquakes on seismic networks, at a stated false-alarm rate."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tremord.alarms.message import Alarm
    from tremord.api import Detector, detect
    from tremord.config.expect import ExpectConfig
    from tremord.config.models import (
        Config,
        DetectorConfig,
        HttpConfig,
        MqttConfig,
        SeedLinkConfig,
    )
    from tremord.config.notify import NotifyConfig

__version__ = "0.1.0"
__all__ = [
    "Alarm",
    "Config",
    "Detector",
    "DetectorConfig",
    "ExpectConfig",
    "HttpConfig",
    "MqttConfig",
    "NotifyConfig",
    "SeedLinkConfig",
    "detect",
]


def __getattr__(name: str) -> object:
    # Imported on first use, so that `tremord --help` does not wait for NumPy and Numba.
    if name not in __all__:
        raise AttributeError(f"module 'tremord' has no attribute {name!r}")
    home = {"Alarm": "alarms.message", "Detector": "api", "detect": "api"}.get(name, "config.models")
    return getattr(import_module(f"tremord.{home}"), name)
