"""What ``best()`` gives for an ordinal or a multinomial model.

statsmodels' own results would not do. Its two models take no weights, and ``OrderedModel`` shows the logarithm of the
step between two thresholds under the name of the second.
"""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from regsubsets.design.parameters import Parameter
from regsubsets.fitted.record import FittedModel, Record
from regsubsets.fitted.results import ModelResults
from regsubsets.fitted.specification import Rows
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import model_fields
from regsubsets.report.table import Content
from regsubsets.results.base import stored


@stored
class CategoricalResults(ModelResults):
    """One ordinal or multinomial model. It predicts a frame, with the probability of each level.

    Attributes
    ----------
    params, bse : Series
        The estimates and their standard errors. An ordinal model has its coefficients, and then its thresholds, with
        names such as ``"low/high"``. A multinomial one has a coefficient such as ``"Labour: age"`` for each level but
        the first, which is the reference.
    levels : tuple of str
        The levels of the response, in their order.
    fittedvalues : DataFrame
        The probability of each level in the rows in use.
    llnull : float
        The log-likelihood of the model with no terms.

    Examples
    --------
    >>> import pandas as pd
    >>> from regsubsets import SubsetSearch
    >>> data = pd.DataFrame({"y": [1, 1, 2, 3, 1, 2, 3, 3], "x": [0, 0, 0, 0, 1, 1, 1, 1]})
    >>> fit = SubsetSearch.from_formula("y ~ x", data, loss="ordinal").fit().best(size=1)
    >>> fit.params.round(2).to_dict()
    {'x': 1.1, '1/2': 0.0, '2/3': 1.1}
    """

    levels: tuple[str, ...]
    llnull: float
    _parameters: tuple[tuple[str, ...], ...]  #: the fields of each one's ``Parameter``
    _kind: str  #: what heads its column in a table
    _ratios: str  #: the name for the exponentials of the coefficients

    @classmethod
    def _of(cls, loss: Loss, record: FittedModel, columns: list[int]) -> Self:
        return cls(
            **model_fields(loss, record, columns, Rows.of(loss.design, columns), *loss.wording.table_notes),
            levels=loss.response.predicted_outcomes,
            llnull=-loss.total / 2,
            _parameters=tuple(map(tuple, record.parameters)),
            _kind=record.kind,
            _ratios=record.ratios,
        )

    @property
    def _each(self) -> tuple[Parameter, ...]:
        return tuple(map(Parameter._make, self._parameters))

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
    def prsquared(self) -> float:
        """McFadden's R²."""
        return float(self.measures["rsquared"])

    @property
    def thresholds(self) -> pd.Series:
        """Those of an ordinal model: the log-odds of being at or under each level, where every column is 0."""
        return self.params[self._is_threshold]

    @property
    def _is_threshold(self) -> list[bool]:
        return [parameter.role == "threshold" for parameter in self._each]

    def pred_table(self) -> pd.DataFrame:
        """Count the rows by their level and by their likeliest one, with their weights.

        Returns
        -------
        DataFrame
            A row for each observed level, and a column for each predicted one.

        Examples
        --------
        >>> import pandas as pd
        >>> from regsubsets import SubsetSearch
        >>> data = pd.DataFrame({"y": [1, 1, 2, 3, 1, 2, 3, 3], "x": [0, 0, 0, 0, 1, 1, 1, 1]})
        >>> fit = SubsetSearch.from_formula("y ~ x", data, loss="ordinal").fit().best(size=1)
        >>> fit.pred_table().loc["1"].tolist()
        [2.0, 0.0, 1.0]
        """
        response = self._data("pred_table()").response
        counts = np.zeros((len(self.levels), len(self.levels)))
        likeliest = self.fittedvalues.to_numpy().argmax(axis=1)
        np.add.at(counts, (response.y.astype(np.intp), likeliest), response.row_weights)
        return pd.DataFrame(counts, pd.Index(self.levels, name="observed"), pd.Index(self.levels, name="predicted"))

    def _content(self, max_rows: int) -> Content:
        content = super()._content(max_rows)
        (table,) = content.tables
        frame = table.frame.assign(term=[parameter.name for parameter in self._each])
        is_threshold = np.array(self._is_threshold)
        if not is_threshold.any():
            frame.insert(0, "outcome", [(parameter.equation,) for parameter in self._each])
            return content._replace(tables=[replace(table, frame=frame)])
        # Whether a threshold is 0 is of no interest, so it has no test.
        thresholds = frame[is_threshold].drop(columns=["statistic", "pvalue"])
        thresholds = thresholds.rename(columns={"term": "threshold", "coefficient": "estimate"})
        parts = [frame[~is_threshold], thresholds]
        return content._replace(
            tables=[replace(table, frame=part.reset_index(drop=True)) for part in parts if len(part)]
        )
