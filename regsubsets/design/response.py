"""The left of a formula as it was observed, and the base of what each loss makes of it."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._notes import Note, listing
from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.design.formula.factors import Factor
from regsubsets.design.parameters import Equation
from regsubsets.engine.algebra.span import FixedEffects, Span
from regsubsets.sampling.groups import Groups
from regsubsets.sampling.observations import Observations, RowSelection
from regsubsets.sampling.scheme import Sampling

FOR_SEVERAL_LEVELS = 'For levels that have an order, use loss="ordinal", and for others loss="multinomial".'


class Strata(NamedTuple):
    """The arguments of a formula's ``strata()``. A stratum is one combination of their values."""

    factors: tuple[Factor, ...] = ()
    values: tuple[Any, ...] = ()  #: of each factor: a matrix of numbers, or level codes


class Origin(NamedTuple):
    """The one column of the data that a factor is computed from."""

    kept: pd.Series  #: in the rows that take part
    dropped: pd.Series  #: in the others


class Observed(NamedTuple):
    """The response, the weights and the offset in the rows that take part, before any loss has read them."""

    name: str
    factors: tuple[Factor, ...]  #: one, or one for each argument of ``cbind()`` or ``Surv()``
    values: tuple[Any, ...]  #: of each factor: a matrix of numbers, or level codes
    sampling: Sampling
    offset: FloatArray | None
    offset_factors: tuple[Factor, ...]  #: the offset is their sum; there are none if it was given as values
    strata: Strata = Strata()
    #: Of each factor, for survival times only; None if it reads several columns.
    origins: tuple[Origin | None, ...] = ()

    @property
    def width(self) -> int:
        """The number of the response's columns."""
        return sum(1 if factor.levels else factor.width for factor in self.factors)

    def numbers(self) -> FloatArray:
        """Give the response as a matrix of numbers, in which True counts as 1. Refuse text."""
        columns = []
        for factor, values in zip(self.factors, self.values, strict=True):
            if factor.levels is None:
                columns.append(values)
            elif all(isinstance(level, bool) for level in factor.levels):
                number_of_each_level = np.array(factor.levels, dtype=float)
                columns.append(number_of_each_level[values])
            else:
                raise self._text_error(factor.expression.label, factor.levels)
        return np.column_stack(columns)

    def _text_error(self, label: str, levels: tuple[Any, ...]) -> InputError:
        cure = "Convert it to numbers."
        if self.width == 1 and len(levels) == 2:
            cure = 'Convert it to numbers, or use loss="logistic".'
        elif self.width == 1 and len(levels) > 2:
            cure = f"{FOR_SEVERAL_LEVELS} If it is a measurement, convert it to numbers."
        return InputError(f"The response {label!r} is text or a category ({listing(levels, 4)}). {cure}")

    def one_column(self) -> FloatArray:
        """Give the response as one number for each row, or refuse it."""
        if self.width > 1:
            raise InputError(
                f"The response {self.name!r} has {self.width} columns. Search for one response at a time, and put "
                'arithmetic inside I(), as in I(y1 + y2). For successes and failures, use loss="logistic"; for times '
                'and events, loss="cox".'
            )
        return self.numbers()[:, 0]

    def fields(self) -> dict[str, Any]:
        """Give the arguments that any `Response` takes from here unchanged. The loss adds its ``y``."""
        return {
            "name": self.name,
            "factors": self.factors,
            "sampling": self.sampling,
            "offset": self.offset,
            "offset_factors": self.offset_factors,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """A response as its loss has read it. The design carries it along, and asks only what is declared here.

    The fields that it shares with `Observed` mean the same. A subclass that has further values for each row must extend
    `take`, so that it keeps the same rows of them.
    """

    name: str
    factors: tuple[Factor, ...]
    y: FloatArray  #: a number, or a row of numbers, for each row
    sampling: Sampling
    offset: FloatArray | None
    offset_factors: tuple[Factor, ...]
    notes: tuple[Note, ...] = ()  #: how it was read, for every summary
    #: What stands before the response in a formula if ``transformations()`` has put a function around it: ``np.log(``.
    transformation: str | None = None

    #: Whether its loss ignores a constant in the linear predictor, as a partial likelihood does. No model then has an
    #: intercept, and yet each factor loses a level.
    absorbs_constant: ClassVar[bool] = False
    #: Whether its loss takes a row with a frequency weight as that many observations. If not, the row is repeated.
    takes_counts: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for array in (self.y, self.offset):
            if array is not None:
                array.flags.writeable = False

    @classmethod
    def read(cls, observed: Observed) -> Self:
        """Take one number for each row, or true and false as 1 and 0."""
        return cls(y=observed.one_column(), **observed.fields())

    def is_constant(self, span: Span) -> bool:
        """Tell whether the response is constant, so that no predictor could explain it."""
        return not np.ptp(self.y, axis=0).any()

    @property
    def equations(self) -> tuple[Equation, ...]:
        """The linear predictors of a model of this response. By default there is one."""
        return (Equation(),)

    @property
    def predicted_outcomes(self) -> tuple[str, ...]:
        """The levels, if a model predicts the chance of each. Then ``y`` has the number of each row's level."""
        return ()

    @property
    def sample_size(self) -> int:
        """The n of BIC and AICc."""
        return self.sampling.nobs

    @property
    def weights(self) -> FloatArray | None:
        """What multiplies each row's loss, unless that is 1 in every row."""
        return self.sampling.weights

    @property
    def groups(self) -> Groups | None:
        """The groups of the rows, if there are any."""
        return self.sampling.groups

    @property
    def row_weights(self) -> FloatArray:
        """The weights, or ones."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def prior_weights(self) -> FloatArray:
        """The weight of each row in a mean of ``y``. It is more than the row's weight if ``y`` is itself a mean."""
        return self.row_weights

    @property
    def effective_size(self) -> float:
        """The number of observations of equal weight whose mean would be as precise as that of these."""
        weights = self.prior_weights
        weight_of_one_observation = self.row_weights / self.sampling.counts
        return float(weights.sum() ** 2 / (weights @ weight_of_one_observation))

    @property
    def observations(self) -> Observations:
        """The units that are split, dealt into folds and resampled."""
        return self.sampling.observations(self.outcome_classes, self.surplus_events)

    @property
    def outcome_classes(self) -> IntArray:
        """Labels of the rows, of each of which every fold and part should get its share. By default there is one."""
        return np.zeros(len(self.y), dtype=np.intp)

    @property
    def surplus_events(self) -> FloatArray:
        """By row, its events less those that it would have at the overall rate. By default there are no events."""
        return np.zeros(len(self.y))

    @property
    def details(self) -> dict[str, Any]:
        """The entries on the response, besides its name, for the head of a summary."""
        details: dict[str, Any] = {}
        if self.offset is not None:
            labels = tuple(factor.expression.label for factor in self.offset_factors)
            details["Offset"] = labels or "given"
        return details | self.sampling.details

    @property
    def notes_on_coefficients(self) -> list[Note]:
        """What a reader of any table of coefficients must know of the response, such as its reference level."""
        return []

    def empty_rows(self) -> tuple[BoolArray, str]:
        """Mark the rows that carry no information, and so are dropped.

        Also give the reason, such as "no trials", which ends the note "Dropped 3 rows with ...".
        """
        return np.zeros(len(self.y), dtype=bool), ""

    def additive_columns(self) -> list[FloatArray]:
        """Give the response's columns in which a spreadsheet's row of totals would show."""
        as_matrix = self.y.reshape(len(self.y), -1)
        return list(as_matrix.T)

    def span(self, X: FloatArray, centred: bool, fixed: FixedEffects | None = None) -> Span:
        """Factorise the weighted columns of the candidates, which gives the rank of any model."""
        return Span.of(X, self.weights, centred, fixed)

    def remarks(self, span: Span) -> list[Note]:
        """Give the notes for a summary that need both the response and the candidates, such as one of an exact fit."""
        return []

    def check_full_model(self, span: Span, method: str, least_df: int = 1) -> None:
        """Refuse a method that tests against the full model, if that has no likelihood to test with."""

    def for_imputing(self) -> FloatArray:
        """Give the columns that stand for the response where the predictors are imputed."""
        if self.predicted_outcomes:
            return 1.0 * (self.y[:, None] == np.arange(1, len(self.predicted_outcomes)))
        return self.y.reshape(len(self.y), -1)

    def check_can_stack(self) -> None:
        """Refuse several completed tables, if this response cannot be repeated for each."""

    def by_table(self) -> Self:
        """Keep the likelihood from relating the rows of one completed table to those of another."""
        return replace(self, sampling=self.sampling.by_table())

    def take(self, part: RowSelection) -> Self:
        """Keep some of the observations."""
        offset = None if self.offset is None else self.offset[part.rows]
        return replace(self, y=self.y[part.rows], sampling=self.sampling.take(part), offset=offset)
