"""The covariance of an average, for which the models that have weight are fitted again.

Weighing the models takes only the variances of their coefficients. Their whole covariances would take far longer, and
far more memory, so they are computed only for robust errors or for the error of a prediction.
"""

import copy
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model, ProgressMode
from regsubsets.design.design import Design
from regsubsets.engine.models.space import model_of
from regsubsets.fitted.covariance import StandardErrors, count_clusters_in
from regsubsets.losses.base import Loss
from regsubsets.losses.chosen import has_link
from regsubsets.procedures.averaging.infinite import InfiniteEstimates, Suspect
from regsubsets.procedures.averaging.sandwiches import named_covariances
from regsubsets.report.progress import Progress
from regsubsets.results.normal_theory import errors_of_combinations
from regsubsets.sampling.covariance import Covariance
from regsubsets.sampling.rubin import PooledCovariance

#: The worst models are not fitted again, as far as they have together less than this share of the weight.
_NEGLIGIBLE_SHARE = 1e-10
#: Default errors that are not the classical ones are slow, and approximate. So they pass over this share,
_SLIGHT_SHARE = 1e-5
#: unless there are at most so many models.
_FEW_MODELS = 512
#: The most entries of covariance matrices that are in memory at once.
_ENTRIES_PER_BATCH = 2_000_000
#: The most models that are fitted between two reports of progress.
_MOST_BETWEEN_REPORTS = 512
#: So many of the best models get a sandwich of their own residuals, which takes a pass over the rows for each.
_MOST_OWN_SANDWICHES = 32
_SLOW_REFITS_HINT = "These standard errors need a new fit of each model that has weight. average(delta=10) has fewer."


class Refits(NamedTuple):
    """Some fitted models of one size, a row each."""

    rows: IntArray  #: among the averaged models
    weights: FloatArray
    places: IntArray  #: where each of a model's coefficients stands among those of the average
    params: FloatArray
    covariances: FloatArray

    def on_all(self, n_params: int) -> FloatArray:
        """Give each model's estimate of every parameter of the average, which is 0 where it lacks one."""
        params = np.zeros((len(self.weights), n_params))
        np.put_along_axis(params, self.places, self.params, axis=1)
        return params


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture:
    """The averaged models, the best first, as a mixture of the distributions of their estimates."""

    loss: Loss
    columns: list[int]  #: the columns of the design that some model has
    params: FloatArray  #: the averaged estimates of the parameters of those columns
    included: BoolArray  #: a row for each model, and a column for each term of the space
    sizes: IntArray
    weights: FloatArray
    errors: StandardErrors
    progress: ProgressMode

    @cached_property
    def places(self) -> IntArray:
        """The places of ``params`` among the design's parameters."""
        return self.design.parameters.places(self.columns)

    @property
    def design(self) -> Design:
        """That of the search."""
        return self.loss.design

    def without_fits(self) -> "Mixture":
        """Give a copy for results to keep. Its loss starts afresh, but it has what has been worked out here."""
        lighter = copy.copy(self)
        vars(lighter)["loss"] = copy.copy(self.loss)
        return lighter

    def _default_covariance(self, row: int) -> Covariance | PooledCovariance | None:
        """Give the errors that ``best()`` would give one of the models, unless they are classical or were named."""
        if not self.errors.are_default or self.design.parameters.count(self.sizes[row]) == 0:
            return None
        model = model_of(self.included[row])
        if self.design.imputations is not None:
            return self.loss.tables.covariance(model)
        return self.loss.default_covariance(model)

    @cached_property
    def covariance_of_best(self) -> Covariance | PooledCovariance | None:
        """The default errors of the best model that has a coefficient."""
        has_coefficient = self.design.parameters.count(self.sizes) > 0
        return self._default_covariance(int(np.argmax(has_coefficient)))

    @property
    def has_classical_errors(self) -> bool:
        """Whether each model's errors are the classical ones, with no keyword to check."""
        if self.errors.are_default:
            return self.covariance_of_best is None
        return self.errors.are_classical and self.design.imputations is None

    @property
    def cov_type(self) -> str:
        """The name of each model's errors."""
        if not self.errors.are_default:
            return str(self.errors.cov_type)
        return "nonrobust" if self.covariance_of_best is None else self.covariance_of_best.cov_type

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters of each model's errors, if they are clustered in one way."""
        clusters = self.design.sampling.clusters
        if self.errors.are_default and clusters is not None:
            return len(clusters.labels)
        return count_clusters_in(self.design, *self.errors)

    def standard_errors(self, contrasts: FloatArray) -> FloatArray:
        """Give that of each row of weights on ``params``, or NaN if it has none."""
        has_error = ~np.isnan(self.degrees_of_freedom(contrasts))
        by_kind = np.array([errors_of_combinations(contrasts, matrix) ** 2 for matrix in self._matrices_by_kind])
        return np.where(has_error, np.sqrt(self.infinite.variances(contrasts, by_kind)), np.nan)

    @property
    def variances(self) -> FloatArray:
        """Those of ``params``."""
        return self.infinite.variances(np.eye(len(self.params)), np.diagonal(self._matrices_by_kind, axis1=1, axis2=2))

    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray:
        """Give those of the interval for each row of weights on ``params``, or NaN if it has no standard error.

        They are those of the best model that has any of the coefficients that the row weighs.
        """
        if not self.errors.are_default:
            return np.full(len(contrasts), math.inf if self.n_clusters is None else self.n_clusters - 1)
        df = np.full(len(contrasts), math.inf)
        df[self.infinite.lack_errors(contrasts)] = math.nan
        if self.covariance_of_best is None:
            return df

        first_with_term = np.argmax(self.included, axis=0)
        first_with_column = first_with_term[self.design.space.term_of]
        first_with_coefficient = self.design.parameters.by_place(first_with_column, of_constants=0)[self.places]
        deciding_rows = np.where(contrasts != 0, first_with_coefficient, len(self.weights)).min(axis=1)
        for row in np.unique(deciding_rows[deciding_rows < len(self.weights)]).tolist():
            covariance = self._default_covariance(row)
            if covariance is not None:
                (places,) = self._places_of([model_of(self.included[row])])
                is_decided = (deciding_rows == row) & ~np.isnan(df)
                df[is_decided] = covariance.degrees_of_freedom(contrasts[is_decided][:, places])
        return df

    @property
    def matrix(self) -> FloatArray:
        """The covariance of ``params``: the mean covariance within the models, plus that between their estimates."""
        return np.asarray(self._matrices_by_kind.sum(axis=0))

    @cached_property
    def _matrices_by_kind(self) -> FloatArray:
        """What the models of each kind in ``infinite`` add to that."""
        n_params = len(self.params)
        totals = np.zeros((self.infinite.n_kinds, n_params, n_params))
        for refits in self.refits():
            rows, weights, places, _, covariances = refits
            kinds = self.infinite.kind_of_row[rows]
            cells = (kinds[:, None, None], places[:, :, None], places[:, None, :])
            np.add.at(totals, cells, weights[:, None, None] * covariances)
            deviations = refits.on_all(n_params) - self.params
            for kind in np.unique(kinds).tolist():
                own = kinds == kind
                totals[kind] += (deviations[own].T * weights[own]) @ deviations[own]
        return totals

    @cached_property
    def _may_diverge(self) -> bool:
        """Whether a model may have an infinite coefficient. None has unless there is a link, and the full model has."""
        loss = self.loss
        if not has_link(loss):
            return False
        of_tables = [loss] if self.design.imputations is None else loss.tables.losses
        return loss.span.rank >= loss.largest_size() or any(each.may_diverge(each.space.full) for each in of_tables)

    @cached_property
    def infinite(self) -> InfiniteEstimates:
        """The estimates to which the default errors give none, in the models that have weight and may diverge."""
        suspects = self._suspects() if self.errors.are_default and self._may_diverge else ()
        of_columns = np.einsum("m,mt->t", self.weights, self.included)[self.design.space.term_of]
        importance = self.design.parameters.by_place(of_columns, of_constants=1.0)[self.places]
        return InfiniteEstimates(suspects, self.weights, importance)

    def _suspects(self) -> Iterator[Suspect]:
        best_of_kinds: dict[Hashable, Suspect | None] = {}
        for row in np.flatnonzero(self._has_weight()).tolist():
            model = model_of(self.included[row])
            kind = self.loss.kind_of_divergence(model) if self.design.imputations is None else model
            if kind not in best_of_kinds:
                best_of_kinds[kind] = self._suspect(row, model)
            best = best_of_kinds[kind]
            if best is not None:
                yield best._replace(row=row)

    def _suspect(self, row: int, model: Model) -> Suspect | None:
        if self.design.imputations is not None and row < _MOST_OWN_SANDWICHES:
            covariance = self._default_covariance(row)
        else:
            covariance = self.loss.default_covariance(model) if self.loss.may_diverge(model) else None
        return None if covariance is None else Suspect(row, self._places_of([model])[0], covariance)

    def refits(self) -> Iterator[Refits]:
        """Fit the models that have weight, a batch at a time."""
        loss = self.loss
        has_weight = self._has_weight()
        n_models = int(has_weight.sum())
        n_done = 0
        with Progress(self.progress, "Standard errors", "models", _SLOW_REFITS_HINT) as bar:
            for size in np.unique(self.sizes[has_weight]).tolist():
                rows = np.flatnonzero(has_weight & (self.sizes == size))
                batch_size = self._batch_size(loss, size)
                for start in range(0, len(rows), batch_size):
                    batch = rows[start : start + batch_size]
                    yield self._refit(loss, batch)
                    n_done += len(batch)
                    bar(n_done / n_models, n_done)
            bar.finish()

    def _has_weight(self) -> BoolArray:
        are_slow = self.errors.are_default and (self._may_diverge or not self.has_classical_errors)
        share = _SLIGHT_SHARE if are_slow and len(self.weights) > _FEW_MODELS else _NEGLIGIBLE_SHARE
        return have_weight(self.weights, self.included, share)

    def _batch_size(self, loss: Loss, size: int) -> int:
        most_for_memory = max(1, _ENTRIES_PER_BATCH // (self.design.parameters.count(size) + 1) ** 2)
        return min(most_for_memory, loss.batch, _MOST_BETWEEN_REPORTS)

    def _refit(self, loss: Loss, rows: IntArray) -> Refits:
        models = [model_of(terms) for terms in self.included[rows]]
        places = self._places_of(models)
        if places.size == 0:  # the one model with no term and no intercept
            return Refits(rows, self.weights[rows], places, np.zeros((1, 0)), np.zeros((1, 0, 0)))

        params, _ = loss.estimates(models)
        if self.has_classical_errors:
            covariances = loss.classical_covariances(models)
        elif self.errors.are_default:
            covariances = self._default_covariances(rows, models)
        else:
            covariances = named_covariances(loss, models, self.errors)
        return Refits(rows, self.weights[rows], places, params, covariances)

    def _default_covariances(self, rows: IntArray, models: list[Model]) -> FloatArray:
        """Give each model's own covariance. But past the best ones, a sandwich takes the full model's scores."""
        loss = self.loss
        if loss.counting.design_effects is None and self.design.imputations is None:
            return loss.default_covariances(models)
        if loss.counting.design_effects is None:
            covariances = loss.classical_covariances(models)
            has_own = np.ones(len(rows), dtype=bool)
        else:
            places = [self.design.places_of(model) for model in models]
            covariances = loss.counting.design_effects.covariances(np.array(places))
            has_own = rows < _MOST_OWN_SANDWICHES
        for place in np.flatnonzero(has_own).tolist():
            own = self._default_covariance(rows[place])
            if own is not None:
                covariances[place] = own.matrix
        return covariances

    def _places_of(self, models: list[Model]) -> IntArray:
        """Give the position in ``params`` of each coefficient of some models of one size."""
        parameters = self.design.parameters
        position_of_place = np.zeros(len(parameters), dtype=np.intp)
        position_of_place[self.places] = np.arange(len(self.places))
        return position_of_place[parameters.places(self.design.space.column_table(models))]


def have_weight(weights: FloatArray, included: BoolArray, share: float = _NEGLIGIBLE_SHARE) -> BoolArray:
    """Mark the models that matter to the average, or to that over the models with some term. The best come first."""
    has_weight = is_before_tail(weights, share)
    for holds_term in included.T:
        has_weight[holds_term] |= is_before_tail(weights[holds_term], share)
    return has_weight


def is_before_tail(weights: FloatArray, share: float) -> BoolArray:
    """Mark each of some weights that, with all those after it, is more than some share of the whole."""
    tail_sums = np.cumsum(weights[::-1])[::-1]
    return np.asarray(tail_sums > share * weights.sum())
