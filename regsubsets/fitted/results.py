"""Results of our own for one fitted model, for the losses that statsmodels has no class for."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._notes import capitalised
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.parameters import Parameter
from regsubsets.fitted.record import NOT_IN_A_FILE, FittedModel, Prediction, Record, ReportedFit, Tests
from regsubsets.fitted.specification import Rows
from regsubsets.report.table import Content, Table, by_error, coefficient_table, heading
from regsubsets.results import normal_theory
from regsubsets.results.base import Results, stored, unsaved


@stored
class EstimateResults(Results):
    """The estimates of one model, with its predictions.

    Attributes
    ----------
    params, bse : Series
        The estimates and their standard errors.
    df_tests : Series
        The degrees of freedom of each one's t test. They are infinite for a normal test.
    fittedvalues : Series or DataFrame
        The predictions for the rows in use.
    cov_type : str
        The kind of standard errors.
    n_groups : int or None
        The number of groups, if the standard errors are clustered.
    """

    params: pd.Series
    bse: pd.Series
    df_tests: pd.Series | None
    fittedvalues: Any
    cov_type: str
    n_groups: int | None
    _record: FittedModel = unsaved()
    _columns: list[int] = unsaved()  #: those of the design that the model has

    @staticmethod
    def _fields_from(record: FittedModel, rows: Rows) -> dict[str, Any]:
        """Give the fields of this class that follow from a record and its fitted rows."""
        return {
            "params": pd.Series(record.params, record.names),
            "bse": pd.Series(record.bse, record.names),
            "df_tests": pd.Series(record.df_tests, record.names),
            "fittedvalues": record.predict(rows),
            "cov_type": record.covariance.cov_type,
            "n_groups": record.covariance.n_clusters,
            "_record": record,
        }

    @property
    def record(self) -> FittedModel:
        """The record that predictions and plots are made from."""
        if self._design is None:
            raise InputError(NOT_IN_A_FILE)
        return self._record

    @property
    def _measures(self) -> dict[str, float]:
        """The measures of fit that a file holds."""
        raise NotImplementedError

    def _record_for_table(self) -> Record:
        if self._design is not None:
            return self._record
        return ReportedFit(
            loss=self.loss,
            kind=capitalised(self._label),
            response=self.response,
            nobs=self.nobs,
            params=self.params.to_numpy(),
            parameters=tuple(map(Parameter, self.params.index)),
            tests=Tests.reported_by(self, self.bse),
            cov_type=self.cov_type,
            n_clusters=self.n_groups,
            measures=self._measures,
            notes=self.notes,
        )

    @property
    def df_resid(self) -> int:
        """The number of rows less the number of coefficients."""
        return self.nobs - len(self.params)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from t distributions with the degrees of freedom ``df_tests``."""
        return normal_theory.two_sided_pvalues(self.tvalues, self._df_of_each)

    @property
    def _df_of_each(self) -> FloatArray:
        """The degrees of freedom of the tests. Older files do not hold them, since all their tests were normal."""
        return np.full(len(self.params), math.inf) if self.df_tests is None else self.df_tests.to_numpy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The lower and upper ends, in the columns 0 and 1 as in statsmodels.

        Examples
        --------
        >>> from regsubsets import LAD, datasets
        >>> data = datasets.load("ild")
        >>> fit = LAD.from_formula("y ~ x2 + x13", data).fit()
        >>> fit.conf_int().shape
        (3, 2)
        """
        return normal_theory.confidence_intervals(self.params, self.bse, alpha, self._df_of_each)

    def predict(self, exog: Any = None, *, offset: Any = None, exposure: Any = None) -> Any:
        """Predict the response: for LAD its median, and for a quantile fit that quantile.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, which need only the model's variables. By default, the rows of the fit.
        offset, exposure : array_like or float, optional
            For a loss that takes one, the offset or the exposure in place of that in the rows' columns.

        Returns
        -------
        Series
            A prediction for each row; NaN where a needed value is missing. A model with several outcomes gives a frame
            with a column for each.

        Examples
        --------
        >>> from regsubsets import LAD, datasets
        >>> data = datasets.load("ild")
        >>> fit = LAD.from_formula("y ~ x2 + x13", data).fit()
        >>> len(fit.predict({"x2": [40, 60], "x13": [0, 1]}))
        2
        """
        if exog is None and offset is None and exposure is None:
            return self.fittedvalues
        rows = self._rows_to_predict(exog, offset, exposure, "predict() on new rows")
        return self._record.predict(rows)

    def get_prediction(self, exog: Any = None, *, offset: Any = None, exposure: Any = None) -> Prediction:
        """Predict, with standard errors of the same kind as the fit's.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            As for :meth:`predict`.
        offset, exposure : array_like or float, optional
            As for :meth:`predict`.

        Returns
        -------
        object
            It has ``predicted_mean`` and ``se_mean``, as in statsmodels, and unpacks as that pair. Its
            ``summary_frame(alpha=0.05)`` adds confidence intervals, for what is predicted and not for a new response.

        Examples
        --------
        >>> from regsubsets import LAD, datasets
        >>> fit = LAD.from_formula("y ~ x2 + x13", datasets.load("ild")).fit(cov_type="robust")
        >>> list(fit.get_prediction({"x2": [40, 60], "x13": [0, 1]}).summary_frame())
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        rows = self._rows_to_predict(exog, offset, exposure, "get_prediction()")
        return Prediction(self._record, rows)

    def _rows_to_predict(self, exog: Any, offset: Any, exposure: Any, purpose: str) -> Rows:
        design = self._data(purpose)
        return self._record.specification.rows_to_predict(exog, offset, exposure, design, self._columns)

    @property
    def _facts_of_errors(self) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        if self.cov_type != "nonrobust":
            facts["Std. errors"] = self.cov_type
        if self.n_groups is not None:
            facts["Groups"] = self.n_groups
        return facts

    def _table_of_coefficients(self) -> Table:
        frame = by_error(coefficient_table(self), ["coefficient", "std_error", "lower", "upper"], self.bse)
        return Table(frame.reset_index(), heading=_normal_heading if np.isinf(self._df_of_each).all() else heading)


@stored
class ModelResults(EstimateResults):
    """What ``best()`` gives for a model that statsmodels lacks, such as an ordinal one with weights.

    A threshold or a shape has no test, since its 0 is of no interest, or is the end of its range.

    Attributes
    ----------
    measures : Series
        The measures of fit, such as ``aic``.

    Examples
    --------
    >>> from regsubsets import SubsetSearch
    >>> data = {"y": [1, 2, 3, 1, 2, 3], "x": [0, 0, 0, 1, 1, 1], "n": [2, 1, 1, 1, 1, 2]}
    >>> fit = SubsetSearch.from_formula("y ~ x", data, loss="ordinal", weights="n").fit().best(size=1)
    >>> fit.params.round(2).abs().to_dict()
    {'x': 1.1, '1/2': 0.0, '2/3': 1.1}
    """

    measures: pd.Series
    _label: str  #: that of the loss
    _headings: tuple[str, ...]  #: of the measures
    _parameters: tuple[tuple[str, ...], ...]  #: the fields of each one's ``Parameter``
    _kind: str  #: what heads its column in a table
    _ratios: str  #: the name for the exponentials of the coefficients

    @property
    def _each(self) -> tuple[Parameter, ...]:
        return tuple(map(Parameter._make, self._parameters))

    @property
    def _is_coefficient(self) -> BoolArray:
        return np.array([parameter.role == "coefficient" for parameter in self._each], dtype=bool)

    def _record_for_table(self) -> Record:
        record = super()._record_for_table()
        if isinstance(record, FittedModel):
            return record
        return replace(record, parameters=self._each, kind=self._kind, ratios=self._ratios)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors; NaN for a threshold or a shape."""
        return super().tvalues.where(self._is_coefficient)

    @property
    def llf(self) -> float:
        """The log-likelihood, or NaN under a loss that reports a sum of errors in its place."""
        return float(self.measures.get("llf", math.nan))

    @property
    def _measures(self) -> dict[str, float]:
        return dict(self.measures)

    @property
    def aic(self) -> float:
        """Akaike's criterion, as in the search."""
        return float(self.measures["aic"])

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as in the search."""
        return float(self.measures["bic"])

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of the coefficients.

        Returns
        -------
        DataFrame
            It is NaN for a coefficient that has no standard error.

        Examples
        --------
        >>> import pandas as pd
        >>> from regsubsets import SubsetSearch
        >>> data = pd.DataFrame({"y": [1, 1, 2, 3, 1, 2, 3, 3], "x": [0, 0, 0, 0, 1, 1, 1, 1]})
        >>> fit = SubsetSearch.from_formula("y ~ x", data, loss="ordinal").fit().best(size=1)
        >>> fit.cov_params().shape
        (3, 3)
        """
        self._data("cov_params()")
        has_error = self.bse.notna().to_numpy()
        matrix = np.where(np.outer(has_error, has_error), self._record.covariance.matrix, np.nan)
        return pd.DataFrame(matrix, self.params.index, self.params.index)

    def _content(self, max_rows: int) -> Content:
        measures = dict(zip(self._headings, self.measures.tolist(), strict=True))
        details = dict(self._details)  # a count that is also among the measures is a whole number here
        facts = self._facts(self._label) | measures | details | self._facts_of_errors
        return Content("Fitted model", facts, self._by_role(self._table_of_coefficients()), [])

    def _by_role(self, table: Table) -> list[Table]:
        """Part a table of all the estimates into one of the coefficients, and one of any thresholds or shapes."""
        if len(self.params) == 0:
            return [table]
        frame = table.frame
        if self._each[0].equation and self._is_coefficient.all():
            frame = frame.assign(term=[parameter.name for parameter in self._each])
            frame.insert(0, "outcome", [(parameter.equation,) for parameter in self._each])
        role = "threshold" if self._each[-1].role == "threshold" else "parameter"
        constants = frame[~self._is_coefficient].drop(columns=["statistic", "pvalue"])
        constants = constants.rename(columns={"term": role, "coefficient": "estimate"})
        parts = [part.reset_index(drop=True) for part in (frame[self._is_coefficient], constants) if len(part)]
        return [replace(table, frame=part) for part in parts]


def _normal_heading(column: str) -> str:
    """Head a column of the table of coefficients, whose statistic is compared with the normal distribution."""
    return "Z" if column == "statistic" else heading(column)
