"""Aliased columns, which are constant or a linear combination of others: finding them, and what they combine."""

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.algebra.span import Span, triangle
from regsubsets.engine.models.space import Space

_N_PROJECTIONS = 2
_DECIMALS_COMPARED = 9


def redundant_columns(space: Space, span: Span, groups: tuple[Model, ...] | None) -> set[int]:
    """Find the columns that add nothing to any model. Every term keeps at least one.

    Such a column is aliased with columns that every model of its term has: those of the forced terms, those of the
    term's parents, and the term's earlier ones. An empty cell of an interaction is one, and so is a level that a
    resample lacks. A term that is one of the ``groups`` of several candidates is left whole.
    """
    redundant: set[int] = set()
    if span.full_rank:
        return redundant
    highest_rank = span.nobs - span.intercept
    forced = sorted(space.forced, key=lambda term: len(space.parents[term]))  # parents come before their children
    for term in (*forced, *space.free):
        columns = space.columns([term])
        is_group = groups is not None and len(groups[term]) > 1
        if len(columns) == 1 or is_group or not space.overlaps(term):
            continue
        always_before = forced[: forced.index(term)] if term in forced else space.with_parents(space.parents[term])
        columns_before = [column for column in space.columns(always_before) if column not in redundant]
        independent = set(span.independent(columns_before + columns))
        if len(independent) >= highest_rank:  # the rest are aliased only because there are too few rows
            continue
        aliased = [column for column in columns if column not in independent]
        if len(aliased) == len(columns):
            aliased = aliased[1:]
        redundant.update(aliased)
    return redundant


def constant_or_repeated(span: Span) -> list[int]:
    """Find the columns that are constant, or that repeat an earlier one but for location, scale and sign.

    The span has each column centred and at unit length, so repeats are equal up to their sign, and constants are zero.
    Comparing their projections on a few random directions finds both, without comparing every pair of columns.
    """
    directions = np.random.default_rng(0).standard_normal((_N_PROJECTIONS, len(span.factor)))
    projections = np.abs(directions @ span.factor[:, : span.width])
    _, first_of_each_kind = np.unique(np.round(projections.T, _DECIMALS_COMPARED), axis=0, return_index=True)
    is_aliased = np.ones(span.width, dtype=bool)
    is_aliased[first_of_each_kind] = False
    is_constant = projections[0] == 0
    return np.flatnonzero(is_aliased | is_constant).tolist()


def regress_aliased(span: Span, kept: list[int], aliased: list[int], intercept: bool) -> FloatArray:
    """Give the coefficients of each aliased column on the intercept, if there is one, and on the kept columns.

    The result has a column for each aliased one. With R the triangle of ``[kept, aliased]``, the slopes solve
    ``R[kept, kept] @ slopes = R[kept, aliased]``.
    """
    n_kept = len(kept)
    if not aliased:
        return np.zeros((int(intercept) + n_kept, 0))
    R = triangle(span.factor[:, [*kept, *aliased]])[:n_kept]
    slopes_at_unit_length = np.linalg.solve(R[:, :n_kept], R[:, n_kept:])
    slopes = slopes_at_unit_length * span.norms[aliased] / span.norms[kept, None]
    if not intercept:
        return slopes
    intercepts = span.means[aliased] - span.means[kept] @ slopes
    return np.vstack([intercepts, slopes])
