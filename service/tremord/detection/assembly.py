"""Builds a preset's engine. Each part is imported only when it is used, as loading kernels takes time."""

from collections.abc import Sequence

from tremord.detection.engine import Engine, Plan
from tremord.detection.presets import preset_of
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import Scorer
from tremord.stations.inventory import Inventory


def make_engine(plan: Plan, inventory: Inventory | None = None, scorers: Sequence[Recipe] = ()) -> Engine:
    """With an `inventory`, an array also tries plane waves. `scorers` replace the preset's."""
    preset = preset_of(plan.config)
    if preset.is_published:
        from tremord.detection.paper.engine import PaperEngine

        return PaperEngine(plan)
    from tremord.detection.calibrated import CalibratedEngine

    recipes = scorers or preset.scorers
    return CalibratedEngine(plan, [(recipe, _scorer(plan, recipe, inventory)) for recipe in recipes])


def _scorer(plan: Plan, recipe: Recipe, inventory: Inventory | None) -> Scorer:
    if recipe.kind == "coherence":
        from tremord.detection.scorers.coherence.scorer import Coherence

        return Coherence(plan, recipe, inventory.get if inventory else None)
    from tremord.detection.scorers.energy.scorer import Energy

    return Energy(plan, recipe)
