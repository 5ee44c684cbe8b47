"""A model with a random intercept, as a loss that the procedures can use."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space

from regsubsets._errors import InputError
from regsubsets._notes import Note, warning
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.parameters import Parameter
from regsubsets.design.response import Observed, Response
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.span import triangle
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.criteria import Likelihood
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.log_pvalues import log_f_tail
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches import profile
from regsubsets.fitted.covariance import StandardErrors
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.adapted import AdaptedLoss
from regsubsets.losses.base import Stepping
from regsubsets.losses.fixed_effects import EliminatingLoss
from regsubsets.losses.inputs import Inputs
from regsubsets.losses.mixed import few_terms
from regsubsets.losses.mixed.crossing import Crossing
from regsubsets.losses.mixed.fitting import (
    LEAST_RATIO,
    Fit,
    Optimum,
    Profile,
    Profiles,
    fit_at,
    weighted_fit,
    weighted_fits,
)
from regsubsets.losses.mixed.kenward_roger import KenwardRoger, Parts, kenward_roger, parts_of
from regsubsets.losses.mixed.moments import Moments
from regsubsets.losses.mixed.ratio import Ratio
from regsubsets.losses.mixed.scoring import MixedScorer
from regsubsets.losses.mixed.wording import WORDING
from regsubsets.losses.numeric import NumericLoss
from regsubsets.losses.recent import Recent
from regsubsets.sampling.covariance import Covariance, plain_covariance

#: The most models that are fitted at once, and the most numbers in their profiles.
_BATCH_MODELS = 256
_BATCH_NUMBERS = 1 << 22
_RATIOS_IN_A_FIT = 10
#: The default errors of so many models are remembered, or fewer if a matrix for each would be more numbers than this.
_MOST_ERRORS = 16
_MOST_NUMBERS = 10_000_000
#: With fewer groups than this, their variance is poorly estimated.
_FEW_GROUPS = 5
#: With so many degrees of freedom between the groups, a likelihood ratio rejects about 6% of true nulls at 5%.
_FEW_DF = 25
#: To eliminate levels takes longer than it saves, if they link more groups than so many for each and a few besides.
_LINKED_PER_LEVEL = 3
_FEW_LINKED = 200


class Mixed(AdaptedLoss, EliminatingLoss, NumericLoss):
    """Its loss is the sum of squares that would have the same likelihood in a model with no groups."""

    column = "llf"
    wording = WORDING
    scorer = MixedScorer
    stepping = Stepping(tests_follow_loss=False)
    inputs = Inputs(models_groups=True)
    target = None  # type: ignore[assignment]
    scales = 0  # both variances are among the extra parameters

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._optima: dict[Model, Optimum] = {}
        capacity = int(np.clip(_MOST_NUMBERS // (design.span.width + 1) ** 2, 1, _MOST_ERRORS))
        self._recent_errors: Recent[KenwardRoger] = Recent(capacity)

    @classmethod
    def read_response(cls, observed: Observed) -> Response:
        if observed.sampling.weight_type not in (None, "frequency"):
            raise InputError(
                "A mixed model takes no weights but frequencies, which are whole numbers. To keep these weights, leave "
                'out (1 | g) and loss="mixed", and pass groups= with weights=: least squares then clusters its errors. '
                'If they are the weights of a survey, pass weight_type="sampling" too.'
            )
        return super().read_response(observed)

    # Fitting

    @cached_property
    def moments(self) -> Moments:
        """The reduced rows."""
        (groups,) = self.design.sampling.intercepts
        design = self.design
        return Moments(design.X, self.response.y, groups.codes, self.span.means, design.intercept, design.eliminated)

    def can_eliminate(self, levels: Levels) -> bool:
        (groups,) = self.design.sampling.intercepts
        most_linked = Crossing(groups.codes, levels).most_linked
        return not self.span.fits_perfectly and most_linked <= _LINKED_PER_LEVEL * len(levels) + _FEW_LINKED

    @cached_property
    def batch(self) -> int:  # type: ignore[override]
        """The number of models that are fitted at once."""
        if self.within is not None:
            return 1
        numbers_in_one = len(self.moments.layers) * (len(self.design.parameters) + 1) ** 2
        return int(np.clip(_BATCH_NUMBERS // numbers_in_one, 1, _BATCH_MODELS))

    def moves_at_once(self, *, are_drops: bool) -> int:
        return (self.within or self).batch

    @property
    def work_of_full_fit(self) -> int:
        """Its fits work on the moments, which have about a row for each column, at each of many ratios."""
        return _RATIOS_IN_A_FIT * self.n_searched_columns**3

    def _columns_of(self, model: Model) -> list[int]:
        """Give the places among the moments' columns of a model's, and last of y."""
        return [*self.design.places_of(model).tolist(), len(self.design.parameters)]

    def loss_at(self, model: Model, ratio: float) -> float:
        """Give a model's loss at one ratio. That needs no profile, which is large if the rows have many layers."""
        (rows,) = self.moments.weighted_rows_of_each(np.array([ratio]), self._table_of_columns([model]))
        return self.moments.loss_at(ratio, float(triangle(rows)[-1, -1] ** 2))

    def optimum(self, model: Model) -> Optimum:
        """Give a model's loss, and the ratio of its variances."""
        loss, reduced = self.reduced(model)
        if loss is not self:
            return loss.optimum(reduced)
        if model not in self._optima:
            if self._fits_perfectly(model):
                self._optima[model] = Optimum(0.0, math.inf)
            else:
                self._optima[model] = Profile(self.moments, self._columns_of(model)).optimum()
        return self._optima[model]

    def _fits_perfectly(self, model: Model) -> bool:
        if not self.span.fits_perfectly:  # then not even the full model does
            return False
        upper = triangle(self.span.factor[:, [*self.space.basis(model), -1]])
        return bool(upper[-1, -1] ** 2 <= self.span.perfect_rss)

    def minimise(self, model: Model) -> float:
        return self.optimum(model).loss

    def _table_of_columns(self, models: Sequence[Model]) -> IntArray:
        return np.array([self._columns_of(model) for model in models])

    def values(self, models: Sequence[Model]) -> FloatArray:
        if self.within is not None:
            return super().values(models)
        new = [model for model in models if model not in self._optima and self.space.redundant_term(model) is None]
        new = [model for model in new if not self._fits_perfectly(model)]
        for start in range(0, len(new), self.batch):
            some = new[start : start + self.batch]
            self._optima.update(zip(some, Profiles(self.moments, self._table_of_columns(some)).optima(), strict=True))
        return super().values(models)

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        if self.within is None and self.span.full_rank:
            return self.bounds_renewed_for_rivals(model, neighbours, self.bounds_by_fitting)
        return super().lower_bounds_near(model, neighbours)

    def _variances_of(self, model: Model) -> tuple[float, float]:
        """Give the variances of the groups' intercepts and of the errors."""
        loss, ratio = self.optimum(model)
        rss = loss / (self.within or self).moments.loss_at(ratio, 1.0)
        residual_variance = rss / self.design.nobs
        return residual_variance / ratio, residual_variance

    def fit(self, model: Model) -> Fit:
        """Fit a model at its best ratio."""
        if self._fits_perfectly(model):
            coefficients, root, _ = weighted_fit(self.moments, self._columns_of(model), math.inf)
            llf = -float(self.likelihood.deviance(np.zeros(1))[0]) / 2
            centred = Fit(coefficients, np.zeros_like(root), 0.0, 0.0, llf)
        else:
            centred = fit_at(self.moments, self._columns_of(model), self.optimum(model).ratio)
        coefficients = self._uncentred(model, centred.coefficients)
        coefficients[: int(self.design.intercept)] += self.span.means[-1]
        return centred._replace(coefficients=coefficients, root=self._uncentred(model, centred.root))

    def _uncentred(self, model: Model, centred: FloatArray) -> FloatArray:
        """Take coefficients of the centred columns, or a root of their covariance, to those of the design's own."""
        uncentred = centred.copy()
        if self.design.intercept:
            uncentred[0] -= self.span.means[self.space.basis(model)] @ centred[1:]
        return uncentred

    def coefficients(self, model: Model) -> FloatArray:
        return self.fit(model).coefficients

    def linear_predictor(self, model: Model) -> FloatArray:
        within, reduced = self.reduced(model)
        if within is not self.within or within.design.eliminated is None:
            return super().linear_predictor(model)
        (groups,) = self.design.sampling.intercepts
        of_terms = within.linear_predictor(reduced)
        crossing = Crossing(groups.codes, within.design.eliminated)
        return of_terms + crossing.constants(self.response.y - of_terms, self.optimum(model).ratio)

    def information_along(self, model: Model, changes: FloatArray) -> float:
        (groups,) = self.design.sampling.intercepts
        _, residual_variance = self._variances_of(model)
        sums = Levels(groups.codes).sums(changes)
        taken_by_groups = sums**2 / (np.bincount(groups.codes) + self.optimum(model).ratio)
        return float(np.sum(changes**2) - taken_by_groups.sum()) / residual_variance

    def _classical_covariance(self, model: Model) -> Covariance:
        return plain_covariance("nonrobust", self.fit(model).root)

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        if self.span.fits_perfectly:
            return super().estimates(models)
        self.values(models)
        ratios = np.array([self.optimum(model).ratio for model in models])
        coefficients, roots, rss = weighted_fits(self.moments, self._table_of_columns(models), ratios)
        coefficients = np.array([self._uncentred(*pair) for pair in zip(models, coefficients, strict=True)])
        coefficients[:, : int(self.design.intercept)] += self.span.means[-1]
        roots = np.array([self._uncentred(*pair) for pair in zip(models, roots, strict=True)])
        return coefficients, np.sum(roots**2, axis=2) * rss[:, None] / self.design.nobs

    @cached_property
    def _reml_moments(self) -> Moments:
        eliminated = self.design.eliminated
        return self.moments if eliminated is None else self.moments.of_residuals(len(eliminated))

    def _reml_ratios(self, models: Sequence[Model]) -> FloatArray:
        if self.within is not None and self.eliminates_from(models):
            return self.within._reml_ratios([self.shift.without(model) for model in models])
        profiles = Profiles(self._reml_moments, self._table_of_columns(models), restricted=True)
        return np.array([optimum.ratio for optimum in profiles.optima()])

    def _parts_of_errors(self, models: Sequence[Model]) -> tuple[Parts, FloatArray]:
        """Give what Kenward and Roger's covariances are made of, and last a root of each classical one under REML."""
        columns = self._table_of_columns(models)
        moments = self._reml_moments
        reml_ratios = self._reml_ratios(models)
        _, roots, rss = weighted_fits(moments, columns, reml_ratios)
        shares = moments.cross_products(moments.weighted_rows_of_each(reml_ratios, columns[:, :-1]) @ roots)
        parts = parts_of(moments, shares, reml_ratios, np.array([self.optimum(model).ratio for model in models]))
        uncentred = np.array([self._uncentred(*pair) for pair in zip(models, roots, strict=True)])
        residual_df = moments.nobs - roots.shape[1]
        return parts, uncentred * np.sqrt(rss / residual_df)[:, None, None]

    def default_covariance(self, model: Model, *, held_out: bool = False) -> KenwardRoger | None:
        if not self.design.has_parameters(model) or self._fits_perfectly(model):
            return None
        if model not in self._recent_errors:
            parts, to_params = self._parts_of_errors([model])
            self._recent_errors.remember(model, kenward_roger(parts, to_params[0]))
        return self._recent_errors[model]

    def default_covariances(self, models: Sequence[Model]) -> FloatArray:
        if self.span.fits_perfectly or len(models) == 1:
            return super().default_covariances(models)
        parts, to_params = self._parts_of_errors(models)
        return to_params @ parts.variances @ to_params.transpose(0, 2, 1)

    def test(self, small: Model, large: Model, loss_of_small: float | None = None) -> NestedTest:
        """Give the likelihood ratio. Where it rests on few groups, χ² is too lenient, and the p-value is Wald's."""
        test = super().test(small, large, loss_of_small)
        (groups,) = self.design.sampling.intercepts
        has_many_groups = len(groups.labels) > _FEW_DF + self.space.size(large)
        if has_many_groups or self.design.imputations is not None or not 0 < test.statistic < math.inf:
            return test
        if self.within is not None and self.shift.term in small:
            return self.within._with_few_groups(test, self.shift.without(small), self.shift.without(large))
        return self._with_few_groups(test, small, large)

    def _with_few_groups(self, test: NestedTest, small: Model, large: Model) -> NestedTest:
        """Give a test the p-value of Wald's, if that has few degrees of freedom."""
        covariance = self.default_covariance(large)
        if covariance is None:
            return test
        # The contrasts are those of the larger model's coefficients which are 0 in the span of the smaller.
        basis = self.space.basis(large)
        small_columns = self.span.factor[:, self.space.basis(small)]
        of_small = np.linalg.lstsq(self.span.factor[:, basis], small_columns, rcond=None)[0]
        never_empty = np.vstack([of_small.T, np.zeros(len(basis))])  # older SciPy takes no empty matrix
        of_slopes = null_space(never_empty).T * self.span.norms[basis]
        contrasts = np.pad(of_slopes, ((0, 0), (int(self.design.intercept), 0)))
        statistic, df, reference = covariance.wald_test(contrasts, contrasts @ self.coefficients(large))
        if not reference.df < _FEW_DF:
            return test
        return test._replace(log_pvalue=log_f_tail(reference.factor * statistic / df, df, reference.df))

    def search_own_columns(self, goal: Goal, timer: Timer, n_jobs: int | None) -> Outcome:
        ratio = Ratio(self)
        outcome = few_terms.search(ratio, goal) if timer.left == math.inf else None  # which cannot stop early
        return outcome or profile.search(ratio, goal, timer, n_jobs)

    def annotate(self, model: Model, record: FittedModel) -> FittedModel:
        (groups,) = self.design.sampling.intercepts
        on_groups = Note("The random intercept is (1 | {groups}).", groups=groups.name)
        group_variance, residual_variance = self._variances_of(model)
        return replace(
            record,
            profiled={
                Parameter(str(groups.name), "variance"): group_variance,
                Parameter("Residual", "variance"): residual_variance,
            },
            measures={"groups": float(len(groups.labels)), **record.measures},
            notes=(on_groups, *record.notes),
        )

    def _statsmodels_results(self, model: Model, errors: StandardErrors) -> Any:
        from regsubsets.losses.mixed.results import mixed_results  # imports statsmodels

        return mixed_results(self, model, *errors)

    # The criteria

    @cached_property
    def likelihood(self) -> Likelihood:
        n = self.design.nobs
        return Likelihood(n, power=1, constant=n * (math.log(2 * math.pi / n) + 1))

    @property
    def extra_parameters(self) -> int:
        return 2

    def largest_size(self, rows: int | None = None) -> int:
        return super().largest_size(rows) - 1  # which leaves a residual

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        variances = np.array([self._variances_of(model) for model in models]).reshape(len(models), 2)
        group_sd, residual_sd = np.sqrt(variances).T
        return {"group_sd": group_sd, "residual_sd": residual_sd} | super().describe(models, losses, sizes)

    # Held-out rows are those of new groups, which the fixed terms alone must predict

    def errors(self, response: Response, linear: FloatArray) -> FloatArray:
        return (response.y - linear) ** 2

    # What to tell the user

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        ratios = [self.optimum(model).ratio for model in models]
        notes = []
        if math.inf in ratios:
            note = Note(
                "{where} groups differ no more than chance would make them, so their variance is 0 and the fit is that "
                "of least squares. The criteria still count that variance as a parameter.",
                where="The" if min(ratios) == math.inf else "Where their SD is 0, the",
            )
            notes.append(note)
        if LEAST_RATIO in ratios:
            note = warning(
                "in {where} the response is fitted all but perfectly within each group, so the likelihood has no "
                "maximum, and the criteria mean nothing. If the response is constant within groups, keep one row of "
                "each, and use least squares. Otherwise use fewer terms.",
                where="this model" if len(models) == 1 else "some of these models",
            )
            notes.append(note)
        (groups,) = self.design.sampling.intercepts
        if len(groups.labels) < _FEW_GROUPS:
            notes.append(Note("The variance of only {count} groups is poorly estimated.", count=len(groups.labels)))
        return notes
