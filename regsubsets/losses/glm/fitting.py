"""The fits of a generalised linear loss: of one model, and of many of one size together."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.algebra.stacked_algebra import on_all_columns, times
from regsubsets.losses.adapted import AdaptedLoss
from regsubsets.losses.bounded import BoundedLoss
from regsubsets.losses.empty_cells import EmptyCells
from regsubsets.losses.fixed_effects import EliminatingLoss
from regsubsets.losses.glm import newton
from regsubsets.losses.glm.batch_fits import BatchFits, BatchFitter, FitterOfBatches
from regsubsets.losses.glm.family import Family
from regsubsets.losses.glm.level_coding import LevelCoding
from regsubsets.losses.glm.pair_products import PairProducts
from regsubsets.losses.glm.problem import DerivedColumns, Problem, Standardisation
from regsubsets.losses.glm.response import GLMResponse
from regsubsets.losses.recent import Recent, room_for_fits
from regsubsets.losses.scoring import weighted_mean

#: Fewer models than this are fitted one by one.
_FEW_MODELS = 16
#: The most numbers in an array over the rows of a batch of models, and the most models in one.
_BATCH_NUMBERS = 1_000_000
_BATCH_MODELS = 512
#: Models are fitted one by one if the products of all pairs of columns would be more numbers than this.
_MOST_PRODUCTS = 20_000_000
#: In a batch, this stands for the variance of an infinite coefficient.
_HUGE_VARIANCE = 1e8


class _Batch(NamedTuple):
    """Models of one size that were fitted together."""

    models: list[Model]
    places: IntArray  #: a row for each model
    fits: BatchFits


class GLMFitting(Family, AdaptedLoss, EliminatingLoss, BoundedLoss):
    """The part of ``GeneralisedLinear`` that minimises the deviance, and remembers its fits."""

    response: GLMResponse

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.batch = int(np.clip(_BATCH_NUMBERS // design.nobs, 1, _BATCH_MODELS))
        self._recent_fits: Recent[newton.Fit] = Recent(room_for_fits(len(design.parameters)))
        self._last_batch: _Batch | None = None
        # These outlast the fits themselves, for the warnings.
        self._maybe_separated: set[Model] = set()
        self._converged_in_batch: set[Model] = set()

    # What a family overrides if it has a parameter of its own, such as a shape or a scale

    def fit_afresh(self, model: Model, start: FloatArray | None = None) -> newton.Fit:
        """Fit a model on the columns of ``problem``."""
        return newton.fit(self.problem, self.places(model), start)

    def problem_of(self, model: Model) -> Problem:
        """Give the problem that a model's fit solves."""
        return self.problem

    @abstractmethod
    def covariances_of_batch(self, places: IntArray, fits: BatchFits) -> FloatArray:
        """Give the covariances of the coefficients of a batch, on the columns of ``problem``."""

    # Fitting one model

    @cached_property
    def _standardisation(self) -> Standardisation:
        return Standardisation.of(self.design)

    @cached_property
    def problem(self) -> Problem:
        """The rows, with the columns centred and scaled."""
        response = self.response
        columns = self._standardisation.columns_of(self.design)
        return Problem(
            family=type(self),
            columns=columns,
            y=response.y,
            prepared=self.prepare(response.y),
            weights=response.prior_weights,
            offset=np.zeros(self.design.nobs) if response.offset is None else response.offset,
            near_perfect=self.link.linear_of(self.starting_means(response.y)),
            is_on_boundary=self.is_on_boundary(response.y),
            derived=DerivedColumns(columns, response.prior_weights),
            levels=self.design.eliminated,
        )

    @cached_property
    def _level_coding(self) -> LevelCoding:
        assert self.within is not None
        return LevelCoding(self.design, self.within.design)

    def fit(self, model: Model) -> newton.Fit:
        """Give a model's fit, which is made afresh unless it is a recent one."""
        if model in self._recent_fits:
            return self._recent_fits[model]
        loss, reduced = self.reduced(model)
        if loss is self.within:
            translate = partial(self._level_coding.coefficients, model, reduced)
            fit = newton.on_columns(loss.fit(reduced), loss.problem_of(reduced), loss.places(reduced), translate)
        else:
            fit = self._fit_from_any_start(model)
        self._recent_fits.remember(model, fit)
        if fit.may_be_separated:
            self._maybe_separated.add(model)
        if not fit.converged:
            self.failed_fits.add(model)
        return fit

    def _fit_from_any_start(self, model: Model) -> newton.Fit:
        """Where coefficients grow without end, the data alone must say where they stop, and so no start is used."""
        places = self.places(model)
        if model in self.starts and newton.is_safe_start(self.problem, places, self.starts[model][places]):
            fit = self.fit_afresh(model, self.starts[model][places])
            if fit.converged and not fit.may_be_separated:
                return fit
        return self.fit_afresh(model)

    def deviance_with_offset(self, model: Model, offset: FloatArray) -> float:
        """Fit a model as if the search had another offset."""
        loss, reduced = self.reduced(model)
        return newton.fit(loss.problem._replace(offset=offset), loss.places(reduced)).deviance

    def coefficients_on_all_columns(self, model: Model) -> FloatArray:
        """Give a model's coefficient for each column of ``problem``, with 0 for those that it lacks."""
        coefficients = np.zeros(len(self.problem.columns))
        coefficients[self.places(model)] = self.fit(model).coefficients
        return coefficients

    @cached_property
    def _null_intercept(self) -> float | None:
        """That of the model with no terms, if it needs no fit. Without an offset, its mean is that of the response."""
        if self.response.offset is not None or not self.has_intercept:
            return None
        mean = weighted_mean(self.response.y, self.response.prior_weights)
        return float(self.link.linear_of(np.array([mean]))[0])

    @property
    def null_coefficients(self) -> FloatArray:
        """Those of the model with no terms, on all the columns of ``problem``."""
        if self._null_intercept is None:
            return self.coefficients_on_all_columns(())
        return np.append(self._null_intercept, np.zeros(self.span.width))

    def linear_predictor(self, model: Model) -> FloatArray:
        if not model and self._null_intercept is not None:
            return np.full(self.design.nobs, self._null_intercept)
        loss, reduced = self.reduced(model)
        return loss.fit(reduced).linear(loss.problem, loss.places(reduced))

    def minimise(self, model: Model) -> float:
        return self.fit(model).deviance

    def coefficients(self, model: Model) -> FloatArray:
        loss, reduced = self.reduced(model)
        if loss is not self.within:
            return self._standardisation.undo(self.places(model), self.fit(model).coefficients)
        fit = loss.fit(reduced)
        assert fit.constants is not None
        estimates = np.append(fit.coefficients, fit.constants)
        return self._standardisation.undo(
            self.places(model), self._level_coding.coefficients(model, reduced, estimates)
        )

    def _covariance_root(self, model: Model) -> FloatArray:
        """Give a matrix that times its transpose is the covariance of ``coefficients``, at a dispersion of 1."""
        return self._standardisation.undo(self.places(model), self.fit(model).covariance_root)

    def may_diverge(self, model: Model) -> bool:
        return self.fit(model).may_be_separated

    def kind_of_divergence(self, model: Model) -> Hashable:
        """A model that has converged in a batch has no infinite coefficients but those of its empty cells."""
        if self.design.sampling.has_design_effect or model not in self._converged_in_batch:
            return model
        return self.empty_cells.numbers_in(self.places(model))

    # Fitting many models of one size

    @property
    def _reference(self) -> Model:
        """The model from whose fit those of a batch start. The huge coefficients of a separated one are no guide."""
        return () if self.fit(self.space.full).may_be_separated else self.space.full

    @cached_property
    def empty_cells(self) -> EmptyCells:
        """The levels that have no events, or only events."""
        if not self.may_diverge(self.space.full):
            return EmptyCells()
        problem = self.problem
        return EmptyCells.among(problem.columns, problem.offset, self.sides(problem.y), self.space)

    @cached_property
    def batch_fitter(self) -> FitterOfBatches:
        """What fits many models at once."""
        deviances_alone = np.array([self.value((term,)) for term in range(len(self.space.widths))])
        coefficients = self.coefficients_on_all_columns(self._reference)
        return BatchFitter(self.problem, self.empty_cells, coefficients, weakness=deviances_alone, batch=self.batch)

    @property
    def _fewest_together(self) -> int:
        return _FEW_MODELS

    @property
    def _suits_batches(self) -> bool:
        if self.within is not None or self.design.eliminated is not None:  # a batch eliminates no levels
            return False
        if self.span.is_wide and not self.span.full_rank:
            return False
        return PairProducts.size_for(self.problem.columns) <= _MOST_PRODUCTS

    def _can_fit_together(self, models: Sequence[Model]) -> bool:
        return len(models) >= self._fewest_together and self._suits_batches

    def _fit_together(self, models: Sequence[Model]) -> _Batch:
        """Fit a batch. The last is kept, since an average asks for its deviances and then for its estimates."""
        if self._last_batch is None or self._last_batch.models != list(models):
            places = self.design.parameters.places(self.space.column_table(models))
            fits = self.batch_fitter.fit(models, places)
            self._converged_in_batch.update(itertools.compress(models, fits.is_fitted))
            is_separated = fits.is_fitted & self.empty_cells.are_in(places)
            self._maybe_separated.update(itertools.compress(models, is_separated))
            fits.covariances[is_separated] += _HUGE_VARIANCE * self.empty_cells.projections(places[is_separated])
            self._last_batch = _Batch(list(models), places, fits)
        return self._last_batch

    def values(self, models: Sequence[Model]) -> FloatArray:
        is_listed = np.array([self.space.redundant_term(model) is None for model in models], dtype=bool)
        listed = list(itertools.compress(models, is_listed))
        if not self._can_fit_together(listed):
            return super().values(models)
        _, places, fits = self._fit_together(listed)
        starts = on_all_columns(places, fits.coefficients, len(self.problem.columns))
        self.starts.update(itertools.compress(zip(listed, starts, strict=True), fits.is_fitted))
        left_over = list(itertools.compress(listed, ~fits.is_fitted))
        of_listed = fits.deviances.copy()
        of_listed[~fits.is_fitted] = super().values(left_over)
        deviances = np.full(len(models), math.inf)
        deviances[is_listed] = of_listed
        return deviances

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        if not self._can_fit_together(models):
            return super().estimates(models)
        _, places, fits = self._fit_together(models)
        to_units = self._standardisation.undoing_matrices(places)
        with np.errstate(all="ignore"):  # only in the rows that are then replaced
            params = times(to_units, fits.coefficients)
            # This is the diagonal of to_units @ covariance @ to_units.T, for each model.
            variances = np.sum((to_units @ self.covariances_of_batch(places, fits)) * to_units, axis=2)
        for row in np.flatnonzero(~fits.is_fitted).tolist():
            params[row] = self.coefficients(models[row])
            variances[row] = self.covariance(models[row]).matrix.diagonal()
        return params, variances

    def classical_covariances(self, models: Sequence[Model]) -> FloatArray:
        if not self._can_fit_together(models):
            return np.array([self.covariance(model).matrix for model in models])
        _, places, fits = self._fit_together(models)
        to_units = self._standardisation.undoing_matrices(places)
        with np.errstate(all="ignore"):  # only in the rows that are then replaced
            covariances = to_units @ self.covariances_of_batch(places, fits) @ to_units.transpose(0, 2, 1)
        for row in np.flatnonzero(~fits.is_fitted).tolist():
            covariances[row] = self.covariance(models[row]).matrix
        return covariances
