"""The priors: how fast waves travel, and where sources tend to be, before any time is measured."""

from dataclasses import dataclass

import numpy as np

from tremord.analysis.locating.layout import Layout
from tremord.analysis.locating.numerics import Floats

VP_OVER_VS = 1.75
"""Tuned; a Poisson solid has √3."""
VP_OVER_VS_SPREAD = 0.06
"""Tuned: its relative standard deviation."""
LEAST_DISTANCE_APERTURES = 1e-4
"""Guard: added to distances, so that a source may lie at a sensor."""

# Tuned: the velocity and its spread for a small and for a large aperture. Rays across a small network stay in
# ice, sediment or cracked rock; across a large one, in the crust. An envelope travels as S, or over short
# distances as slower surface and scattered waves.
_APERTURES_M = (5e3, 100e3)
_P_VELOCITIES_M_S = (4200, 6000)
_P_SPREADS = (0.22, 0.08)
_ENVELOPE_VELOCITIES_M_S = (1600, 3500)
_ENVELOPE_SPREADS = (0.35, 0.12)
_GIVEN_VELOCITY_SPREAD = 0.04
"""Tuned: the spread of a velocity from the config."""

# Tuned, also on the simulations: the relative error of a travel time. Scattering delays envelopes unevenly.
_ONSET_PATH_SPREAD = 0.015
_ENVELOPE_PATH_SPREAD = 0.04

# Tuned: beyond the crossover the first P wave is Pn, which is a third faster than the wave through the crust.
_CROSSOVER_M = 150e3
_PN_OVER_PG_SLOWNESS = 0.76

# Tuned: the scale of source depths, and the most that their exponential cut-off can be.
_USUAL_DEPTH_APERTURES = 0.3
_MOST_USUAL_DEPTH_M = 15e3
_MOST_CUTOFF_DEPTH_M = 50e3
_CAUCHY_EXPONENT = 1.5
"""Derived: that of the Cauchy distribution in two dimensions."""


@dataclass(frozen=True, slots=True)
class Medium:
    """Straight rays at one speed, which is fitted too. Spreads are relative standard deviations."""

    velocity_m_s: float
    velocity_spread: float
    has_onsets: bool
    """The velocity is P's, and S may follow. Otherwise there is one phase, whose envelope was timed."""
    aperture_m: float
    surface_m: float
    """The elevation of the highest sensor."""

    @classmethod
    def under(cls, layout: Layout, velocity_m_s: float | None, *, has_onsets: bool) -> "Medium":
        """Unless it is given, the velocity is interpolated in the logarithm of the aperture."""
        log_aperture = np.log(layout.aperture_m)
        velocities_m_s = _P_VELOCITIES_M_S if has_onsets else _ENVELOPE_VELOCITIES_M_S
        spreads = _P_SPREADS if has_onsets else _ENVELOPE_SPREADS
        usual_m_s = float(np.interp(log_aperture, np.log(_APERTURES_M), velocities_m_s))
        spread = float(np.interp(log_aperture, np.log(_APERTURES_M), spreads))
        return cls(
            velocity_m_s=velocity_m_s or usual_m_s,
            velocity_spread=_GIVEN_VELOCITY_SPREAD if velocity_m_s else spread,
            has_onsets=has_onsets,
            aperture_m=layout.aperture_m,
            surface_m=float(layout.positions_m[:, 2].max()),
        )

    @property
    def path_spread(self) -> float:
        """By what share real travel times stray from the model."""
        return _ONSET_PATH_SPREAD if self.has_onsets else _ENVELOPE_PATH_SPREAD

    @property
    def phase_count(self) -> int:
        """P and S, or the envelope alone."""
        return 2 if self.has_onsets else 1

    @property
    def crossing_s(self) -> float:
        """The time that the first phase takes to cross the network."""
        return self.aperture_m / self.velocity_m_s

    @property
    def usual_depth_m(self) -> float:
        """The scale of the prior on depth below the surface."""
        return min(_USUAL_DEPTH_APERTURES * self.aperture_m, _MOST_USUAL_DEPTH_M)

    def first_path_m(self, distance_m: Floats) -> Floats:
        """The distance that, at the medium's velocity, takes as long as the first phase does.

        For onsets, min(d, crossover + (d − crossover) · slowness of Pn over that of Pg). Any shape.
        """
        if not self.has_onsets:
            return distance_m
        return np.minimum(distance_m, _CROSSOVER_M + _PN_OVER_PG_SLOWNESS * (distance_m - _CROSSOVER_M))

    def log_density(self, sources_m: Floats) -> Floats:
        """(...,): the log of the prior density per m³, at positions (..., 3) east, north and up.

            (1 + r² / R²)^(−3/2) · (1 + z² / D²)^(−1) · exp(−z / cut-off) / (π² R² D)

        r is the distance from the map's middle, R half the aperture, z ≥ 0 the depth and D the usual depth.
        The long tails keep distant sources possible.
        """
        radius_m = self.aperture_m / 2
        range_squared = (sources_m[..., 0] ** 2 + sources_m[..., 1] ** 2) / radius_m**2
        depth = (self.surface_m - sources_m[..., 2]) / self.usual_depth_m
        volume_m3 = np.pi**2 * radius_m**2 * self.usual_depth_m
        log_density = -_CAUCHY_EXPONENT * np.log1p(range_squared) - np.log1p(depth**2) - np.log(volume_m3)
        log_density -= np.abs(depth) * self.usual_depth_m / min(self.aperture_m, _MOST_CUTOFF_DEPTH_M)
        return np.where(depth >= 0, log_density, -np.inf)
