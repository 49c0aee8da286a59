"""Alarms of a chosen time and size."""

from tests.outputs.samples import ended, started
from tremord.alarms.size import Amplitude, Magnitude


def start(at_s=0, amplitude=1e-6, **changes):
    return started(after_s=at_s, amplitude=Amplitude(value=amplitude, unit="m/s"), **changes)


def end(at_s=0, amplitude=1e-6, ml=None, kind="earthquake", **changes):
    magnitude = None if ml is None else Magnitude(value=ml, uncertainty=0.2, station_count=4)
    size = {"amplitude": Amplitude(value=amplitude, unit="m/s"), "magnitude": magnitude}
    return ended(after_s=at_s, kind=kind, **size, **changes)
