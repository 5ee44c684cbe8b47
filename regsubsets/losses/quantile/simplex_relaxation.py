"""Bounds on the check loss from the compiled simplex kernel. Importing this file imports numba."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.bounds.relaxation import Bounds, Query
from regsubsets.engine.compiling.decorators import load
from regsubsets.losses.quantile.relaxation import QuantileRelaxation
from regsubsets.losses.quantile.simplex.bound import Answer, Request, bound
from regsubsets.losses.quantile.simplex.vertex import Data
from regsubsets.losses.quantile.solution import typical_size

#: The size of the noise that breaks ties, as a share of a typical response.
_PERTURBATION = 1e-9
#: A batch of models spans about so many numbers of the data, so that the clock is looked at often enough.
_BATCH_NUMBERS = 300_000
_LARGEST_BATCH = 32


@dataclass(eq=False)
class _SimplexBounds(Bounds):
    """Bounds that also know a warm start for each drop."""

    drop_starts: FloatArray  #: by model and term

    def starts_without(self, rows: IntArray, terms: IntArray) -> FloatArray:
        return self.drop_starts[rows, terms]


class SimplexRelaxation(QuantileRelaxation):
    """Runs the kernel on each model in turn. A start lists the rows that a fit passes through, counted from 1."""

    def __init__(self, exact: Any) -> None:
        super().__init__(exact)
        columns, y, skew, unit = self.problem
        self._data = Data(columns, self._gram, y, _perturbed(y), skew, unit)
        # The intercept belongs to no term. Its -1 picks a spare last entry from any table by term.
        self._term_of_column = np.append(np.full(int(self.span.intercept), -1), self.space.term_of)
        self.batch = int(np.clip(_BATCH_NUMBERS // columns.size, 1, _LARGEST_BATCH))

    def attempt(self, query: Query) -> Bounds:
        model_count, term_count = query.included.shape
        unknown = Bounds.unknown(query, np.full(model_count, np.nan))
        drop_starts = np.repeat(query.starts[:, None], term_count, axis=1)
        bounds = _SimplexBounds(**vars(unknown), drop_starts=drop_starts)
        columns = self.columns_of(query.included)
        for row in np.flatnonzero(columns.any(axis=1)).tolist():
            self._bound_one(query, row, np.flatnonzero(columns[row]), bounds)
        if self.start_of_full is None and model_count:  # any model's optimum is a better start than none
            self.start_of_full = bounds.starts[0].copy()
        bounds.lower_bounds = self.trusted(bounds.lower_bounds)
        bounds.drop_bounds = self.trusted(bounds.drop_bounds)
        return bounds

    def optimal_basis(self, model: Model) -> IntArray | None:
        included = self.space.masks([model])
        bounds = self.attempt(Query.of_models(included, self.start_of_root[None], np.array([np.inf])))
        if not bounds.lower_bounds[0] > 0:  # the kernel has failed, or the fit may be perfect
            return None
        n_columns = self.columns_of(included).sum()
        basis = bounds.starts[0, :n_columns].astype(np.intp) - 1  # a start counts the rows from 1
        has_every_row = basis.min() >= 0
        return basis if has_every_row else None

    def _bound_one(self, query: Query, row: int, places: IntArray, bounds: _SimplexBounds) -> None:
        """Fill in one row of the bounds, for the model whose columns are at ``places``."""
        drops = np.flatnonzero(query.drops[row])
        entries = 1 + len(drops)
        # The kernel numbers the drops from 1, and has 0 for all that stays.
        number_of_term = np.zeros(len(self.space.widths) + 1, dtype=np.int64)
        number_of_term[drops] = np.arange(1, entries)
        terms = number_of_term[self._term_of_column[places]]
        request = Request(
            places, terms, query.starts[row].copy(), float(query.cutoffs[row]), query.drop_cutoffs[row].copy()
        )
        answer = Answer(np.zeros(entries), np.zeros(entries), np.zeros((entries, len(self._term_of_column))))
        answer.lower_bounds[1:] = query.known_drop_bounds[row, drops]

        bounds.reached[row] = load(bound)(self._data, request, answer)
        bounds.lower_bounds[row] = answer.lower_bounds[0]
        bounds.starts[row] = answer.starts[0]
        bounds.drop_bounds[row, drops] = answer.lower_bounds[1:]
        bounds.priorities[row, drops] = answer.priorities[1:]
        bounds.drop_starts[row, drops] = answer.starts[1:]


def _perturbed(y: FloatArray) -> FloatArray:
    """Add a little noise to the response, the same on every run."""
    typical = typical_size(y)
    noise = np.random.default_rng(0).uniform(-1, 1, len(y))
    return y + _PERTURBATION * typical * noise
