"""Instrument responses from StationXML: the overall sensitivity, and the shape of the analogue stages.

Digital filters are taken as flat, which they are up to about 0.4 of the sampling rate. That leaves so little
to evaluate that a start message need not wait for ObsPy.
"""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime
from io import StringIO
from typing import Literal
from xml.etree.ElementTree import Element, iterparse

import numpy as np
from numpy.typing import NDArray

from tremord.core.times import to_ns

_PREFIXES = {"": 1.0, "K": 1e3, "H": 1e2, "C": 1e-2, "M": 1e-3, "U": 1e-6, "N": 1e-9}
_PASCALS = {"PA": 1.0, "PASCAL": 1.0, "PASCALS": 1.0, "BAR": 1e5}
_DERIVATIVES_OF_VELOCITY = {"M": -1, "M/S": 0, "M/S2": 1, "M/S/S": 1}

PhysicalUnit = Literal["m/s", "Pa"]


@dataclass(frozen=True, slots=True)
class Response:
    """Counts for each m/s or Pa:  gain · sᵈ · ∏ (s − zero) / ∏ (s − pole),  with s = 2πi f in rad/s."""

    unit: PhysicalUnit
    gain: float
    derivatives: int = 0
    """d: 1 for an accelerometer, and −1 for a response that is given to displacement."""
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()

    def at(self, frequency_hz: NDArray[np.float64]) -> NDArray[np.complex128]:
        """(frequencies,), none of them zero."""
        s = 2j * np.pi * frequency_hz
        value = np.asarray(self.gain * s**self.derivatives, np.complex128)
        for zero in self.zeros:
            value *= s - zero
        for pole in self.poles:
            value /= s - pole
        return value


@dataclass(frozen=True, slots=True)
class _Epoch:
    start_ns: int
    end_ns: int
    response: Response | str
    """Or why it cannot be used."""


@dataclass(frozen=True, slots=True)
class Responses:
    """False if the inventory describes no response at all."""

    epochs: dict[str, list[_Epoch]] = field(default_factory=dict)
    """By stream."""

    def __bool__(self) -> bool:
        return bool(self.epochs)

    def get(self, stream: str, time_ns: int) -> Response | None:
        found = self._find(stream, time_ns)
        return found if isinstance(found, Response) else None

    def problem(self, stream: str, time_ns: int) -> str | None:
        """Why `get` gives nothing, for the operator."""
        found = self._find(stream, time_ns)
        return found if isinstance(found, str) else None

    def _find(self, stream: str, time_ns: int) -> Response | str:
        if stream not in self.epochs:
            return "the inventory has no response for it"
        # Unlike coordinates, another epoch cannot stand in: a new epoch usually means another instrument.
        covering = [epoch for epoch in self.epochs[stream] if epoch.start_ns <= time_ns < epoch.end_ns]
        if not covering:
            return "no epoch of its response covers the time of the data"
        return max(covering, key=lambda epoch: epoch.start_ns).response


def read_responses(text: str) -> Responses:
    """`text` is StationXML whose coordinates have been read, so it is known to be well-formed."""
    responses = Responses()
    network = ""
    for event, element in iterparse(StringIO(text.lstrip()), events=("start", "end")):
        if event == "start" and element.tag.endswith("Network"):
            network = element.get("code", "")
        elif event == "end" and element.tag.endswith("Station"):
            for channel in element.iterfind("{*}Channel"):
                response = channel.find("{*}Response")
                if response is not None and len(response):
                    location = channel.get("locationCode", "").replace("--", "")
                    codes = (network, element.get("code", ""), location, channel.get("code", ""))
                    stream = ".".join(code.strip().upper() for code in codes)
                    responses.epochs.setdefault(stream, []).append(_epoch(element, channel, response))
            element.clear()
    return responses


def _epoch(station: Element, channel: Element, response: Element) -> _Epoch:
    start_ns = -(2**63)
    end_ns = 2**63
    try:
        if written := channel.get("startDate") or station.get("startDate"):
            start_ns = to_ns(datetime.fromisoformat(written.strip()))
        if written := channel.get("endDate") or station.get("endDate"):
            end_ns = to_ns(datetime.fromisoformat(written.strip()))
        return _Epoch(start_ns, end_ns, _response(response))
    except (ValueError, ArithmeticError) as error:
        return _Epoch(start_ns, end_ns, f"its response cannot be used: {str(error)[:200]}")


def _response(element: Element) -> Response:
    sensitivity = element.find("{*}InstrumentSensitivity")
    if sensitivity is None:
        raise ValueError("it has no InstrumentSensitivity")
    unit, scale, stated_derivatives = _input_unit(sensitivity)
    zeros, poles = _analogue_roots(element)
    # Some files give the poles and zeros to displacement, and the sensitivity to velocity.
    sensor = element.find("{*}Stage/{*}PolesZeros")
    derivatives = stated_derivatives
    if sensor is not None and _unit_name(sensor) in _DERIVATIVES_OF_VELOCITY:
        derivatives = _input_unit(sensor)[2]

    gain = abs(_number(sensitivity, "Value")) / scale
    if zeros or poles or derivatives != stated_derivatives:
        s = 2j * math.pi * _number(sensitivity, "Frequency")
        shape = math.prod(s - zero for zero in zeros) / math.prod(s - pole for pole in poles)
        if not shape:
            raise ValueError("its sensitivity is stated at a frequency that the sensor does not record")
        gain *= abs(s ** (stated_derivatives - derivatives) / shape)
    if not gain:
        raise ValueError("its sensitivity is zero")
    return Response(unit, gain, derivatives, zeros, poles)


def _analogue_roots(response: Element) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    """The zeros and the poles of all analogue stages, in rad/s."""
    kinds = response.iterfind("{*}Stage/{*}Coefficients/{*}CfTransferFunctionType")
    has_coefficients = any("ANALOG" in (kind.text or "").upper() for kind in kinds)
    if has_coefficients or response.find("{*}Stage/{*}ResponseList") is not None:
        raise ValueError("an analogue stage is not given as poles and zeros")
    zeros: list[complex] = []
    poles: list[complex] = []
    for stage in response.iterfind("{*}Stage/{*}PolesZeros"):
        kind = (stage.findtext("{*}PzTransferFunctionType") or "").upper()
        if "DIGITAL" in kind:
            continue
        to_rad_s = 2 * math.pi if "HERTZ" in kind else 1
        zeros += [to_rad_s * _root(root) for root in stage.iterfind("{*}Zero")]
        poles += [to_rad_s * _root(root) for root in stage.iterfind("{*}Pole")]
    return tuple(zeros), tuple(poles)


def _unit_name(element: Element) -> str:
    """Such as M/S2 for m/s**2, m/s^2 and M/SEC**2."""
    written = element.findtext("{*}InputUnits/{*}Name") or ""
    name = re.sub(r"[\s*^()]", "", written).replace("²", "2").replace("µ", "u").upper()
    return name.replace("SEC", "S")


def _input_unit(element: Element) -> tuple[PhysicalUnit, float, int]:
    """The unit that amplitudes get, the size of the stated unit in SI, and the derivatives between them."""
    name = _unit_name(element)
    for prefix, scale in _PREFIXES.items():
        base = name.removeprefix(prefix)
        if base in _DERIVATIVES_OF_VELOCITY:
            return "m/s", scale, _DERIVATIVES_OF_VELOCITY[base]
        if base in _PASCALS:
            return "Pa", scale * _PASCALS[base], 0
    raise ValueError(f"its input unit {name[:20]!r} is neither ground motion nor pressure")


def _root(element: Element) -> complex:
    return complex(_number(element, "Real"), _number(element, "Imaginary"))


def _number(element: Element, name: str) -> float:
    written = (element.findtext(f"{{*}}{name}") or "").strip()
    try:
        value = float(written)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name} {written[:30]!r} is not a number")
    return value
