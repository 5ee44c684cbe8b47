"""Gamma regression of a positive response, with the log link.

The likelihood is that of R's ``glm``, whose shape is the number of observations over the deviance. So it depends on a
model only through the deviance. A precision weight multiplies its row's shape. As in R, the standard errors rest
on Pearson's estimate of the dispersion instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, listing
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.response import Observed
from regsubsets.engine.algebra.stacked_algebra import on_all_columns
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.criteria import Criteria, Likelihood, Rescaling
from regsubsets.engine.log_pvalues import log_f_tail
from regsubsets.fitted.links import LOG
from regsubsets.losses.glm import stirling
from regsubsets.losses.glm.batch_fits import BatchFits
from regsubsets.losses.glm.dispersion import Scale
from regsubsets.losses.glm.family import LARGEST_LOG_RATIO, Expansion, ScoreRange, times_its_log
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.response import GLMResponse
from regsubsets.losses.glm.wording import GLMWording
from regsubsets.losses.inputs import Inputs, Option
from regsubsets.losses.targets import REGRESSOR, Target
from regsubsets.losses.wording import Untestable

#: The likelihood goes by the logarithm of the deviance, so even a vast one must be right. Its square is still finite.
_LARGEST_LOG_RATIO_IN_DOUBLE = 300
_GRID_POINTS = 16


class _Amounts(NamedTuple):
    """The response itself is left out, since single precision may not hold it."""

    logarithms: FloatArray


def _check_positive(y: FloatArray, name: str) -> FloatArray:
    negatives = y[y < 0].tolist()
    if negatives:
        raise InputError(
            f"The response {name!r} is negative in {counted(len(negatives), 'row')} ({listing(negatives, 3)}), but a "
            "gamma response is positive. If those are codes for a missing value, set them to NaN. If they are real, "
            'use loss="ols" or loss="lad".'
        )
    n_zeros = int(np.sum(y == 0))
    if n_zeros:
        raise InputError(
            f"The response {name!r} is 0 in {counted(n_zeros, 'row')}, but a gamma response is positive. If 0 is a "
            'code for a missing value, set it to NaN. If it is real, model whether it occurs with loss="logistic", '
            'and search the other rows with loss="gamma". For counts, use loss="negative_binomial".'
        )
    return y


@dataclass(frozen=True, eq=False)
class _ToNormalScale(Rescaling):
    """Turns a deviance D into the sum of squares that would have the same likelihood, but for a constant.

    An observation of precision w has the shape v = w n / D. Then -2 log L is ``n log(D / n)``, plus twice the sum of
    Stirling's remainders R(v), plus a constant.
    """

    nobs: float
    precisions: FloatArray  #: each distinct one
    shares: FloatArray  #: of the observations that have each
    _undone: dict[float, float] = field(default_factory=dict)  #: a search asks for the same cutoffs again and again

    def apply(self, loss: float) -> float:
        if not 0 < loss < math.inf:
            return loss
        if len(self.precisions) == 1:
            mean_remainder = stirling.remainder_of_one(self.precisions[0] * self.nobs / loss)
        else:
            mean_remainder = float(self.shares @ stirling.remainder(self.precisions * self.nobs / loss))
        return loss * math.exp(2 * mean_remainder)

    def apply_to_each(self, losses: FloatArray) -> FloatArray:
        return np.vectorize(self.apply, otypes=[float])(losses)

    def undo(self, rescaled: float) -> float:
        if not 0 < rescaled < math.inf:
            return rescaled
        if rescaled not in self._undone:
            # The remainder is positive, so the deviance is below its rescaled value. The root is sought as their ratio.
            log_ratio = brentq(lambda x: math.log(self.apply(rescaled * math.exp(x)) / rescaled), -300, 0, xtol=1e-15)
            self._undone[rescaled] = rescaled * math.exp(log_ratio)
        return self._undone[rescaled]

    def undo_each(self, rescaled: FloatArray) -> FloatArray:
        """The ratio of a deviance to its rescaled value falls as they rise, so take that at a grid's point below."""
        is_usual = (rescaled > 0) & (rescaled < math.inf)
        if not is_usual.any():
            return rescaled
        grid = np.unique(np.geomspace(rescaled[is_usual].min(), rescaled[is_usual].max(), _GRID_POINTS))
        ratios = np.array([self.undo(point) / point for point in grid])
        points_below = np.maximum(np.searchsorted(grid, rescaled, side="right") - 1, 0)
        return rescaled * ratios[points_below]


def _likelihood_of(y: FloatArray, counts: FloatArray, precisions: FloatArray) -> Likelihood:
    """Give the likelihood of rows that each stand for so many observations, of some precision."""
    nobs = float(counts.sum())
    constant = nobs * (1 + math.log(2 * math.pi / nobs)) + float(counts @ (2 * np.log(y) - np.log(precisions)))
    distinct, places = np.unique(precisions, return_inverse=True)
    return Likelihood(nobs, 1, constant, _ToNormalScale(nobs, distinct, np.bincount(places, counts) / nobs))


@dataclass(frozen=True, kw_only=True)
class _GammaWording(GLMWording):
    """statsmodels' own likelihood is at Pearson's dispersion. In a table, its fits get ours, so that they compare."""

    def measures_of(self, fitted: Any) -> dict[str, float]:
        model = fitted.model
        likelihood = _likelihood_of(model.endog, model.freq_weights, model.var_weights)
        minus_twice_llf = likelihood.deviance(np.array([fitted.deviance]))[0]
        return {"deviance": fitted.deviance, "llf": -minus_twice_llf / 2}

    def criteria_of(self, fitted: Any) -> dict[str, float]:
        correction = 2 * (fitted.llf - self.measures_of(fitted)["llf"])
        return {name: value + correction for name, value in super().criteria_of(fitted).items()}


class Gamma(GeneralisedLinear):
    """With r the logarithm of y over its mean, the unit deviance is ``2 * (exp(r) - 1 - r)``."""

    link = LOG
    wording = _GammaWording(
        label="gamma",
        ratios="ratios of means",
        test_label=Note("F, from the fall in deviance and the mean deviance of the larger model"),
        untestable=Untestable("undefined_test", Note("the larger model has no deviance to compare with")),
        measures=("deviance", "llf", "aic", "bic"),
        table_notes=(),
    )
    target = Target(REGRESSOR, may_be_negative=False)
    inputs = Inputs({"offset": Option()}, default_weight_type="precision")
    criteria = Criteria.besides_usual()
    scales = 1

    @classmethod
    def read_response(cls, observed: Observed) -> GLMResponse:
        return GLMResponse(y=_check_positive(observed.one_column(), observed.name), **observed.fields())

    # The mathematics of a row

    @staticmethod
    def starting_means(y: FloatArray) -> FloatArray:
        return y

    @staticmethod
    def prepare(y: FloatArray) -> _Amounts:
        return _Amounts(np.log(y))

    @staticmethod
    def expand(prepared: _Amounts, linear: FloatArray) -> Expansion:
        is_single = linear.dtype == np.float32
        largest = LARGEST_LOG_RATIO if is_single else _LARGEST_LOG_RATIO_IN_DOUBLE
        log_ratios = np.minimum(prepared.logarithms - linear, largest)
        ratios = np.exp(log_ratios)
        # In single precision only the plain exponential is vectorised, and the bounds need no more.
        scores = ratios - 1 if is_single else np.expm1(log_ratios)
        return Expansion(deviances=2 * (scores - log_ratios), scores=scores, curvatures=ratios)

    @classmethod
    def informations(cls, prepared: _Amounts, linear: FloatArray) -> FloatArray:
        return np.ones_like(linear)

    @staticmethod
    def sides(y: FloatArray) -> FloatArray:
        return np.zeros(len(y))

    @staticmethod
    def score_range(prepared: _Amounts) -> ScoreRange:
        ones = np.ones_like(prepared.logarithms)
        return ScoreRange(lowest=-ones, highest=np.inf * ones)

    @staticmethod
    def conjugate(prepared: _Amounts, scores: FloatArray) -> FloatArray:
        # The minimum is at the mean that has this score, which is y over 1 plus the score.
        return 2 * (scores * (1 + prepared.logarithms) - times_its_log(1 + scores))

    @staticmethod
    def size_of_summands(prepared: _Amounts, linear_sizes: FloatArray) -> FloatArray:
        return 2 * (1 + linear_sizes)  # the ratios of y to its mean average 1

    def statsmodels_family(self, model: Model) -> Any:
        from statsmodels.genmod import families

        from regsubsets.losses.glm import gamma_family

        return gamma_family.Gamma(families.links.Log())

    # The scale

    @cached_property
    def likelihood(self) -> Likelihood:
        response = self.response
        if response.sampling.weight_type == "precision":
            return _likelihood_of(response.y, response.sampling.counts, precisions=response.row_weights)
        return _likelihood_of(response.y, response.row_weights, precisions=np.ones(len(response.y)))

    def measures(self, models: Sequence[Model], losses: FloatArray) -> dict[str, FloatArray]:
        return {"deviance": losses, "llf": -self.likelihood.deviance(losses) / 2}

    @cached_property
    def resolution(self) -> float:
        """A criterion changes by 1 with the mean deviance, and the full model's is the least."""
        least_deviance = self.value(self.space.full) if self.span.df_resid and not self.is_very_wide else 0.0
        return least_deviance / self.likelihood.nobs

    def make_relaxation(self) -> Relaxation:
        relaxation = super().make_relaxation()
        if self.resolution:  # then the resolution has fitted the full model
            relaxation.start_of_full = self.coefficients_on_all_columns(self.space.full)
        return relaxation

    def scale_of(self, model: Model) -> Scale:
        pearson = self.pearson(model)
        return Scale(pearson.ratio if pearson.df else math.nan, pearson.df)

    def covariances_of_batch(self, places: IntArray, fits: BatchFits) -> FloatArray:
        problem = self.problem
        coefficients = on_all_columns(places, fits.coefficients, len(problem.columns))
        scores = problem.expand(coefficients @ problem.columns + problem.offset).scores
        residual_df = self.residual_df(places.shape[1] - self.design.intercept)
        dispersions = scores**2 @ problem.weights / residual_df
        informations = self._information[places[:, :, None], places[:, None, :]]
        return np.asarray(dispersions[:, None, None] * np.linalg.inv(informations))

    @cached_property
    def _information(self) -> FloatArray:
        """X'WX on all the columns. Under the log link, it is the same at any coefficients."""
        return self.problem.derived.weighted @ self.problem.columns.T

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        """Give the F test of R's ``drop1`` and ``add1``."""
        deviance = self.value(large)
        residual_df = self.residual_df(self.space.size(large))
        if residual_df == 0:
            return NestedTest(math.nan, math.nan)
        if smaller <= deviance:
            return NestedTest(0.0, 0.0)
        if deviance == 0:
            return NestedTest(math.inf, -math.inf)
        statistic = (smaller - deviance) / df / (deviance / residual_df)
        return NestedTest(statistic, log_f_tail(statistic, df, residual_df), is_f=True)

    def _deviation_of_scores(self, model: Model) -> float:
        """Standardise by the mean deviance, since the design effects must be those of the tests and the criteria."""
        deviation = super()._deviation_of_scores(model)
        pearson = self.pearson(model)
        if pearson.statistic == 0 or self.value(model) == 0:
            return deviation
        return deviation * math.sqrt(self.value(model) / pearson.statistic)

    def notes_on_dispersion(self, model: Model | None) -> list[Note]:
        if model is None or self.pearson(model).df == 0:
            return []
        variation = math.sqrt(self.scale_of(model).value)
        template = "The standard deviation of the response is {share:.3g} times its mean{where}."
        where = ", at a weight of 1" if self.design.sampling.weight_type == "precision" else ""
        return [Note(template, share=variation, where=where)]
