"""A factor as the search knows it, which turns its values into numbers or level codes in the same way for any rows."""

import dataclasses
import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.first_rows import FirstRows
from regsubsets.design.formula.guessing import Reach
from regsubsets.design.formula.levels import (
    LevelFinder,
    check_each_row_has_level,
    distinct_values,
    level_codes,
    ordered_levels,
)
from regsubsets.design.formula.pickling import dumps
from regsubsets.design.formula.running import FactorValues

_ONE_COLUMN_OF_FLOATS = (np.dtype(float),)


@dataclass(frozen=True, eq=False, slots=True)
class Factor:
    """An expression, with all that was learned from the rows of the search. The defaults suit a column of numbers."""

    expression: Expression
    dtypes: tuple[Any, ...] = _ONE_COLUMN_OF_FLOATS  #: how each variable was read, and so is to be read in new rows
    levels: tuple[Any, ...] | None = None  #: None if the factor is numeric
    contrast: Any = None  #: the contrast that the user gave to ``C()``, if any
    width: int = 1  #: the number of columns of a numeric factor, and 0 for a categorical one
    reach: Reach = "row"
    first_rows: FirstRows | None = None  #: recognises the rows of the search, if its reach is all of them
    levels_were_ordered: bool = False  #: whether the user gave their order, by a category or by ``levels=``
    levels_are_ranked: bool = False  #: the same, but a category must be ordered, since others follow the alphabet
    empty_levels: tuple[Any, ...] = ()  #: those that the user gave, and no row has

    @property
    def row_wise(self) -> bool:
        """Whether the value in a row depends on that row alone."""
        return self.reach == "row"

    @property
    def follows_variables(self) -> bool:
        """Whether the variables of one row are enough to compute it, so that it has a value in a made-up row too."""
        return self.row_wise and bool(self.expression.variables) and not self.expression.tables

    @classmethod
    def learn(
        cls, expression: Expression, dtypes: tuple[Any, ...], result: FactorValues, reach: Reach
    ) -> tuple["Factor", FloatArray | IntArray]:
        """Make a factor from its values in the rows of the search, and give those values as `code` would.

        A level that none of these rows has is left out, since its column would be all zeros.
        """
        if result.numeric:
            factor = cls(expression, dtypes, width=result.values.shape[1], reach=reach)
            return factor, factor.code(result)

        label = expression.label
        check_each_row_has_level(result.values, label)
        all_levels = ordered_levels(result.values, result.level_order, label)
        codes_among_all = level_codes(result.values, all_levels, label)
        present, codes_among_present = np.unique(codes_among_all, return_inverse=True)
        is_category = isinstance(result.values.dtype, pd.CategoricalDtype)
        factor = cls(
            expression,
            dtypes,
            levels=tuple(all_levels[code] for code in present),
            contrast=result.contrast,
            width=0,
            reach=reach,
            levels_were_ordered=is_category or result.level_order is not None,
            levels_are_ranked=(is_category and result.values.cat.ordered) or result.level_order is not None,
            empty_levels=tuple(all_levels[code] for code in np.setdiff1d(range(len(all_levels)), present)),
        )
        return factor, codes_among_present

    def code(self, result: FactorValues) -> FloatArray | IntArray:
        """Turn the values in complete rows into a matrix of numbers, or into the position of each among the levels."""
        label = self.expression.label
        if self.levels is not None:
            # Levels that were text in the search, such as "1", may have been read as numbers in new rows.
            values = pd.Series(result.values[:, 0]) if result.numeric else result.values
            check_each_row_has_level(values, label)
            return level_codes(values, self.levels, label)

        if not result.numeric or result.values.shape[1] != self.width:
            raise InputError(f"{label!r} must give {counted(self.width, 'column')} of numbers, as in the search.")
        is_finite = np.isfinite(result.values).all(axis=1)
        n_undefined = int(np.sum(~is_finite))
        if n_undefined > 0:
            raise InputError(
                f"{label!r} is infinite or undefined in {counted(n_undefined, 'row')}, as after a logarithm of zero or "
                "less, a division by zero, or a mapping that lacks a value. Correct or leave out those rows, or use "
                "another transformation."
            )
        return result.values

    def unknown_levels_in(self, values: pd.Series) -> list[Any]:
        """List the different values that are not levels of this factor, because no row of the search has them."""
        assert self.levels is not None
        finder = LevelFinder(self.levels)
        return [value for value in distinct_values(values) if finder.code_of(value) is None]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the contrast with our own pickler, since patsy's contrasts refuse the standard one."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if self.contrast is not None:
            fields["contrast"] = dumps(self.contrast)
        return _unpickle_factor, (fields,)


def _unpickle_factor(fields: dict[str, Any]) -> Factor:
    if fields["contrast"] is not None:
        fields["contrast"] = pickle.loads(fields["contrast"])
    return Factor(**fields)
