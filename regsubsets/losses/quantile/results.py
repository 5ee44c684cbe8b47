"""A fitted LAD model."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from regsubsets._errors import InputError, check_number
from regsubsets.design.coding import Coder
from regsubsets.losses.quantile.tau import UNDEFINED_TAU, drop_test
from regsubsets.report.summary import Content
from regsubsets.report.table import Table, coefficient_table
from regsubsets.results.base import Results, stored, unsaved


class LADTest(NamedTuple):
    """The outcome of :meth:`LADResults.compare_test`."""

    statistic: float
    pvalue: float
    df: int


@stored
class LADResults(Results):
    r"""A LAD fit, with McKean and Schrader's inference.

    Attributes
    ----------
    params, bse : Series
        The coefficients and their standard errors, :math:`\hat\tau \sqrt{\mathrm{diag}\,(X'X)^{-1}}`.
    fittedvalues, resid : Series
        Not weighted. The residuals of the rows that the fit passes through are exactly zero.
    sae : float
        The (weighted) sum of absolute errors.
    tau : float
        The estimate of :math:`1 / (2 f(0))`, for errors with density f. NaN where it is undefined.
    rsquared : float
        McKean and Sievers' :math:`R_2`.
    aic, bic : float
        From the Laplace likelihood.
    unique : bool
        False if other coefficients reach the same SAE.
    """

    params: pd.Series
    bse: pd.Series
    fittedvalues: pd.Series
    resid: pd.Series
    sae: float
    tau: float
    rsquared: float
    aic: float
    bic: float
    unique: bool
    _coder: Coder | None = unsaved()
    _columns: list[int] | None = unsaved()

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
        """Two-sided p-values from the normal distribution."""
        return 2 * ndtr(-self.tvalues.abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give large-sample intervals for the coefficients, in the columns 0 and 1 as statsmodels does."""
        half = self.bse * ndtri(1 - check_number("alpha", alpha, 1) / 2)
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def predict(self, exog: Any = None) -> pd.Series:
        """Predict the median for new rows, which need only the model's variables."""
        if exog is None:
            return self.fittedvalues
        self._data("predict() on new rows")
        assert self._coder is not None
        rows = self._coder.encode(exog)
        return pd.Series(rows.to_numpy() @ self.params.to_numpy(), rows.index)

    def compare_test(self, restricted: "LADResults") -> LADTest:
        r"""Test a nested model against this one.

        Notes
        -----
        The statistic :math:`(SAE_{restricted} - SAE) / (\hat\tau / 2)` is compared with chi-squared.
        """
        if not isinstance(restricted, LADResults):
            raise InputError(f"restricted must be a LADResults, not {type(restricted).__name__}.")
        ours, theirs = self._data("compare_test()"), restricted._data("compare_test()")
        if not (np.array_equal(ours.y, theirs.y) and np.array_equal(ours.row_weights, theirs.row_weights)):
            raise InputError(
                "The two models differ in their response, rows or weights. Fit both to the same complete rows."
            )
        df = len(self.params) - len(restricted.params)
        if df < 1 or not _spans(ours.exog(self._columns or []), theirs.exog(restricted._columns or [])):
            raise InputError("The restricted model is not nested in this one. Call larger.compare_test(smaller).")
        test = drop_test(restricted.sae, self.sae, self.tau, df)
        if math.isnan(test.statistic):
            raise InputError(f"There is no test: {UNDEFINED_TAU}. Compare the models' sae or bic instead.")
        return LADTest(test.statistic, math.exp(test.log_pvalue), df)

    def _content(self, max_rows: int) -> Content:
        facts = self._facts("LAD") | {
            "SAE": self.sae,
            "tau": self.tau,
            "R2": self.rsquared,
            "AIC": self.aic,
            "BIC": self.bic,
        }
        table = coefficient_table(self).rename(columns={"statistic": "Z", "lower": "2.5%", "upper": "97.5%"})
        notes = ["Standard errors and tests use McKean and Schrader's tau, and hold in large samples."]
        if not self.unique:
            notes.append("The optimum is not unique: other coefficients reach the same SAE, and may give another tau.")
        if math.isnan(self.tau):
            notes.append(f"There are no standard errors: {UNDEFINED_TAU}.")
        return Content("LAD regression", facts, [Table.of(table.reset_index())], notes)


def _spans(large: np.ndarray, small: np.ndarray) -> bool:
    basis = np.linalg.qr(large)[0]
    return bool(
        np.all(np.linalg.norm(small - basis @ (basis.T @ small), axis=0) <= 1e-8 * np.linalg.norm(small, axis=0))
    )
