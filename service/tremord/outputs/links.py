"""How the daemon's connections to the outside are doing."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class LinkStatus:
    kind: Literal["seedlink", "mqtt", "storage"]
    name: str
    """The server's or broker's address, or "state_dir"."""
    ok: bool
    detail: str
    """For people: the cause, when it is not ok. Never holds a secret."""
