"""The columns of each term. patsy chooses the contrasts once; they then serve every model."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from regsubsets._errors import InputError, listing, suggest
from regsubsets._typing import FloatArray
from regsubsets.design.cells import gaps_in, take
from regsubsets.design.factors import Factor
from regsubsets.design.frames import Columns, as_frame
from regsubsets.design.limits import MAX_CELLS, MAX_COLUMNS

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


def check_shape(rows: int, columns: int, cause: str) -> None:
    """Refuse a design matrix that is too large."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The design would have {columns:,} columns and {rows:,} rows; the limits are {MAX_COLUMNS:,} columns and "
            f"{MAX_CELLS:,} cells. Use fewer terms, levels or rows; the widest term is {cause!r}."
        )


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
        if isinstance(data, pd.Series) and not (self.positions and data.index.dtype.kind == "i"):
            lone = any(f.expression.variables == (data.name,) for f in factors)
            data = data.to_frame() if lone else data.to_frame().T
        elif isinstance(data, list) and data and isinstance(data[0], Mapping):
            data = pd.DataFrame(data)
        elif self.positions is not None and isinstance(data, np.ndarray | list | pd.Series):
            data = self._name_array(np.asarray(data), factors)
        frame = as_frame(data, "The new rows")
        table, needed = Columns(frame), dict.fromkeys(key for f in factors for key in f.expression.variables)
        if absent := [key for key in needed if key not in table]:
            near = suggest(absent[0], (str(key) for key in table.keys if key not in needed))
            raise InputError(
                f"{absent[0]!r} is not a column of the new rows. The model needs {listing(needed, 20)}."
                + f" {near}" * near.startswith("Did")
            )
        inputs = {f: [f.read(frame[table.key(key)], key) for key in f.expression.variables] for f in factors}
        complete = np.ones(len(frame), dtype=bool)
        for factor, variables in inputs.items():
            for variable in () if factor.expression.handles_gaps else variables:
                complete &= ~gaps_in(variable)
        matrix = np.full((len(frame), len(self.names)), np.nan)
        if complete.any():
            values = {f: f.apply([take(v, complete) for v in vs]) for f, vs in inputs.items()}
            matrix[complete, : self.intercept] = 1.0
            matrix[complete, self.intercept :] = fill(self.columns, values, int(complete.sum()))
        return pd.DataFrame(matrix, index=frame.index, columns=self.names)

    def _name_array(self, array: Any, factors: list[Factor]) -> pd.DataFrame:
        assert self.positions is not None
        used = {key for factor in factors for key in factor.expression.variables}
        chosen = [key for key in self.positions if key in used]
        if array.ndim == 1:
            array = array[None, :] if len(array) == len(self.positions) > 1 or len(chosen) > 1 else array[:, None]
        width = array.shape[1] if array.ndim == 2 else -1
        if width not in (len(self.positions), len(chosen)):
            raise InputError(
                f"The new rows have the shape {array.shape}. Give all {len(self.positions)} columns of exog, or the "
                f"{len(chosen)} chosen ones. For rows of the model's own design matrix, pass transform=False."
            )
        return pd.DataFrame(array, columns=self.positions if width == len(self.positions) else chosen)
