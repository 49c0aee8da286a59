"""Builds a preset's engine. Each part is imported only when it is used, as loading kernels takes time."""

from collections.abc import Sequence

import numpy as np

from tremord.detection.alarm_logic import Rule
from tremord.detection.branch import Branch
from tremord.detection.engine import Engine, Plan
from tremord.detection.network import Network
from tremord.detection.presets import preset_of
from tremord.detection.recipe import Events, Excursions, Recipe
from tremord.detection.scoring import StepClock
from tremord.stations.inventory import Inventory


def make_engine(plan: Plan, inventory: Inventory | None = None, scorers: Sequence[Recipe] = ()) -> Engine:
    """With an `inventory`, an array also tries plane waves. `scorers` replace the preset's."""
    preset = preset_of(plan.config)
    if preset.is_published:
        from tremord.detection.paper.engine import PaperEngine

        return PaperEngine(plan)
    from tremord.detection.calibrated import CalibratedEngine

    recipes: Recipes = {recipe.kind: recipe for recipe in scorers or preset.scorers}
    network = Network(plan)
    if isinstance(preset.rule, Events):
        branches, rule = _for_events(plan, network, recipes, preset.rule)
    elif "sustained" in recipes:
        branches, rule = _for_tremor(plan, network, recipes, preset.rule)
    else:
        branches, rule = _for_waves(plan, network, recipes, preset.rule, inventory)
    return CalibratedEngine(plan, network, branches, rule)


Recipes = dict[str, Recipe]
Parts = tuple[list[Branch], Rule]


def _share(kind: str, recipes: Recipes) -> float:
    return recipes[kind].share / sum(recipe.share for recipe in recipes.values())


def _for_events(plan: Plan, network: Network, recipes: Recipes, settings: Events) -> Parts:
    from tremord.detection.background.slid import SlidBackground
    from tremord.detection.rules.events import EventRule
    from tremord.detection.scorers.energy.scorer import Energy

    recipe = recipes["energy"]
    energy = Energy(plan, recipe, network)
    hold_steps = settings.hold_steps(plan.window // plan.step)
    background = SlidBackground(plan, recipe, energy, hold_steps, _share("energy", recipes))
    branch = Branch(plan, recipe, network, energy, background)
    return [branch], EventRule(plan, settings, network, energy, branch)


def _for_tremor(plan: Plan, network: Network, recipes: Recipes, settings: Excursions) -> Parts:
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
    return branches, ExcursionRule(settings, plan.window // plan.step, leaks, explainer)


def _for_waves(
    plan: Plan, network: Network, recipes: Recipes, settings: Excursions, inventory: Inventory | None
) -> Parts:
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
    background = SlidBackground(plan, recipe, coherence, hold_steps, _share("coherence", recipes))
    branches = [
        Branch(plan, recipe, network, coherence, background),
        Branch(plan, recipes["beam"], network, beam, None),
    ]
    clock = StepClock(plan, coherence.lag_samples)
    explainer = LaneExplainer(clock, network, [coherence, beam], beam.amplitudes, None)
    leaks = np.concatenate([coherence.bank.leaks, beam.bank.leaks])
    return branches, ExcursionRule(settings, window_steps, leaks, explainer)
