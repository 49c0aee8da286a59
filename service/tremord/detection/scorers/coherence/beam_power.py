"""Scores the power of the beam, for impulses too short and too sudden for the gain control to leave whole."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.engine import Plan
from tremord.detection.history import History, grown
from tremord.detection.network import Network
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import Bank
from tremord.detection.whitening import Whitener

# Tuned on the impulses of the Strokkur array, against loud noise that sensors do not share.
_OVERWHELMING_RISE = 10.0
"""Of power, over the noise or the coda."""
_LEAST_CORRELATION = 0.5
_LEAST_LOUD_STEPS = 3
"""The first cycles of any burst look alike, once they are aligned."""
_CODA_STEPS = 8
_NOISE_STEPS = 120


class BeamPower(Stateful):
    """The score is log₁₀ of the median sensor's power over its noise. It counts from a tenfold rise whose
    aligned waveforms are alike, for as long as the power stays up. Noise does not do that, so the threshold
    is fixed, and takes nothing from the false alarms.
    """

    stored = {
        "whitener": "_whitener",
        "waves": "_waves",
        "powers": "_powers",
        "noise": "_noise",
        "ages": "_ages",
        "loud_step": "_loud_step",
        "loud_steps": "_loud_steps",
        "scored_step": "_scored_step",
    }

    def __init__(self, plan: Plan, recipe: Recipe, network: Network) -> None:
        self._plan = plan
        self._network = network
        self.bank = Bank(plan, recipe.lanes, plan.max_delay)
        self.bank.leaks[:] = 1
        self._whitener = Whitener(plan, plan.band_hz, symmetric=True, adapts=False)
        self.lag_samples = self._whitener.lag_samples
        self._delay_steps = math.ceil(plan.max_delay / plan.step)
        self._span_steps = int(self.bank.windows[0]) + self._delay_steps
        self._waves = History(np.zeros((0, plan.step, self._span_steps), np.float32))
        """[site, sample, step], of each site's first channel."""
        self._powers = History(np.zeros((0, self._span_steps + _CODA_STEPS), np.float32))
        """[site, step], over the noise."""
        self._noise = np.zeros(0)
        self._ages = np.zeros(0, np.int64)
        self._loud_step = 0
        """The last that was loud."""
        self._loud_steps = 0
        """How many were, in a row."""
        self._scored_step = 0

    def condition(self, first_step: int, samples: NDArray[np.float32]) -> None:
        rows = np.unique(self._network.site_of_row, return_index=True)[1]
        waves = np.nan_to_num(self._whitener.filter(samples[rows])).reshape(len(rows), -1, self._plan.step)
        self._noise = grown(self._noise, len(rows))
        self._ages = grown(self._ages, len(rows))
        self._waves.append(first_step, waves.swapaxes(1, 2))
        self._powers.append(first_step, _powers_over_noise(waves, self._noise, self._ages))

    def _rises(self, first_step: int, stop_step: int, coda_steps: int) -> NDArray[np.float32]:
        powers = self._powers[first_step - self._span_steps - _CODA_STEPS + 1 : stop_step][
            self._network.members
        ]
        return _median_rises(np.ascontiguousarray(powers), self._span_steps, coda_steps)

    def score(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        rises = self._rises(first_step, stop_step, _CODA_STEPS)
        levels = self._rises(first_step, stop_step, 0)
        scores = np.zeros((1, len(rises)), np.float32)
        for index in np.flatnonzero(levels >= _OVERWHELMING_RISE).tolist():
            step = first_step + index
            self._loud_steps = self._loud_steps + 1 if self._loud_step == step - 1 else 1
            self._loud_step = step
            is_due = self._loud_steps >= _LEAST_LOUD_STEPS and rises[index] >= _OVERWHELMING_RISE
            if self._scored_step == step - 1 or (is_due and self._align(step)[2] >= _LEAST_CORRELATION):
                scores[0, index] = math.log(levels[index], _OVERWHELMING_RISE)
                self._scored_step = step
        return scores

    def _align(self, step: int) -> tuple[NDArray[np.int64], NDArray[np.float64], float]:
        """Each site's delay in samples and its correlation with the others; and the mean over the pairs.

        Each is aligned on the sensor of median amplitude.
        """
        held = self._waves[step + 1 - self._span_steps : step + 1]
        waves = held.swapaxes(1, 2).reshape(len(held), -1).astype(np.float64)
        norms = np.linalg.norm(waves, axis=1) * self._network.members
        sites = np.flatnonzero(norms)
        delays = np.zeros(len(waves), np.int64)
        correlations = np.zeros(len(waves))
        if len(sites) < self._plan.min_stations:
            return delays, correlations, 0.0
        most = self._plan.max_delay
        units = np.pad(waves[sites] / norms[sites, None], ((0, 0), (most, most)))
        spectra = np.fft.rfft(units)
        lags = np.arange(-most, most + 1)
        reference = np.argsort(norms[sites], kind="stable")[len(sites) // 2]
        delays[sites] = lags[
            np.fft.irfft(spectra * spectra[reference].conj(), units.shape[1])[:, lags].argmax(axis=1)
        ]
        aligned = np.array([np.roll(unit, -delay) for unit, delay in zip(units, delays[sites], strict=True)])
        correlations[sites] = ((aligned * aligned.sum(axis=0)).sum(axis=1) - 1) / (len(sites) - 1)
        return delays, correlations, float(correlations[sites].mean())

    def overwhelming_score(self) -> float:
        return 1.0

    def learn(self, first_step: int, in_alarm: NDArray[np.bool_]) -> None:
        """The noise levels follow at every step, and nothing else is learned."""

    def amplitudes(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        return np.sqrt(self._rises(first_step, stop_step, 0))

    def arrivals(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        delays, correlations, _ = self._align(step)
        return delays / self._plan.rate_hz, np.maximum(correlations, 0)

    def onset_step(self, step: int, lane: int, left_zero_step: int, sums: NDArray[np.float64]) -> float:
        """Where the loudest sensor's power first reached a tenth of its peak."""
        powers = self._powers[step + 1 - self._span_steps : step + 1][self._network.members].max(axis=0)
        return step + 1 - self._span_steps + int((powers >= 0.1 * powers.max()).argmax())


@kernel
def _powers_over_noise(
    waves: NDArray[np.float32], noise: NDArray[np.float64], ages: NDArray[np.int64]
) -> NDArray[np.float32]:
    """[site, step] from `waves[site, step, sample]`. `noise[site]` follows the median, by bounded pulls."""
    powers = np.zeros(waves.shape[:2], np.float32)
    for site in range(len(waves)):
        for step in range(waves.shape[1]):
            power = 0.0
            for sample in waves[site, step]:
                power += np.float64(sample) ** 2
            if power > 0:
                ages[site] += 1
                if ages[site] <= _CODA_STEPS:
                    noise[site] += (power - noise[site]) / ages[site]
                powers[site, step] = power / noise[site]
                noise[site] *= 1 + 2 * (power - noise[site]) / (power + noise[site]) / min(
                    ages[site] + 4, _NOISE_STEPS
                )
    return powers


@kernel
def _median_rises(powers: NDArray[np.float32], span_steps: int, coda_steps: int) -> NDArray[np.float32]:
    """For each step, the lower median over the sites of: the peak in the span, over the mean before it.

    That mean is over `coda_steps`, and at least 1. `powers[site, step]` begins a span and _CODA_STEPS,
    less one, before the first step.
    """
    steps = powers.shape[1] - span_steps - _CODA_STEPS + 1
    medians = np.zeros(steps, np.float32)
    rises = np.empty(len(powers), np.float32)
    for step in range(steps):
        known = 0
        for power in powers:
            split = step + _CODA_STEPS
            if power[split + span_steps - 1] > 0:
                coda = power[split - coda_steps : split].mean() if coda_steps else 0.0
                rises[known] = power[split : split + span_steps].max() / max(coda, 1.0)
                known += 1
        if known >= 2:
            medians[step] = np.sort(rises[:known])[(known - 1) // 2]
    return medians
