"""Scores how far the stations' energy stands above its baselines together."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.detection.background.real import Past, PastScores, centre_and_spread, is_due
from tremord.detection.engine import Plan
from tremord.detection.history import History, grown
from tremord.detection.network import Network
from tremord.detection.presets import epoch_steps_of
from tremord.detection.recipe import WHOLE, Recipe
from tremord.detection.rules.explaining import change_point
from tremord.detection.scorers.sustained import projection
from tremord.detection.scorers.sustained.baseline import Baseline
from tremord.detection.scorers.sustained.spectra import Spectra, bin_energies
from tremord.detection.scorers.sustained.transients import Transients
from tremord.detection.scorers.sustained.widespread import Widespread
from tremord.detection.scoring import Bank

_MINUTES_WINDOWS = 3
"""The shortest baseline is a running mean over this many of its lane's windows."""
_MOST_PULL_SCATTERS = 1.0
_CLIP_SCATTERS = 2.0
_CLIP_SPREADS = 8.0
"""A step counts for no more than the larger of these, so that only energy that lasts can alarm."""
_SETTINGS = np.dtype([("wander", "f4"), ("sharing", "f4"), ("softening", "f4"), ("tail", "f4")])
_BY_BASELINE = {"minutes": (0.03, 0.1, 2, 0.92), "hours": (0.07, 0.3, 6, 1), "days": (0.06, 1, 100, 1)}
"""Tuned on the day at Piton de la Fournaise, and on the noise of Utah and WGHS.

wander: in nepers, how far a site's noise is taken to wander about the baseline, until it has shown.
sharing: how two sites' wandering is taken to correlate, until then.
softening: in spreads, the rise from which a step counts less and less, unless its scatter is larger.
tail: how wide softening leaves the scores' upper tail, against what their lower half suggests.
"""
_CHANCE_RISE = 0.05
"""In nepers. Steady noise seems to rise this far at some hours of the day."""
_OVERLAP = 1.3
"""Neighbouring steps share samples, which makes their mean vary this much more."""
_DAYS_SPREAD = 0.25
"""Of the distance from the month's median hour to its loud ones."""
_LEAST_SPREAD = 0.4
"""Of the median site's, so that no site weighs far more than the rest."""
_AMPLITUDE_STEPS = 8
_ONSET_WINDOWS = 3
_ONSET_STEPS = 256
_DELAY_STEPS = 32


class Sustained(Stateful):
    """Excess is in nepers of energy over the baseline. A site's is the mean over its channels."""

    stored = {
        "spectra": "_spectra",
        "baseline": "baseline",
        "transients": "_transients",
        "energies": "_energies",
        "excess": "_excess",
        "values": "_values",
        "recent_means": "_recent_means",
        "widespread": "_widespread",
        "past": "_past",
        "centres": "_centres",
        "spreads": "_spreads",
        "scales": "_scales",
        "limits": "_limits",
        "smoothed": "_smoothed",
        "lone_sites": "_lone_sites",
        "loudness": "_loudness",
    }

    def __init__(self, plan: Plan, recipe: Recipe, network: Network) -> None:
        self._plan = plan
        self._network = network
        self.bank = Bank(plan, recipe.lanes)
        self.bank.windows = np.maximum(self.bank.windows, 2)
        self.bank.leaks = 1 / self.bank.windows
        self.lag_samples = plan.step // 2
        self._spectra = Spectra(plan)
        self.bins = self._spectra.bins
        sub_bands = len(self._spectra.edges) - 1
        groups = sorted({(lane.band, lane.narrow) for lane in recipe.lanes} | {(WHOLE, False), (WHOLE, True)})
        self._groups = np.array(
            [
                (math.floor(low * sub_bands), math.ceil(high * sub_bands), narrow)
                for (low, high), narrow in groups
            ]
        )
        self._group_of_lane = np.array([groups.index((lane.band, lane.narrow)) for lane in recipe.lanes])
        self._broad_group = groups.index((WHOLE, False))
        self._total_group = groups.index((WHOLE, True))
        self._baselines = np.array([lane.baseline for lane in recipe.lanes])
        self._is_widespread = np.array([lane.widespread for lane in recipe.lanes])
        self._settings = np.array([_BY_BASELINE[lane.baseline] for lane in recipe.lanes], _SETTINGS)
        self.baseline = Baseline(self._spectra.edges, self._groups, plan.step_s, epoch_steps_of(plan.config))
        self._transients = Transients(len(groups), self._total_group)
        lanes = len(recipe.lanes)
        self._energies = History(np.zeros((0, self.bins, epoch_steps_of(plan.config)), np.float32), np.nan)
        self._excess = History(np.zeros((0, len(groups), _ONSET_STEPS), np.float32), np.nan)
        """[site, group, step], transients and all."""
        self._values = History(np.zeros((0, lanes, epoch_steps_of(plan.config)), np.float32), np.nan)
        """[site, lane, step]: the lasting excess over each lane's own baseline."""
        self._recent_means = np.zeros((0, lanes), np.float32)
        bins = (self._groups[:, 1] - self._groups[:, 0]) * self.bins / sub_bands
        self._gaussian_scatters = 1 / np.sqrt(bins, dtype=np.float32)
        """[group]: the scatter of Gaussian noise, 1/√(independent bins)."""
        self._widespread = Widespread(self._gaussian_scatters[self._group_of_lane[self._is_widespread]])
        self._past = Past(self.bank.windows)
        self._centres = np.zeros((0, lanes), np.float32)
        self._spreads = np.zeros((0, lanes), np.float32)
        """[site, lane]: the standard deviation of the values, once smoothed over the lane's window."""
        self._scales = np.zeros((0, lanes), np.float32)
        self._limits = np.zeros((0, lanes), np.float32)
        self._smoothed = np.zeros((0, lanes))
        self._lone_sites = np.full(lanes, projection.NO_SITE)
        self._loudness = np.zeros(0)
        self._amplitudes = History(np.zeros((0, 1), np.float32))
        self.spectra = np.zeros((0, 0, self.bins), np.complex64)
        """[channel, step, bin] for the latest piece."""
        self.levels = np.zeros((0, 0), np.float32)
        """[channel, step]: its level in the whole band, in nepers."""
        self.withheld = np.zeros((0, 0), np.bool_)
        """[site, step]: where that holds a transient."""

    def condition(self, first_step: int, samples: NDArray[np.float32]) -> NDArray[np.bool_]:
        self._admit(len(samples), len(self._network.labels))
        baseline = self.baseline
        self.spectra = self._spectra.transform(samples)
        energies = bin_energies(self.spectra)
        self._energies.append(first_step, energies)
        levels = baseline.measure(energies)
        self.levels = levels[:, self._broad_group]
        excess = self._site_means(levels - baseline.levels.value[:, :, None])
        self._excess.append(first_step, excess)
        scatter = self._scatter()
        self.withheld = self._transients.withhold(excess, scatter)
        amplitudes = projection.second_amplitudes(
            np.ascontiguousarray(excess[:, self._total_group]), self._loudness, _AMPLITUDE_STEPS
        )
        self._amplitudes.append(first_step, amplitudes[None])
        self._values.append(first_step, self._over_own_baselines(excess, scatter))
        return np.isfinite(self._site_means(energies[:, 0]))

    def _admit(self, channels: int, sites: int) -> None:
        self.baseline.admit(channels)
        self._recent_means = grown(self._recent_means, sites)
        self._centres = grown(self._centres, sites)
        self._spreads = grown(self._spreads, sites, np.nan)
        self._scales = grown(self._scales, sites, np.nan)
        self._limits = grown(self._limits, sites, np.nan)
        self._smoothed = grown(self._smoothed, sites)
        self._loudness = grown(self._loudness, sites)

    def _site_means(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """From [channel, ...] to [site, ...], over the channels that have a value."""
        if len(values) == len(self._network.labels):
            return values
        sums = np.zeros((len(self._network.labels), *values.shape[1:]), np.float32)
        counts = np.zeros_like(sums)
        for site, row in zip(self._network.site_of_row, values, strict=True):
            sums[site] += np.nan_to_num(row)
            counts[site] += ~np.isnan(row)
        return np.asarray(sums / np.where(counts > 0, counts, np.nan), np.float32)

    def _scatter(self) -> NDArray[np.float32]:
        """[site, group]. A channel's is never under that of Gaussian noise."""
        scatter = np.maximum(self.baseline.scatter.value, self._gaussian_scatters)
        is_known = np.isfinite(scatter[:, 0])
        channels = np.bincount(self._network.site_of_row, is_known, len(self._network.labels))
        return np.asarray(self._site_means(scatter) / np.sqrt(np.maximum(channels, 1))[:, None], np.float32)

    def _over_own_baselines(
        self, excess: NDArray[np.float32], scatter: NDArray[np.float32]
    ) -> NDArray[np.float32]:
        values = np.ascontiguousarray(excess[:, self._group_of_lane])
        for lane in np.flatnonzero(self._baselines == "minutes"):
            mean_steps = _MINUTES_WINDOWS * self.bank.windows[lane]
            most_rises = _MOST_PULL_SCATTERS * scatter[:, self._group_of_lane[lane]]
            projection.less_recent_mean(values[:, lane], self._recent_means[:, lane], mean_steps, most_rises)
        is_days = self._baselines == "days"
        over_month = self._site_means(self.baseline.levels.value - self.baseline.month.loud)
        values[:, is_days] += over_month[:, self._group_of_lane[is_days], None]
        return values

    def _weighed(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """What each of `values[site, lane, step]` counts for. They are overwritten."""
        values[:, self._is_widespread] = self._widespread.shared(values[:, self._is_widespread])
        return projection.softened(values, self._scales, self._limits)

    def score(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        daily_rise = self._site_means(self.baseline.month.daily_rise)[:, self._group_of_lane]
        allowed = np.maximum(daily_rise - _CHANCE_RISE, 0) * (self._baselines != "days")
        values = self._weighed(self._values[first_step:stop_step] - allowed[:, :, None])
        sigmas = (values - self._centres[:, :, None]) / self._spreads[:, :, None]
        sigmas[~self._network.members] = np.nan
        if not self._widespread.knows_noise:
            sigmas[:, self._is_widespread] = np.nan
        return projection.project(
            sigmas, np.reciprocal(self._spreads), self.bank.leaks, self._smoothed, self._lone_sites
        )

    def overwhelming_score(self) -> float:
        """Without a baseline, nothing tells tremor from the noise."""
        return math.inf

    def learn(self, first_step: int, in_alarm: NDArray[np.bool_]) -> None:
        epoch = slice(first_step, first_step + len(in_alarm))
        is_days = self._baselines == "days"
        values = np.ascontiguousarray(self._values[epoch][:, :, ~in_alarm])
        self._widespread.learn(values[:, self._is_widespread])
        values = self._weighed(values)
        values[:, is_days] = np.nan
        self._past.add(values)
        before = self.baseline.levels.value.copy()
        self.baseline.learn(self._energies[epoch], epoch.stop, in_alarm)
        # A baseline that comes down must not look like energy that goes up.
        change = np.nan_to_num(self._site_means(self.baseline.levels.value - before))
        self._recent_means -= change[:, self._group_of_lane]
        self._transients.recent -= change
        is_new = np.isnan(self._spreads[:, 0]) & np.isfinite(self._scatter()[:, 0])
        if is_new.any() or is_due(self._past.steps, values.shape[2]):
            self._weigh_sites()

    def _weigh_sites(self) -> None:
        is_days = self._baselines == "days"
        scatter = self._scatter()[:, self._group_of_lane]
        self._widespread.review(scatter[:, self._is_widespread])
        scatter[:, self._is_widespread] = self._widespread.gaussian_scatters
        prior_spreads = np.sqrt(
            _OVERLAP * scatter**2 / (2 * self.bank.windows - 1) + self._settings["wander"] ** 2
        )
        centres, spreads, _ = centre_and_spread(self._past.samples, self.bank.windows, prior_spreads, 0)
        month_ranges = self._site_means(self.baseline.month.range)[:, self._group_of_lane[is_days]]
        spreads[:, is_days] = np.fmax(spreads[:, is_days], _DAYS_SPREAD * month_ranges)
        if (is_known := np.isfinite(spreads[:, 0])).any():
            spreads = np.maximum(spreads, _LEAST_SPREAD * np.median(spreads[is_known], axis=0))
        self._centres = centres.astype(np.float32)
        self._spreads = spreads.astype(np.float32)
        self._scales = np.maximum(scatter, self._settings["softening"] * self._spreads)
        self._limits = np.maximum(_CLIP_SCATTERS * scatter, _CLIP_SPREADS * self._spreads)

    def past_scores(self) -> PastScores:
        members = self._network.members
        spreads = self._spreads[members, :, None]
        sigmas = (self._past.samples[members] - self._centres[members, :, None]) / spreads
        weights = np.where(np.isnan(sigmas), 0, 1 / spreads)
        norms = np.sqrt((weights**2).sum(axis=0))
        scores = (weights * np.nan_to_num(sigmas)).sum(axis=0) / np.where(norms > 0, norms, np.nan)
        prior_spreads = np.sqrt(1 + self._settings["sharing"] * (members.sum() - 1), dtype=np.float64)
        # Longer lanes average bursts away.
        is_short = self._baselines == "minutes"
        least_spreads = np.zeros(len(is_short))
        unit_weights = weights[:, is_short] / np.where(norms > 0, norms, np.nan)[is_short]
        least_spreads[is_short] = projection.spread_at_alarm(unit_weights * sigmas[:, is_short])
        scores *= self._settings["tail"][:, None]
        return PastScores(scores.astype(np.float32), prior_spreads, least_spreads)

    def amplitudes(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        amplitudes: NDArray[np.float32] = self._amplitudes[first_step:stop_step][0]
        return amplitudes

    def arrivals(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        excess = self._excess[step + 1 - _DELAY_STEPS : step + 1][:, self._group_of_lane[lane]]
        delay_steps = projection.envelope_delays(excess, self._plan.max_delay / self._plan.step)
        recent = np.nan_to_num(excess[:, -self.bank.windows[lane] :]).mean(axis=1, dtype=np.float64)
        return delay_steps * self._plan.step_s, np.sqrt(np.maximum(recent, 0))

    def onset_step(self, step: int, lane: int, left_zero_step: int, sums: NDArray[np.float64]) -> float:
        steps = min(_ONSET_WINDOWS * int(self.bank.windows[lane]), _ONSET_STEPS)
        excess = self._excess[step + 1 - steps : step + 1][:, self._group_of_lane[lane]]
        limits = self._limits[:, lane, None]
        # Clipped, so that an earthquake a little earlier does not draw the onset to itself.
        return step - change_point(np.nansum(np.clip(excess, -limits, limits)[self._network.members], axis=0))
