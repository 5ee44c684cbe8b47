"""A fitted LAD or quantile model."""

import math
from dataclasses import fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import FloatArray
from regsubsets.fitted.results import EstimateResults
from regsubsets.losses.quantile.tau import UNDEFINED_TAU, drop_test
from regsubsets.report.table import Content, heading
from regsubsets.results.base import stored
from regsubsets.sampling.covariance import Covariance

FALLING_RSQUARED = Note(
    "{R_squared} is McKean and Sievers' {R_2}. It can fall as terms enter, though the loss cannot, because it also "
    "depends on {tau}, which each model estimates from its own residuals."
)
_SOURCE_OF_ERRORS = Note("They use McKean and Schrader's {tau}.")
#: By ``cov_type``, what the standard errors are and what they rest on.
SANDWICH_NOTES = {
    "robust": Note(
        "Robust standard errors are Powell's kernel sandwich. They assume independent rows, and hold in large samples."
    ),
    "cluster": Note(
        "Clustered standard errors are Parente and Santos Silva's sandwich, with a normal kernel. They assume "
        "independent groups, and hold when there are many."
    ),
}
_NOT_UNIQUE = Note("The optimum is not unique: other coefficients reach the same loss, and may give another {tau}.")
_NO_ERRORS = Note("There are no standard errors: {reason}.", reason=UNDEFINED_TAU)
#: A column lies in the span of some others if they leave less than this share of its length.
_IN_SPAN = 1e-8
#: A covariance is singular if its least variance is below this share of its greatest.
_SINGULAR = 1e-13


def assumption_of(fit: str) -> Note:
    """Say what the standard errors of some fit rest on."""
    return Note(
        "The standard errors of {fit} assume that all rows' errors have one distribution, and hold in large samples.",
        fit=fit,
    )


class LADTest(NamedTuple):
    """The outcome of ``compare_test``."""

    statistic: float
    pvalue: float
    df: int


@stored
class _QuantileFit(EstimateResults):
    """What the fits of LAD and of any quantile share."""

    resid: pd.Series
    tau: float
    rsquared: float
    aic: float
    bic: float
    unique: bool
    _title: ClassVar[str]

    @property
    def _quantile(self) -> float:
        """The quantile q that was fitted."""
        raise NotImplementedError

    @property
    def _check_loss(self) -> float:
        """The sum of the check function."""
        raise NotImplementedError

    @property
    def _label(self) -> str:
        """What a comparison of models calls this kind of fit."""
        raise NotImplementedError

    @property
    def _fit_facts(self) -> dict[str, Any]:
        """The first facts of the summary, which end with the loss."""
        raise NotImplementedError

    @property
    def _measures(self) -> dict[str, float]:
        names = ("rsquared", "rho", "sae", "tau", "aic", "bic")
        saved = {field.name for field in fields(self)}
        return {name: getattr(self, name) for name in names if name in saved}

    def compare_test(self, restricted: Self) -> LADTest:
        r"""Test a nested model against this one.

        Parameters
        ----------
        restricted : LADResults or QuantileResults
            A fit to the same rows at the same quantile, with some of the same terms.

        Returns
        -------
        tuple
            The ``statistic``, its ``pvalue`` and its ``df``, also by those names.

        Notes
        -----
        The statistic :math:`2 (\rho_{restricted} - \rho) / (\sqrt{q(1 - q)} \hat\tau)` is compared with chi-squared.
        For LAD, that is :math:`(SAE_{restricted} - SAE) / (\hat\tau / 2)`. If this fit has other standard
        errors than McKean and Schrader's, the statistic is Wald's, from the same covariance, and the p-value allows for
        its degrees of freedom.

        Examples
        --------
        >>> from regsubsets import LAD, datasets
        >>> data = datasets.load("ild")
        >>> fit = LAD.from_formula("y ~ x2 + x13", data).fit()
        >>> round(fit.compare_test(LAD.from_formula("y ~ x13", data).fit()).statistic, 2)
        7.51
        """
        self._check_nested(restricted)
        df = len(self.params) - len(restricted.params)
        if self.cov_type != "nonrobust":
            return self._wald_test(restricted)
        test = drop_test(restricted._check_loss, self._check_loss, self.tau, df, self._quantile)
        if math.isnan(test.statistic):
            raise InputError(f"There is no test: {UNDEFINED_TAU}. Compare the models' bic instead.")
        return LADTest(test.statistic, math.exp(test.log_pvalue), df)

    def _wald_test(self, restricted: Self) -> LADTest:
        """Measure the part of the fitted values that a nested model cannot reach, against its covariance."""
        covariance = self._record.covariance
        assert isinstance(covariance, Covariance)
        n_restricted = len(restricted.params)
        df = len(self.params) - n_restricted
        if self.n_groups is not None and self.n_groups <= df:
            raise InputError(f"{self.n_groups} groups are too few to test {df} coefficients at once. Test fewer terms.")

        # In an orthonormal basis that starts with the restricted model's span, the last coordinates must be zero.
        orthonormal, upper = np.linalg.qr(self._exog())
        rotation = np.linalg.qr(orthonormal.T @ restricted._exog(), mode="complete")[0]
        contrasts = rotation[:, n_restricted:].T @ upper
        standardised = contrasts @ covariance.to_params
        variances = np.linalg.eigvalsh(np.nan_to_num(standardised @ covariance.variance @ standardised.T))
        if variances.min() > _SINGULAR * variances.max():
            statistic, _, reference = covariance.wald_test(contrasts, contrasts @ self.params.to_numpy())
            if not math.isnan(statistic):
                return LADTest(statistic, _upper_tail(reference.factor * statistic, df, reference.df), df)
        raise InputError("There is no test: the data cannot estimate the covariance of these terms. Test fewer terms.")

    def _exog(self) -> FloatArray:
        """Give the model's columns, not weighted."""
        assert self._design is not None
        return self._design.exog(self._columns)

    def _check_nested(self, restricted: Any) -> None:
        """Require a fit at the same quantile, to the same rows, of a smaller model inside this one."""
        if not isinstance(restricted, _QuantileFit):
            raise InputError(f"restricted must be a {type(self).__name__}, not {type(restricted).__name__}.")
        if self._quantile != restricted._quantile:
            raise InputError(
                f"The two models are of the quantiles {self._quantile:g} and {restricted._quantile:g}. "
                "Fit both with the same q."
            )
        design = self._data("compare_test()")
        restricted_design = restricted._data("compare_test()")
        same_response = np.array_equal(design.response.y, restricted_design.response.y)
        same_weights = np.array_equal(design.response.row_weights, restricted_design.response.row_weights)
        if not (same_response and same_weights):
            raise InputError(
                "The two models differ in their response, rows or weights. Fit both to the same complete rows."
            )
        is_smaller = len(restricted.params) < len(self.params)
        if not (is_smaller and _spans(self._exog(), restricted._exog())):
            raise InputError("The restricted model is not nested in this one. Call larger.compare_test(smaller).")

    def _content(self, max_rows: int) -> Content:
        facts = self._fit_facts | {
            Note("{tau}"): self.tau,
            heading("rsquared"): self.rsquared,
            "AIC": self.aic,
            "BIC": self.bic,
        }
        on_errors = SANDWICH_NOTES | {"nonrobust": assumption_of("this fit").followed_by(_SOURCE_OF_ERRORS)}
        notes = [on_errors[self.cov_type]] if self.cov_type in on_errors else []
        notes.append(FALLING_RSQUARED)
        if not self.unique:
            notes.append(_NOT_UNIQUE)
        if self.cov_type == "nonrobust" and math.isnan(self.tau):
            notes.append(_NO_ERRORS)
        return Content(
            f"{self._title} regression", facts | self._facts_of_errors, [self._table_of_coefficients()], notes
        )


@stored
class LADResults(_QuantileFit):
    r"""A LAD fit, by default with McKean and Schrader's inference.

    Attributes
    ----------
    params, bse : Series
        The coefficients and their standard errors. For independent rows, those are by default
        :math:`\hat\tau \sqrt{\mathrm{diag}\,(X'X)^{-1}}`.
    fittedvalues, resid : Series
        Not weighted. The residuals of the rows that the fit passes through are exactly zero.
    sae : float
        The (weighted) sum of absolute errors.
    tau : float
        The estimate of :math:`1 / (2 f(0))`, for errors with density f. NaN where it is undefined.
    rsquared : float
        McKean and Sievers' :math:`R_2`.
    aic : float
        From the Laplace likelihood.
    bic : float
        From the same.
    unique : bool
        False if other coefficients reach the same SAE.
    cov_type : str
        The kind of standard errors: ``"nonrobust"``, ``"robust"`` or ``"cluster"``; by default ``"CR2"`` for rows in
        groups and ``"survey"`` for sampling weights; ``"discrete"`` if the steps of a tied response set them; and
        ``"none"`` if the data determine none.
    df_tests : Series
        The degrees of freedom of each coefficient's t test. They are infinite for a normal test.
    n_groups : int or None
        The number of groups, if the standard errors are clustered.
    """

    sae: float
    _title = "LAD"

    @property
    def _quantile(self) -> float:
        return 0.5

    @property
    def _check_loss(self) -> float:
        return self.sae / 2

    @property
    def _label(self) -> str:
        return "LAD"

    @property
    def _fit_facts(self) -> dict[str, Any]:
        return self._facts("LAD") | {"SAE": self.sae}


@stored
class QuantileResults(_QuantileFit):
    r"""A quantile regression, by default with robust standard errors.

    Attributes
    ----------
    q : float
        The quantile.
    rho : float
        The (weighted) sum of the check function.
    tau : float
        The estimate of :math:`\sqrt{q(1 - q)} / f`, for errors with the density f at their quantile.
    aic : float
        From the asymmetric Laplace likelihood.
    bic : float
        From the same.
    params, bse, fittedvalues, resid, rsquared, unique, cov_type, df_tests, n_groups
        As in :class:`LADResults`.
    """

    q: float
    rho: float
    _title = "Quantile"

    @property
    def _quantile(self) -> float:
        return self.q

    @property
    def _check_loss(self) -> float:
        return self.rho

    @property
    def _label(self) -> str:
        return f"Quantile {self.q:g}"

    @property
    def _fit_facts(self) -> dict[str, Any]:
        return self._facts("quantile") | {"Check loss": self.rho}


def _upper_tail(statistic: float, n_contrasts: int, df: float) -> float:
    """Give the p-value of a Wald statistic whose covariance has some degrees of freedom."""
    if df == math.inf:
        return float(special.chdtrc(n_contrasts, statistic))
    return float(special.fdtrc(n_contrasts, df, statistic / n_contrasts))


def _spans(large: FloatArray, small: FloatArray) -> bool:
    """Tell whether each column of ``small`` is a combination of the columns of ``large``."""
    orthonormal = np.linalg.qr(large)[0]
    remainders = small - orthonormal @ (orthonormal.T @ small)
    return bool(np.all(np.linalg.norm(remainders, axis=0) <= _IN_SPAN * np.linalg.norm(small, axis=0)))
