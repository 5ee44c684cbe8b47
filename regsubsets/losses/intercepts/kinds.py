"""The four losses with random intercepts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from regsubsets._notes import Note
from regsubsets._typing import FloatArray, Model
from regsubsets.design.parameters import Parameter
from regsubsets.design.response import Response
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.response_span import ResponseSpan
from regsubsets.fitted.links import LOG, LOGIT
from regsubsets.losses.glm.logistic import BinomialResponse, Logistic
from regsubsets.losses.glm.poisson import Poisson
from regsubsets.losses.glm.scoring import BinomialScorer, DevianceScorer
from regsubsets.losses.glm.wording import GLMWording
from regsubsets.losses.inputs import Inputs
from regsubsets.losses.intercepts.families import Conditional, Counts, DispersedCounts, Measurements, Successes
from regsubsets.losses.intercepts.loss import RandomIntercepts
from regsubsets.losses.intercepts.wording import ON_TYPICAL_GROUP, InterceptsWording
from regsubsets.losses.numeric import NumericLoss
from regsubsets.losses.scoring import PredictorScorer, SquaredErrorScorer


class _SuccessScorer(PredictorScorer, BinomialScorer):
    notes = (ON_TYPICAL_GROUP,)  # type: ignore[assignment]


class _CountScorer(PredictorScorer, DevianceScorer):
    notes = (ON_TYPICAL_GROUP, Note("The deviance explained is Poisson's, as a share of that with no terms."))


class _MeasurementScorer(PredictorScorer, SquaredErrorScorer):
    notes = (ON_TYPICAL_GROUP,)


class MixedLogistic(RandomIntercepts):
    """Successes, with the logit link."""

    response: BinomialResponse
    plain = Logistic
    link = LOGIT
    wording = InterceptsWording(label="mixed logistic", ratios="odds ratios")
    scorer = _SuccessScorer
    dispersion = None  #: which the scorer asks for

    def make_rows(self) -> Conditional:
        return Successes(self.response)

    def variance_of_rows(self, model: Model) -> float:
        """That of the logistic distribution, over the mean number of trials."""
        return math.pi**2 / 3 / float(np.average(self.response.trials, weights=self.response.row_weights))

    @property
    def words_for_dispersion(self) -> GLMWording | None:
        cure = "an intercept for each row, as + (1 | row) with a column that numbers them"
        return None if self.response.has_single_trials else replace(Logistic.wording, cure_for_dispersion=cure)

    @property
    def _label_of_effects(self) -> Note:
        return self.response.label_of_probability


class MixedPoisson(RandomIntercepts):
    """Counts, with the log link."""

    plain = Poisson
    link = LOG
    wording = InterceptsWording(label="mixed Poisson", ratios="rate ratios")
    scorer = _CountScorer

    def make_rows(self) -> Conditional:
        return Counts(self.response)

    @property
    def words_for_dispersion(self) -> GLMWording | None:
        return replace(Poisson.wording, cure_for_dispersion='loss="negative_binomial"')

    @cached_property
    def _mean_count(self) -> float:
        """The mean over all groups, by the model with no terms."""
        if not self._has_estimate(()):
            return math.nan
        loss, _ = self.reduced(())
        typical = np.average(loss.linear_predictor(()), weights=self.response.row_weights)
        return float(LOG.mean_of(typical + self.variances(()).sum() / 2))

    def variance_of_rows(self, model: Model) -> float:
        """That of the logarithm of a lognormal variable, whose mean and variance are those of a count."""
        return math.log1p(1 / self._mean_count + self.shape(model))


class MixedNegativeBinomial(MixedPoisson):
    """Counts whose variance within a group is ``mean + mean**2 / theta``."""

    wording = InterceptsWording(label="mixed negative binomial", ratios="rate ratios", step_columns=("theta",))

    def make_rows(self) -> Conditional:
        return DispersedCounts(self.response)

    @property
    def words_for_dispersion(self) -> None:
        return None

    def theta_of(self, model: Model) -> float:
        """Give a model's theta, which is infinite if the counts of a group are not overdispersed."""
        shape = self.shape(model)
        return 1 / shape if shape else math.inf

    def own_parameters(self, model: Model) -> dict[Parameter, float]:
        return {Parameter("theta", "shape"): self.theta_of(model)}

    def own_measures(self, model: Model) -> dict[str, float]:
        return {"theta": self.theta_of(model)}

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        if all(self.theta_of(model) < math.inf for model in models):
            return super().cautions(models)
        note = Note(
            "Where {theta} is infinite, the counts of a group vary no more than Poisson counts do, so the fit is "
            "Poisson's. The criteria still count {theta} as a parameter."
        )
        return [note.with_advice('With loss="poisson" they do not.'), *super().cautions(models)]


class MixedNormal(RandomIntercepts):
    """A normal response with several intercepts. With one, ``losses.mixed`` has a search that is a proof."""

    span: ResponseSpan
    plain = NumericLoss
    wording = InterceptsWording(label="mixed", error_label="Mean squared error")
    scorer = _MeasurementScorer
    inputs = Inputs(models_groups=True)

    def make_rows(self) -> Conditional:
        has_constant = self.design.intercept or self.design.eliminated is not None
        return Measurements(self.response, centre=float(self.response.y.mean()) if has_constant else 0.0)

    def can_eliminate(self, levels: Levels) -> bool:
        # Both losses must measure y from the same centre. Which fits are perfect depends on every column's rounding.
        return self.design.intercept and not self.span.fits_perfectly and super().can_eliminate(levels)

    def errors(self, response: Response, linear: FloatArray) -> FloatArray:
        return (response.y - linear) ** 2

    def largest_size(self, rows: int | None = None) -> int:
        return super().largest_size(rows) - 1  # which leaves a residual

    def scale(self, model: Model) -> float:
        """The residual variance."""
        _, precision = self.rows.loss_of(self._reduced_mode(model).penalised, 0.0)
        return self.rows.unit**2 / precision

    def variance_of_rows(self, model: Model) -> float:
        return self.scale(model)

    def own_parameters(self, model: Model) -> dict[Parameter, float]:
        return {Parameter("Residual", "variance"): self.scale(model)}

    def own_measures(self, model: Model) -> dict[str, float]:
        return {"residual_sd": math.sqrt(self.scale(model))}
