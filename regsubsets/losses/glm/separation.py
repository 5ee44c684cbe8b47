"""Whether some columns predict some rows perfectly, so that the likelihood has no maximum.

The responses are *separated* if some direction of the coefficients moves the predictors of some rows toward the side
that fits them perfectly, and moves no other row's. A linear program decides that, as Konis (2007) does for logistic
regression. The program here also seeks a direction with few columns, so that a warning can name them.
"""

import contextlib
import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from regsubsets._errors import SolverError, counted
from regsubsets._notes import Note, joined, listing, warning
from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.algebra.levels import Levels

# Two of the statuses that linprog reports.
_SOLVED = 0
_INFEASIBLE = 2
#: The cost of the intercept, or of a column that is already named, where any other column costs 1.
_SMALL_COST = 1e-4
#: The cheapest direction may move just one level of a factor. So one of every so many seeks to move many rows instead,
#: and for each row that it leaves behind it pays the second figure.
_BROAD_EVERY = 5
_COST_OF_SHORTFALL = 1e3
#: A row has moved if its predictor changes by this, where the mean change is at least 1.
_LEAST_MOVE = 1e-5
#: A column is part of a direction if its slope is more than this share of the largest.
_LEAST_SLOPE = 1e-7
#: The smallest models name a cause best, and this many of them are examined.
MODELS_EXAMINED = 20
_CAUSES_NAMED = 3
#: A fit leaves each separated row with a linear predictor that is much further to its side than this.
_FAR_TO_ITS_SIDE = 5.0


class Separation(NamedTuple):
    """The rows that are predicted perfectly, and columns that suffice to do so."""

    rows: BoolArray
    columns: BoolArray


class Cause(NamedTuple):
    """The terms that separate the responses in one model. There are no rows if nothing does."""

    terms: Model
    n_rows: int


def separation(X: FloatArray | sparse.csr_array, sides: FloatArray, is_constant: BoolArray) -> Separation:
    """Find directions that move some rows toward their ``sides``, none away, and none whose side is 0.

    The rows that one direction moves are then set aside, since going far enough along it makes up for whatever a later
    direction does to them. ``is_constant`` marks the columns that belong to no term, such as the intercept.
    """
    is_on_boundary = sides != 0
    # A positive move is toward the side. The matrix is sparse, as most of a factor's columns are.
    signed_rows = sparse.csr_array(sparse.csr_array(X) * np.where(is_on_boundary, sides, 1.0)[:, None])
    is_separated = np.zeros(len(sides), dtype=bool)
    is_named = np.zeros(X.shape[1], dtype=bool)

    is_movable = is_on_boundary
    n_directions = 0
    while is_movable.any():
        n_directions += 1
        is_broad = n_directions % _BROAD_EVERY == 0
        find = _broadest_direction if is_broad else _cheapest_direction
        costs = np.where(is_named | is_constant, _SMALL_COST, 1.0)
        try:
            direction = find(signed_rows[is_movable], signed_rows[~is_on_boundary], costs)
        except SolverError:
            if not is_separated.any():
                raise
            break  # there is separation, whatever the other rows do
        if direction is None:
            break
        has_moved = is_movable & (signed_rows @ direction > _LEAST_MOVE)
        if not has_moved.any() and is_broad:  # which proves nothing, since a narrow gap costs too much to open
            continue
        if not has_moved.any():
            break
        is_separated |= has_moved
        is_named |= np.abs(direction) > _LEAST_SLOPE * np.abs(direction).max()
        is_movable = is_on_boundary & ~is_separated
    return Separation(is_separated, is_named)


def _cheapest_direction(movable: sparse.csr_array, fixed: sparse.csr_array, costs: FloatArray) -> FloatArray | None:
    """Give the slopes b with the least ``costs @ |b|`` that separate some rows, or None if there are proven to be none.

    They must have ``fixed @ b = 0``, and ``movable @ b`` must be nowhere negative, with a mean of at least 1.
    """
    n_movable = movable.shape[0]
    moves_and_total = sparse.vstack([movable, sparse.csr_array(movable.sum(axis=0)[None])])
    least_values = np.append(np.zeros(n_movable), n_movable)
    return _solve(moves_and_total, least_values, fixed, costs)


def _broadest_direction(movable: sparse.csr_array, fixed: sparse.csr_array, costs: FloatArray) -> FloatArray | None:
    """Give slopes that separate as many rows as they can at a moderate cost.

    Each row gets a column of its own, which makes up at a high cost for what its move falls short of 1.
    """
    n_movable = movable.shape[0]
    moves = sparse.bmat([[movable, None], [movable, sparse.identity(n_movable)]])
    least_values = np.repeat([0.0, 1.0], n_movable)
    padded_fixed = sparse.hstack([fixed, sparse.csr_array((fixed.shape[0], n_movable))])
    slopes = _solve(moves, least_values, padded_fixed, np.append(costs, np.full(n_movable, _COST_OF_SHORTFALL)))
    return None if slopes is None else slopes[: len(costs)]


def _solve(
    moves: sparse.sparray, least_values: FloatArray, fixed: sparse.sparray, costs: FloatArray
) -> FloatArray | None:
    """Minimise ``costs @ |b|``, where ``moves @ b >= least_values`` and ``fixed @ b = 0``. Give None if no b can."""
    # The variables are the positive parts of the slopes, and then their negative parts.
    n_fixed = fixed.shape[0]
    for method in ("highs", "highs-ipm"):
        answer = linprog(
            np.tile(costs, 2),
            A_ub=sparse.hstack([-moves, moves]),
            b_ub=-least_values,
            A_eq=sparse.hstack([fixed, -fixed]) if n_fixed else None,
            b_eq=np.zeros(n_fixed) if n_fixed else None,
            method=method,
        )
        if answer.status == _SOLVED:
            positive_parts, negative_parts = np.split(answer.x, 2)
            return np.asarray(positive_parts - negative_parts)
        if answer.status == _INFEASIBLE:
            return None
    raise SolverError(answer.message)


def cause_within_levels(design: Design, model: Model, sides: FloatArray, linear: FloatArray) -> Cause:
    """Find what separates the responses in a model with fixed effects, whose fit has a ``linear`` predictor."""
    assert design.fixed_effects is not None
    factor, _, levels = design.fixed_effects
    columns = np.array([column for column in design.space.basis(model) if design.space.term_of[column] != factor], int)
    X = design.X[:, columns] * math.sqrt(design.response.row_weights.sum()) / design.span.norms[columns]
    suspect_sides = np.where(sides * linear > _FAR_TO_ITS_SIDE, sides, 0.0)

    found = _separation_within(levels, X, suspect_sides)
    one_level = Levels(np.zeros(len(X), dtype=np.intp))
    without_factor = _separation_within(one_level, X[:, found.columns], sides * found.rows)
    terms = set(design.space.term_of[columns[found.columns]].tolist())
    if without_factor.rows.sum() < found.rows.sum():
        terms.add(factor)
    return Cause(tuple(sorted(terms)), int(found.rows.sum()))


def _separation_within(levels: Levels, X: FloatArray, sides: FloatArray) -> Separation:
    """Do as `separation`, where each level has a constant besides the columns. Few of those enter the program.

    A level whose rows all have one side is separated by its constant. If a level has rows that may not move, its
    constant must cancel their mean.
    """
    is_separated = levels.spread(levels.common_signs(sides)) != 0
    is_fixed = sides == 0
    is_movable = ~is_fixed & ~is_separated
    if X.shape[1] == 0 or not is_movable.any():
        return Separation(is_separated, np.zeros(X.shape[1], dtype=bool))

    deviations = levels.deviations(X.T, 1.0 * is_fixed).T
    fixed = np.linalg.qr(deviations[is_fixed], mode="r")  # a direction moves these few rows if it moves any of those
    is_free = (levels.sums(1.0 * is_fixed) == 0) & (levels.common_signs(sides) == 0)
    constants = sparse.csr_array(levels.indicators[is_free].T)[is_movable]
    rows = sparse.bmat([[sparse.csr_array(deviations[is_movable]), constants], [sparse.csr_array(fixed), None]])
    is_constant = np.arange(rows.shape[1]) >= X.shape[1]
    found = separation(rows, np.append(sides[is_movable], np.zeros(len(fixed))), is_constant)
    is_separated[is_movable] = found.rows[: is_movable.sum()]
    return Separation(is_separated, found.columns[~is_constant])


def warning_for(
    design: Design, columns: FloatArray, sides: FloatArray, suspects: Mapping[Model, list[int]], *, one_model: bool
) -> Note | None:
    """Name what separates the responses in any of some models, which are given with the places of their ``columns``."""

    def separation_among(places: IntArray) -> Separation:
        is_intercept = places < int(design.intercept)
        return separation(columns[places].T, sides, is_intercept)

    def cause_in(model: Model) -> Cause:
        places = np.array(suspects[model], dtype=np.intp)
        found = separation_among(places)
        named = places[found.columns] - int(design.intercept)
        terms = np.unique(design.space.term_of[named[named >= 0]])
        return Cause(tuple(terms.tolist()), int(found.rows.sum()))

    if len(suspects) > 1:
        # If all their columns together separate nothing, then none of the models does.
        all_places = np.array(sorted(set[int]().union(*suspects.values())), dtype=np.intp)
        with contextlib.suppress(SolverError):
            if not separation_among(all_places).rows.any():
                return None
    return warning_on(design, suspects, cause_in, one_model=one_model)


def warning_on(
    design: Design,
    suspects: Collection[Model],
    cause_in: Callable[[Model], Cause],
    *,
    one_model: bool,
    finding: str = "{rows} perfectly",
) -> Note | None:
    """Give the warning for the causes in some models, if they have any. ``finding`` says what those terms predict."""
    where = "In this model" if one_model else "In some of these models"
    try:
        causes = _causes(suspects, cause_in)
    except SolverError:
        return warning(
            "the responses may be separated. {where} some rows are fitted all but perfectly, and the linear program "
            "that decides it failed. Distrust any huge coefficient: merge rare levels, or leave its term out.",
            where=where,
        )
    if not causes:
        return None

    clauses = [_clause_for(design, terms, n_rows, finding) for terms, n_rows in causes.items()]
    if one_model:
        about_deviance = "The deviance is the least that it approaches"
    else:
        about_deviance = "Such a model still ranks by its least deviance"
    return warning(
        "the responses are separated. {where}, {causes}. {about_deviance}, but those terms have no finite "
        "coefficients. Such a one is shown only as far as it had grown, and has no standard error or Wald test. Merge "
        "rare levels, or leave such terms out.",
        where=where,
        causes=joined("; ", clauses[:_CAUSES_NAMED]),
        about_deviance=about_deviance,
    )


def _clause_for(design: Design, terms: Model, n_rows: int, finding: str) -> Note:
    names = design.names(terms) or ("Intercept",)
    verb = "predicts" if len(names) == 1 else "predict"
    predicted = Note(finding, rows=counted(math.ceil(n_rows / design.sampling.n_tables), "row"))
    return Note("{names} {verb} {predicted}", names=listing(names, 12), verb=verb, predicted=predicted)


def _causes(suspects: Collection[Model], cause_in: Callable[[Model], Cause]) -> dict[Model, int]:
    """Map each set of terms that separates to the number of rows that it predicts."""
    by_size = sorted(suspects, key=lambda model: (len(model), model))
    examined = by_size[:MODELS_EXAMINED]
    if len(by_size) > MODELS_EXAMINED:
        examined.append(by_size[-1])  # the largest is the likeliest to be separated at all

    causes: dict[Model, int] = {}
    for model in examined:
        is_explained = any(set(cause) <= set(model) for cause in causes)
        if is_explained:
            continue
        terms, n_rows = cause_in(model)
        if n_rows:
            causes[terms] = n_rows
    return causes
