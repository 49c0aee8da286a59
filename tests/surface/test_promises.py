"""The comparison itself: additions pass, and each kind of loss is named."""

import pytest

from tests.surface.promises import broken

PORT = {"type": "integer", "minimum": 1, "maximum": 100, "default": 80}
PRESET = {"type": "string", "enum": ["array", "paper"]}


def problems(required=(), **changes):
    old = {"port": PORT, "preset": PRESET}
    new = {name: part for name, part in (old | changes).items() if part is not None}
    return list(broken({"properties": old}, {"properties": new, "required": required}, "config"))


@pytest.mark.parametrize(
    "changes",
    [
        {"notify": {"type": "array"}},
        {"port": PORT | {"type": "number", "minimum": 0, "maximum": 200}},
        {"port": {"anyOf": [{"type": "null"}, {"type": "integer"}], "default": 80}},
        {"preset": PRESET | {"enum": ["array", "paper", "tremor"]}},
    ],
)
def test_additions_and_looser_limits_pass(changes):
    assert problems(**changes) == []


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"port": None}, "port: was removed"),
        ({"port": PORT | {"type": "string"}}, "port: no longer takes the type integer"),
        ({"port": PORT | {"default": 81}}, "port: default changed from 80 to 81"),
        ({"port": PORT | {"minimum": 2}}, "port: minimum tightened from 1 to 2"),
        ({"port": PORT | {"maximum": 99}}, "port: maximum tightened from 100 to 99"),
        ({"port": PORT | {"enum": [80]}}, "port: is now limited to [80]"),
        ({"preset": PRESET | {"maxLength": 3}}, "preset: maxLength tightened from None to 3"),
        ({"preset": PRESET | {"enum": ["array"]}}, "preset: lost the choice 'paper'"),
        ({"required": ["port"]}, "port: is newly required"),
    ],
)
def test_a_loss_is_named(changes, expected):
    assert problems(**changes) == [f"config > {expected}"]
