"""Negative binomial regression of counts, whose variance is ``mean + mean**2 / theta``. Each model has its own theta.

The loss is -2 log L. ``negative_binomial_rows.py`` has the mathematics of a row, ``theta_fitting.py`` fits one model,
and ``theta_batches.py`` fits many. ``theta_relaxation.py`` rules models out at their own thetas, and
``theta_search.py`` on a grid of them. The batches and the relaxation share the steps of ``theta_steps.py``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import digamma

from regsubsets._notes import Note, warning
from regsubsets._typing import FloatArray, Model
from regsubsets.design.parameters import Parameter
from regsubsets.design.response import Observed
from regsubsets.engine.bounds.relaxation import ALLOWANCE, Relaxation
from regsubsets.engine.criteria import Criteria, Deviance
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches import profile
from regsubsets.fitted.covariance import StandardErrors
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.glm import newton
from regsubsets.losses.glm.counts import check_not_negative
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.negative_binomial_rows import NegativeBinomialRows, excess_over_poisson
from regsubsets.losses.glm.poisson import Poisson, saturated_poisson
from regsubsets.losses.glm.problem import Problem
from regsubsets.losses.glm.response import GLMResponse
from regsubsets.losses.glm.scoring import DevianceScorer
from regsubsets.losses.glm.theta_batches import ThetaBatchFitter
from regsubsets.losses.glm.theta_fitting import ThetaFitter
from regsubsets.losses.glm.theta_relaxation import ThetaRelaxation
from regsubsets.losses.glm.theta_search import SLACK, Theta
from regsubsets.losses.glm.theta_steps import ThetaStepper
from regsubsets.losses.glm.wording import GLMWording
from regsubsets.losses.inputs import Inputs, Option
from regsubsets.losses.scoring import weighted_mean
from regsubsets.losses.targets import REGRESSOR, Target
from regsubsets.sampling.covariance import sandwich
from regsubsets.sampling.scores import Scores

#: With more free terms, the cheaper bounds at each point of a grid of theta make up for the many searches.
_FEW_TERMS = 22


@dataclass(frozen=True, kw_only=True)
class _NegativeBinomialWording(GLMWording):
    def measures_of(self, fitted: Any) -> dict[str, float]:
        alpha = getattr(fitted.family, "alpha", 0.0)  # a Poisson family has none
        return {"theta": 1 / alpha if alpha else math.inf, "llf": fitted.llf}


class _CountScorer(DevianceScorer):
    """Scores the means by Poisson's deviance, which needs no theta, and so is the same measure for every fit."""

    notes = (Note("The deviance explained is Poisson's, as a share of that of the model with no terms."),)

    loss: Any

    def errors_of(self, model: Model, response: Any, linear: FloatArray) -> FloatArray:
        return self.loss.errors(response, linear, self.loss.theta_of(model))

    def mean_loss(self, response: Any, linear: FloatArray) -> float:
        deviances = Poisson.expand(Poisson.prepare(response.y), linear).deviances
        return weighted_mean(deviances, response.row_weights)


class NegativeBinomial(NegativeBinomialRows, GeneralisedLinear):
    """The negative binomial family, with the log link. With an infinite theta, it is Poisson's."""

    relaxation: ThetaRelaxation

    column = "llf"
    wording = _NegativeBinomialWording(
        label="negative binomial",
        ratios="rate ratios",
        headings={"theta": Note("{theta}"), "llf": "Log-lik."},
        error_label="Mean -2 log-lik.",
        step_columns=("theta",),
        measures=("theta", "llf", "aic", "bic"),
        table_notes=(),
    )
    inputs = Inputs({"offset": Option()})
    criteria = Criteria.besides_usual()
    most_models = 2**15

    @classmethod
    def read_response(cls, observed: Observed) -> GLMResponse:
        return Poisson.read_response(observed)

    @staticmethod
    def _read_target(observed: Observed) -> GLMResponse:
        """Take any y that is not negative, as scikit-learn expects of a regressor."""
        y = check_not_negative(observed.one_column(), "y")
        if not np.any(y % 1):
            return GLMResponse(y=y, **observed.fields())
        note = warning(
            'y is not a whole number in every sample, so it is no count. If it is positive, try loss="gamma".'
        )
        return GLMResponse(y=y, notes=(note,), **observed.fields())

    target = Target(REGRESSOR, may_be_negative=False, read=_read_target)
    scorer = _CountScorer

    def statsmodels_family(self, model: Model) -> Any:
        from statsmodels.genmod import families

        theta = self.theta_of(model)
        return families.Poisson() if theta == math.inf else families.NegativeBinomial(alpha=1 / theta)

    # Fitting theta

    @cached_property
    def _fitter(self) -> ThetaFitter:
        return ThetaFitter(self)

    @cached_property
    def batch_fitter(self) -> ThetaBatchFitter:
        return ThetaBatchFitter(self._stepper)

    @cached_property
    def _stepper(self) -> ThetaStepper:
        return ThetaStepper(self, self._fitter, self._reference)

    def theta_of(self, model: Model) -> float:
        """Give a model's theta, which is infinite if its counts are not overdispersed."""
        loss, reduced = self.reduced(model)
        return loss._fitter.theta_of(reduced)

    @property
    def _fewest_together(self) -> int:
        return 3  # one fit alone takes as long as several in a batch

    def fit_afresh(self, model: Model, start: FloatArray | None = None) -> newton.Fit:
        return self._fitter.fit(model, start)

    def problem_of(self, model: Model) -> Problem:
        return self._fitter.problem_at(self.theta_of(model))

    def minimise(self, model: Model) -> float:
        return self.fit(model).deviance + self._fitter.saturated.at(self.theta_of(model))

    def errors(self, response: GLMResponse, linear: FloatArray, theta: float = math.inf) -> FloatArray:
        """Give each row's -2 log L, at some theta."""
        y = response.y
        of_saturated = -2 * saturated_poisson(y)
        if theta == math.inf:
            return self._fitter.poisson.errors(response, linear) + of_saturated
        deviances = self.expand(self.prepare(y, theta), linear).deviances
        return deviances + of_saturated + excess_over_poisson(y, theta)

    # Searching

    @cached_property
    def resolution(self) -> float:
        return SLACK

    def make_relaxation(self) -> Relaxation:
        return ThetaRelaxation(self, self._stepper)

    @cached_property
    def _has_bounds_at_own_thetas(self) -> bool:
        """Their steps settle only at a finite maximum, which a model has if the full one does."""
        full = self.space.full
        if not (self._suits_batches and self.span.full_rank) or self.span.df_resid == 0:
            return False
        return not self.may_diverge(full) and self.theta_of(full) <= self.response.y.max()

    def search_own_columns(self, goal: Goal, timer: Timer, n_jobs: int | None) -> Outcome:
        if len(self.space.free) <= _FEW_TERMS and self._has_bounds_at_own_thetas:
            return super().search_own_columns(goal, timer, n_jobs)
        return profile.search(Theta(self, self._fitter), goal, timer, n_jobs)

    @property
    def work_of_full_fit(self) -> int:
        """A fit here also scans theta for other maxima, and so takes about three times as long as another family's."""
        return 3 * super().work_of_full_fit

    def moves_at_once(self, *, are_drops: bool) -> int:
        return self.batch

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        """A relaxation at one theta bounds no model. So failing those at their own, fit them or use the fits so far."""
        if self._has_bounds_at_own_thetas:
            return self.bounds_renewed_for_rivals(model, neighbours, self._bounds_at_own_thetas)
        if self.span.full_rank and self._can_fit_together(neighbours):
            return self.bounds_renewed_for_rivals(model, neighbours, self.bounds_by_fitting)
        return np.array([loss.lower_bounds.under(reduced) for loss, reduced in map(self.reduced, neighbours)])

    def _bounds_at_own_thetas(self, models: Sequence[Model]) -> FloatArray:
        with one_blas_thread():
            bounds = self.relaxation.of_models(self.space.masks(models), np.full(len(models), math.inf))
        self.starts.update(zip(models, bounds.starts, strict=True))
        self._fitter.first_thetas.update(zip(models, bounds.thetas.tolist(), strict=True))
        return bounds.lower_bounds / (1 + ALLOWANCE)

    # Tables and notes

    @property
    def extra_parameters(self) -> int:
        return 1

    @cached_property
    def likelihood(self) -> Deviance:
        return Deviance(constant=0.0)

    def measures(self, models: Sequence[Model], losses: FloatArray) -> dict[str, FloatArray]:
        thetas = np.array([self.theta_of(model) for model in models])
        return {"theta": thetas, "llf": -losses / 2}

    def notes_on_search(self) -> list[Note]:
        poisson = self._fitter.poisson if self.within is None else Poisson(self.design)
        return poisson.notes_on_search()

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        n_poisson = sum(self.theta_of(model) == math.inf for model in models)
        if n_poisson == 0:
            return super().cautions(models)
        where = "Where {theta} is infinite, the counts" if n_poisson < len(models) else "The counts"
        note = Note(
            "{subject} vary no more than Poisson counts do, so the fit is Poisson's. The criteria still count {theta} "
            "as a parameter.",
            subject=Note(where),
        )
        return [note.with_advice('With loss="poisson" they do not.'), *super().cautions(models)]

    def notes_on_dispersion(self, model: Model | None) -> list[Note]:
        if model is None:
            return []
        theta = self.theta_of(model)
        if theta == math.inf:
            return [
                Note(
                    "The counts vary no more than Poisson counts do, so {theta} is infinite and this is the Poisson "
                    "fit. Its criteria still count {theta} as a parameter."
                )
            ]
        note = Note(
            "The variance is mean * (1 + mean / {theta}), where {theta} is {value:.4g} with a standard "
            "error of {error:.3g}.",
            value=theta,
            error=self._standard_error_of_theta(model),
        )
        return [note]

    def _standard_error_of_theta(self, model: Model) -> float:
        """Go by the observed information at the fitted means, as R's ``glm.nb`` does, or by a sandwich around it."""
        theta = self.theta_of(model)
        if theta == math.inf:
            return math.nan
        information = self._fitter.derivatives_in_theta(self.linear_predictor(model), theta).curvature / 2
        if information <= 0:
            return math.nan
        classical_error = 1 / math.sqrt(information)
        if not self.design.sampling.has_design_effect:
            return classical_error

        y = self.response.y
        weights = self.response.row_weights
        means = np.exp(self.linear_predictor(model))
        slopes = digamma(y + theta) - digamma(theta) - np.log1p(means / theta) + (means - y) / (means + theta)
        scores = Scores(
            rows=(weights * slopes * classical_error)[:, None],
            roots=np.sqrt(weights / weights.sum())[:, None],
            to_params=np.array([[classical_error]]),
        )
        return float(sandwich(scores, self.design.sampling).standard_errors(np.eye(1))[0])

    def annotate(self, model: Model, record: FittedModel) -> FittedModel:
        return replace(super().annotate(model, record), profiled={Parameter("theta", "shape"): self.theta_of(model)})

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> Any:
        results = super().results(model, record, errors)
        results.model.theta = self.theta_of(model)
        results.model.theta_se = self._standard_error_of_theta(model)
        return results
