"""Scores how well the stations' cross-spectra keep a pattern that the noise did not have.

A steady source reaches each station through a fixed filter. So at each frequency the stations' phases keep
fixed differences, even where their waveforms look unrelated. These are the paper's delays and subspace,
frequency by frequency: the recent past gives û, and the present step is projected on it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.background.real import Past, PastScores
from tremord.detection.engine import Plan
from tremord.detection.history import History, grown
from tremord.detection.network import Network
from tremord.detection.recipe import Recipe
from tremord.detection.rules.explaining import change_point
from tremord.detection.scorers.sustained.scorer import Sustained
from tremord.detection.scoring import Bank

_PARTNERS = 4
"""Each site is paired with this many of those before it, so that the work stays linear."""
_USUAL_STEPS = 1500
"""The noise's own pattern is its mean over two hours, at the default band."""
_ALARM_PACE = 0.1
"""In an alarm that mean moves this slowly. If it stood still, a change of wind could keep one on."""
_MOST_NOISE_COHERENCE = 0.12
"""Pairs and bins in which the noise has a source of its own are left out, as that source swells and fades."""
_CLIP_SIGMAS = 3.0
_SOURCE_SIGMAS = 0.75
"""The mean score over an epoch that shows a common source. Noise gives about 0.15."""
_PRIOR_WIDENING = 1.5
"""Real noise's smoothed score over Gaussian noise's. Measured on the day at Piton de la Fournaise."""
_TAIL = 1.3
"""A run of high scores sharpens û, so the upper tail is this much wider. Tuned on the noise of Utah."""
_PRIOR_LINE_WANDER = 0.3
"""Of the usual score."""
_SILENT_STEPS = 1024
"""It scores nothing until the running mean has filled, and the usual score is known."""
_KEPT_STEPS = 256
_LEVEL_STEPS = 12
_QUIETNESS = np.dtype([(name, "f8") for name in ("level", "sum", "count", "usual", "usual_steps")])
"""For each site: its running level in nepers; and of 1/energy, the epoch's sum and the noise's mean."""


class CrossSpectra(Stateful):
    stored = {
        "recent": "_recent",
        "waiting": "_waiting",
        "usual": "_usual",
        "sums": "_sums",
        "counts": "_counts",
        "quietness": "_quietness",
        "usual_steps": "_usual_steps",
        "usual_score": "_usual_score",
        "steps": "_steps",
        "scores": "_scores",
        "past": "_past",
    }

    def __init__(self, plan: Plan, recipe: Recipe, network: Network, sustained: Sustained) -> None:
        self._network = network
        self._sustained = sustained
        self.bank = Bank(plan, recipe.lanes)
        self.bank.leaks = 1 / self.bank.windows
        self.lag_samples = sustained.lag_samples
        self._recent, self._waiting, self._usual, self._sums = (
            np.zeros((0, _PARTNERS, sustained.bins), np.complex64) for _ in range(4)
        )
        """[site, partner, bin]: the running mean, the last step, the noise's mean, and the epoch's sum."""
        self._counts = np.zeros((0, _PARTNERS))
        self._usual_steps = np.zeros((0, _PARTNERS))
        self._quietness = np.zeros(0, _QUIETNESS)
        self._usual_score = 0.0
        """Above zero where machines hum at several sites, with phases that drift apart only slowly."""
        self._steps = 0
        self._scores = History(np.zeros((0, _KEPT_STEPS), np.float32))
        self._past = Past(self.bank.windows)

    def condition(self, first_step: int, samples: NDArray[np.float32]) -> None:
        network = self._network
        sites = len(network.labels)
        self._recent = grown(self._recent, sites)
        self._waiting = grown(self._waiting, sites)
        self._usual = grown(self._usual, sites)
        self._sums = grown(self._sums, sites)
        self._counts = grown(self._counts, sites)
        self._usual_steps = grown(self._usual_steps, sites)
        self._quietness = grown(self._quietness, sites)
        # A site's first channel stands for it, since any component has a fixed filter of its own.
        rows = np.unique(network.site_of_row, return_index=True)[1]
        spectra = self._sustained.spectra[rows]
        # Machines at two sites keep their phases for minutes, without being one source.
        spectra *= ~self._sustained.baseline.is_line[rows, None]
        spectra[self._sustained.withheld] = np.nan
        means = (self._recent, self._waiting, self._usual, self._sums, self._counts)
        unmasking = _unmasking(np.ascontiguousarray(self._sustained.levels[rows]), self._quietness)
        scores = _project(spectra, unmasking, float(self.bank.leaks[0]), *means) - np.float32(
            self._usual_score
        )
        self._scores.append(first_step, scores[None])

    def score(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        limit = _CLIP_SIGMAS if self.is_measuring else 0
        return np.clip(self._scores[first_step:stop_step], -limit, limit)

    @property
    def is_measuring(self) -> bool:
        return self._steps >= _SILENT_STEPS

    def overwhelming_score(self) -> float:
        return math.inf

    def learn(self, first_step: int, in_alarm: NDArray[np.bool_]) -> None:
        steps = len(in_alarm)
        scores = self.score(first_step, first_step + steps)
        self._past.add(scores[None][:, :, ~in_alarm & self.is_measuring])
        self._sustained.baseline.has_source = bool(scores.mean() > _SOURCE_SIGMAS)
        weight = _ALARM_PACE if in_alarm.mean() > 0.5 else 1
        self._steps += steps
        change = float(np.median(self._scores[first_step : first_step + steps]))
        if self.is_measuring:
            change = min(change, _CLIP_SIGMAS)
        pace = min(weight * steps / min(self._steps / 4, _USUAL_STEPS), 1)
        self._usual_score = max(self._usual_score + pace * change, 0)
        counts = self._counts * weight
        self._usual_steps = np.minimum(self._usual_steps + counts, _USUAL_STEPS)
        paces = (counts / np.maximum(self._usual_steps, 1))[:, :, None]
        self._usual += paces * (self._sums / np.maximum(self._counts, 1)[:, :, None] - self._usual)
        quietness = self._quietness
        counts = weight * quietness["count"]
        quietness["usual_steps"] = np.minimum(quietness["usual_steps"] + counts, _USUAL_STEPS)
        mean = quietness["sum"] / np.maximum(quietness["count"], 1)
        quietness["usual"] += counts / np.maximum(quietness["usual_steps"], 1) * (mean - quietness["usual"])
        quietness["sum"] = 0
        quietness["count"] = 0
        self._sums[:] = 0
        self._counts[:] = 0

    def past_scores(self) -> PastScores:
        prior_spreads = np.hypot(
            _PRIOR_WIDENING / np.sqrt(2 * self.bank.windows - 1), _PRIOR_LINE_WANDER * self._usual_score
        )
        return PastScores(np.float32(_TAIL) * self._past.samples[0], prior_spreads)

    def arrivals(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return self._sustained.arrivals(step, int(self._sustained.bank.windows.argmax()))

    def onset_step(self, step: int, lane: int, left_zero_step: int, sums: NDArray[np.float64]) -> float:
        return step - change_point(self._scores[step + 1 - _KEPT_STEPS : step + 1][0])


@kernel
def _unmasking(levels: NDArray[np.float32], sites: NDArray[np.void]) -> NDArray[np.float32]:
    """√(usual energy / present energy) as [site, step], and at least 1.

    When traffic stops, surf that was there all day becomes that much more coherent, and is no new source.
    """
    factors = np.ones(levels.shape, np.float32)
    for row, site in enumerate(sites):
        for step, level in enumerate(levels[row]):
            if not np.isnan(level):
                is_first = site["count"] + site["usual_steps"] == 0
                site["level"] += (level - site["level"]) / (1 if is_first else _LEVEL_STEPS)
                inverse_energy = math.exp(-site["level"])
                site["sum"] += inverse_energy
                site["count"] += 1
                if inverse_energy > site["usual"] > 0:
                    factors[row, step] = math.sqrt(inverse_energy / site["usual"])
    return factors


@kernel
def _project(
    spectra: NDArray[np.complex64],
    unmasking: NDArray[np.float32],
    leak: float,
    recent: NDArray[np.complex64],
    waiting: NDArray[np.complex64],
    usual: NDArray[np.complex64],
    sums: NDArray[np.complex64],
    counts: NDArray[np.float64],
) -> NDArray[np.float32]:
    """√2 Re⟨û, p − C₀⟩ for each step, which on noise has mean 0 and variance 1.

    p holds the products of two sites' unit-modulus `spectra[site, step, bin]`, C₀ is their mean in noise,
    and C their running mean up to two steps before: the step in between shares samples with this one. û
    has the phases of C and moduli in proportion to max(|C| − |C₀|, 0), so lost coherence is no signal.
    C₀ is scaled by both sites' `unmasking[site, step]`.
    """
    sites, steps, bins = spectra.shape
    scores = np.zeros(steps, np.float32)
    phases = np.empty((sites, bins), np.complex64)
    for step in range(steps):
        for site in range(sites):
            for place in range(bins):
                value = spectra[site, step, place]
                size = math.sqrt(np.float64(value.real) ** 2 + np.float64(value.imag) ** 2)
                phases[site, place] = value * (1 / size) if size > 0 else 0
        along = 0.0
        squared_norm = 0.0
        for site in range(sites):
            for slot in range(min(site, _PARTNERS)):
                partner = site - 1 - slot
                if np.isnan(spectra[site, step, 0]) or np.isnan(spectra[partner, step, 0]):
                    continue
                counts[site, slot] += 1
                factor = unmasking[site, step] * unmasking[partner, step]
                for place in range(bins):
                    product = phases[site, place] * np.conj(phases[partner, place])
                    mean = recent[site, slot, place]
                    noise = usual[site, slot, place] * factor
                    power = mean.real**2 + mean.imag**2
                    noise_power = noise.real**2 + noise.imag**2
                    if noise_power < min(power, _MOST_NOISE_COHERENCE**2):
                        part = 1 - math.sqrt(noise_power / power)
                        along += part * (mean * np.conj(product - noise)).real
                        squared_norm += part**2 * power
                    recent[site, slot, place] += np.float32(leak) * (waiting[site, slot, place] - mean)
                    waiting[site, slot, place] = product
                    sums[site, slot, place] += product
        if squared_norm > 0:
            scores[step] = along * math.sqrt(2 / squared_norm)
    return scores
