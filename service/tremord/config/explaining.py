"""Turns validation errors into advice. No value is ever quoted back, since it may be a password."""

from collections.abc import Mapping
from difflib import get_close_matches

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tremord.config.expect import ExpectConfig
from tremord.config.models import Config, DetectorConfig, HttpConfig, MqttConfig, SeedLinkConfig
from tremord.config.notify import NotifyConfig, SwarmConfig

_SECTIONS: dict[str, tuple[type[BaseModel], str]] = {
    "": (Config, "at the top of the file, before the first [section]"),
    "seedlink": (SeedLinkConfig, "under [[seedlink]]"),
    "mqtt": (MqttConfig, "under [mqtt]"),
    "http": (HttpConfig, "under [http]"),
    "detector": (DetectorConfig, "under [[detector]]"),
    "expect": (ExpectConfig, "under [detector.expect]"),
    "notify": (NotifyConfig, "under [[notify]]"),
    "swarm": (SwarmConfig, "in swarm = { count = 6, within_s = 3600 }"),
}
KNOWN_KEYS = frozenset(key for model, _ in _SECTIONS.values() for key in model.model_fields)
_PAIRS = {"band_hz", *ExpectConfig.model_fields}
_ADVICE_BY_KEY = {
    ("missing", "detector"): "there is none; add a [[detector]] section with a name and streams",
    ("too_short", "detector"): "there is none; add a [[detector]] section with a name and streams",
    ("missing", "name"): 'is missing; add one, such as name = "utah"',
    ("missing", "streams"): 'is missing; add the channels to watch, such as streams = ["UU.*.*.?HZ"]',
    ("too_short", "streams"): 'is empty; list the channels to watch, such as ["UU.*.*.?HZ"]',
    ("missing", "address"): 'is missing; add the server, such as address = "127.0.0.1:18000"',
    ("tuple_type", "detector"): "start each detector with the line [[detector]]",
    ("tuple_type", "seedlink"): 'start each server with the line [[seedlink]], then address = "HOST:PORT"',
    ("tuple_type", "notify"): "start each with the line [[notify]]",
    ("too_short", "detectors"): "is empty, so nothing would be told; list some, or remove the key",
    ("too_short", "kinds"): "is empty, so nothing would be told; list some, or remove the key",
    ("missing", "count"): "is missing; write swarm = { count = 6, within_s = 3600 }",
    ("missing", "within_s"): "is missing; write swarm = { count = 6, within_s = 3600 }",
    ("string_pattern_mismatch", "page_url"): 'write it like "https://example.org/tremord/", with no password',
    ("string_pattern_mismatch", "topic_prefix"): "use up to 200 characters, no + or #, and no leading / or $",
}
_NUMBER = "must be a number, such as 3 or 0.4, with a decimal point and no unit"
_ADVICE_BY_KIND = {
    "string_type": 'must be text; put it in "quotes"',
    "path_type": 'must be a path; put it in "quotes"',
    "string_pattern_mismatch": "use up to 64 letters, digits and _ . - and start with a letter or digit",
    "string_too_short": "is empty; fill it in, or remove the key",
    "float_type": _NUMBER,
    "float_parsing": _NUMBER,
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "tuple_type": "must be a list in [square brackets]",
}
_MOST_SHOWN = 10


def explain(error: ValidationError, names: Mapping[str, str] | None = None) -> str:
    """A line for each mistake: the key, what is wrong and the fix. `names` renames keys, say to flags."""
    root = next((section for section, (model, _) in _SECTIONS.items() if model.__name__ == error.title), "")
    mistakes = error.errors(include_url=False)
    lines = []
    for mistake in mistakes:
        # Pydantic also calls a list too short when it has only refused the list's items.
        if mistake["type"] == "too_short" and any(_is_inside(other, mistake) for other in mistakes):
            continue
        where, advice = _where(mistake["loc"], names or {}), _advice(mistake, root)
        lines.append(f"{where}: {advice}" if where else advice)
    lines = list(dict.fromkeys(lines))
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"and {len(lines) - _MOST_SHOWN} more"]
    return "\n".join(lines)


def _is_inside(inner: ErrorDetails, outer: ErrorDetails) -> bool:
    return inner is not outer and inner["loc"][: len(outer["loc"])] == outer["loc"]


def _where(location: tuple[int | str, ...], names: Mapping[str, str]) -> str:
    """Such as detector[2].band_hz, counting from 1."""
    parts: list[str] = []
    for part in location:
        if isinstance(part, str):
            parts.append(names.get(part) or (part if part.isprintable() else ascii(part))[:60])
        elif parts and parts[-1] in _SECTIONS:
            parts[-1] += f"[{part + 1}]"
    return ".".join(parts)


def _advice(mistake: ErrorDetails, root: str) -> str:
    kind = mistake["type"]
    keys = [root, *(part for part in mistake["loc"] if isinstance(part, str))]
    key = keys[-1]
    if kind == "extra_forbidden":
        return _unknown_key(key, keys[-2])
    if kind == "value_error":
        return str(mistake["ctx"]["error"])
    if key in _PAIRS and kind in ("missing", "too_short", "too_long", "tuple_type"):
        return "must be two numbers, such as [0.5, 2]"
    if key == "distance_law" and kind in ("missing", "too_short", "too_long", "tuple_type"):
        return "must be three numbers, such as [1.11, 0.00189, -2.09]"
    if kind == "model_type":
        return f"must be a section, with its keys {_SECTIONS[key][1]}"
    if kind.startswith("datetime"):
        return "write a date and time, such as 2019-10-22T06:00:00Z"
    advice = _ADVICE_BY_KEY.get((kind, key)) or _ADVICE_BY_KIND.get(kind)
    return advice or mistake["msg"].replace("Input should", "must")


def _unknown_key(key: str, section: str) -> str:
    known = list(_SECTIONS[section][0].model_fields)
    with_unit = [name for name in known if name.startswith(f"{key}_")]
    homes = [place for model, place in _SECTIONS.values() if key in model.model_fields]
    # `detectors` is a key of [[notify]], but at the top it is far more likely a slip for [[detector]].
    is_plural = key.removesuffix("s") in known and not section
    if homes and not with_unit and not is_plural:
        return f"does not belong here; move it {' or '.join(homes).replace('at the top', 'to the top')}"
    if nearest := with_unit or get_close_matches(key, known, n=1):
        return f"unknown key; did you mean {nearest[0]}?"
    return f"unknown key; remove it, or use one of {', '.join(known)}"
