"""The columns of each term. patsy chooses the contrasts once; they then serve every model."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.design.factors import Factor
from regsubsets.design.limits import check_shape
from regsubsets.design.new_rows import evaluate_rows

INTERCEPT = "Intercept"


class Part(NamedTuple):
    """One factor's share in a column."""

    factor: Factor
    suffix: str
    source: int | FloatArray  #: which column of a matrix of numbers, or the value of each level


class Column(NamedTuple):
    """A design column: the product of its parts."""

    term: int
    parts: tuple[Part, ...]

    @property
    def name(self) -> str:
        """The name that patsy would give it."""
        return ":".join(part.factor.expression.label + part.suffix for part in self.parts)


def plan_columns(terms: Sequence[tuple[Factor, ...]], intercept: bool, rows: int) -> list[Column]:
    """Lay out the columns of the terms, in their order."""
    widths = [math.prod(max(len(f.levels) - 1, 1) if f.levels else f.width for f in term) for term in terms]
    if terms:
        check_shape(rows, sum(widths), ":".join(f.expression.label for f in terms[int(np.argmax(widths))]))
    codings = _ask_patsy(terms, intercept) if any(f.levels for term in terms for f in term) else None
    columns: list[Column] = []
    for number, term in enumerate(terms):
        pieces = [dict.fromkeys(term)] if codings is None else codings[number]
        for piece in pieces:
            choices = [_parts(factor, contrast) for factor, contrast in piece.items()]
            # The first factor varies fastest, as in R.
            columns += [Column(number, parts[::-1]) for parts in itertools.product(*reversed(choices))]
        if not columns or columns[-1].term != number:
            # A factor with one level: keep its place, as a column that can never enter.
            columns.append(Column(number, tuple(Part(f, "", np.zeros(len(f.levels)) if f.levels else 0) for f in term)))
    return columns


def _parts(factor: Factor, contrast: Any) -> list[Part]:
    if contrast is None:
        return [Part(factor, f"[{i}]" if factor.width > 1 else "", i) for i in range(factor.width)]
    return [Part(factor, suffix, contrast.matrix[:, i].copy()) for i, suffix in enumerate(contrast.column_suffixes)]


def _ask_patsy(terms: Sequence[tuple[Factor, ...]], intercept: bool) -> list[list[dict[Factor, Any]]]:
    """Get, for each term, the contrast of each factor in each of its pieces, from one made-up row."""
    names = {factor: f"f{i}" for i, factor in enumerate(dict.fromkeys(itertools.chain(*terms)))}
    row = {
        name: patsy.builtins.C(np.array([f.levels[0], None], dtype=object)[:1], f.contrast, f.levels)
        if f.levels
        else np.zeros((1, f.width))
        for f, name in names.items()
    }
    lookups = {factor: patsy.LookupFactor(name) for factor, name in names.items()}
    factors = {lookup: factor for factor, lookup in lookups.items()}
    wanted = [patsy.Term([lookups[factor] for factor in term]) for term in terms]
    try:
        info = patsy.design_matrix_builders(
            [[patsy.INTERCEPT] * intercept + wanted], lambda: iter([row]), patsy.EvalEnvironment([])
        )[0]
    except Exception as error:
        labels = ", ".join(factor.expression.label for factor in names if factor.contrast is not None)
        reason = error.message if isinstance(error, patsy.PatsyError) else error
        raise InputError(
            f"The contrasts of {labels} cannot be built: {reason}. Check them against the levels."
        ) from None
    return [
        [{factors[f]: piece.contrast_matrices.get(f) for f in piece.factors} for piece in info.term_codings[term]]
        for term in wanted
    ]


def fill(columns: Sequence[Column], values: Mapping[Factor, Any], rows: int) -> FloatArray:
    """Compute design columns from the values of their factors."""
    matrix = np.ones((rows, len(columns)), order="F")
    with np.errstate(over="ignore"):
        for target, column in zip(matrix.T, columns, strict=True):
            for factor, _, source in column.parts:
                target *= values[factor][:, source] if isinstance(source, int) else source[values[factor]]
    return matrix


@dataclass(frozen=True, eq=False)
class Coder:
    """Builds a model's design matrix for new rows."""

    columns: tuple[Column, ...]
    intercept: bool
    #: The names of the columns of ``exog``, if the search was given arrays.
    positions: tuple[Hashable, ...] | None

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return [INTERCEPT] * self.intercept + [column.name for column in self.columns]

    def encode(self, data: Any) -> pd.DataFrame:
        """Return a row for each row of the data: NaN where a needed value is missing."""
        factors = list(dict.fromkeys(part.factor for column in self.columns for part in column.parts))
        index, complete, values = evaluate_rows(factors, data, self.positions)
        matrix = np.full((len(index), len(self.names)), np.nan)
        if complete.any():
            matrix[complete, : self.intercept] = 1.0
            matrix[complete, self.intercept :] = fill(self.columns, values, int(complete.sum()))
        return pd.DataFrame(matrix, index=index, columns=self.names)
