"""How well a mixed model predicts."""

from collections.abc import Sequence

from regsubsets._notes import Note
from regsubsets._typing import Model
from regsubsets.losses.scoring import SquaredErrorScorer
from regsubsets.sampling.observations import Fold


class MixedScorer(SquaredErrorScorer):
    """A new group has no known intercept, so the fixed terms alone predict it."""

    notes = (Note("The scores are those of the fixed terms alone, as for rows of new groups."),)

    def apparent_loss(self, model: Model, folds: Sequence[Fold]) -> float:
        return self.mean_loss(self.design.response, self.loss.linear_predictor(model))
