"""A fitted LAD or quantile model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from regsubsets._errors import InputError, check_number
from regsubsets._notes import Note
from regsubsets._typing import FloatArray
from regsubsets.design.matrix.coding import Coder
from regsubsets.losses.effect_basis import NEEDS_VARIABLES, EffectBasis, EffectModel
from regsubsets.losses.quantile.tau import UNDEFINED_TAU, drop_test
from regsubsets.report.table import Content, Table, by_error, coefficient_table, heading
from regsubsets.results.base import Results, stored, unsaved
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


@dataclass(frozen=True, eq=False)
class QuantilePrediction:
    """The outcome of ``get_prediction``, with statsmodels' names. Its "mean" is the fitted quantile."""

    predicted_mean: pd.Series
    se_mean: pd.Series
    df: FloatArray  #: the degrees of freedom of each interval; infinite for a normal one

    def __iter__(self) -> Iterator[pd.Series]:
        """Unpack as the predictions and their standard errors."""
        return iter((self.predicted_mean, self.se_mean))

    def __getitem__(self, place: int) -> pd.Series:
        return tuple(self)[place]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the fitted quantiles with their standard errors, and intervals of the level ``1 - alpha``."""
        limits = _intervals(self.predicted_mean, self.se_mean, self.df, alpha)
        estimates = pd.DataFrame({"mean": self.predicted_mean, "mean_se": self.se_mean})
        return estimates.assign(mean_ci_lower=limits[0].to_numpy(), mean_ci_upper=limits[1].to_numpy())


@stored
class _QuantileFit(Results):
    """What the fits of LAD and of any quantile share."""

    params: pd.Series
    bse: pd.Series
    fittedvalues: pd.Series
    resid: pd.Series
    tau: float
    rsquared: float
    aic: float
    bic: float
    unique: bool
    cov_type: str
    n_groups: int | None
    df_tests: pd.Series | None
    _coder: Coder | None = unsaved()
    _effect_basis: EffectBasis | None = unsaved()
    _columns: list[int] | None = unsaved()
    _covariance: Covariance | None = unsaved()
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
        return pd.Series(2 * special.stdtr(self._df_of_each, -self.tvalues.abs()), self.params.index)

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
        return _intervals(self.params, self.bse, self._df_of_each, alpha)

    def predict(self, exog: Any = None) -> pd.Series:
        """Predict the quantile of the response; for LAD, its median.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, which need only the model's variables. By default, the rows of the fit.

        Returns
        -------
        Series
            A prediction for each row; NaN where a needed value is missing.

        Examples
        --------
        >>> from regsubsets import LAD, datasets
        >>> data = datasets.load("ild")
        >>> fit = LAD.from_formula("y ~ x2 + x13", data).fit()
        >>> len(fit.predict({"x2": [40, 60], "x13": [0, 1]}))
        2
        """
        if exog is None:
            return self.fittedvalues
        self._data("predict() on new rows")  # This refuses a fit that was loaded without its data.
        assert self._coder is not None
        rows = self._coder.encode(exog)
        return pd.Series(rows.to_numpy() @ self.params.to_numpy(), rows.index)

    def get_prediction(self, exog: Any = None) -> QuantilePrediction:
        """Predict the quantile of the response, with standard errors of the same kind as the fit's.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            As for :meth:`predict`.

        Returns
        -------
        object
            It has ``predicted_mean`` and ``se_mean``, as in statsmodels, and unpacks as that pair. Its
            ``summary_frame(alpha=0.05)`` adds confidence intervals, for the quantile and not for a new response.

        Examples
        --------
        >>> from regsubsets import LAD, datasets
        >>> fit = LAD.from_formula("y ~ x2 + x13", datasets.load("ild")).fit(cov_type="robust")
        >>> list(fit.get_prediction({"x2": [40, 60], "x13": [0, 1]}).summary_frame())
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        self._data("get_prediction()")  # This refuses a fit that was loaded without its data.
        assert self._coder is not None
        assert self._covariance is not None
        rows = pd.DataFrame(self._exog(), self.fittedvalues.index) if exog is None else self._coder.encode(exog)
        X = rows.to_numpy()
        predictions = pd.Series(X @ self.params.to_numpy(), rows.index)
        errors = pd.Series(self._covariance.standard_errors(X), rows.index)
        return QuantilePrediction(predictions, errors, self._covariance.degrees_of_freedom(X))

    def _for_effects(self) -> EffectModel:
        if self._effect_basis is None or self._covariance is None:
            raise InputError(NEEDS_VARIABLES)
        errors = self._covariance
        return EffectModel(
            self._effect_basis, self.params.to_numpy(), errors.standard_errors, errors.degrees_of_freedom
        )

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
        assert self._covariance is not None
        n_restricted = len(restricted.params)
        df = len(self.params) - n_restricted
        if self.n_groups is not None and self.n_groups <= df:
            raise InputError(f"{self.n_groups} groups are too few to test {df} coefficients at once. Test fewer terms.")

        # In an orthonormal basis that starts with the restricted model's span, the last coordinates must be zero.
        orthonormal, upper = np.linalg.qr(self._exog())
        rotation = np.linalg.qr(orthonormal.T @ restricted._exog(), mode="complete")[0]
        contrasts = rotation[:, n_restricted:].T @ upper
        standardised = contrasts @ self._covariance.to_params
        variances = np.linalg.eigvalsh(np.nan_to_num(standardised @ self._covariance.variance @ standardised.T))
        if variances.min() > _SINGULAR * variances.max():
            statistic, _, reference = self._covariance.wald_test(contrasts, contrasts @ self.params.to_numpy())
            if not math.isnan(statistic):
                return LADTest(statistic, _upper_tail(reference.factor * statistic, df, reference.df), df)
        raise InputError("There is no test: the data cannot estimate the covariance of these terms. Test fewer terms.")

    def _exog(self) -> FloatArray:
        """Give the model's columns, not weighted."""
        assert self._design is not None
        return self._design.exog(self._columns or [])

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
        if self.cov_type != "nonrobust":
            facts["Std. errors"] = self.cov_type
        if self.n_groups is not None:
            facts["Groups"] = self.n_groups
        frame = by_error(coefficient_table(self), ["coefficient", "std_error", "lower", "upper"], self.bse)
        table = Table(frame.reset_index(), heading=_normal_heading if np.isinf(self._df_of_each).all() else heading)
        on_errors = SANDWICH_NOTES | {"nonrobust": assumption_of("this fit").followed_by(_SOURCE_OF_ERRORS)}
        notes = [on_errors[self.cov_type]] if self.cov_type in on_errors else []
        notes.append(FALLING_RSQUARED)
        if not self.unique:
            notes.append(_NOT_UNIQUE)
        if self.cov_type == "nonrobust" and math.isnan(self.tau):
            notes.append(_NO_ERRORS)
        return Content(f"{self._title} regression", facts, [table], notes)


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
    aic, bic : float
        From the Laplace likelihood.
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
    aic, bic : float
        From the asymmetric Laplace likelihood.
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


def _intervals(estimates: pd.Series, errors: pd.Series, df: FloatArray, alpha: float) -> pd.DataFrame:
    """Give t intervals of the level ``1 - alpha``, with their ends in the columns 0 and 1."""
    half_widths = errors * special.stdtrit(df, 1 - check_number("alpha", alpha, 1) / 2)
    return pd.DataFrame({0: estimates - half_widths, 1: estimates + half_widths})


def _upper_tail(statistic: float, n_contrasts: int, df: float) -> float:
    """Give the p-value of a Wald statistic whose covariance has some degrees of freedom."""
    if df == math.inf:
        return float(special.chdtrc(n_contrasts, statistic))
    return float(special.fdtrc(n_contrasts, df, statistic / n_contrasts))


def _normal_heading(column: str) -> str:
    """Head a column of the table of coefficients, whose statistic is compared with the normal distribution."""
    return "Z" if column == "statistic" else heading(column)


def _spans(large: FloatArray, small: FloatArray) -> bool:
    """Tell whether each column of ``small`` is a combination of the columns of ``large``."""
    orthonormal = np.linalg.qr(large)[0]
    remainders = small - orthonormal @ (orthonormal.T @ small)
    return bool(np.all(np.linalg.norm(remainders, axis=0) <= _IN_SPAN * np.linalg.norm(small, axis=0)))
