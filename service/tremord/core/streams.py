"""Stream ids (NET.STA.LOC.CHA) and the patterns that select them."""

import re
from collections.abc import Iterable
from fnmatch import translate

_CODE = re.compile(r"[A-Z0-9_-]{0,12}")
_PATTERN_CODE = re.compile(r"[A-Z0-9_*?-]{0,12}")


def _tidy(codes: Iterable[str]) -> list[str]:
    tidy = [code.strip().upper() for code in codes]
    return ["" if code == "--" else code for code in tidy]


def stream_id(network: str, station: str, location: str, channel: str) -> str:
    """The canonical id. Codes come from the wire, so anything but plain letters and digits is refused."""
    codes = _tidy((network, station, location, channel))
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


class Selection:
    """The streams that any of some patterns match: `stream in selection`."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self.patterns = tuple(dict.fromkeys(canonical_pattern(pattern) for pattern in patterns))
        # Pattern and id both have exactly three dots, so a * cannot run over one.
        self._regex = re.compile("|".join(translate(pattern) for pattern in self.patterns) or "(?!)")

    def __contains__(self, stream: str) -> bool:
        return self._regex.match(stream) is not None
