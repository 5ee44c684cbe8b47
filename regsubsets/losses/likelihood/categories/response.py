"""Reading a response of three or more levels."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, joined, listing, named, quoted
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.formula.factors import Factor
from regsubsets.design.parameters import Equation
from regsubsets.design.response import Observed, Response

#: Each level has a threshold or an equation of its own. With more levels, a response is a measurement or a name.
_MOST_LEVELS = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class CategoricalResponse(Response):
    """``y`` is the position of each row's level among the ``levels``. A part of the rows keeps all the levels."""

    levels: tuple[str, ...]

    takes_counts = True

    @cached_property
    def codes(self) -> IntArray:
        """``y``, as an index."""
        return self.y.astype(np.intp)

    @cached_property
    def totals(self) -> FloatArray:
        """The weight of the rows at each level."""
        return np.bincount(self.codes, self.row_weights, len(self.levels)).astype(float)

    def labelled(self, y: pd.Series) -> pd.Series:
        """Put the levels in the place of their positions in a series of ``y``."""
        return pd.Series(pd.Categorical.from_codes(self.codes, self.levels, ordered=True), y.index, name=y.name)

    @property
    def predicted_outcomes(self) -> tuple[str, ...]:
        return self.levels

    @property
    def outcome_classes(self) -> IntArray:
        return self.codes

    @property
    def surplus_events(self) -> FloatArray:
        """Count the rarest level as the event, since that is the one which a fold of whole groups may lack."""
        is_rarest = self.codes == np.argmin(self.totals)
        return self.row_weights * (is_rarest - np.average(is_rarest, weights=self.row_weights))

    def additive_columns(self) -> list[FloatArray]:
        return []

    @property
    def note_on_rarest_level(self) -> Note:
        """A sentence for a warning of separation, whose cause that level often is."""
        counts = np.bincount(self.codes, self.sampling.counts) / self.sampling.n_tables
        rarest = int(np.argmin(counts))
        template = "The rarest level of the response, {level}, has {rows}."
        return Note(template, level=quoted(self.levels[rarest]), rows=counted(round(counts[rarest]), "row"))

    def check_has_every_level(self) -> None:
        """Refuse a fold or a resample that lacks a level. Its fit would give that level no chance at all."""
        absent = list(itertools.compress(self.levels, self.totals == 0))
        if absent:
            raise InputError(
                f"These {self.sampling.nobs:,} rows lack the level {listing(absent)} of {self.name!r}, so they cannot "
                "estimate its probability. Merge so rare a level with another."
            )

    def without_absent_levels(self) -> Self:
        """Keep the levels that these rows have."""
        present, codes = np.unique(self.codes, return_inverse=True)
        return replace(self, y=codes.astype(float), levels=tuple(self.levels[code] for code in present))


@dataclass(frozen=True, eq=False, kw_only=True)
class OrdinalResponse(CategoricalResponse):
    """Levels from the lowest to the highest. The thresholds between them take the place of an intercept."""

    absorbs_constant = True

    @classmethod
    def read(cls, observed: Observed) -> Self:
        """Take the order from an ordered category, from ``levels=``, or from numbers."""
        levels, codes = _read_levels(observed)
        factor = observed.factors[0]
        if factor.levels is not None and not factor.levels_are_ranked:
            if not all(isinstance(level, int | float) for level in levels):
                raise _no_order_error(factor, levels)
            codes = np.argsort(np.argsort(levels))[codes]
            levels = tuple(sorted(levels))
        return cls(y=codes.astype(float), levels=_names_of(levels), notes=_notes_on_empty(factor), **observed.fields())

    @property
    def equations(self) -> tuple[Equation, ...]:
        names = [f"{lower}/{upper}" for lower, upper in itertools.pairwise(self.levels)]
        return (Equation(), *(Equation(name, has_terms=False, role="threshold") for name in names))

    @cached_property
    def cells(self) -> IntArray:
        """The place of each row's own level in a flat array by level and row."""
        return self.codes * len(self.codes) + np.arange(len(self.codes))

    @property
    def _order(self) -> Note:
        return joined(" < ", map(named, self.levels))

    @property
    def details(self) -> dict[str, Any]:
        return {"Order": self._order} | super().details

    @property
    def notes_on_coefficients(self) -> list[Note]:
        return [Note("The odds are those of a higher level, in the order {order}.", order=self._order).about("levels")]


@dataclass(frozen=True, eq=False, kw_only=True)
class NominalResponse(CategoricalResponse):
    """Levels in no order. The first is the reference, and each of the others has an equation."""

    @classmethod
    def read(cls, observed: Observed) -> Self:
        """Take the first level of a category or of ``levels=`` as the reference, and otherwise the least."""
        levels, codes = _read_levels(observed)
        notes = _notes_on_empty(observed.factors[0])
        return cls(y=codes.astype(float), levels=_names_of(levels), notes=notes, **observed.fields())

    @property
    def equations(self) -> tuple[Equation, ...]:
        return tuple(Equation(level) for level in self.levels[1:])

    @cached_property
    def indicators(self) -> FloatArray:
        """By equation and row, 1 if the row has that level, and otherwise 0."""
        return 1.0 * (self.codes == np.arange(1, len(self.levels))[:, None])

    @property
    def details(self) -> dict[str, Any]:
        return {"Reference": (self.levels[0],)} | super().details

    @property
    def notes_on_coefficients(self) -> list[Note]:
        note = Note("The odds of each outcome are against the reference, {level}.", level=named(self.levels[0]))
        return [note.about("levels")]


def _read_levels(observed: Observed) -> tuple[tuple[Any, ...], IntArray]:
    """Give the values that the rows have, and the position of each row's among them."""
    if observed.width > 1:
        raise InputError(
            f"The response {observed.name!r} has {observed.width} columns, but must be one, with each row's level. For "
            "a table of counts, make a row for each count with DataFrame.melt(), and pass the counts as weights=."
        )
    factor = observed.factors[0]
    levels = factor.levels
    codes = observed.values[0]
    if levels is None:
        numbers, codes = np.unique(codes[:, 0], return_inverse=True)
        levels = tuple(numbers.tolist())
    if len(levels) == 2:
        raise InputError(
            f'The response {observed.name!r} has only two levels ({listing(_names_of(levels))}). Use loss="logistic", '
            "which is the same model."
        )
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"The response {observed.name!r} has {len(levels):,} different values, and each would have parameters of "
            f'its own. Merge them into at most {_MOST_LEVELS} levels, or for a measurement use loss="ols" or "lad".'
        )
    if factor.contrast is not None:
        raise InputError(
            f"The response {observed.name!r} has a contrast, which only a predictor can have. To choose the order of "
            "its levels, and so the reference, list them as in C(y, levels=[...])."
        )
    return levels, codes


def _names_of(levels: tuple[Any, ...]) -> tuple[str, ...]:
    """Write a whole number without decimals."""
    return tuple(str(int(level) if isinstance(level, float) and level.is_integer() else level) for level in levels)


def _notes_on_empty(factor: Factor) -> tuple[Note, ...]:
    if not factor.empty_levels:
        return ()
    template = "No row has the level {levels} of the response, so the model leaves it out."
    return (Note(template, levels=listing(factor.empty_levels)),)


def _no_order_error(factor: Factor, levels: tuple[Any, ...]) -> InputError:
    label = factor.expression.label
    column = f"data[{label!r}]" if factor.expression.is_column else "column"
    return InputError(
        f"The levels of the response {label!r} ({listing(levels)}) have no order, and that of the alphabet would be "
        f"a guess. List them from the lowest to the highest, as in {column} = pd.Categorical({column}, "
        '[lowest, ..., highest], ordered=True). If they have no order, use loss="multinomial".'
    )
