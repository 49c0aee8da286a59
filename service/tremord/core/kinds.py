"""What an alarm can be. Messages and the config's filters share the words."""

from typing import Literal

Kind = Literal["earthquake", "distant", "tremor", "rise", "glitch", "unknown"]
