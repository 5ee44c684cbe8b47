"""Chained equations with predictive mean matching (van Buuren 2018, sections 3.4 and 4.5), on arrays.

Each incomplete variable in turn is regressed on all the others. The regression's parameters are drawn from their
posterior, and each gap takes the value of a *donor*: one of the few observed rows whose prediction is nearest to its
own. A variable may have several columns, as a factor has, and the nearness is then that of all their predictions.

There is one chain for each table, and they all step together. An array of tables has the axes (table, row, column).
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray, FloatArray, IntArray

#: A gap takes its value from one of so many nearest donors.
_DONORS = 5
#: The passes over the variables. In the first, each is regressed only on those that are complete by then.
_PASSES = 6
#: Each column's sum of squares is raised by this share, so that dependent columns do no harm.
_RIDGE = 1e-5
#: Predictions are moved at random by about this much, so that chance decides among donors that tie.
_JITTER = 1e-9


class Incomplete(NamedTuple):
    """A variable that has gaps."""

    columns: IntArray
    is_missing: BoolArray  #: by row


class Completion(NamedTuple):
    """Some rows, completed several times."""

    rows: IntArray
    #: For each incomplete variable, by table and by row: the row whose value it has, which may be itself.
    sources: dict[Hashable, IntArray]


@dataclass(frozen=True, eq=False)
class ChainedEquations:
    """The rows that may be completed."""

    #: The columns, on a common scale. The first is constant. What stands in a gap is never read.
    values: FloatArray
    incomplete: Mapping[Hashable, Incomplete]  #: in the order in which they are visited
    of_response: IntArray  #: the columns that describe the response
    n_tables: int

    def complete(self, rows: IntArray, rng: np.random.Generator) -> Completion:
        """Fill the gaps of some rows, from those rows alone and with the help of their responses."""
        completion = self._unfilled(rows)
        tables = self._tables_of(completion)
        self._run(completion, tables, completion, tables, np.zeros(0, dtype=np.intp), rng)
        return completion

    def complete_as_new(self, rows: IntArray, training: Completion, rng: np.random.Generator) -> Completion:
        """Fill the gaps of some rows from other, completed ones. No response takes part."""
        completion = self._unfilled(rows)
        self._run(completion, self._tables_of(completion), training, self._tables_of(training), self.of_response, rng)
        return completion

    def _unfilled(self, rows: IntArray) -> Completion:
        return Completion(rows, {key: np.tile(rows, (self.n_tables, 1)) for key in self.incomplete})

    def _tables_of(self, completion: Completion) -> FloatArray:
        tables = np.tile(self.values[completion.rows], (self.n_tables, 1, 1))
        for key, variable in self.incomplete.items():
            tables[:, :, variable.columns] = self.values[:, variable.columns][completion.sources[key]]
        return tables

    def _run(
        self,
        filled: Completion,
        filled_tables: FloatArray,
        training: Completion,
        training_tables: FloatArray,
        hidden: IntArray,
        rng: np.random.Generator,
    ) -> None:
        """Fill some tables in place. The ``training`` ones, which may be the same, give the regressions and donors."""
        gaps = {key: np.flatnonzero(variable.is_missing[filled.rows]) for key, variable in self.incomplete.items()}
        visited = {key: variable for key, variable in self.incomplete.items() if len(gaps[key])}
        is_known = np.ones(self.values.shape[1], dtype=bool)
        is_known[hidden] = False
        for variable in visited.values():
            is_known[variable.columns] = False

        for _ in range(_PASSES if len(visited) > 1 else 1):
            for key, variable in visited.items():
                observed = np.flatnonzero(~variable.is_missing[training.rows])
                is_known[variable.columns] = False
                predictors = np.flatnonzero(is_known)
                _check_enough_observed(key, len(observed), len(predictors))
                chosen = _draw_donors(
                    training_tables[:, observed], filled_tables[:, gaps[key]], predictors, variable.columns, rng
                )
                donors = training.rows[observed][chosen]
                filled.sources[key][:, gaps[key]] = donors
                filled_tables[:, gaps[key][:, None], variable.columns] = self.values[:, variable.columns][donors]
                is_known[variable.columns] = True


def _check_enough_observed(key: Hashable, n_observed: int, n_predictors: int) -> None:
    if n_observed < max(n_predictors + 1, _DONORS):
        raise InputError(
            f"{key!r} is observed in only {n_observed:,} rows, which are too few to impute it from {n_predictors:,} "
            "columns. Leave it out of the formula, or use fewer terms, or make the tables elsewhere and pass a list of "
            "them as the data."
        )


def _draw_donors(
    observed: FloatArray, gaps: FloatArray, predictors: IntArray, targets: IntArray, rng: np.random.Generator
) -> IntArray:
    """Give the position of a donor among the ``observed`` rows, for each table and each of its ``gaps``."""
    estimates, drawn = _draw_coefficients(observed, predictors, targets, rng)
    of_donors = observed @ estimates
    of_donors += rng.uniform(-_JITTER, _JITTER, of_donors.shape)
    of_gaps = gaps @ drawn

    trees = (KDTree(of_table, balanced_tree=False, compact_nodes=False) for of_table in of_donors)
    nearest = np.array([tree.query(of_table, k=_DONORS)[1] for tree, of_table in zip(trees, of_gaps, strict=True)])
    picks = rng.integers(_DONORS, size=(*nearest.shape[:2], 1))
    return np.take_along_axis(nearest, picks, axis=2)[:, :, 0]


def _draw_coefficients(
    observed: FloatArray, predictors: IntArray, targets: IntArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Regress the targets in each table. Give the estimates and a draw from their posterior, on all the columns."""
    n_tables, n_observed, n_columns = observed.shape
    products = observed.transpose(0, 2, 1) @ observed
    gram = products[:, predictors[:, None], predictors]
    diagonal = np.arange(len(predictors))
    gram[:, diagonal, diagonal] += _RIDGE * n_observed
    lower = np.linalg.cholesky(gram)
    effects = np.linalg.solve(lower, products[:, predictors[:, None], targets])

    residual_products = products[:, targets[:, None], targets] - effects.transpose(0, 2, 1) @ effects
    residual_products += _RIDGE**2 * n_observed * np.eye(len(targets))
    chi_squares = rng.chisquare(n_observed - len(predictors), (n_tables, 1, 1))
    error_roots = np.linalg.cholesky(residual_products / chi_squares).transpose(0, 2, 1)
    drawn_effects = effects + rng.standard_normal(effects.shape) @ error_roots

    coefficients = np.zeros((n_tables, n_columns, 2 * len(targets)))
    both_effects = np.concatenate([effects, drawn_effects], axis=2)
    coefficients[:, predictors] = np.linalg.solve(lower.transpose(0, 2, 1), both_effects)
    estimates, drawn = np.split(coefficients, 2, axis=2)
    return estimates, drawn
