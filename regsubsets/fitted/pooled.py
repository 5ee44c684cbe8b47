"""One model, fitted to each of several completed tables and pooled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import FloatArray
from regsubsets.design.parameters import Parameter
from regsubsets.fitted.record import FittedModel, LinkPrediction, Prediction
from regsubsets.fitted.results import ModelResults
from regsubsets.fitted.specification import Rows
from regsubsets.report.table import Content, Table, by_error, coefficient_table, heading
from regsubsets.results.base import stored, unsaved
from regsubsets.sampling.rubin import PooledCovariance, pool

_ON_FMI = Note("FMI is the fraction of the information on a coefficient that the gaps have cost.")
_HEADINGS = {"fmi": "FMI", "df_denominator": "Denom. df"}


@dataclass(frozen=True, eq=False)
class TableFits:
    """The record of each table's fit. Their predictions are pooled, and not made from the pooled coefficients."""

    records: Sequence[FittedModel]

    def means(self, rows: Rows) -> FloatArray:
        """Average the tables' predictions."""
        return np.mean([record.means(rows) for record in self.records], axis=0)

    def errors_of_means(self, rows: Rows, means: FloatArray) -> FloatArray:
        """Give their standard errors."""
        return PooledPrediction([Prediction(record, rows) for record in self.records], np.inf).se_mean.to_numpy()


class PooledPrediction(LinkPrediction):
    """The tables' predictions, pooled on their own scale. Their intervals are pooled on that of the link."""

    def __init__(self, by_table: Sequence[LinkPrediction], residual_df: float) -> None:
        first = by_table[0]
        df = np.array([each.df for each in by_table])
        complete_df = np.where(np.isinf(df), residual_df, df).mean(axis=0)
        centres = np.array([each.centres for each in by_table])
        is_certain = np.all(centres == centres[0], axis=0) & np.isinf(centres[0])  # as survival is before any event
        errors = np.array([each.errors_of_centres for each in by_table])
        on_link_scale = pool(np.where(is_certain, 0.0, centres), errors, complete_df)
        pooled_centres = np.where(is_certain, centres[0], on_link_scale.estimates)
        super().__init__(first.link, pooled_centres, on_link_scale.errors, on_link_scale.df, first.predicted_mean.index)
        means = np.array([each.predicted_mean for each in by_table])
        self._on_own_scale = pool(means, np.array([each.se_mean for each in by_table]), complete_df)

    def _means(self) -> FloatArray:
        return self._on_own_scale.estimates

    def _errors_of_means(self) -> FloatArray:
        return self._on_own_scale.errors


def tests_of_terms(parameters: Sequence[Parameter], covariance: PooledCovariance) -> pd.DataFrame:
    """Test all the coefficients of each term together."""
    terms = np.array([parameter.term for parameter in parameters], dtype=object)
    tests = {}
    for term in filter(None, dict.fromkeys(terms)):
        statistic, df, reference = covariance.wald_test(np.eye(len(terms))[terms == term])
        f_statistic = reference.factor * statistic / df
        tests[term] = (f_statistic, df, reference.df, fdtrc(df, reference.df, f_statistic))
    columns = ["statistic", "df", "df_denominator", "pvalue"]
    return pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="term"), columns)


@stored
class PooledResults(ModelResults):
    """What ``best()`` gives for several completed tables: the fit to each, pooled by Rubin's rules.

    Attributes
    ----------
    params, bse, df_tests : Series
        The mean of the tables' estimates, its standard error, and Barnard and Rubin's degrees of freedom.
    fmi : Series
        The fraction of the information on each estimate that is missing.
    term_tests : DataFrame
        For each term, the pooled Wald test of all its coefficients, which is known as D1: the F ``statistic``, its
        ``df`` and ``df_denominator``, and its ``pvalue``.
    imputations : int
        The number of tables.
    measures : Series
        The measures of fit. The criteria are those of the search.

    Examples
    --------
    >>> from regsubsets import SubsetSearch, datasets
    >>> data = datasets.load("coleman")
    >>> data.loc[[2, 9, 15], "x4"] = None
    >>> fit = SubsetSearch.from_formula("y ~ x3 + x4", data, missing="impute").fit().best(size=2)
    >>> fit.nobs, fit.imputations, list(fit.fmi.index)
    (20, 15, ['Intercept', 'x3', 'x4'])
    """

    fmi: pd.Series
    term_tests: pd.DataFrame
    imputations: int
    _by_table: Sequence[FittedModel] = unsaved()
    _make_fits: Callable[[], tuple[Any, ...]] = unsaved()

    @property
    def fits(self) -> tuple[Any, ...]:
        """The fit to each table, as ``best()`` would give it for that table alone."""
        self._data("The fit to each table")
        return self._fits

    @cached_property
    def _fits(self) -> tuple[Any, ...]:
        return self._make_fits()

    def predict(self, exog: Any = None, *, offset: Any = None, exposure: Any = None, **options: Any) -> Any:
        """Give the mean of the tables' predictions. Under a Cox model, they are logarithms of hazard ratios.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, which need only the model's variables. By default, the rows of the fit, as each table has them.
        offset, exposure : array_like or float, optional
            For a loss that takes one, the offset or the exposure in place of that in the rows' columns.
        options
            As for :meth:`get_prediction`.

        Returns
        -------
        Series
            A prediction for each row; NaN where a needed value is missing. A model with several outcomes gives a frame
            with a column for each.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> data = datasets.load("coleman")
        >>> data.loc[[2, 9, 15], "x4"] = None
        >>> fit = SubsetSearch.from_formula("y ~ x3 + x4", data, missing="impute").fit().best(size=2)
        >>> fit.predict({"x3": [0, 10], "x4": [25, 25]}).round().tolist()
        [33.0, 39.0]
        """
        if exog is not None and not options:
            return super().predict(exog, offset=offset, exposure=exposure)
        if not options and offset is None and exposure is None:
            return self.fittedvalues
        return self.get_prediction(exog, offset=offset, exposure=exposure, **options).predicted_mean

    def get_prediction(  # type: ignore[override]
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, **options: Any
    ) -> LinkPrediction:
        """Pool the tables' predictions, with their standard errors.

        Parameters
        ----------
        exog, offset, exposure
            As for :meth:`predict`.
        options
            The keywords that only some models take: ``pred_type``, ``endog`` and ``strata`` under a Cox model, and
            ``groups`` with random intercepts.

        Returns
        -------
        object
            It has ``predicted_mean`` and ``se_mean``. Its ``summary_frame(alpha=0.05)`` adds confidence intervals, for
            what is predicted and not for a new response.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> data = datasets.load("coleman")
        >>> data.loc[[2, 9, 15], "x4"] = None
        >>> fit = SubsetSearch.from_formula("y ~ x3 + x4", data, missing="impute").fit().best(size=2)
        >>> list(fit.get_prediction({"x3": [0], "x4": [25]}).summary_frame())
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        design = self._data("get_prediction()")
        covariance = self._record.covariance
        assert isinstance(covariance, PooledCovariance)
        specification = self._record.specification

        by_table: list[LinkPrediction]
        if options:
            given = {
                name: value for name, value in {"offset": offset, "exposure": exposure}.items() if value is not None
            }
            by_table = [fit.get_prediction(exog, **given, **options) for fit in self.fits]
            if not isinstance(by_table[0], LinkPrediction):
                raise InputError(f"A pooled prediction of this model takes no {next(iter(options))}=. Leave it out.")
        elif exog is None:
            own_rows = [Rows.of(design.table(number), self._columns) for number in range(self.imputations)]
            pairs = zip(self._by_table, own_rows, strict=True)
            by_table = [Prediction(record, specification.with_offset(rows, offset, exposure)) for record, rows in pairs]
        else:
            rows = specification.new_rows(exog, offset, exposure)
            by_table = [Prediction(record, rows) for record in self._by_table]
        return PooledPrediction(by_table, covariance.residual_df)

    def predict_survival(self, new: Any, times: Any = None, *, offset: Any = None) -> pd.DataFrame:
        """Under a Cox model, give the mean of the tables' survival curves for some new rows.

        Parameters
        ----------
        new : DataFrame
            The rows. They need the chosen variables, and those of any ``strata()`` and ``offset()``.
        times : float or array_like, optional
            By default, each time at which the rows' strata had an event in some table.
        offset : float or array_like, optional
            That of the rows, if the search was given its offset as values.

        Returns
        -------
        DataFrame
            The probability of surviving beyond each time, with a row for each time and a column for each new row. For
            intervals, call ``get_prediction(new, pred_type="surv", endog=time)``.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> data = datasets.load("coleman").assign(died=True)
        >>> data.loc[[2, 9, 15], "x4"] = None
        >>> search = SubsetSearch.from_formula("Surv(y, died) ~ x4", data, loss="cox", missing="impute")
        >>> search.fit().best(size=1).predict_survival({"x4": [24, 26]}, times=[30, 35, 40]).shape
        (3, 2)
        """
        if not hasattr(self.fits[0], "predict_survival"):
            raise InputError('Survival curves are for loss="cox". For this model, call predict().')
        if times is None:
            times = np.unique(np.concatenate([fit.predict_survival(new, offset=offset).index for fit in self.fits]))
        return sum(fit.predict_survival(new, times, offset=offset) for fit in self.fits) / self.imputations

    def _content(self, max_rows: int) -> Content:
        content = super()._content(max_rows)
        coefficients = coefficient_table(self).assign(fmi=self.fmi)
        coefficients.insert(3, "df", self.df_tests)
        frame = by_error(coefficients, ["coefficient", "std_error", "lower", "upper"], self.bse)
        tables = self._by_role(Table(frame.reset_index(), heading=_heading_with("t")))
        whole_terms = self.term_tests.query("df > 1")
        if len(whole_terms):
            tables.append(Table(whole_terms.reset_index(), "Tests of whole terms (D1)", heading=_heading_with("F")))
        return Content("Pooled model", content.facts, tables, [_ON_FMI])


def _heading_with(statistic: str) -> Callable[[str], str]:
    return lambda column: statistic if column == "statistic" else _HEADINGS.get(column) or heading(column)
