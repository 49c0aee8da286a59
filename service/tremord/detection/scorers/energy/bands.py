"""Splits each channel into sub-bands, and measures their energy against their own noise levels."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.engine import Plan
from tremord.detection.history import grown
from tremord.detection.network import Network
from tremord.detection.recipe import Recipe
from tremord.detection.whitening import CYCLES_PER_SAMPLE, Whitener, add_four

_BALANCE = 0.61
"""For the energy e of Gaussian noise, (e − b)/(e + b) averages zero when b is this part of the mean."""
_PULL = 2.6
"""Makes the level's time constant come out as stated."""
_FIRST_STEPS = 4
"""A new channel's level is the plain mean of these."""
_BURST_STEPS = 64
"""Levels ignore a burst for this long. A swarm would raise them, and its end would look like a signal."""
_BURST_PULLS = (0.05, 0.8)
"""A burst pulls all of a channel's levels up by more than a + b/√(sub-bands): three times what noise does."""
_TINY = 1e-36
_MOST_RATIO = 1e20

_CHANNEL = np.dtype([("age", "i8"), ("pull", "f4"), ("burst_steps", "i8")])


class Bands(Stateful):
    """A short-time Fourier transform, two steps long. The levels follow from one window behind, so that a
    signal is not measured against itself.
    """

    stored = {"whitener": "_whitener", "lagged": "_lagged", "levels": "_levels", "channels": "_channels"}

    def __init__(self, plan: Plan, recipe: Recipe, network: Network) -> None:
        self._network = network
        self._level_steps = round(recipe.level_steps)
        self._whitener = Whitener(
            plan, plan.band_hz, symmetric=False, adapts=recipe.whitens, repeated=plan.step
        )
        low, high = (edge_hz / plan.rate_hz for edge_hz in plan.band_hz)
        times = np.arange(2 * plan.step)
        self.count = max(round((high - low) * len(times)), 1)
        centres = low + (high - low) * (np.arange(self.count) + 0.5) / self.count
        waves = np.sin(np.pi * (times + 0.5) / len(times)) * np.exp(2j * np.pi * np.outer(centres, times))
        self._basis = np.ascontiguousarray(np.stack([waves.real, waves.imag], axis=1), np.float32)
        self._responses = np.abs(waves @ np.exp(-2j * np.pi * np.outer(times, CYCLES_PER_SAMPLE))) ** 2
        self._lagged = np.zeros((0, self.count, plan.window // plan.step), np.float32)
        self._levels = np.zeros((0, self.count), np.float32)
        self._channels = np.zeros(0, _CHANNEL)
        self.whitened = np.zeros((0, 0), np.float32)
        """[channel, sample] for the latest piece."""

    def measure(self, samples: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Energy over noise, less one, as [site, sub-band, step]; and the channels in it, as [site, step]."""
        self._lagged = grown(self._lagged, len(samples), np.nan)
        self._levels = grown(self._levels, len(samples))
        self._channels = grown(self._channels, len(samples))
        lag_steps = self._lagged.shape[2]
        whitened = self._whitener.filter(samples)
        self.whitened = whitened[:, -samples.shape[1] :]
        energies = band_energies(whitened, self._basis, self._lagged)
        self._lagged = energies[:, :, -lag_steps:].copy()
        levels = track_noise_level(energies, lag_steps, self._levels, self._channels, self._level_steps)
        return band_snr(energies, levels, self._network.site_of_row, len(self._network.labels))

    def learn(self) -> None:
        if spectra := self._whitener.learn(from_recent=True):
            # A new filter must not look like a change in the ground's motion.
            before, after = (np.einsum("cf,bf->cb", spectrum, self._responses) for spectrum in spectra)
            self._levels *= after / before
            self._lagged *= (after / before)[:, :, None]


@kernel
def band_energies(
    samples: NDArray[np.float32], basis: NDArray[np.float32], lagged: NDArray[np.float32]
) -> NDArray[np.float32]:
    """|Σ basis · samples|² over each two steps, as [channel, sub-band, step], led by the `lagged` steps.

    `samples[channel, sample]` begin one step early. `basis` is [sub-band, cosine or sine, sample].
    """
    step = basis.shape[2] // 2
    lag = lagged.shape[2]
    steps = samples.shape[1] // step - 1
    energies = np.empty((len(samples), len(basis), lag + steps), np.float32)
    # One row for each place within a step, so that the sums run along time, where they vectorise.
    phases = np.zeros((step + step % 2, steps + 1), np.float32)
    parts = np.empty((2, steps), np.float32)
    weights = np.empty(4, np.float32)
    for channel in range(len(samples)):
        for phase in range(step):
            source = samples[channel, phase:]
            target = phases[phase]
            for n in range(steps + 1):
                target[n] = source[np.uint64(n * step)]
        for band in range(len(basis)):
            parts[:] = 0
            for part in range(2):
                wave = basis[band, part]
                for phase in range(0, step, 2):
                    weights[0] = wave[phase]
                    weights[1] = wave[step + phase]
                    weights[2] = wave[min(phase + 1, step - 1)]
                    weights[3] = wave[step + min(phase + 1, step - 1)]
                    even = phases[phase]
                    odd = phases[phase + 1]
                    add_four(parts[part], weights, even, even[1:], odd, odd[1:])
            for n in range(lag):
                energies[channel, band, n] = lagged[channel, band, n]
            fresh = energies[channel, band, lag:]
            for n in range(steps):
                fresh[n] = parts[0, n] * parts[0, n] + parts[1, n] * parts[1, n]
    return energies


@kernel
def track_noise_level(
    energies: NDArray[np.float32],
    lag: int,
    levels: NDArray[np.float32],
    channels: NDArray[np.void],
    level_steps: int,
) -> NDArray[np.float32]:
    """The noise level L at each new step, as [channel, sub-band, step]; zero until a channel has had data.

        L ← L · (1 + pull/level_steps · (e − bL)/(e + bL))

    where e is from `energies[channel, sub-band, step]`, `lag` steps before. The pull is bounded both ways,
    so no burst or lull moves a level far. `levels[channel, sub-band]` and `channels` are carried on.
    """
    bands = energies.shape[1]
    steps = energies.shape[2] - lag
    course = np.empty((len(energies), bands, steps), np.float32)
    pulls = np.empty(bands, np.float32)
    burst_pull = np.float32(_BURST_PULLS[0] + _BURST_PULLS[1] / np.sqrt(bands))
    for row in range(len(energies)):
        energy = energies[row]
        level = levels[row]
        age = channels[row]["age"]
        pull = channels[row]["pull"]
        burst_steps = channels[row]["burst_steps"]
        for step in range(steps):
            # A new channel has nothing behind it yet.
            fed = step if age > lag else step + lag
            if 0 < energy[0, fed] < np.inf:
                age += 1
                total_pull = np.float32(0)
                for band in range(bands):
                    usual = np.float32(_BALANCE) * level[band] + np.float32(_TINY)
                    pulls[band] = (energy[band, fed] - usual) / (energy[band, fed] + usual)
                    total_pull += pulls[band]
                pull = np.float32(0.5) * (pull + total_pull * np.float32(1 / bands))
                is_burst = pull > burst_pull and age > _BURST_STEPS
                burst_steps = min(burst_steps + 1, _BURST_STEPS + 16) if is_burst else max(burst_steps - 2, 0)
                if age <= _FIRST_STEPS:
                    for band in range(bands):
                        level[band] += (energy[band, fed] - level[band]) / np.float32(age)
                elif not is_burst or burst_steps > _BURST_STEPS:
                    rate = np.float32(_PULL / min(age + 2, level_steps))
                    for band in range(bands):
                        level[band] *= np.float32(1) + rate * pulls[band]
            for band in range(bands):
                course[row, band, step] = level[band]
        channels[row]["age"] = age
        channels[row]["pull"] = pull
        channels[row]["burst_steps"] = burst_steps
    return course


@kernel
def band_snr(
    energies: NDArray[np.float32], levels: NDArray[np.float32], site_of_row: NDArray[np.int64], sites: int
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """energy/level − 1, averaged over a site's channels, as [site, sub-band, step]; and their number.

    `levels` is [channel, sub-band, step], and belongs to the last steps of `energies`. Where a site has no
    data, both results are zero.
    """
    _, bands, steps = levels.shape
    lag = energies.shape[2] - steps
    excess = np.zeros((sites, bands, steps), np.float32)
    channels = np.zeros((sites, steps), np.float32)
    usable = np.empty(steps, np.bool_)
    for row, site in enumerate(site_of_row):
        for step in range(steps):
            usable[step] = levels[row, 0, step] > 0 and energies[row, 0, lag + step] >= 0
            channels[site, step] += usable[step]
        for band in range(bands):
            energy = energies[row, band, lag:]
            level = levels[row, band]
            total = excess[site, band]
            for step in range(steps):
                ratio = min(energy[step] / (level[step] + np.float32(_TINY)), np.float32(_MOST_RATIO))
                total[step] += ratio - np.float32(1) if usable[step] else np.float32(0)
    for site in range(sites):
        for band in range(bands):
            total = excess[site, band]
            for step in range(steps):
                total[step] /= max(channels[site, step], np.float32(1))
    return excess, channels
