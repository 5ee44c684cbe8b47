"""Cox's model, as a loss that the procedures can use."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from regsubsets._errors import check_choice
from regsubsets._notes import Note, braced, warning
from regsubsets._typing import FloatArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import Observed
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.criteria import Deviance
from regsubsets.fitted.covariance import StandardErrors
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.adapted import AdaptedLoss
from regsubsets.losses.bounded import BoundedLoss
from regsubsets.losses.cox import newton
from regsubsets.losses.cox.batch_fits import BatchFitter
from regsubsets.losses.cox.bounds import CoxRelaxation
from regsubsets.losses.cox.cautions import note_on_events, warning_on_monotone
from regsubsets.losses.cox.covariance import Sandwich, classical, scores_of
from regsubsets.losses.cox.evaluation import Evaluation
from regsubsets.losses.cox.follow_up import llf_of_equal_risks
from regsubsets.losses.cox.likelihood import TIES, PartialLikelihood
from regsubsets.losses.cox.response import SurvivalResponse, read_survival
from regsubsets.losses.cox.scoring import CoxScorer
from regsubsets.losses.cox.strata import strata_of_ratios
from regsubsets.losses.cox.wording import WORDING, CoxWording
from regsubsets.losses.empty_cells import EmptyCells
from regsubsets.losses.inputs import Inputs, Option
from regsubsets.losses.recent import Recent, room_for_fits
from regsubsets.sampling.covariance import Covariance, plain_covariance
from regsubsets.sampling.scores import Scores

#: The most rows times models in a batch, and the most models. Fewer than the last figure are fitted one by one.
_BATCH_NUMBERS = 1_000_000
_BATCH_MODELS = 256
_FEW_MODELS = 3


class Cox(AdaptedLoss, BoundedLoss):
    """Minimises the deviance of the partial likelihood. The linear predictor is the logarithm of a relative hazard."""

    response: SurvivalResponse

    column = "llf"
    wording: ClassVar[CoxWording] = WORDING
    scorer = CoxScorer
    scales = 0
    most_models = 2**15
    inputs = Inputs(
        {"offset": Option(), "ties": Option(TIES[0], functools.partial(check_choice, "ties", options=TIES))},
        takes_survival_times=True,
    )

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.ties: str = design.options["ties"]
        self.offset = np.zeros(design.nobs) if self.response.offset is None else self.response.offset
        self.batch = int(np.clip(_BATCH_NUMBERS // design.nobs, 1, _BATCH_MODELS))
        self._recent_fits: Recent[newton.Fit] = Recent(room_for_fits(len(design.parameters)))
        # This outlasts the fits themselves, for the warnings.
        self._infinite_columns: dict[Model, list[int]] = {}

    @classmethod
    def read_response(cls, observed: Observed) -> SurvivalResponse:
        return read_survival(observed)

    # Fitting

    @cached_property
    def partial_likelihood(self) -> PartialLikelihood:
        """The likelihood of these rows."""
        return PartialLikelihood.of(self.response, self.ties)

    @cached_property
    def columns(self) -> FloatArray:
        """The transposed design matrix, centred within each block of rows and scaled. That changes no likelihood.

        The centres are the medians of the events, so that a column is exactly 0 wherever it has their usual value. If
        only that value has any risk, the information is then exactly 0 too.
        """
        blocks = self.response.risk_sets.blocks
        events = self.response.events
        if blocks.max() == 0:  # grouping would take as long as a small fit
            centres = np.median(self.design.X[events], axis=0)
        else:
            centres = pd.DataFrame(self.design.X[events]).groupby(blocks[events]).median().to_numpy()[blocks]
        centred = np.where(blocks[:, None] >= 0, self.design.X - centres, 0.0)
        return np.ascontiguousarray((centred / self._scales).T)

    @cached_property
    def _scales(self) -> FloatArray:
        return self.span.norms / np.sqrt(self.response.row_weights.sum())

    def fit(self, model: Model) -> newton.Fit:
        """Give a model's fit in the units of the data, which is made afresh unless it is a recent one."""
        if model not in self._recent_fits:
            basis = self.space.basis(model)
            start = self.starts[model][basis] if model in self.starts else None
            self._keep(model, newton.fit(self.partial_likelihood, self.columns[basis].T, self.offset, start))
        return self._recent_fits[model]

    def _keep(self, model: Model, fit: newton.Fit) -> None:
        basis = self.space.basis(model)
        scales = self._scales[basis]
        fit = fit._replace(
            coefficients=fit.coefficients / scales, covariance_root=fit.covariance_root / scales[:, None]
        )
        self._recent_fits.remember(model, fit)
        if fit.is_flat.any():
            is_finite = classical(fit).has_error(np.eye(len(basis)))
            self._infinite_columns[model] = np.array(basis)[~is_finite].tolist()
        if not fit.converged:
            self.failed_fits.add(model)

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        if self.has_wide_term:  # a fit then needs the information less often than a bound does
            return Objective.lower_bounds_near(self, model, neighbours)
        return super().lower_bounds_near(model, neighbours)

    @cached_property
    def _batch_fitter(self) -> BatchFitter:
        full = self.space.full
        has_full_fit = self.span.rank < self.response.sample_size
        cells = self._empty_cells() if not has_full_fit or self.may_diverge(full) else EmptyCells()
        reference = np.zeros(len(self.columns))
        if has_full_fit:
            reference[self.space.basis(full)] = self.coefficients(full)
        reference = cells.taken_in(reference * self._scales)
        if np.ptp(reference @ self.columns) > newton.PLAIN_RANGE:  # huge coefficients are no guide to other models'
            reference[:] = 0.0
        return BatchFitter(self.partial_likelihood, self.columns, self.offset, cells, reference)

    def _empty_cells(self) -> EmptyCells:
        """Find the levels without events. Only differences count, so each row is measured from the mean event."""
        events = self.response.events
        X = self.design.X
        columns = ((X - X[events].mean(axis=0)) / self._scales).T
        offset = self.offset - self.offset[events].mean()
        return EmptyCells.among(columns, offset, np.where(events, 0.0, -1.0), self.space)

    def _fit_together(self, models: Sequence[Model]) -> None:
        """Fit some models of one size at once, and remember those that succeed."""
        new = [model for model in models if model not in self._recent_fits and self.space.redundant_term(model) is None]
        if len(new) < _FEW_MODELS:
            return
        for model, fit in zip(new, self._batch_fitter.fit(self.space.column_table(new)), strict=True):
            if fit is not None:
                self._keep(model, fit)

    def values(self, models: Sequence[Model]) -> FloatArray:
        self._fit_together(models)
        return super().values(models)

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        self._fit_together(models)
        return super().estimates(models)

    def minimise(self, model: Model) -> float:
        return self.fit(model).deviance

    def coefficients(self, model: Model) -> FloatArray:
        return self.fit(model).coefficients

    def _classical_covariance(self, model: Model) -> Covariance:
        return plain_covariance("nonrobust", self.fit(model).covariance_root)

    def _evaluation(self, model: Model) -> Evaluation:
        basis = self.space.basis(model)
        X = self.columns[basis].T * self._scales[basis]
        return Evaluation(self.partial_likelihood, X @ self.coefficients(model) + self.offset, X)

    def row_scores(self, model: Model) -> Scores:
        return scores_of(self._evaluation(model), self.fit(model))

    def sandwich(self, model: Model) -> Sandwich:
        """Give the source of a model's standard errors where the rows have groups or sampling weights."""
        return Sandwich(self._evaluation(model), self.fit(model), self.response.strata, self.design.sampling)

    def default_covariance(self, model: Model, *, held_out: bool = False) -> Covariance | None:
        if self.design.sampling.has_design_effect:
            return self.sandwich(model).of_coefficients()
        return classical(self.fit(model)) if self.may_diverge(model) else None

    def make_relaxation(self) -> Relaxation:
        return CoxRelaxation(self)

    # The criteria

    @cached_property
    def likelihood(self) -> Deviance:
        return Deviance(self.partial_likelihood.least)

    def diagnostics(self, model: Model) -> tuple[FloatArray, FloatArray]:
        evaluation = self._evaluation(model)
        root = self.fit(model).covariance_root
        return evaluation.leverages(root), evaluation.cooks_distances(root)

    # Held-out rows

    def errors(self, response: SurvivalResponse, linear: FloatArray) -> FloatArray:
        return Evaluation(PartialLikelihood.of(response, self.ties), linear).deviances_by_row

    # What to tell the user

    @property
    def details(self) -> dict[str, Any]:
        has_ties = self.response.risk_sets.n_moments < self.response.events.sum()
        return super().details | ({"Ties": self.ties.capitalize()} if has_ties else {})

    @property
    def effect_scale(self) -> EffectScale:
        strata = strata_of_ratios(self.design, self.response)
        return EffectScale(Note("Hazard ratio"), is_ratio=True, strata=strata)

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        for model in models:
            self.value(model)  # only a fit shows whether a model needs a warning
        sample = self.counting.sample
        on_events = note_on_events(self.response.sample_size, sample.forced + sample.free)
        return [*on_events, *self._warnings_on_fits(models, one_model=False)]

    def may_diverge(self, model: Model) -> bool:
        return bool(self.fit(model).is_flat.any())

    def _warnings_on_fits(self, models: Sequence[Model], *, one_model: bool) -> list[Note]:
        """Warn of fits that have no finite coefficients, or that did not converge."""
        notes = []
        monotone = [model for model in models if model in self._infinite_columns]
        if monotone:
            # The larger a model is, the more of its terms get drawn into a flat direction. The smallest name a cause.
            columns: set[int] = set()
            for model in sorted(monotone, key=len):
                if columns.isdisjoint(self.space.columns(model)):
                    columns.update(self._infinite_columns[model])
            notes.append(warning_on_monotone(self.design, self.response.events, columns, one_model=one_model))

        not_converged = self.failed_fits.intersection(models)
        if not_converged:
            on_convergence = warning(
                "the likelihood of {model} could not be maximised to full precision, so it may be too low. Its terms "
                "may put the events in order perfectly: use fewer, or rescale or leave out extreme values.",
                model=braced(self.design.names(min(not_converged))),
            )
            notes.append(on_convergence)
        return notes

    def cautions_on_fit(self, model: Model) -> list[Note]:
        return self._warnings_on_fits([model], one_model=True)

    def annotate(self, model: Model, record: FittedModel) -> FittedModel:
        response = self.response
        return replace(
            record,
            kind=self.wording.kind_of(self.ties, len(np.unique(response.strata))),
            measures=self.wording.measures_of_predictor(response, self.linear_predictor(model)) | dict(record.measures),
            notes=(*response.notes, *record.notes),
            llf_of_equal_risks=llf_of_equal_risks(response, PartialLikelihood.of(response, self.ties)),
        )

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> Any:
        results = super().results(model, record, errors)
        if errors.are_default and self.design.sampling.has_design_effect:
            results.sandwich = self.sandwich(model)
        return results

    def _statsmodels_results(self, model: Model, errors: StandardErrors) -> Any:
        from regsubsets.losses.cox.results import cox_results  # imports statsmodels

        return cox_results(self, model, *errors)
