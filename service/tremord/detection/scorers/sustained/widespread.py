"""The rise that nearly all sites share. Traffic lifts some now and others next; tremor lifts them all."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.background.real import Past
from tremord.detection.quantiles import known_quantiles

_SHARED_QUANTILE = 0.1
"""Of the sites. Tuned on the noise of Utah, Forge and WGHS."""
_KNOTS_SIGMAS = np.linspace(-2, 2, 9)
_KNOTS_QUANTILES = tuple(special.ndtr(_KNOTS_SIGMAS))
_PRIOR_SAMPLES = 16
"""Gaussian noise counts as this many samples of a site's past."""
_LEAST_STEPS = 1024
"""In a shorter past, real noise has not shown how far it wanders. Tuned on the Utah swarm's hour."""


class Widespread(Stateful):
    """Each site's rise is ranked in its own past first.

    Otherwise the bursts that most sites have at once, by chance, would stand far out of the shared rise.
    """

    stored = {"past": "_past", "knots": "_knots"}

    def __init__(self, gaussian_scatters: NDArray[np.float32]) -> None:
        """`gaussian_scatters[lane]` are in nepers."""
        lanes = len(gaussian_scatters)
        self.gaussian_scatters = gaussian_scatters
        self._past = Past(windows=np.ones(lanes, np.int64))
        self._knots = np.zeros((0, lanes, len(_KNOTS_SIGMAS)), np.float32)
        """[site, lane, knot]: the rise, in nepers, that is as rare as each of _KNOTS_SIGMAS."""

    @property
    def knows_noise(self) -> bool:
        return self._past.steps >= _LEAST_STEPS

    def learn(self, rises: NDArray[np.float32]) -> None:
        """From `rises[site, lane, step]` outside alarms."""
        self._past.add(rises)

    def review(self, scatters: NDArray[np.float32]) -> None:
        """Ranks the past anew. While it is short, `scatters[site, lane]` stand in for it."""
        samples = self._past.samples
        counts = np.isfinite(samples).sum(axis=-1, keepdims=True)
        trust = counts / (counts + _PRIOR_SAMPLES)
        measured = np.moveaxis(np.nan_to_num(known_quantiles(samples, _KNOTS_QUANTILES)), 0, -1)
        prior = scatters[:, :, None] * _KNOTS_SIGMAS
        self._knots = np.ascontiguousarray(trust * measured + (1 - trust) * prior, np.float32)

    def shared(self, rises: NDArray[np.float32]) -> NDArray[np.float32]:
        """σ · min(z, q) in nepers, for `rises[site, lane, step]`.

        z is a rise's normal score, q a low quantile of z over the sites, and σ the Gaussian scatter.
        """
        scores = _normal_scores(np.ascontiguousarray(rises), self._knots)
        (shared,) = known_quantiles(np.moveaxis(scores, 0, -1), (_SHARED_QUANTILE,))
        return np.asarray(np.minimum(scores, shared) * self.gaussian_scatters[:, None], np.float32)


@kernel
def _normal_scores(rises: NDArray[np.float32], knots: NDArray[np.float32]) -> NDArray[np.float32]:
    """Φ⁻¹(F(x)) within ±2, for x = `rises[site, lane, step]`. NaN where x or the site's F is unknown.

    F is the site's distribution, interpolated between `knots[site, lane, knot]`.
    """
    scores = np.full(rises.shape, np.nan, np.float32)
    for site in range(len(knots)):
        for lane in range(rises.shape[1]):
            for step in range(rises.shape[2]):
                rise = rises[site, lane, step]
                if np.isnan(rise + knots[site, lane, 0]):
                    continue
                score = _KNOTS_SIGMAS[0]
                for knot in range(1, len(_KNOTS_SIGMAS)):
                    below = knots[site, lane, knot - 1]
                    above = knots[site, lane, knot]
                    if rise > below:
                        part = (rise - below) / (above - below) if rise < above else 1.0
                        score += part * (_KNOTS_SIGMAS[knot] - _KNOTS_SIGMAS[knot - 1])
                scores[site, lane, step] = score
    return scores
