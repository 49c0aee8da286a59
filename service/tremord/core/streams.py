"""Stream ids (NET.STA.LOC.CHA) and the patterns that select them."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase, translate
from typing import Protocol, Self

_CODE = re.compile(r"[A-Z0-9_-]{0,12}")
_PATTERN_CODE = re.compile(r"[A-Z0-9_*?-]{0,12}")
_NOTHING = "(?!)"
_SEPARATORS = re.compile(r"(?<=[^\s.])[ .]+(?=[^\s.])")
_NAMED_COMPONENT = re.compile(r"(UD|NS|EW)([0-9]?)")
"""Japan's names. KiK-net adds 1 for the borehole and 2 for the surface."""


def _tidy(codes: Iterable[str]) -> list[str]:
    tidy = [code.strip().upper() for code in codes]
    return ["" if code == "--" else code for code in tidy]


def stream_id(network: str, station: str, location: str, channel: str) -> str:
    """The canonical id. Codes come from the wire, so anything but plain letters and digits is refused.

    With no network code, a station such as Hi-net's N.AAKH gives both. Other dots and blanks become _.
    """
    if "." in station and not _tidy([network])[0]:
        network, station = station.split(".", 1)
    codes = [_SEPARATORS.sub("_", code) for code in _tidy((network, station, location, channel))]
    if not all(_CODE.fullmatch(code) for code in codes):
        raise ValueError(f"{ascii('.'.join(codes))[:80]} is not a valid stream id")
    return ".".join(codes)


def canonical_pattern(pattern: str) -> str:
    codes = _tidy(pattern.split("."))
    if len(codes) != 4 or not all(_PATTERN_CODE.fullmatch(code) for code in codes):
        raise ValueError(
            f"{pattern!r} is not a stream pattern; write NET.STA.LOC.CHA with * and ? as wildcards, "
            'such as "UU.*.*.?HZ"'
        )
    return ".".join(codes)


def station_of(stream: str) -> str:
    """NET.STA"""
    return stream.rsplit(".", 2)[0]


def sensor_of(stream: str) -> str:
    """NET.STA.LOC"""
    return stream.rsplit(".", 1)[0]


def channel_of(stream: str) -> str:
    """CHA"""
    return stream.rpartition(".")[2]


def split_channel(stream: str) -> tuple[str, str]:
    """The codes of the instrument and of the component: HH and Z for HHZ, or 1 and UD for UD1."""
    channel = channel_of(stream)
    if named := _NAMED_COMPONENT.fullmatch(re.sub("[_-]", "", channel)):
        return named[2], named[1]
    return (channel[:-1], channel[-1]) if len(channel) >= 3 else ("", channel)


def instrument_code(stream: str) -> str:
    """The middle letter of a SEED channel code. Empty for any other name."""
    instrument, _ = split_channel(stream)
    letters = instrument.replace("_", "")
    return letters[1] if len(letters) == 2 and letters.isalpha() else ""


def is_pressure(stream: str) -> bool:
    return instrument_code(stream) == "D"


def is_vertical(stream: str) -> bool:
    """In SEED's own codes, U is one of a triaxial sensor's three oblique components."""
    instrument, component = split_channel(stream)
    return stream.endswith("Z") or component == "UD" or (not instrument and component.endswith("U"))


class Selecting(Protocol):
    """A detector's config, as far as it chooses streams."""

    @property
    def streams(self) -> Sequence[str]: ...

    @property
    def exclude(self) -> Sequence[str]: ...


class Selection:
    """The streams that any of some patterns match, and none of some others: `stream in selection`."""

    def __init__(self, patterns: Iterable[str], exclude: Iterable[str] = ()) -> None:
        self._adopt([(_canonical(patterns), _canonical(exclude))])

    @classmethod
    def of(cls, *detectors: Selecting) -> Self:
        """What any of the detectors watches. One's `exclude` takes nothing from another."""
        selection = cls(())
        selection._adopt([(_canonical(each.streams), _canonical(each.exclude)) for each in detectors])
        return selection

    def _adopt(self, parts: list[tuple[tuple[str, ...], tuple[str, ...]]]) -> None:
        self._parts = parts
        self.patterns = tuple(dict.fromkeys(pattern for patterns, _ in parts for pattern in patterns))
        """They take in the selection, and what is excluded from it too."""
        choices = (f"(?!{_any_of(exclude)})(?:{_any_of(patterns)})" for patterns, exclude in parts)
        self._regex = re.compile("|".join(choices) or _NOTHING)

    def __contains__(self, stream: str) -> bool:
        return self._regex.match(stream) is not None

    def __str__(self) -> str:
        exclude = dict.fromkeys(pattern for _, patterns in self._parts for pattern in patterns)
        return some(self.patterns) + (f", less the excluded {some(list(exclude))}" if exclude else "")

    def reaches(self, station: str) -> bool:
        """Whether some stream of this NET.STA could be selected."""
        return any(
            any(fnmatchcase(station, station_of(pattern)) for pattern in patterns)
            and not any(fnmatchcase(f"{station}.*.*", each) for each in exclude if each.endswith(".*.*"))
            for patterns, exclude in self._parts
        )


def some(names: Sequence[str], most: int = 6) -> str:
    """For a message: the first few, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _canonical(patterns: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(canonical_pattern, patterns)))


def _any_of(patterns: Iterable[str]) -> str:
    # Pattern and id both have exactly three dots, so a * cannot run over one.
    return "|".join(map(translate, patterns)) or _NOTHING
