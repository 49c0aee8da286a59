"""`tremord demo`: a simulated network through the real SeedLink, MQTT and HTTP paths."""
