"""How the daemon's connections to the outside are doing."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class LinkStatus:
    kind: Literal["seedlink", "mqtt", "notify", "storage"]
    name: str
    """The server's or broker's address, the name of a `[[notify]]`, or "state_dir"."""
    ok: bool
    detail: str
    """For people: the cause, when it is not ok. Never holds a secret."""
