"""LAD and quantile regression on their own."""

from typing import Any, Literal, Self

from regsubsets._errors import printable
from regsubsets.design import build
from regsubsets.design.design import Design
from regsubsets.design.formula.scope import caller_scope
from regsubsets.design.options import Options
from regsubsets.fitted.covariance import StandardErrors
from regsubsets.losses.chosen import results_of
from regsubsets.losses.quantile.loss import LeastAbsolute, Quantile, check_quantile
from regsubsets.losses.quantile.program import HIGHS, check_solver
from regsubsets.losses.quantile.results import LADResults, QuantileResults
from regsubsets.sampling.weights import WeightType


class LAD:
    """Linear regression by least absolute deviations.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like or DataFrame
        The predictors. A constant column is taken as the intercept.
    intercept : bool
        Whether to add an intercept.
    weights : array_like or str, optional
        The fit minimises ``sum(weights * abs(residuals))``.
    weight_type : {"precision", "frequency", "sampling"}, optional
        What a weight says, as for :class:`SubsetSearch`. By default, the spread of a row's error is 1 over it.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    References
    ----------
    André, Elian, Narula and Aubin (1996). Stepwise procedures for selecting variables in the
    minimum sum of absolute errors regression. Report RT-MAE 9619, University of São Paulo.

    Examples
    --------
    >>> from regsubsets import LAD, datasets
    >>> data = datasets.load("ild")
    >>> round(LAD(data["y"], data[["x2", "x13"]]).fit().sae, 2)
    251.26
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        intercept: bool = True,
        weights: Any = None,
        weight_type: WeightType | None = None,
        missing: Literal["drop", "raise"] = "drop",
    ) -> None:
        options = _options("lad", weights, weight_type, missing)
        self._design = build.from_arrays(endog, exog, intercept, options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        weight_type: WeightType | None = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: Any = 0,
    ) -> Self:
        """Make the model from a Patsy formula.

        Parameters
        ----------
        formula, data, eval_env
            As for :meth:`SubsetSearch.from_formula`.
        weights, weight_type, missing
            As for :class:`LAD`.

        Returns
        -------
        LAD
            The model, not yet fitted.

        Examples
        --------
        >>> from regsubsets import LAD, datasets
        >>> data = datasets.load("ild")
        >>> LAD.from_formula("y ~ x2 + x13", data)
        <LAD of y on 2 columns, 24 rows>
        """
        model = cls.__new__(cls)
        options = _options("lad", weights, weight_type, missing)
        model._design = build.from_formula(formula, data, caller_scope(eval_env), options)
        return model

    def fit(self, *, solver: str = HIGHS, cov_type: str | None = None, cov_kwds: Any = None) -> LADResults:
        """Solve the linear program. Aliased columns are left out, and the summary names them.

        Parameters
        ----------
        solver : str
            The name of a cvxpy solver. Ties between several optima are settled with HiGHS.
        cov_type : {"nonrobust", "robust", "cluster"}, optional
            The standard errors: McKean and Schrader's, a sandwich that lets the spread of the errors vary, or one that
            also lets them be correlated within groups. The default is the first, or a sandwich for sampling weights.
        cov_kwds : dict, optional
            For ``"cluster"``, the group of each row, as in ``{"groups": data["firm"]}``.

        Returns
        -------
        LADResults
            The coefficients, with their standard errors and tests.

        Raises
        ------
        SolverError
            If the solver does not reach the optimum.
        InputError
            If a sandwich is asked for, and the rows are too few or the response is heavily tied.

        Examples
        --------
        >>> from regsubsets import LAD, datasets
        >>> data = datasets.load("ild")
        >>> round(LAD.from_formula("y ~ x2 + x13", data).fit().tau, 2)
        12.98
        """
        return _fit(LeastAbsolute, self._design, solver, cov_type, cov_kwds)

    def __repr__(self) -> str:
        return _describe("LAD", self._design)


class QuantileRegression:
    """Linear regression for a quantile of the response.

    Parameters
    ----------
    endog, exog, intercept, weight_type, missing
        As for :class:`LAD`, which is the case ``q=0.5``.
    q : float
        The quantile, between 0 and 1.
    weights : array_like or str, optional
        The fit minimises ``sum(weights * e * (q - (e < 0)))`` over the residuals e.

    References
    ----------
    Koenker and Bassett (1978). Regression quantiles. Econometrica 46, 33-50.

    Examples
    --------
    >>> from regsubsets import QuantileRegression, datasets
    >>> data = datasets.load("ild")
    >>> fit = QuantileRegression(data["y"], data[["x2", "x13"]], q=0.75).fit()
    >>> bool((fit.resid > 0).mean() <= 0.25)
    True
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        q: float = 0.5,
        intercept: bool = True,
        weights: Any = None,
        weight_type: WeightType | None = None,
        missing: Literal["drop", "raise"] = "drop",
    ) -> None:
        options = _options("quantile", weights, weight_type, missing, q=check_quantile(q))
        self._design = build.from_arrays(endog, exog, intercept, options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        q: float = 0.5,
        weights: Any = None,
        weight_type: WeightType | None = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: Any = 0,
    ) -> Self:
        """Make the model from a Patsy formula.

        Parameters
        ----------
        formula, data, eval_env
            As for :meth:`SubsetSearch.from_formula`.
        q, weights, weight_type, missing
            As for :class:`QuantileRegression`.

        Returns
        -------
        QuantileRegression
            The model, not yet fitted.

        Examples
        --------
        >>> from regsubsets import QuantileRegression, datasets
        >>> QuantileRegression.from_formula("y ~ x2 + x13", datasets.load("ild"), q=0.75)
        <Quantile 0.75 of y on 2 columns, 24 rows>
        """
        model = cls.__new__(cls)
        options = _options("quantile", weights, weight_type, missing, q=check_quantile(q))
        model._design = build.from_formula(formula, data, caller_scope(eval_env), options)
        return model

    def fit(self, *, solver: str = HIGHS, cov_type: str | None = None, cov_kwds: Any = None) -> QuantileResults:
        """Solve the linear program, as :meth:`LAD.fit` does.

        Parameters
        ----------
        solver : str
            The name of a cvxpy solver.
        cov_type, cov_kwds
            The kind of standard errors, as for :meth:`LAD.fit`. The default is a sandwich with corrections for the
            tails and for few rows. It is NaN where too few rows lie beyond the quantile.

        Returns
        -------
        QuantileResults
            The coefficients, with their standard errors and tests.

        Examples
        --------
        >>> from regsubsets import QuantileRegression, datasets
        >>> round(2 * QuantileRegression.from_formula("y ~ x2 + x13", datasets.load("ild")).fit().rho, 2)
        251.26
        """
        return _fit(Quantile, self._design, solver, cov_type, cov_kwds)

    def __repr__(self) -> str:
        return _describe(f"Quantile {self._design.options['q']:g}", self._design)


def _options(loss: str, weights: Any, weight_type: WeightType | None, missing: str, **loss_options: float) -> Options:
    """Give the options of a design for one fit, in which each column stands alone."""
    return Options(
        loss=loss,
        read_response=Quantile.read_response,
        loss_options=loss_options,
        default_weight_type=Quantile.inputs.default_weight_type,
        weights=weights,
        weight_type=weight_type,
        by="column",
        missing=missing,
    )


def _fit(loss_class: type[Quantile], design: Design, solver: Any, cov_type: Any, cov_kwds: Any) -> Any:
    """Fit the model with all of a design's columns."""
    design, model = design.for_fit(design.space.full)
    loss = loss_class(design, check_solver(solver))
    return results_of(loss, model, StandardErrors.read(design, cov_type, cov_kwds))


def _describe(name: str, design: Design) -> str:
    return printable(f"<{name} of {design.response.name} on {design.X.shape[1]} columns, {design.nobs} rows>")
