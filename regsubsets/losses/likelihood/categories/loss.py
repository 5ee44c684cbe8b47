"""What the ordinal and the multinomial loss share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, cast

import numpy as np
from scipy import linalg

from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.criteria import Criteria, Criterion, Deviance
from regsubsets.fitted.covariance import CLASSICAL, StandardErrors
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.glm import separation
from regsubsets.losses.likelihood.categories.problem import ROUNDING, CategoricalProblem
from regsubsets.losses.likelihood.categories.response import CategoricalResponse
from regsubsets.losses.likelihood.categories.results import CategoricalResults
from regsubsets.losses.numerical_scores import scores_from
from regsubsets.losses.refitted import RefittedLoss
from regsubsets.losses.wording import Wording
from regsubsets.sampling.covariance import Covariance, plain_covariance
from regsubsets.sampling.scores import Scores

#: Under separation a fit takes some log-odds beyond 20. None that it leaves under this is among them.
_WIDE_MARGIN = 10.0
_SAME_LOSS = 1e-6


def wording_of(label: str, kind: str) -> Wording:
    """Give the words of one of the two losses."""
    return Wording(
        label=label,
        kind=kind,
        ratios="odds ratios",
        measures=("rsquared", "llf", "aic", "bic"),
        headings={"llf": "Log-lik."},
        error_label="Mean deviance",
        table_notes=(Note("{R_squared} is McFadden's."),),
        comparison_notes=(Note("For an ordinal or multinomial model, {R_squared} is McFadden's."),),
    )


class CategoricalLoss(RefittedLoss):
    """Minus twice the logarithm of the chance that a model gives to each row's own level."""

    response: CategoricalResponse
    column = "llf"
    likelihood = Deviance(0.0)
    criteria = Criteria.besides_usual(rsquared=Criterion(Note("{R_squared}"), -1))
    scales = 0
    is_concave = True
    problem_class: ClassVar[type[CategoricalProblem]]

    @staticmethod
    @abstractmethod
    def log_chances(linear: FloatArray) -> FloatArray:
        """Give the logarithm of each level's chance. The last axis runs over the equations, and then the levels."""

    @abstractmethod
    def row_derivatives(self, linear: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give by its linear predictors the slopes of each row's log-likelihood, and its negative curvatures."""

    def make_problem(self) -> CategoricalProblem:
        """No model is separated unless the full one is, so mostly that one answers for all."""
        problem = self.problem_class(self.design, self.response)
        places = self.design.places_of(self.space.full)
        is_too_wide = self.span.rank > self.largest_size()
        problem.may_be_flat = is_too_wide or problem.has_flat_direction(problem.by_newton(places), places)
        return problem

    @property
    def problem(self) -> CategoricalProblem:
        return cast(CategoricalProblem, super().problem)

    def errors(self, response: Any, linear: FloatArray) -> FloatArray:
        return -2 * self.log_chances(linear)[np.arange(len(linear)), response.codes]

    def coefficients(self, model: Model) -> FloatArray:
        places = self.minimum(model).places
        return self.problem.to_coefficients(places) @ self._params(model)[places]

    def _params(self, model: Model) -> FloatArray:
        """Give the problem's parameters at a model's fit. If some have no end, they are from ``by_newton``."""
        minimum = self.minimum(model)
        if not self.may_diverge(model):
            return minimum.params
        params = self.problem.by_newton(minimum.places)
        return params if self.problem.evaluate(params)[0] <= minimum.loss + _SAME_LOSS else minimum.params

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        columns = super().describe(models, losses, sizes)
        return {"llf": columns["llf"], "rsquared": 1 - losses / self.total} | columns

    # Standard errors

    def row_scores(self, model: Model) -> Scores:
        columns = self.space.basis(model)
        slopes, curvatures = self.row_derivatives(self.linear_predictor(model))
        curvatures += ROUNDING * np.eye(slopes.shape[1])  # under separation, they may have underflowed
        weights = self.response.row_weights[:, None]
        parameters = self.design.parameters.keep(columns)
        return scores_from(weights * slopes, weights[:, None] * curvatures, parameters, self.design.exog(columns))

    def covariance(self, model: Model, errors: StandardErrors = CLASSICAL) -> Covariance:
        if not errors.are_classical or self.may_diverge(model):
            return super().covariance(model, errors)
        minimum = self.minimum(model)
        information = self.problem.curvature(minimum.params, minimum.places) / 2
        root = np.linalg.inv(np.linalg.cholesky(information)).T
        return plain_covariance("nonrobust", self.problem.to_coefficients(minimum.places) @ root)

    def diagnostics(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """An observation's leverage is its share of the information, as a mean over the equations that have terms."""
        scores = self.row_scores(model)
        counts = self.design.sampling.counts
        roots = scores.roots / np.sqrt(counts)[:, None, None]
        rows = scores.rows / counts[:, None]
        shares = roots @ roots.transpose(0, 2, 1)
        leverage = np.trace(shares, axis1=1, axis2=2) / self.design.parameters.per_column
        # One of Newton's steps without the observation moves the estimates by (I - roots' roots)^-1 times its score.
        inverses = np.linalg.pinv(np.eye(shares.shape[1]) - shares, hermitian=True)
        moves = rows + (roots.transpose(0, 2, 1) @ (inverses @ (roots @ rows[:, :, None])))[:, :, 0]
        return leverage, np.sum(moves**2, axis=1) / rows.shape[1]

    # Separation

    def may_diverge(self, model: Model) -> bool:
        if not self.problem.may_be_flat:
            return False
        minimum = self.minimum(model)
        return self.problem.has_flat_direction(minimum.params, minimum.places)

    def _separation_in(self, model: Model) -> separation.Cause:
        """Give the terms that separate in a model, and the number of rows in which they rule some level out."""
        places = self.minimum(model).places
        margins, rows = self.problem.margins(places)
        # Only a margin that the fit has made wide can grow without end. The others must stay, as a basis of them does.
        is_wide = margins @ self._params(model)[places] > _WIDE_MARGIN
        staying = linalg.orth(margins[~is_wide].T).T if not is_wide.all() else margins[:0]
        sides = np.append(np.ones(is_wide.sum()), np.zeros(len(staying)))
        columns = self.problem.column_of[places]
        found = separation.separation(np.vstack([margins[is_wide], staying]), sides, is_constant=columns < 0)
        terms = np.unique(self.space.term_of[columns[found.columns & (columns >= 0)]])
        separated_rows = np.unique(rows[is_wide][found.rows[sides == 1]])
        return separation.Cause(tuple(terms.tolist()), int(self.problem.counts[separated_rows].sum()))

    def _warnings(self, models: Sequence[Model], *, one_model: bool) -> list[Note]:
        suspects = [model for model in models if self.may_diverge(model)]
        on_separation = separation.warning_on(
            self.design,
            suspects,
            self._separation_in,
            one_model=one_model,
            finding="a probability of 0 for a level in {rows}",
        )
        if on_separation is None:
            return super().cautions(models)
        return [on_separation.followed_by(self.response.note_on_rarest_level), *super().cautions(models)]

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        return self._warnings(models, one_model=False)

    # What to tell the user

    @property
    def effect_scale(self) -> EffectScale:
        return EffectScale(Note("Probability"))

    def cautions_on_fit(self, model: Model) -> list[Note]:
        return self._warnings([model], one_model=True)

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> Any:
        return CategoricalResults._of(self, record, self.space.basis(model))
