"""A seeded, simulated network with known earthquakes, for the demo, tests and benchmarks."""

from tremord.simulation.earthquakes import Earthquake, earthquakes
from tremord.simulation.simulator import Simulator

__all__ = ["Earthquake", "Simulator", "earthquakes"]
