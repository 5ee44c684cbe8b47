"""What ``best()`` gives where statsmodels has no such model, as it has none with weights."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from regsubsets._typing import BoolArray
from regsubsets.design.parameters import Parameter
from regsubsets.fitted.record import FittedModel, Record
from regsubsets.fitted.results import ModelResults
from regsubsets.fitted.specification import Rows
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import model_fields
from regsubsets.report.table import Content
from regsubsets.results.base import stored


@stored
class LikelihoodResults(ModelResults):
    """One ordinal, multinomial, probit, beta or zero-inflated model that statsmodels lacks, such as one with weights.

    A threshold or a shape has no test, since its 0 is of no interest, or is the end of its range.

    Examples
    --------
    >>> from regsubsets import SubsetSearch
    >>> data = {"y": [1, 2, 3, 1, 2, 3], "x": [0, 0, 0, 1, 1, 1], "n": [2, 1, 1, 1, 1, 2]}
    >>> fit = SubsetSearch.from_formula("y ~ x", data, loss="ordinal", weights="n").fit().best(size=1)
    >>> fit.params.round(2).abs().to_dict()
    {'x': 1.1, '1/2': 0.0, '2/3': 1.1}
    """

    _parameters: tuple[tuple[str, ...], ...]  #: the fields of each one's ``Parameter``
    _kind: str  #: what heads its column in a table
    _ratios: str  #: the name for the exponentials of the coefficients

    @classmethod
    def _of(cls, loss: Loss, record: FittedModel, columns: list[int]) -> Self:
        return cls(
            **model_fields(loss, record, columns, Rows.of(loss.design, columns), *loss.wording.table_notes),
            _parameters=tuple(map(tuple, record.parameters)),
            _kind=record.kind,
            _ratios=record.ratios,
        )

    @property
    def _each(self) -> tuple[Parameter, ...]:
        return tuple(map(Parameter._make, self._parameters))

    @property
    def _is_coefficient(self) -> BoolArray:
        return np.array([parameter.role == "coefficient" for parameter in self._each])

    def _record_for_table(self) -> Record:
        record = super()._record_for_table()
        if isinstance(record, FittedModel):
            return record
        return replace(record, parameters=self._each, kind=self._kind, ratios=self._ratios)

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return float(self.measures["llf"])

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors; NaN for a threshold or a shape."""
        return super().tvalues.where(self._is_coefficient)

    def _content(self, max_rows: int) -> Content:
        content = super()._content(max_rows)
        (table,) = content.tables
        frame = table.frame.assign(term=[parameter.name for parameter in self._each])
        coefficients = frame[self._is_coefficient]
        if self._each[0].equation and self._is_coefficient.all():
            coefficients.insert(0, "outcome", [(parameter.equation,) for parameter in self._each])
        heading = "threshold" if self._each[-1].role == "threshold" else "parameter"
        constants = frame[~self._is_coefficient].drop(columns=["statistic", "pvalue"])
        constants = constants.rename(columns={"term": heading, "coefficient": "estimate"})
        parts = [part.reset_index(drop=True) for part in (coefficients, constants) if len(part)]
        return content._replace(tables=[replace(table, frame=part) for part in parts])
