"""Tells whether a learned state was made with the settings that are to take it up."""

import hashlib

from tremord.core.state import State, UnfitStateError
from tremord.detection.engine import Plan


def revision_of(plan: Plan, settings: object) -> str:
    """A digest of the grid and of a frozen dataclass of settings, which changes when any of them does.

    A change of code that gives the learned state another meaning raises the settings' `version`.
    """
    grid = (plan.band_hz, plan.period_ns, plan.step, plan.window, plan.max_delay)
    return hashlib.sha256(repr((grid, settings)).encode()).hexdigest()[:16]


def check_revision(state: State, revision: str, what: str) -> None:
    if state.get("revision") != revision:
        raise UnfitStateError(f"{what} has been retuned")
