"""What a model estimates, and where each estimate stands in a vector of them all.

A model has one *equation* or several, each with a linear predictor of its own. The terms enter some of them, and each
of the others is a constant, as a threshold is. So a model's size, which is the rank of its columns, need not be its
number of coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.matrix.coding import INTERCEPT, Column

Role = Literal["coefficient", "threshold", "variance", "shape"]


class Equation(NamedTuple):
    """One linear predictor of a model."""

    name: str = ""  #: such as the outcome of a multinomial model. It may be empty in a model's main equation.
    has_terms: bool = True  #: if not, it is one constant, which has the equation's name
    role: Role = "coefficient"  #: of its parameters


class Parameter(NamedTuple):
    """One thing that a model estimates."""

    name: str  #: of its column, or else of its equation
    role: Role = "coefficient"
    term: str = ""  #: the term that its column belongs to; empty for an intercept and for any other constant
    equation: str = ""

    @property
    def label(self) -> str:
        """Its name among all the parameters, as in ``params``."""
        return self.name if self.equation in ("", self.name) else f"{self.equation}: {self.name}"


@dataclass(frozen=True, eq=False)
class Parameters:
    """The parameters of some columns, by equation: any intercept, and then a coefficient for each column.

    A *place* is a position in a vector of them. An ``exog`` is a matrix of any intercept and then the columns.
    """

    equations: tuple[Equation, ...]
    intercept: bool
    columns: tuple[Column, ...]

    def __len__(self) -> int:
        return int(self.count(len(self.columns)))

    @cached_property
    def each(self) -> tuple[Parameter, ...]:
        """The parameters, in their places."""
        parameters = []
        for equation in self.equations:
            if not equation.has_terms:
                parameters.append(Parameter(equation.name, equation.role, equation=equation.name))
                continue
            if self.intercept:
                parameters.append(Parameter(INTERCEPT, equation.role, equation=equation.name))
            for column in self.columns:
                parameters.append(Parameter(column.name, equation.role, column.term_name, equation.name))
        return tuple(parameters)

    @property
    def labels(self) -> list[str]:
        """Their names in ``params``."""
        return [parameter.label for parameter in self.each]

    # Counting

    @cached_property
    def per_column(self) -> int:
        """The number of coefficients that each column has."""
        return sum(equation.has_terms for equation in self.equations)

    @cached_property
    def n_constants(self) -> int:
        """The number of parameters that every model has: the intercepts, and the equations with no terms."""
        return self.per_column * self.intercept + len(self.equations) - self.per_column

    def count(self, sizes: Any) -> Any:
        """Count the parameters of a model of some size, or of each of an array of sizes."""
        return self.n_constants + self.per_column * sizes

    # Places

    @cached_property
    def _equation_slices(self) -> list[slice]:
        widths = [self.intercept + len(self.columns) if equation.has_terms else 1 for equation in self.equations]
        ends = np.cumsum(widths).tolist()
        return [slice(end - width, end) for end, width in zip(ends, widths, strict=True)]

    def places(self, columns: Sequence[int] | IntArray) -> IntArray:
        """Give the places of the parameters of a model that has some of the columns, in the order of its own vector.

        For several models of one size, give a row of columns for each.
        """
        columns = np.asarray(columns, dtype=np.intp)
        one_place = np.zeros((*columns.shape[:-1], 1), dtype=np.intp)
        parts = []
        for equation, places in zip(self.equations, self._equation_slices, strict=True):
            if self.intercept or not equation.has_terms:
                parts.append(one_place + places.start)
            if equation.has_terms:
                parts.append(places.start + self.intercept + columns)
        return np.concatenate(parts, axis=-1)

    @cached_property
    def column_of(self) -> IntArray:
        """By place, the number of its column, or -1 for a constant."""
        column_of = np.full(len(self), -1, dtype=np.intp)
        for equation, places in zip(self.equations, self._equation_slices, strict=True):
            if equation.has_terms:
                column_of[places.start + self.intercept : places.stop] = np.arange(len(self.columns))
        return column_of

    def places_of_columns(self, columns: Sequence[int]) -> IntArray:
        """Give the places of just the coefficients of some columns, without the constants."""
        return np.flatnonzero(np.isin(self.column_of, columns))

    def by_place(self, by_column: Any, of_constants: Any) -> Any:
        """Turn a value for each column into one for each place."""
        return np.append(by_column, of_constants)[self.column_of]

    def keep(self, columns: Sequence[int]) -> "Parameters":
        """Give the parameters of a model that has some of the columns."""
        return Parameters(self.equations, self.intercept, tuple(self.columns[column] for column in columns))

    def relation(self, basis: Sequence[int], aliased: Sequence[int], of_aliased: FloatArray) -> FloatArray:
        """Write the parameter in each place as a combination of those of a model that has the ``basis`` columns.

        ``of_aliased`` has the coefficients of each of its ``aliased`` columns on its ``exog``.
        """
        of_model = self.keep(basis)
        relation = np.zeros((len(of_model), len(self)))
        relation[:, self.places(basis)] = np.eye(len(of_model))
        for equation, rows, places in zip(
            self.equations, of_model._equation_slices, self._equation_slices, strict=True
        ):
            if equation.has_terms:
                relation[rows, places.start + self.intercept + np.array(aliased, dtype=np.intp)] = of_aliased
        return relation

    def slopes(self, params: FloatArray) -> FloatArray:
        """Give the coefficients of the columns. If several equations have terms, there is a column for each."""
        slopes = params[self.column_of >= 0]
        return slopes if self.per_column == 1 else slopes.reshape(self.per_column, -1).T

    # The linear predictors

    def linear(self, params: FloatArray, exog: FloatArray, offset: FloatArray | None = None) -> FloatArray:
        """Give each row's linear predictor; with several equations, a last axis has one for each.

        ``params`` may have a row for each of several models, and then so has the result. The offset is added in each
        equation that has terms.
        """
        by_equation = []
        for equation, places in zip(self.equations, self._equation_slices, strict=True):
            if not equation.has_terms:
                by_equation.append(params[..., places] * np.ones(len(exog)))
                continue
            linear = params[..., places] @ exog.T
            by_equation.append(linear if offset is None else linear + offset)
        return by_equation[0] if len(by_equation) == 1 else np.stack(by_equation, axis=-1)

    def contrasts(self, exog: FloatArray | sparse.csr_array, slopes: FloatArray) -> FloatArray | sparse.csr_array:
        """Give the derivatives by the parameters of something in each row, from those by its linear predictors.

        The last two axes of ``slopes`` run over the rows and the equations. From the slopes of the rows'
        log-likelihoods, this gives their scores.
        """
        parts = []
        for number, equation in enumerate(self.equations):
            slope = slopes[..., [number]]
            parts.append(exog * slope if equation.has_terms else slope)
        return sparse.hstack(parts, format="csr") if sparse.issparse(exog) else np.concatenate(parts, axis=-1)
