"""What is assumed before any time is measured: how fast waves travel, and where sources tend to be."""

from dataclasses import dataclass

import numpy as np

from tremord.analysis.locating.gather import Floats, Layout

P_OVER_S = 1.75
P_OVER_S_SPREAD = 0.06
_GIVEN_VELOCITY_SPREAD = 0.04
# Beyond about 150 km the first P wave has come through the mantle, a third faster than through the crust.
_CROSSOVER_M = 150e3
_MANTLE_SLOWNESS = 0.76


@dataclass(frozen=True, slots=True)
class Medium:
    """Straight rays at one speed, which is fitted too. Spreads are relative standard deviations."""

    velocity_m_s: float
    velocity_spread: float
    has_onsets: bool
    """The velocity is P's, and S may follow. Otherwise there is one wave, whose envelope was timed."""
    aperture_m: float
    surface_m: float

    @classmethod
    def under(cls, layout: Layout, velocity_m_s: float | None, *, has_onsets: bool) -> "Medium":
        # Rays across a small network stay in ice, sediment or cracked rock; across a large one, in the crust.
        size, sizes = np.log(layout.aperture_m), np.log([5e3, 100e3])
        # An envelope travels as S, or over short distances as slower surface and scattered waves.
        usual_m_s = float(np.interp(size, sizes, [4200, 6000] if has_onsets else [1600, 3500]))
        spread = float(np.interp(size, sizes, [0.22, 0.08] if has_onsets else [0.35, 0.12]))
        return cls(
            velocity_m_s or usual_m_s,
            _GIVEN_VELOCITY_SPREAD if velocity_m_s else spread,
            has_onsets,
            layout.aperture_m,
            float(layout.positions_m[:, 2].max()),
        )

    @property
    def path_spread(self) -> float:
        """By what share real travel times stray from the model. Scattering delays envelopes unevenly."""
        return 0.015 if self.has_onsets else 0.04

    @property
    def waves(self) -> int:
        return 2 if self.has_onsets else 1

    @property
    def crossing_s(self) -> float:
        return self.aperture_m / self.velocity_m_s

    @property
    def usual_depth_m(self) -> float:
        return min(0.3 * self.aperture_m, 15e3)

    def first_path_m(self, distance_m: Floats) -> Floats:
        """The distance that, at the medium's velocity, takes as long as the first wave does."""
        if not self.has_onsets:
            return distance_m
        return np.minimum(distance_m, _CROSSOVER_M + _MANTLE_SLOWNESS * (distance_m - _CROSSOVER_M))

    def log_density(self, sources_m: Floats) -> Floats:
        """Of a source's position, per cubic metre. Long tails give distant sources a hearing."""
        radius_m = self.aperture_m / 2
        spread = (sources_m[..., 0] ** 2 + sources_m[..., 1] ** 2) / radius_m**2
        depth = (self.surface_m - sources_m[..., 2]) / self.usual_depth_m
        volume_m3 = np.pi**2 * radius_m**2 * self.usual_depth_m
        density = -1.5 * np.log1p(spread) - np.log1p(depth**2) - np.log(volume_m3)
        density -= np.abs(depth) * self.usual_depth_m / min(self.aperture_m, 50e3)
        return np.where(depth >= 0, density, -np.inf)
