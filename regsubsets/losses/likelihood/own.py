"""The loss of a user's own model, whose response carries what is known of that model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from regsubsets._errors import InputError
from regsubsets._notes import Note, advice
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.parameters import Equation
from regsubsets.design.response import Observed, Response
from regsubsets.fitted.covariance import CLASSICAL, StandardErrors
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.fitted.links import IDENTITY
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.base import Loss
from regsubsets.losses.calibration import Interval
from regsubsets.losses.likelihood.loss import LikelihoodLoss, LikelihoodWording, MeanScorer
from regsubsets.losses.likelihood.problem import LikelihoodProblem, RowTerms, first_equation
from regsubsets.sampling.covariance import Covariance
from regsubsets.sampling.observations import RowSelection
from regsubsets.sampling.scores import Scores

#: The step of a central difference of the gradient, in the units of the parameters.
_STEP = 1e-3
_JITTER = 1e-8
_NO_MEAN = advice(
    "This model predicts no mean from its columns alone. So averages, checks and plots give its linear predictor, "
    "without any offset."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelResponse(Response):
    """``y`` is the model's ``endog``."""

    behaviour: Any  #: a ``probing.Behaviour``, whose module imports statsmodels

    @property
    def equations(self) -> tuple[Equation, ...]:
        return Equation(), *self.behaviour.constants

    @property
    def details(self) -> dict[str, Any]:
        return {"Model": self.behaviour.name} | super().details

    def check_can_stack(self) -> None:
        if self.behaviour.is_tied_to_rows:
            raise InputError(
                f"This {self.behaviour.name} holds a value for each row, such as groups, an exposure or a covariance, "
                "or depends on their order. So it cannot take several completed tables at once. Use a named loss with "
                'offset= or groups=, or else the complete rows, with missing="drop".'
            )

    def take(self, part: RowSelection) -> Self:
        if self.behaviour.is_tied_to_rows and not np.array_equal(part.rows, np.arange(len(self.y))):
            raise InputError(
                f"This {self.behaviour.name} holds a value for each row, such as groups, an exposure or a covariance, "
                "or depends on their order. So it cannot follow folds, resamples or frequency weights. Choose by a "
                "criterion; to check the choice, make a search and a function for each part of the rows."
            )
        return super().take(part)


class ResponseWithoutConstant(ModelResponse):
    """That of a model which takes no constant, as a conditional likelihood takes none."""

    absorbs_constant = True


def read_for(make_model: Any, observed: Observed) -> ModelResponse:
    """Read the response as numbers, and try the model out on it."""
    from regsubsets.losses.likelihood.adapter.probing import probe  # imports statsmodels

    if observed.offset is not None:
        raise InputError(
            "A model of your own takes no offset from the search. Give it to the model in the function, as in "
            "lambda endog, exog: sm.Poisson(endog, exog, offset=offset)."
        )
    sampling = observed.sampling
    if sampling.weight_type not in (None, "frequency"):
        raise InputError(
            f"A model of your own takes no {sampling.weight_type} weights from the search, but only whole frequencies. "
            "If its class has weights, give them to it in the function, as in var_weights= of a GLM."
        )
    y = observed.numbers()
    y = y[:, 0] if observed.width == 1 else y
    behaviour = probe(make_model, y)
    if sampling.groups is not None and not behaviour.has_rows:
        raise InputError(
            f"groups= needs the likelihood of each row, but {behaviour.name} has no loglikeobs(). Leave groups= out. "
            "If the model itself takes groups, give them to it in the function."
        )
    kind = ModelResponse if behaviour.takes_constant else ResponseWithoutConstant
    return kind(y=y, behaviour=behaviour, **observed.fields())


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

    def start(self) -> FloatArray:
        return np.asarray(self.behaviour.start)

    def make_problem(self) -> LikelihoodProblem:
        problem = _ModelProblem(self.design, self.behaviour, self.start())
        if not math.isfinite(problem.evaluate(problem.cold_start)[0]):
            raise InputError(
                f"{self.behaviour.name} has no finite likelihood without terms, from where every fit starts. Keep the "
                "intercept, or use a link that allows any linear predictor."
            )
        has_scale = any(constant.role == "variance" for constant in self.behaviour.constants)
        problem.keep_positive(self.places_of_full_fit, has_scale)
        return problem

    def terms(self, response: Any, linear: FloatArray, constants: FloatArray) -> RowTerms:
        """The class gives no slopes of its rows, so their scores come from differences."""
        if not self.behaviour.has_rows:
            raise InputError(
                f"This needs the likelihood of each row, but {self.behaviour.name} has no loglikeobs(). Choose by a "
                "criterion, and leave cov_type out."
            )
        if not self.behaviour.takes_constant and np.ptp(linear) == 0:  # the class would refuse such a column
            linear = linear * (1 + _JITTER * np.linspace(-1, 1, len(linear)))
        logs = self.behaviour.on(response.y, linear[:, None]).by_row(np.append(1.0, constants))
        return RowTerms(logs, np.empty((0, len(logs))))

    def row_scores(self, model: Model) -> Scores:
        return Loss.row_scores(self, model)

    def diagnostics(self, model: Model) -> tuple[FloatArray, FloatArray]:
        return super().diagnostics(model) if self.behaviour.has_rows else Loss.diagnostics(self, model)

    def may_diverge(self, model: Model) -> bool:
        return self.behaviour.has_rows and super().may_diverge(model)

    def covariance(self, model: Model, errors: StandardErrors = CLASSICAL) -> Covariance:
        """The rows' scores take far fewer calls of the class than differences in each parameter do."""
        return Loss.covariance(self, model, errors) if self.behaviour.has_rows else super().covariance(model, errors)

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> Any:
        from regsubsets.losses.likelihood.adapter.results import own_results  # imports statsmodels

        return own_results(self, self.space.basis(model), record, is_classical=errors.are_classical)


class _ModelProblem(LikelihoodProblem):
    """One model on all the standardised columns. A smaller model holds some coefficients at 0."""

    def __init__(self, design: Design, behaviour: Any, start: FloatArray) -> None:
        super().__init__(design)
        self._behaviour = behaviour
        self._calls = behaviour.on(design.response.y, self.columns.T.copy())
        self.units = np.append(np.full(self.n_coefficients, behaviour.units[0]), behaviour.units[1:])
        self.start_at(start)

    def loglikelihood(self, params: FloatArray) -> tuple[float, FloatArray]:
        calls = self._calls
        own = params * self.units
        loglike = calls.loglike(own)
        if not math.isfinite(loglike):
            return -math.inf, np.zeros(len(params))
        score = calls.score(own) if self._behaviour.has_score else calls.score_by_differences(own, self.units)
        return loglike, score * self.units

    def information(self, params: FloatArray, places: IntArray) -> FloatArray:
        moves = _STEP * np.eye(len(params))[places]
        rises = [self.evaluate(params + move)[1] - self.evaluate(params - move)[1] for move in moves]
        information = np.reshape(rises, (len(places), len(params)))[:, places] / (4 * _STEP)
        return (information + information.T) / 2
