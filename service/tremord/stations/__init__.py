"""Where the sensors are."""
