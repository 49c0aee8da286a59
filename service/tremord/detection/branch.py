"""One kind of evidence: a scorer, with the background that turns its scores into increments."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.detection.engine import Plan
from tremord.detection.history import History
from tremord.detection.network import Network
from tremord.detection.presets import epoch_steps_of, preset_of
from tremord.detection.recipe import Recipe
from tremord.detection.revision import check_revision, revision_of
from tremord.detection.scoring import Background, Scorer


class Branch(Stateful):
    """Without a background, only an overwhelming score counts, as it does for all in the warm-up."""

    stored = {"scorer": "scorer", "background": "background", "scores": "scores"}

    def __init__(
        self, plan: Plan, recipe: Recipe, network: Network, scorer: Scorer, background: Background | None
    ) -> None:
        self.scorer = scorer
        self.background = background
        self.lanes = len(scorer.bank.windows)
        self.scores = History(np.zeros((0, epoch_steps_of(plan.config)), np.float32))
        """[lane, step]; NaN where the detector was blind."""
        self._network = network
        self._kind = recipe.kind
        self._revision = revision_of(plan, (preset_of(plan.config).scale, recipe))

    def increments(self, scores: NDArray[np.float32], threshold: float) -> NDArray[np.float32]:
        """[lane, step], scaled so that all branches can share the detector's one `threshold`."""
        if self.background and self._network.is_warm:
            return self.background.increments(scores) * np.float32(threshold / self.background.threshold)
        ratios = scores / np.float32(self.scorer.overwhelming_score())
        return np.where(ratios >= 1, ratios, np.float32(-1)) * np.float32(threshold)

    def snapshot(self) -> State:
        return super().snapshot() | {"revision": self._revision}

    def restore(self, state: State) -> None:
        check_revision(state, self._revision, f"the {self._kind} scorer")
        super().restore(state)
