"""How much weaker a signal tremord finds than the best STA/LTA trigger with as many false alarms."""
