"""Where samples and station coordinates come from: SeedLink, files, archives and data centres."""
