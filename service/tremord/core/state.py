"""How an object hands over what it has learned, as plain data that needs no pickle."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

State = dict[str, Any]
"""Nested dicts with string keys, lists, JSON scalars (floats may be infinite) and NumPy arrays."""


class UnfitStateError(ValueError):
    """A stored state was made by other code or settings than those that are to take it up."""


class Stateful:
    """Saves the attributes that `stored` lists, and checks them when they come back."""

    stored: ClassVar[Mapping[str, str]] = {}
    """From each stored name to the attribute that holds it, so that attributes may be renamed freely."""

    def snapshot(self) -> State:
        """A copy that later processing does not change."""
        return {name: _copy(getattr(self, attribute)) for name, attribute in self.stored.items()}

    def restore(self, state: State) -> None:
        """Call on a new object with the same settings. Raises UnfitStateError, and is then of no use."""
        for name, attribute in self.stored.items():
            if name not in state:
                raise UnfitStateError(f"{name} is missing")
            fresh = getattr(self, attribute)
            value = state[name]
            if isinstance(fresh, Stateful):
                fresh.restore(value)
            elif isinstance(fresh, list) and fresh and isinstance(fresh[0], Stateful):
                if len(value) != len(fresh):
                    raise UnfitStateError(f"{name} has {len(value)} parts instead of {len(fresh)}")
                for part, saved in zip(fresh, value, strict=True):
                    part.restore(saved)
            elif isinstance(fresh, np.ndarray) and fresh.dtype.names:
                setattr(self, attribute, _records(name, value, fresh))
            else:
                if isinstance(fresh, np.ndarray):
                    _check_array(name, value, fresh)
                setattr(self, attribute, _copy(value))


def _records(name: str, fields: State, fresh: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """An array of records is stored field by field, under the fields' names."""
    names = fresh.dtype.names or ()
    for field in names:
        _check_array(f"{name}.{field}", fields.get(field), fresh[field])
    records = np.zeros(len(fields[next(iter(names))]), fresh.dtype)
    for field in names:
        records[field] = fields[field]
    return records


def _check_array(name: str, value: object, fresh: np.ndarray[Any, Any]) -> None:
    """An axis that is empty in a new object grows with the data, and may have any length. The rest are fixed.

    Kernels check no bounds, so an array of another shape would be misread without any error.
    """
    if not isinstance(value, np.ndarray) or value.dtype != fresh.dtype or value.ndim != fresh.ndim:
        raise UnfitStateError(f"{name} is not an array of {fresh.dtype} with {fresh.ndim} axes")
    if any(wanted not in (0, length) for length, wanted in zip(value.shape, fresh.shape, strict=True)):
        raise UnfitStateError(f"{name} has the shape {value.shape} instead of {fresh.shape}")


def _copy(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.snapshot()
    if isinstance(value, np.ndarray):
        return {name: value[name].copy() for name in value.dtype.names} if value.dtype.names else value.copy()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copy(item) for item in value]
    return value
