"""The loss of a user's own model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from regsubsets._errors import InputError
from regsubsets._notes import Note, advice
from regsubsets._typing import FloatArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import Observed, Response
from regsubsets.fitted.covariance import CLASSICAL, StandardErrors
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.fitted.links import IDENTITY
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.calibration import Interval
from regsubsets.losses.inputs import Inputs, Option
from regsubsets.losses.likelihood.adapter.response import ModelResponse
from regsubsets.losses.likelihood.loss import LikelihoodLoss, LikelihoodWording, MeanScorer, first_equation
from regsubsets.losses.likelihood.problem import LikelihoodProblem
from regsubsets.sampling.covariance import Covariance, plain_covariance

#: The step of a central difference of the gradient, in the units of the parameters.
_STEP = 1e-3
_JITTER = 1e-8
_NO_MEAN = advice(
    "This model predicts no mean from its columns alone. So averages, checks and plots give its linear predictor, "
    "without any offset."
)


class _Scorer(MeanScorer):
    def of_errors(self, response: Any, linear: FloatArray, rows: Any) -> dict[str, float]:
        if response.behaviour.link is None or response.y.ndim > 1:
            return {"mean_loss": self.mean_loss(response, linear)}
        return super().of_errors(response, linear, rows)

    def observed(self, response: Any, predictions: FloatArray, n_repeats: float) -> Interval:
        if response.y.ndim > 1:  # successes and failures
            response = replace(response, y=response.y[:, 0] / response.y.sum(axis=1))
        return super().observed(response, predictions, n_repeats)


class OwnModel(LikelihoodLoss):
    """-2 log L of a model that the user's class or function makes."""

    response: ModelResponse
    wording = LikelihoodWording(label="maximum likelihood")
    scorer = _Scorer
    inputs = Inputs({"offset": Option()})  # only so that its refusal can give the cure

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.behaviour = self.response.behaviour
        n_dropped = len(design.source_index) - design.nobs
        if self.behaviour.is_tied_to_rows and n_dropped:
            raise InputError(
                f"This {self.behaviour.name} holds a value for each row, or depends on their order, and the search has "
                f"dropped {n_dropped:,} of the rows. Drop those first, and take the values from the rows that remain."
            )
        of_predictor = IDENTITY._replace(combine=first_equation) if self.behaviour.constants else IDENTITY
        self.link = self.behaviour.link or of_predictor  # type: ignore[misc]

    @classmethod
    def read_response(cls, observed: Observed) -> Response:
        raise InputError("Give loss= a model class of statsmodels itself, or a function of (endog, exog).")

    @property
    def effect_scale(self) -> EffectScale:
        return EffectScale(Note("Linear predictor")) if self.behaviour.link is None else super().effect_scale

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        return [*super().cautions(models), *([_NO_MEAN] if self.behaviour.link is None else [])]

    def make_problem(self) -> LikelihoodProblem:
        problem = _ModelProblem(self.design, self.behaviour)
        if not math.isfinite(problem.evaluate(problem.cold_start)[0]):
            raise InputError(
                f"{self.behaviour.name} has no finite likelihood without terms, from where every fit starts. Keep the "
                "intercept, or use a link that allows any linear predictor."
            )
        has_scale = any(constant.role == "variance" for constant in self.behaviour.constants)
        problem.keep_positive(self.places_of_full_fit, has_scale)
        return problem

    def row_deviances(self, response: Any, linear: FloatArray, constants: FloatArray) -> FloatArray:
        if not self.behaviour.has_rows:
            raise InputError(
                f"This needs the likelihood of each row, but {self.behaviour.name} has no loglikeobs(). Choose by a "
                "criterion, and leave cov_type out."
            )
        if not self.behaviour.takes_constant and np.ptp(linear) == 0:  # the class would refuse such a column
            linear = linear * (1 + _JITTER * np.linspace(-1, 1, len(linear)))
        return -2 * self.behaviour.on(response.y, linear[:, None]).by_row(np.append(1.0, constants))

    def may_diverge(self, model: Model) -> bool:
        return self.behaviour.has_rows and super().may_diverge(model)

    def covariance(self, model: Model, errors: StandardErrors = CLASSICAL) -> Covariance:
        if self.behaviour.has_rows or not errors.are_classical:
            return super().covariance(model, errors)
        minimum = self.minimum(model)
        places = minimum.places
        moves = _STEP * np.eye(len(minimum.params))[places]
        evaluate = self.problem.evaluate
        rises = [evaluate(minimum.params + move)[1] - evaluate(minimum.params - move)[1] for move in moves]
        information = np.reshape(rises, (len(places), len(minimum.params)))[:, places] / (4 * _STEP)
        values, axes = np.linalg.eigh((information + information.T) / 2)
        root = axes / np.sqrt(np.maximum(values, np.finfo(float).eps))
        return plain_covariance("nonrobust", self.problem.in_units_of_data(places, root))

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> Any:
        from regsubsets.losses.likelihood.adapter.results import own_results  # imports statsmodels

        return own_results(self.design, self.space.basis(model), record, is_classical=errors.are_classical)


class _ModelProblem(LikelihoodProblem):
    """One model on all the standardised columns. A smaller model holds some coefficients at 0."""

    def __init__(self, design: Design, behaviour: Any) -> None:
        super().__init__(design)
        self._behaviour = behaviour
        self._has_intercept = design.intercept
        self._calls = behaviour.on(design.response.y, self.columns.T.copy())
        self.units = np.append(np.full(self.n_coefficients, behaviour.units[0]), behaviour.units[1:])

    @property
    def cold_start(self) -> FloatArray:
        coefficients = np.zeros(self.n_coefficients)
        if self._has_intercept:
            coefficients[0] = self._behaviour.start[0]
        return np.append(coefficients, self._behaviour.start[1:]) / self.units

    def deviance(self, params: FloatArray) -> tuple[float, FloatArray]:
        calls = self._calls
        loglike = calls.loglike(params)
        if not math.isfinite(loglike):
            return math.inf, np.zeros(len(params))
        score = calls.score(params) if self._behaviour.has_score else calls.score_by_differences(params, self.units)
        return -2 * loglike, -2 * score
