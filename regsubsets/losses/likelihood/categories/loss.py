"""What the ordinal and the multinomial loss share: their words, McFadden's R², and their care for rare levels."""

from collections.abc import Sequence

import numpy as np

from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.criteria import Criteria, Criterion
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.losses.inputs import Inputs
from regsubsets.losses.likelihood.categories.response import CategoricalResponse
from regsubsets.losses.likelihood.loss import LikelihoodLoss, LikelihoodWording, Margins
from regsubsets.losses.likelihood.problem import LikelihoodProblem

#: Under separation a fit takes some log-odds beyond 20. None that it leaves under this is among them.
_WIDE_MARGIN = 10.0


def wording_of(label: str, kind: str) -> LikelihoodWording:
    """Give the words of one of the two losses."""
    return LikelihoodWording(
        label=label,
        kind=kind,
        ratios="odds ratios",
        error_label="Mean deviance",
        separated="a probability of 0 for a level in {rows}",
        table_notes=(Note("{R_squared} is McFadden's."),),
        comparison_notes=(Note("For an ordinal or multinomial model, {R_squared} is McFadden's."),),
    )


def log_odds_margins(rows: IntArray, contrasts: FloatArray, linear: FloatArray) -> Margins:
    """Make the margins from contrasts that are log-odds in favour of their rows' own levels."""
    return Margins(rows, contrasts, np.sum(contrasts * linear[rows], axis=1) > _WIDE_MARGIN)


class CategoricalLoss(LikelihoodLoss):
    """Minus twice the logarithm of the chance that a model gives to each row's own level."""

    response: CategoricalResponse
    criteria = Criteria.besides_usual(rsquared=Criterion(Note("{R_squared}"), -1))
    inputs = Inputs()
    is_concave = True

    def make_problem(self) -> LikelihoodProblem:
        self.response.check_has_every_level()
        return super().make_problem()

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        columns = super().describe(models, losses, sizes)
        return {"llf": columns["llf"], "rsquared": 1 - losses / self.total} | columns

    def warning_of_separation(self, models: Sequence[Model]) -> Note | None:
        warning = super().warning_of_separation(models)
        return None if warning is None else warning.followed_by(self.response.note_on_rarest_level)

    @property
    def effect_scale(self) -> EffectScale:
        return EffectScale(Note("Probability"))
