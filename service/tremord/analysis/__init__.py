"""From an alarm's evidence to what is known of its source."""
