"""A SeedLink 3 and 4 server for recordings and simulations. It sits beside the flow, not in it."""

from tremord.playback.server import PlaybackServer

__all__ = ["PlaybackServer"]
