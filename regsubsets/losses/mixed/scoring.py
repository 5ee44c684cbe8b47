"""How well a mixed model predicts."""

from regsubsets._notes import Note
from regsubsets.losses.scoring import PredictorScorer, SquaredErrorScorer


class MixedScorer(PredictorScorer, SquaredErrorScorer):
    """A new group has no known intercept, so the fixed terms alone predict it."""

    notes = (Note("The scores are those of the fixed terms alone, as for rows of new groups."),)
