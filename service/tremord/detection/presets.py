"""Which engine serves which preset. Each is imported only when used, as loading kernels takes time."""

from tremord.detection.engine import Engine, Plan
from tremord.detection.recipe import RECIPES, Recipe
from tremord.stations.inventory import Inventory


def make_engine(plan: Plan, recipe: Recipe | None = None, inventory: Inventory | None = None) -> Engine:
    """With an `inventory`, an array also tries plane waves."""
    if plan.config.preset == "paper":
        from tremord.detection.paper.engine import PaperEngine

        return PaperEngine(plan)
    from tremord.detection.calibrated import CalibratedEngine

    recipe = recipe or RECIPES[plan.config.preset]
    if plan.config.preset == "array":
        from tremord.detection.scorers.coherence.scorer import Coherence

        return CalibratedEngine(plan, recipe, Coherence(plan, recipe, inventory.get if inventory else None))
    from tremord.detection.scorers.energy.scorer import Energy

    return CalibratedEngine(plan, recipe, Energy(plan, recipe))
