"""Live data from SeedLink 3 and 4 servers."""

from tremord.sources.seedlink.reader import SeedLinkReader

__all__ = ["SeedLinkReader"]
