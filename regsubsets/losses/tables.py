"""A loss on each of several completed tables by itself, whose fits give the pooled errors and tests."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space

from regsubsets._errors import InputError
from regsubsets._notes import listing
from regsubsets._typing import FloatArray, Model
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.log_pvalues import log_f_tail
from regsubsets.fitted.covariance import StandardErrors
from regsubsets.losses.recent import Recent
from regsubsets.sampling.covariance import Covariance
from regsubsets.sampling.rubin import PooledCovariance

_REMEMBERED_MODELS = 64
_DEFAULT_ERRORS = StandardErrors()


class Tables:
    """The tables under the loss of their stack."""

    def __init__(self, of_stack: Any) -> None:
        self._of_stack = of_stack
        self._design = of_stack.design
        self._recent: Recent[PooledCovariance] = Recent(_REMEMBERED_MODELS)

    @cached_property
    def losses(self) -> list[Any]:
        """The ``Loss`` of each table."""
        tables = map(self._design.table, range(self._design.sampling.n_tables))
        return [self._of_stack.on_columns_of(table) for table in tables]

    def _lost_columns(self, model: Model) -> list[int]:
        """List the columns of a model that the stack can tell apart, and that some table cannot."""
        basis = self._design.space.basis(model)
        return sorted({column for loss in self.losses for column in set(basis) - set(loss.space.basis(model))})

    def check_can_pool(self, model: Model) -> None:
        """Refuse a model that has other coefficients in one table than in another."""
        lost = [self._design.columns[column].name for column in self._lost_columns(model)]
        if lost:
            raise InputError(
                f"The fits cannot be pooled, because {listing(lost)} is constant, or a combination of other columns, "
                "in some of the tables. Merge its rare levels with others, or leave its term out with force_out=."
            )

    def pooled(self, params: list[FloatArray], covariances: list[Covariance]) -> PooledCovariance:
        """Pool the tables' fits of one model."""
        residual_df = self._design.response.sample_size - len(params[0])
        return PooledCovariance(np.array(params), covariances, max(residual_df, 1))

    def covariance(self, model: Model, errors: StandardErrors = _DEFAULT_ERRORS) -> PooledCovariance:
        """Pool a model's covariance. Within each table it is the one that suits the rows, unless another is named."""
        if errors.are_default and model in self._recent:
            return self._recent[model]
        self.check_can_pool(model)
        if errors.are_default:
            covariances = [loss.default_covariance(model) or loss.covariance(model) for loss in self.losses]
        else:
            covariances = [loss.covariance(model, errors) for loss in self.losses]
        pooled = self.pooled([loss.coefficients(model) for loss in self.losses], covariances)
        if errors.are_default:
            self._recent.remember(model, pooled)
        return pooled

    def test(self, small: Model, large: Model) -> NestedTest:
        """Give the pooled Wald test of the coefficients of a model that are 0 in a smaller one, as an F."""
        if self._design.space.size(small) == self._design.space.size(large):
            return NestedTest(0.0, 0.0)
        if self._lost_columns(large):
            return NestedTest(math.nan, math.nan)
        of_small = self._design.relation_to(large)[:, self._design.places_of(small)]
        never_empty = np.vstack([of_small.T, np.zeros(len(of_small))])  # older SciPy takes no empty matrix
        statistic, n_contrasts, reference = self.covariance(large).wald_test(null_space(never_empty).T)
        if math.isnan(statistic):
            return NestedTest(math.nan, math.nan)
        f_statistic = reference.factor * statistic / n_contrasts
        return NestedTest(f_statistic, log_f_tail(f_statistic, n_contrasts, reference.df), is_f=True)
