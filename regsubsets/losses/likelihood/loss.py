"""The base of the likelihoods that have one linear predictor, and perhaps some constants such as a shape."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.criteria import Deviance
from regsubsets.losses.glm import separation
from regsubsets.losses.likelihood.problem import LikelihoodProblem
from regsubsets.losses.refitted import RefittedLoss
from regsubsets.losses.scoring import PredictorScorer, Scorer, weighted_mean
from regsubsets.losses.wording import Wording

#: A row whose -2 log L is nearer to 0 than this has been given a probability of 1.
_CERTAIN = 1e-6
#: A change in the linear predictor that is as good as infinite.
_FAR = 60.0


@dataclass(frozen=True, kw_only=True)
class LikelihoodWording(Wording):
    """The words that these losses share."""

    headings: dict[str, str] = field(default_factory=lambda: {"llf": "Log-lik."})
    error_label: str = "Mean -2 log L"


class MeanScorer(PredictorScorer):
    """Scores the predicted mean. A share of -2 log L would mean nothing, since a perfect fit does not make that 0."""

    notes: ClassVar[tuple[Note, ...]] = ()
    has_rsquared = False

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        mean_square = weighted_mean((response.y - self.means(linear)) ** 2, response.row_weights)
        return {"mean_loss": self.mean_loss(response, linear), "rmse": math.sqrt(mean_square)}


class LikelihoodLoss(RefittedLoss):
    """The response's first equation has the terms, and each of its others is a constant."""

    column = "llf"
    scales = 0
    scorer: ClassVar[type[Scorer]] = MeanScorer

    @abstractmethod
    def row_deviances(self, response: Any, linear: FloatArray, constants: FloatArray) -> FloatArray:
        """Give -2 log L of each row, before its weight."""

    @property
    def problem(self) -> LikelihoodProblem:
        return cast(LikelihoodProblem, super().problem)

    @property
    def places_of_full_fit(self) -> IntArray | None:
        """The places of the full model's parameters, if there are rows enough to fit it."""
        return self.design.places_of(self.space.full) if self.span.rank < self.largest_size() else None

    @property
    def likelihood(self) -> Deviance:
        return Deviance(-self.problem.shift)

    def errors(self, response: Any, linear: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            if linear.ndim == 1:
                return self.row_deviances(response, linear, np.empty(0))
            constants = linear[:, 1:]
            if np.all(constants == constants[0]):
                return self.row_deviances(response, linear[:, 0], constants[0])
            errors = np.empty(len(linear))
            for of_one_fit in np.unique(constants, axis=0):  # the rows were predicted by the fits of several folds
                rows = np.all(constants == of_one_fit, axis=1)
                errors[rows] = self.row_deviances(response, linear[:, 0], of_one_fit)[rows]
            return errors

    def coefficients(self, model: Model) -> FloatArray:
        minimum = self.minimum(model)
        return self.problem.in_units_of_data(minimum.places, minimum.params[minimum.places])

    # Separation

    @cached_property
    def _sides(self) -> FloatArray:
        """By row, the sign of an infinite linear predictor at which it would be certain, or else 0."""
        null = self.linear_predictor(())
        sides = np.zeros(self.design.nobs)
        for side in (-1.0, 1.0):
            moved = null.copy()
            moved.reshape(len(null), -1)[:, 0] += side * _FAR
            sides[np.abs(self.errors(self.response, moved)) < _CERTAIN] = side
        return sides

    def may_diverge(self, model: Model) -> bool:
        if not self._sides.any():
            return False
        errors = self.errors(self.response, self.linear_predictor(model))
        return bool(np.any(np.abs(errors[self._sides != 0]) < _CERTAIN))

    def _on_separation(self, models: Sequence[Model]) -> Note | None:
        suspects = {model: self.design.places_of(model) for model in models if self.may_diverge(model)}
        if not suspects:
            return None
        problem = self.problem
        columns = {model: places[places < problem.n_coefficients].tolist() for model, places in suspects.items()}
        return separation.warning_for(self.design, problem.columns, self._sides, columns, one_model=len(models) == 1)

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        on_separation = self._on_separation(models)
        return [*([] if on_separation is None else [on_separation]), *super().cautions(models)]


def first_equation(linear: FloatArray) -> FloatArray:
    """Give the linear predictor of a model whose constants take no part in its mean."""
    return linear[..., 0]
