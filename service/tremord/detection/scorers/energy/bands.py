"""Splits each channel into sub-bands, and measures their energy against their own noise levels."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.engine import Plan
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import Roster, grown
from tremord.detection.whitening import CYCLES_PER_SAMPLE, Whitener, add_four

_BALANCE = 0.61
"""For the energy e of Gaussian noise, (e − b)/(e + b) averages zero when b is this part of the mean."""
_PULL = 2.6
"""Makes the level's time constant come out as stated."""
_BURST_STEPS = 64
"""Levels ignore a burst for this long. A swarm would raise them, and its end would look like a signal."""
_NOISE_WANDER = 0.25
_MOST_SLOWING = 200


class Bands(Stateful):
    """A short-time Fourier transform, two steps long. The levels follow from `lag_steps` behind, so that a
    signal is not measured against itself.
    """

    stored = {
        "whitener": "_whitener",
        "lagged": "_lagged",
        "levels": "_levels",
        "ages": "_ages",
        "bursts": "_bursts",
        "slowing": "_slowing",
    }

    def __init__(self, plan: Plan, recipe: Recipe, groups: list[tuple[float, float]], lag_steps: int) -> None:
        self._whitener = Whitener(
            plan, plan.band_hz, symmetric=False, adapts=recipe.whitens, repeated=plan.step
        )
        self._recipe, self._slowing = recipe, 1.0
        low, high = (edge_hz / plan.rate_hz for edge_hz in plan.band_hz)
        length = 2 * plan.step
        count = max(round((high - low) * length), 1)
        places = (np.arange(count) + 0.5) / count
        times = np.arange(length)
        waves = np.sin(np.pi * (times + 0.5) / length) * np.exp(
            2j * np.pi * np.outer(low + (high - low) * places, times)
        )
        self._basis = np.ascontiguousarray(np.stack([waves.real, waves.imag], axis=1), np.float32)
        self._responses = np.abs(waves @ np.exp(-2j * np.pi * np.outer(times, CYCLES_PER_SAMPLE))) ** 2
        edges = np.array(groups) * count
        self.groups = np.stack([np.floor(edges[:, 0]), np.ceil(edges[:, 1])], axis=1).astype(np.int64)
        """The first sub-band of each group, and the one after its last."""
        self._step = plan.step
        self._lagged = np.zeros((0, count, lag_steps), np.float32)
        self._levels = np.zeros((0, count), np.float32)
        self._ages = np.zeros(0, np.int64)
        self._bursts = np.zeros((0, 2), np.float32)
        """How hard all of a channel's levels are being pulled up, and for how many steps."""

    def excess(
        self, samples: NDArray[np.float32], sites: Roster
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Energy over noise, less one, as [site, group, step]; and the channels in it, as [site, step]."""
        rows, steps = len(samples), samples.shape[1] // self._step
        self._lagged, self._bursts = grown(self._lagged, rows, np.nan), grown(self._bursts, rows)
        self._levels, self._ages = grown(self._levels, rows), grown(self._ages, rows)
        excess = np.zeros((len(sites.labels), len(self.groups), steps), np.float32)
        channels = np.zeros((len(sites.labels), steps), np.float32)
        energies = _energies(self._whitener.filter(samples), self._basis, self._lagged)
        tracking = (self._levels, self._ages, self._bursts, round(self._recipe.level_steps), self._slowing)
        _over_noise(energies, *tracking, self.groups, sites.site_of_row, excess, channels)
        return excess, channels

    def learn(self, *, in_alarm: bool) -> None:
        self._slowing = self._hold() if in_alarm and self._recipe.holds_levels else 1.0

        if spectra := self._whitener.learn(from_recent=self._slowing == 1):
            # A new filter must not look like a change in the ground's motion.
            before, after = (np.einsum("cf,bf->cb", spectrum, self._responses) for spectrum in spectra)
            self._levels *= after / before
            self._lagged *= (after / before)[:, :, None]

    def _hold(self) -> float:
        """The levels hold still under a signal that a third of the network shows plainly.

        Under a fainter one they move on: noise wanders that far too, and would keep the alarm on for good.
        """
        ratios = self._lagged.mean(axis=2) / np.maximum(self._levels, 1e-36)
        by_channel = np.max([ratios[:, first:stop].mean(axis=1) for first, stop in self.groups], axis=0)
        falling = np.sort(by_channel[np.isfinite(by_channel)])[::-1]
        if len(falling) < 2:
            return 1.0
        return float(
            np.clip((falling[math.ceil(len(falling) / 3)] - 1) / _NOISE_WANDER, 1, _MOST_SLOWING**0.25) ** 4
        )


@kernel
def _energies(
    samples: NDArray[np.float32],
    basis: NDArray[np.float32],
    lagged: NDArray[np.float32],
) -> NDArray[np.float32]:
    """[channel, sub-band, step], led by the `lagged` steps, which are then brought up to date."""
    step, lag = basis.shape[2] // 2, lagged.shape[2]
    steps = samples.shape[1] // step - 1
    energies = np.empty((len(samples), len(basis), lag + steps), np.float32)
    phases = np.empty((step, steps + 1), np.float32)
    real, imaginary, weights = (
        np.empty(steps, np.float32),
        np.empty(steps, np.float32),
        np.empty(4, np.float32),
    )
    for row in range(len(samples)):
        for phase in range(step):
            source, target = samples[row, phase:], phases[phase]
            for n in range(steps + 1):
                target[n] = source[np.uint64(n * step)]
        for band in range(len(basis)):
            for part in range(2):
                total, wave = imaginary if part else real, basis[band, part]
                total[:] = 0
                for phase in range(0, step, 2):
                    other = min(phase + 1, step - 1)
                    weights[0], weights[1] = wave[phase], wave[step + phase]
                    weights[2], weights[3] = (
                        wave[other] * (other > phase),
                        wave[step + other] * (other > phase),
                    )
                    add_four(
                        total, weights, phases[phase], phases[phase, 1:], phases[other], phases[other, 1:]
                    )
            out, past = energies[row, band], lagged[row, band]
            for n in range(lag):
                out[n] = past[n]
            fresh = out[lag:]
            for n in range(steps):
                fresh[n] = real[n] * real[n] + imaginary[n] * imaginary[n]
            for n in range(lag):
                past[n] = out[steps + n]
    return energies


@kernel
def _over_noise(
    energies: NDArray[np.float32],
    levels: NDArray[np.float32],
    ages: NDArray[np.int64],
    bursts: NDArray[np.float32],
    level_steps: int,
    slowing: float,
    groups: NDArray[np.int64],
    site_of_row: NDArray[np.int64],
    excess: NDArray[np.float32],
    channels: NDArray[np.float32],
) -> None:
    bands, steps = energies.shape[1], excess.shape[2]
    lag = energies.shape[2] - steps
    ratios, usable = np.empty((bands, steps), np.float32), np.empty(steps, np.bool_)
    balance, one, tiny = np.float32(_BALANCE), np.float32(1), np.float32(1e-36)
    pulls, share_of_band = np.empty(bands, np.float32), np.float32(1 / bands)
    burst_strain = np.float32(0.05 + 0.8 / np.sqrt(bands))
    for row in range(len(energies)):
        energy, level, site, age = energies[row], levels[row], site_of_row[row], ages[row]
        strain, loud_steps = bursts[row, 0], int(bursts[row, 1])
        for n in range(steps):
            # A new channel has nothing behind it yet.
            fed = n if age > lag else n + lag
            if energy[0, fed] > 0 and energy[0, fed] < np.inf:
                age += 1
                for band in range(bands):
                    # The pull is bounded both ways, so no burst or lull moves a level far.
                    usual, now = balance * level[band] + tiny, energy[band, fed]
                    pulls[band] = (now - usual) / (now + usual)
                mean_pull = np.float32(0)
                for band in range(bands):
                    mean_pull += pulls[band] * share_of_band
                strain = np.float32(0.5) * (strain + mean_pull)
                is_loud = strain > burst_strain and age > _BURST_STEPS
                loud_steps = min(loud_steps + 1, _BURST_STEPS + 16) if is_loud else max(loud_steps - 2, 0)
                if age <= 4:
                    for band in range(bands):
                        level[band] += (energy[band, fed] - level[band]) / np.float32(age)
                elif not is_loud or loud_steps > _BURST_STEPS:
                    rate = np.float32(_PULL / (slowing * min(age + 2, level_steps)))
                    for band in range(bands):
                        level[band] *= one + rate * pulls[band]
            usable[n] = age > 0 and energy[0, n + lag] >= 0
            for band in range(bands):
                ratios[band, n] = level[band]
        ages[row], bursts[row, 0], bursts[row, 1] = age, strain, loud_steps
        for band in range(bands):
            ratio, fresh = ratios[band], energy[band, lag:]
            for n in range(steps):
                ratio[n] = (
                    min(fresh[n] / (ratio[n] + tiny), np.float32(1e20)) - np.float32(1)
                    if usable[n]
                    else np.float32(0)
                )
        for group in range(len(groups)):
            total, share = excess[site, group], np.float32(1 / (groups[group, 1] - groups[group, 0]))
            for band in range(groups[group, 0], groups[group, 1]):
                ratio = ratios[band]
                for n in range(steps):
                    total[n] += share * ratio[n]
        for n in range(steps):
            channels[site, n] += usable[n]
    for site in range(len(excess)):
        for group in range(len(groups)):
            total, count = excess[site, group], channels[site]
            for n in range(steps):
                total[n] /= max(count[n], np.float32(1))
