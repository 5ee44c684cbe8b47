"""LAD regression on its own."""

from typing import Any, Literal, Self

from regsubsets._errors import printable
from regsubsets.design import build
from regsubsets.design.expression import caller_scope
from regsubsets.design.layout import Options
from regsubsets.losses.quantile.loss import LeastAbsolute
from regsubsets.losses.quantile.program import HIGHS, check_solver
from regsubsets.losses.quantile.results import LADResults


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
        missing: Literal["drop", "raise"] = "drop",
    ) -> None:
        self._design = build.from_arrays(
            endog, exog, intercept, Options(loss="lad", weights=weights, by="column", missing=missing)
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: Any = 0,
    ) -> Self:
        """Make the model from a Patsy formula.

        Parameters
        ----------
        formula, data, eval_env
            As for :meth:`SubsetSearch.from_formula`.
        weights, missing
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
        options = Options(loss="lad", weights=weights, by="column", missing=missing)
        model._design = build.from_formula(formula, data, caller_scope(eval_env), options)
        return model

    def fit(self, *, solver: str = HIGHS) -> LADResults:
        """Solve the linear program. Aliased columns are left out, and the summary names them.

        Parameters
        ----------
        solver : str
            The name of a cvxpy solver. Ties between several optima are settled with HiGHS.

        Returns
        -------
        LADResults
            The coefficients, with their standard errors and tests.

        Raises
        ------
        SolverError
            If the solver does not reach the optimum.

        Examples
        --------
        >>> from regsubsets import LAD, datasets
        >>> data = datasets.load("ild")
        >>> round(LAD.from_formula("y ~ x2 + x13", data).fit().tau, 2)
        12.98
        """
        design, model = self._design.for_fit(self._design.space.full)
        return LeastAbsolute(design, check_solver(solver)).results(model, [])

    def __repr__(self) -> str:
        design = self._design
        return printable(f"<LAD of {design.response} on {design.X.shape[1]} columns, {design.nobs} rows>")
