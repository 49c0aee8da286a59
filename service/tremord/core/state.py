"""How an object hands over what it has learned, as plain data that needs no pickle."""

from typing import Any, ClassVar

import numpy as np

State = dict[str, Any]
"""Nested dicts with string keys, lists, JSON scalars (floats may be infinite) and NumPy arrays."""


class Stateful:
    """Saves the attributes named in `saved`. Those names are part of the stored format."""

    saved: ClassVar[tuple[str, ...]] = ()

    def snapshot(self) -> State:
        """A copy that later processing does not change."""
        return {name.lstrip("_"): _copy(getattr(self, name)) for name in self.saved}

    def restore(self, state: State) -> None:
        """Call on an object built with the same settings."""
        for name in self.saved:
            current, value = getattr(self, name), state[name.lstrip("_")]
            if isinstance(current, Stateful):
                current.restore(value)
            elif isinstance(current, list) and current and isinstance(current[0], Stateful):
                for part, saved in zip(current, value, strict=True):
                    part.restore(saved)
            else:
                setattr(self, name, _copy(value))


def _copy(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.snapshot()
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copy(item) for item in value]
    return value
