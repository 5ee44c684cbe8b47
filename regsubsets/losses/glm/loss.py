"""What all generalised linear models share, as a loss that the procedures can use."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from regsubsets._errors import InputError
from regsubsets._notes import Note, braced, warning
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.criteria import Criteria, Criterion, Deviance, Likelihood
from regsubsets.engine.log_pvalues import log_chi2_tail, log_f_tail
from regsubsets.fitted.covariance import StandardErrors
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.glm import separation
from regsubsets.losses.glm.batch_fits import BatchFits
from regsubsets.losses.glm.dispersion import ESTIMATE, UNCHECKED, Dispersion, Pearson, Scale, check_dispersion
from regsubsets.losses.glm.fitting import GLMFitting
from regsubsets.losses.glm.relaxation import DualRelaxation
from regsubsets.losses.glm.response import GLMResponse
from regsubsets.losses.glm.scoring import DevianceScorer
from regsubsets.losses.glm.wording import GLMWording
from regsubsets.losses.inputs import Inputs, Option
from regsubsets.losses.leverage import cooks_distances
from regsubsets.losses.scoring import Scorer
from regsubsets.sampling.covariance import Covariance, classical_where_finite, plain_covariance, sandwich
from regsubsets.sampling.scores import Scores
from regsubsets.sampling.within_levels import Basis, WorkingRows


class GeneralisedLinear(GLMFitting):
    """Minimises the weighted deviance, with likelihood-ratio tests.

    A subclass is one family. It gives what ``Family`` lists, and ``wording``, ``read_response`` and
    ``saturated_loglikelihoods``.
    """

    wording: ClassVar[GLMWording]

    column = "deviance"
    scorer: ClassVar[type[Scorer]] = DevianceScorer
    scales = 0
    most_models = 2**16
    inputs = Inputs({"offset": Option(), "dispersion": Option(check=check_dispersion)})
    criteria = Criteria.besides_usual(rsquared=Criterion(Note("{R_squared}"), -1))

    # What a family gives, besides the mathematics of a row

    def saturated_loglikelihoods(self) -> FloatArray:
        """Give each row's log-likelihood at a perfect fit, before its weight. A family with a scale has none."""
        raise NotImplementedError("Give either this, or the likelihood and the measures.")

    @abstractmethod
    def statsmodels_family(self, model: Model) -> Any:
        """Make a model's family as statsmodels has it. Import statsmodels only here, since that is slow."""

    def why_no_dispersion(self) -> str:
        """Say why this response has no dispersion to estimate, if it has none."""
        return ""

    def statsmodels_response(self) -> tuple[FloatArray, Any]:
        """Give the ``endog`` of statsmodels' model, and the left of its formula if that is not the search's."""
        return self.response.y, None

    def notes_on_fit(self) -> list[Note]:
        """Say what the reader of a fit should know of its response."""
        return []

    def notes_on_search(self) -> list[Note]:
        """Say what any summary of a search should, that only this family knows."""
        return []

    # What a family overrides if it has a parameter of its own, such as a shape or a scale

    def scale_of(self, model: Model) -> Scale:
        """Give what multiplies the covariance of a model's coefficients."""
        if self.dispersion is None:
            return Scale(1.0, df=0)
        return Scale(self.dispersion.value, self.dispersion.df)

    def covariances_of_batch(self, places: IntArray, fits: BatchFits) -> FloatArray:
        return self._dispersion_factor * fits.covariances

    def notes_on_dispersion(self, model: Model | None) -> list[Note]:
        """Say how far the variance of the response agrees with the family: in one fit, or with None in a search."""
        if self.dispersion is not None:
            return [self.dispersion.note()]
        # Effective degrees of freedom and a sandwich allow for any variance, and so assume no dispersion.
        is_allowed_for = self.design.sampling.has_design_effect
        if model is None:
            is_allowed_for &= self.counting.effective_df is not None and not self.counting.has_too_few_groups
        if self.why_no_dispersion() or is_allowed_for:
            return []
        if model is None and not self.has_time_for_full_fit:
            return [UNCHECKED]
        if model is None:  # only the full model can tell, since a term that is left out would pass for dispersion
            return [self.pearson(self.space.full).note_on_search(self.wording)]
        pearson = self.pearson(model)
        return [pearson.note_on_fit(self.wording)] if pearson.df else []

    @cached_property
    def resolution(self) -> float:
        """About the least difference in deviance that matters: 1, unless the rows have less than that on average."""
        deviances = self.problem.expand(self.linear_predictor(())).deviances
        return min(1.0, float(self.problem.weights @ deviances) / self.design.nobs)

    def make_relaxation(self) -> Relaxation:
        return DualRelaxation(self)

    def _classical_covariance(self, model: Model) -> Covariance:
        scale = self.scale_of(model)
        root = self._covariance_root(model) * math.sqrt(scale.value)
        return plain_covariance("nonrobust", root, df=scale.df or math.inf)

    def errors(self, response: GLMResponse, linear: FloatArray) -> FloatArray:
        unit_deviances = self.expand(self.prepare(response.y), linear).deviances
        return unit_deviances * response.prior_weights / response.row_weights

    # The dispersion

    def residual_df(self, size: int) -> int:
        """Give the residual degrees of freedom of a model. A row that is counted is that many observations."""
        return int(self.design.sampling.nobs - self.design.parameters.count(size))

    def pearson(self, model: Model) -> Pearson:
        """Give Pearson's statistic of a model."""
        statistic = float(self.design.sampling.counts @ self._squared_residuals(model))
        return Pearson(statistic / self.design.sampling.n_tables, self.residual_df(self.space.size(model)))

    def _squared_residuals(self, model: Model) -> FloatArray:
        """Give the square of Pearson's residual, for one observation of each row."""
        loss, reduced = self.reduced(model)
        problem = loss.problem_of(reduced)
        observation_weights = problem.weights / self.design.sampling.counts
        unweighted = problem.family.squared_pearson_residuals(problem.prepared, self.linear_predictor(model))
        return observation_weights * unweighted

    @cached_property
    def dispersion(self) -> Dispersion | None:
        """The dispersion that the search allows for, if any."""
        given = self.design.options.get("dispersion")
        if given is None:
            return None
        if given == ESTIMATE:
            return self._estimate_dispersion()
        return Dispersion(given, self.residual_df(self.span.rank), estimate=None)

    def _estimate_dispersion(self) -> Dispersion:
        """Take Pearson's statistic of the full model over its degrees of freedom, or 1 if that is more."""
        objection = self.why_no_dispersion()
        if objection:
            raise InputError(objection)
        pearson = self.pearson(self.space.full)
        if pearson.df == 0:
            raise InputError(
                f"The dispersion is estimated from the full model, which has no residual degrees of freedom in these "
                f"{self.design.nobs:,} rows. Leave out its highest interaction, or pass a number as dispersion=."
            )
        return Dispersion(max(pearson.ratio, 1.0), pearson.df, estimate=pearson.ratio)

    @property
    def _dispersion_factor(self) -> float:
        return 1.0 if self.dispersion is None else self.dispersion.value

    def on_columns_of(self, design: Design) -> Self:
        loss = super().on_columns_of(design)
        loss.dispersion = self.dispersion  # that of the full model, which those columns lack
        return loss

    @property
    def extra_parameters(self) -> int:
        """A dispersion above 1 counts as a parameter, as it does in the QAIC of R's MuMIn."""
        return 1 if self._dispersion_factor > 1 else 0

    # Criteria and tests

    @cached_property
    def likelihood(self) -> Deviance | Likelihood:
        saturated = float(self.response.row_weights @ self.saturated_loglikelihoods())
        return Deviance(-2 * saturated, self._dispersion_factor)

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        """Give the likelihood-ratio test, or under a dispersion the F test of a quasi-likelihood."""
        if self.dispersion is None or smaller <= self.value(large):
            return super().drop_test(smaller, df, large)
        scaled_fall = (smaller - self.value(large)) / self.dispersion.value
        statistic = scaled_fall / df
        if self.dispersion.df == 0:  # a given dispersion, beside a saturated full model
            return NestedTest(statistic, log_chi2_tail(scaled_fall, df), is_f=True)
        return NestedTest(statistic, log_f_tail(statistic, df, self.dispersion.df), is_f=True)

    def _deviation_of_scores(self, model: Model) -> float:
        """Give the standard deviation of a score that has a working weight of 1."""
        return math.sqrt(self.scale_of(model).value) or 1.0

    def working_rows(self, model: Model) -> WorkingRows:
        loss, reduced = self.reduced(model)
        problem = loss.problem_of(reduced)
        linear = self.linear_predictor(model)
        weights = problem.weights * problem.family.informations(problem.prepared, linear)
        weights = np.maximum(weights, np.finfo(float).tiny)
        scores = problem.weights * problem.expand(linear).scores
        return WorkingRows(weights, scores / np.sqrt(weights) / self._deviation_of_scores(model))

    def row_scores(self, model: Model) -> Scores:
        weights, residuals = self.working_rows(model)
        columns = self.problem.columns[self.places(model)].T
        roots = columns @ self.fit(model).covariance_root * np.sqrt(weights)[:, None]
        to_params = self._covariance_root(model) * self._deviation_of_scores(model)
        return Scores(roots * residuals[:, None], roots, to_params)

    def default_covariance(self, model: Model, *, held_out: bool = False) -> Covariance | None:
        sampling = self.design.sampling
        if sampling.has_design_effect or (held_out and self._assumes_variance):
            return sandwich(self.row_scores(model), sampling)
        if not self.may_diverge(model):
            return None
        if (covariance := self._classical_where_levels_are_finite(model)) is not None:
            return covariance
        return classical_where_finite(self.row_scores(model), sampling, df=self.scale_of(model).df or math.inf)

    def default_covariances(self, models: Sequence[Model]) -> FloatArray:
        if self.design.sampling.has_design_effect:
            return super().default_covariances(models)
        return self.classical_covariances(models)

    def _classical_where_levels_are_finite(self, model: Model) -> Covariance | None:
        """Do as `classical_where_finite` with no score for each level, if only eliminated levels lack residuals."""
        within, reduced = self.reduced(model)
        if within is not self.within or within.design.eliminated is None:
            return None
        weights, residuals = self.working_rows(model)
        columns = within.design.X[:, within.space.basis(reduced)] * np.sqrt(weights)[:, None]
        basis = Basis(within.design.eliminated, weights, columns, leading=columns[:, :0])
        has_no_residual, others = basis.without_residuals(residuals**2 / self.design.sampling.counts)
        if len(others):
            return None
        classical = self._classical_covariance(model)  # its root ends with a column for each level's own error
        return replace(classical, unseen=classical.variance[:, columns.shape[1] :][:, has_no_residual])

    @property
    def _assumes_variance(self) -> bool:
        """Whether the classical errors rest on a variance that the response may well exceed, as counts do."""
        return not self.scales and not self.why_no_dispersion()

    def measures(self, models: Sequence[Model], losses: FloatArray) -> dict[str, FloatArray]:
        """Give the columns of a table of models that come before the criteria."""
        llf = -(losses + self.likelihood.constant) / 2 + 0.0  # adding 0 turns -0 into 0
        null_llf = -(self.total + self.likelihood.constant) / 2
        mcfadden_rsquared = 1 - llf / null_llf
        return {"deviance": losses, "llf": llf, "rsquared": mcfadden_rsquared}

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        criteria = super().describe(models, losses, sizes)
        del criteria[self.column]
        measures = self.measures(models, losses)
        for name in measures.keys() & {"deviance", "llf"}:
            measures[name] = measures[name] / self.design.sampling.n_tables
        return measures | criteria

    def diagnostics(self, model: Model) -> tuple[FloatArray, FloatArray]:
        # A row's leverage is its working weight times the variance of its linear predictor.
        places = self.places(model)
        problem = self.problem_of(model)
        working_weights = problem.weights * problem.family.informations(problem.prepared, self.linear_predictor(model))
        predictor_roots = self.problem.columns[places].T @ self.fit(model).covariance_root
        predictor_variances = np.sum(predictor_roots**2, axis=1)
        leverage = working_weights * predictor_variances / self.design.sampling.counts
        squared_residuals = self._squared_residuals(model) / self.scale_of(model).value
        return leverage, cooks_distances(squared_residuals, leverage, len(places))

    # What to tell the user

    @property
    def details(self) -> dict[str, Any]:
        if self.dispersion is None:
            return super().details
        return super().details | {"Dispersion": f"{self.dispersion.value:.3g}"}

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        for model in models:
            if model not in self._converged_in_batch:
                self.value(model)  # its own fit shows whether it needs a warning
        return [
            *self.notes_on_search(),
            *self.notes_on_dispersion(None),
            *self._warnings_on_fits(models, one_model=False),
        ]

    def _warning_of_separation(self, models: Sequence[Model], *, one_model: bool) -> Note | None:
        sides = self.sides(self.response.y)
        if self.within is not None and self.eliminates_from(models):
            return self._warning_within_levels(self.within, models, one_model=one_model)
        suspects = self._maybe_separated.intersection(models)
        if not suspects:
            return None
        places = {model: self.places(model) for model in suspects}
        return separation.warning_for(self.design, self.problem.columns, sides, places, one_model=one_model)

    def _warning_within_levels(self, within: Self, models: Sequence[Model], *, one_model: bool) -> Note | None:
        sides = self.sides(self.response.y)
        if not within.problem.sides_of_levels.any():
            models = [model for model in models if within.may_diverge(self.shift.without(model))]

        def cause_in(model: Model) -> separation.Cause:
            return separation.cause_within_levels(self.design, model, sides, self.linear_predictor(model))

        return separation.warning_on(self.design, models, cause_in, one_model=one_model)

    def _warnings_on_fits(self, models: Sequence[Model], *, one_model: bool) -> list[Note]:
        """Warn of fits that have no finite coefficients, or that did not converge."""
        notes = []
        on_separation = self._warning_of_separation(models, one_model=one_model)
        if on_separation is not None:
            notes.append(on_separation)

        not_converged = self.failed_fits.intersection(models)
        if not_converged:
            on_convergence = warning(
                "the likelihood of {model} could not be maximised to full precision, so its deviance may be too high. "
                "Rescale or leave out extreme values.",
                model=braced(self.design.names(min(not_converged))),
            )
            notes.append(on_convergence)
        return notes

    def cautions_on_fit(self, model: Model) -> list[Note]:
        return self._warnings_on_fits([model], one_model=True)

    def annotate(self, model: Model, record: FittedModel) -> FittedModel:
        notes = [*self.notes_on_fit(), *self.design.sampling.notes_on_counts, *self.notes_on_dispersion(model)]
        record = replace(record, notes=(*notes, *record.notes))
        if self.dispersion is None:
            return record
        measures = {**record.measures, "dispersion": self.dispersion.value}
        return replace(record, kind=f"Quasi-{self.wording.label}", measures=measures)

    def _statsmodels_results(self, model: Model, errors: StandardErrors) -> Any:
        from regsubsets.losses.glm.results import Estimate, glm_results  # imports statsmodels

        fit = self.fit(model)
        root = self._covariance_root(model)
        llf = float(self.measures([model], np.array([self.value(model)]))["llf"][0])
        estimate = Estimate(self.coefficients(model), root @ root.T, fit.steps, self.scale_of(model), llf)
        return glm_results(self, model, estimate, errors)
