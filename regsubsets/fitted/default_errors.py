"""The errors and tests that suit the rows, on statsmodels' results.

statsmodels gives all the tests of a fit the same degrees of freedom, and every coefficient a standard error. Here each
contrast has its own degrees of freedom, and one whose variance the data cannot estimate gets NaN.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from regsubsets._typing import FloatArray
from regsubsets.sampling.covariance import Covariance


class DefaultErrors:
    """A mixin for statsmodels' results. Until ``use_covariance`` is called, it changes nothing."""

    model: Any
    params: Any
    df_resid: Any
    #: None for the classical errors of independent rows, and for those that the user asked for by ``cov_type``.
    default_covariance: Covariance | None = None

    def use_covariance(self, covariance: Covariance) -> None:
        """Take a covariance in the place of the classical one. Call this before any error is looked at."""
        self.default_covariance = covariance
        self.cov_params_default = covariance.matrix
        self.cov_type = covariance.cov_type
        self.n_groups = covariance.n_clusters
        self.cov_kwds = {"description": f"Covariance type: {covariance.cov_type}."}
        self.use_t = covariance.cov_type != "nonrobust" or covariance.df < math.inf

    # Each coefficient

    @property
    def bse(self) -> Any:
        """The standard errors."""
        if self.default_covariance is None:
            return super().bse  # type: ignore[misc]
        return self.default_covariance.standard_errors(np.eye(len(self.params)))

    @cached_property
    def df_tests(self) -> FloatArray:
        """The degrees of freedom of each coefficient's t test. They are infinite for a normal test."""
        return self.degrees_of_freedom(np.eye(len(self.params)))

    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray:
        """Give those of the t test of each row of weights on the coefficients."""
        if self.default_covariance is not None:
            return self.default_covariance.degrees_of_freedom(contrasts)
        df = getattr(self, "df_resid_inference", self.df_resid) if self.use_t else math.inf
        return np.full(len(contrasts), df, dtype=float)

    @property
    def pvalues(self) -> Any:
        """The two-sided p-values."""
        if self.default_covariance is None:
            return super().pvalues  # type: ignore[misc]
        return 2 * stats.t.sf(np.abs(self.tvalues), self.df_tests)  # type: ignore[attr-defined]

    def conf_int(self, alpha: float = 0.05, *args: Any, **kwargs: Any) -> Any:
        """Give the ends of each coefficient's confidence interval."""
        if self.default_covariance is None:
            return super().conf_int(alpha, *args, **kwargs)  # type: ignore[misc]
        return self.default_intervals(alpha)

    def default_intervals(self, alpha: float) -> FloatArray:
        """Give the intervals in which each coefficient has its own degrees of freedom."""
        half_widths = stats.t.isf(alpha / 2, self.df_tests) * self.bse
        return np.column_stack([self.params - half_widths, self.params + half_widths])

    # Contrasts

    def _is_another(self, cov_p: Any) -> bool:
        """Tell whether a test was given a covariance other than this one, which ``anova_lm`` passes back in."""
        return cov_p is not None and not np.array_equal(cov_p, self.cov_params_default)

    def _constraints(self, r_matrix: Any) -> tuple[FloatArray, FloatArray]:
        """Read hypotheses in any of statsmodels' forms, as the contrasts and their differences from the null."""
        hypotheses = patsy.DesignInfo(list(map(str, self.model.data.cov_names))).linear_constraint(r_matrix)
        return hypotheses.coefs, hypotheses.coefs @ self.params - hypotheses.constants.ravel()

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each of some linear hypotheses, as statsmodels does."""
        covariance = self.default_covariance
        if covariance is None or self._is_another(cov_p):
            return super().t_test(r_matrix, cov_p=cov_p, use_t=use_t)  # type: ignore[misc]
        contrasts, differences = self._constraints(r_matrix)
        effects = contrasts @ self.params
        errors = covariance.standard_errors(contrasts)
        if not (self.use_t if use_t is None else use_t):
            return ContrastResults(effect=effects, statistic=differences / errors, sd=errors, distribution="norm")
        df = covariance.degrees_of_freedom(contrasts)
        return ContrastResults(effect=effects, t=differences / errors, sd=errors, df_denom=df)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, use_f: bool | None = None, **kwargs: Any
    ) -> Any:
        """Test some linear hypotheses at once, as statsmodels does."""
        covariance = self.default_covariance
        if covariance is None or self._is_another(cov_p) or invcov is not None:
            return super().wald_test(r_matrix, cov_p=cov_p, invcov=invcov, use_f=use_f, **kwargs)  # type: ignore[misc]
        contrasts, differences = self._constraints(r_matrix)
        statistic, n_contrasts, reference = covariance.wald_test(contrasts, differences)
        if not (self.use_t if use_f is None else use_f):
            return ContrastResults(statistic=statistic, df_denom=n_contrasts, distribution="chi2")
        f_statistic = reference.factor * statistic / n_contrasts
        return ContrastResults(F=f_statistic, df_num=n_contrasts, df_denom=reference.df)


class WithDefaultIntervals:
    """A mixin for statsmodels' wrappers. Their ``conf_int`` is statsmodels' own, whatever results they hold."""

    def conf_int(self: Any, alpha: float = 0.05, *args: Any, **kwargs: Any) -> Any:
        """Give the ends of each coefficient's confidence interval."""
        if self.default_covariance is None:
            return super().conf_int(alpha, *args, **kwargs)  # type: ignore[misc]
        return pd.DataFrame(self.default_intervals(alpha), self.params.index)
