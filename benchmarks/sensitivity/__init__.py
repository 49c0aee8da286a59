"""How much weaker a signal tremord finds than the best STA/LTA trigger, at the same number of false alarms."""
