"""The names, types and shapes in an evidence file. Changing any of them takes a migration."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tremord.alarms.evidence import Evidence
from tremord.core.packet import Packet
from tremord.core.state import State
from tremord.detection.engine import Trace
from tremord.store.archive import DamagedFileError, Format

_FORMAT = Format()
# As NumPy names them in `dtype.kind`.
_INTEGER = "iu"
_FLOAT = "f"


def write_evidence(path: Path, evidence: Evidence) -> None:
    packets = [
        {
            "stream": packet.stream,
            "start_ns": packet.start_ns,
            "rate_hz": packet.rate_hz,
            "samples": packet.samples,
        }
        for packet in evidence.packets
    ]
    trace = {
        "time_ns": evidence.trace.time_ns,
        "increment": evidence.trace.increment,
        "statistic": evidence.trace.statistic,
        "threshold": evidence.trace.threshold,
    }
    state = {
        "packets": packets,
        "band_hz": evidence.band_hz,
        "max_delay_s": evidence.max_delay_s,
        "trace": trace,
    }
    _FORMAT.write(path, state)


def read_evidence(path: Path) -> Evidence | None:
    """None if there is no such file."""
    state = _FORMAT.read(path)
    if state is None:
        return None
    try:
        return _evidence(state)
    except KeyError as error:
        raise DamagedFileError(f"{path} is not evidence ({error} is missing)") from None
    except (TypeError, ValueError) as error:
        raise DamagedFileError(f"{path} is not evidence ({error})") from None


def _evidence(state: State) -> Evidence:
    band_hz = [_non_negative(edge_hz, "band_hz") for edge_hz in state["band_hz"]]
    if len(band_hz) != 2 or band_hz[0] >= band_hz[1]:
        raise ValueError("band_hz is not a lower and an upper edge")
    return Evidence(
        packets=tuple(_packet(packet) for packet in state["packets"]),
        band_hz=(band_hz[0], band_hz[1]),
        max_delay_s=_non_negative(state["max_delay_s"], "max_delay_s"),
        trace=_trace(state["trace"]),
    )


def _packet(state: State) -> Packet:
    if not isinstance(state["stream"], str):
        raise TypeError("stream is not text")
    if not isinstance(state["start_ns"], int):
        raise TypeError("start_ns is not a whole number")
    rate_hz = _non_negative(state["rate_hz"], "rate_hz")
    samples = _series(state, "samples", _INTEGER + _FLOAT)
    if not rate_hz or not len(samples):
        raise ValueError("a packet has no rate or no samples")
    return Packet(stream=state["stream"], start_ns=state["start_ns"], rate_hz=rate_hz, samples=samples)


def _trace(state: State) -> Trace:
    time_ns = _series(state, "time_ns", _INTEGER)

    def for_each_step(name: str) -> NDArray[Any]:
        values = _series(state, name, _FLOAT)
        if len(values) != len(time_ns):
            raise ValueError(f"{name} has {len(values)} values for {len(time_ns)} steps")
        return values

    return Trace(
        time_ns=time_ns,
        increment=for_each_step("increment"),
        statistic=for_each_step("statistic"),
        threshold=for_each_step("threshold"),
    )


def _non_negative(value: object, name: str) -> float:
    if not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise ValueError(f"{name} is not a finite number of zero or more")
    return value


def _series(state: State, name: str, kinds: str) -> NDArray[Any]:
    values = state[name]
    if not isinstance(values, np.ndarray) or values.ndim != 1:
        raise TypeError(f"{name} is not an array of one dimension")
    if values.dtype.kind not in kinds:
        raise TypeError(f"{name} has the type {values.dtype}")
    return values
