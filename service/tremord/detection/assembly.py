"""Builds a preset's engine. Each part is imported only when it is used, as loading kernels takes time."""

from collections.abc import Sequence

import numpy as np

from tremord.detection.background.shared_noise import SharedWaves
from tremord.detection.branch import Branch
from tremord.detection.calibrated import CalibratedEngine
from tremord.detection.engine import Engine, Plan
from tremord.detection.network import Network
from tremord.detection.presets import preset_of
from tremord.detection.recipe import Events, Excursions, Recipe
from tremord.detection.scoring import StepClock
from tremord.stations.inventory import Inventory

Recipes = dict[str, Recipe]


def make_engine(plan: Plan, inventory: Inventory | None = None, scorers: Sequence[Recipe] = ()) -> Engine:
    """With an `inventory`, an array also tries plane waves. `scorers` replace the preset's."""
    preset = preset_of(plan.config)
    if preset.is_published:
        from tremord.detection.paper.engine import PaperEngine

        return PaperEngine(plan)
    recipes: Recipes = {recipe.kind: recipe for recipe in scorers or preset.scorers}
    if isinstance(preset.rule, Events):
        return _for_events(plan, Network(plan), recipes, preset.rule)
    if "sustained" in recipes:
        return _for_tremor(plan, Network(plan), recipes, preset.rule)
    return _for_waves(plan, Network(plan), recipes, preset.rule, inventory)


def _share(kind: str, recipes: Recipes) -> float:
    return recipes[kind].share / sum(recipe.share for recipe in recipes.values())


def _for_events(plan: Plan, network: Network, recipes: Recipes, settings: Events) -> Engine:
    from tremord.detection.background.slid import SlidBackground
    from tremord.detection.families.matcher import Matcher
    from tremord.detection.rules.events import EventRule
    from tremord.detection.scorers.energy.scorer import Energy

    recipe = recipes["energy"]
    energy = Energy(plan, recipe, network)
    hold_steps = settings.hold_steps(plan.window // plan.step)
    background = SlidBackground(plan, recipe, energy, energy.shared_noise, hold_steps, share=1.0)
    branch = Branch(plan, recipe, network, energy, background)
    has_families = "templates" in recipes and plan.config.families is not False
    matcher = Matcher(plan, recipes, network, energy, background) if has_families else None
    rule = EventRule(plan, settings, network, energy, branch, matcher)
    return CalibratedEngine(plan, network, [branch], rule, matcher)


def _for_tremor(plan: Plan, network: Network, recipes: Recipes, settings: Excursions) -> Engine:
    from tremord.detection.background.real import RealBackground
    from tremord.detection.rules.excursions import ExcursionRule
    from tremord.detection.rules.explaining import LaneExplainer
    from tremord.detection.scorers.sustained.cross_spectra import CrossSpectra
    from tremord.detection.scorers.sustained.scorer import Sustained

    sustained = Sustained(plan, recipes["sustained"], network)
    scorers: dict[str, Sustained | CrossSpectra] = {"sustained": sustained}
    cross_spectra = None
    if "cross_spectra" in recipes:
        cross_spectra = CrossSpectra(plan, recipes["cross_spectra"], network, sustained)
        scorers["cross_spectra"] = cross_spectra
    branches = [
        Branch(plan, recipes[kind], network, scorer, RealBackground(plan, scorer, _share(kind, recipes)))
        for kind, scorer in scorers.items()
    ]
    clock = StepClock(plan, sustained.lag_samples)
    explainer = LaneExplainer(clock, network, list(scorers.values()), sustained.amplitudes, cross_spectra)
    leaks = np.concatenate([scorer.bank.leaks for scorer in scorers.values()])
    return CalibratedEngine(
        plan, network, branches, ExcursionRule(settings, plan.window // plan.step, leaks, explainer)
    )


def _for_waves(
    plan: Plan, network: Network, recipes: Recipes, settings: Excursions, inventory: Inventory | None
) -> Engine:
    from tremord.detection.background.slid import SlidBackground
    from tremord.detection.rules.excursions import ExcursionRule
    from tremord.detection.rules.explaining import LaneExplainer
    from tremord.detection.scorers.coherence.beam_power import BeamPower
    from tremord.detection.scorers.coherence.scorer import Coherence

    window_steps = plan.window // plan.step
    recipe = recipes["coherence"]
    coherence = Coherence(plan, recipe, network, inventory.get if inventory else None)
    beam = BeamPower(plan, recipes["beam"], network)
    hold_steps = settings.hold_steps(window_steps)
    shared_noise = SharedWaves(len(coherence.bank.windows))
    background = SlidBackground(
        plan, recipe, coherence, shared_noise, hold_steps, _share("coherence", recipes)
    )
    branches = [
        Branch(plan, recipe, network, coherence, background),
        Branch(plan, recipes["beam"], network, beam, None),
    ]
    clock = StepClock(plan, coherence.lag_samples)
    explainer = LaneExplainer(clock, network, [coherence, beam], beam.amplitudes, None)
    leaks = np.concatenate([coherence.bank.leaks, beam.bank.leaks])
    return CalibratedEngine(plan, network, branches, ExcursionRule(settings, window_steps, leaks, explainer))
