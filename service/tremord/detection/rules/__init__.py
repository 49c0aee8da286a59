"""Where one signal ends and the next begins."""
