"""Fitted models side by side, as journals print them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets.design.coding import INTERCEPT
from regsubsets.lad.results import LADResults
from regsubsets.procedures.fitted import SELECTION_NOTE
from regsubsets.report.summary import Content
from regsubsets.report.table import Enclosed, Table, heading
from regsubsets.results.base import Results, stored

_STATISTICS = {
    "ols": {"rsquared": "rsquared", "rsquared_adj": "rsquared_adj", "rss": "ssr", "aic": "aic", "bic": "bic"},
    "lad": {"rsquared": "rsquared", "sae": "sae", "tau": "tau", "aic": "aic", "bic": "bic"},
}
_ORDER = ["nobs", "rsquared", "rsquared_adj", "rss", "sae", "tau", "aic", "bic"]


@stored
class ComparisonResults(Results):
    """Several fitted models. ``response``, ``loss`` and ``nobs`` are the first one's.

    Attributes
    ----------
    params, bse, pvalues : DataFrame
        A row for each coefficient and a column for each model; NaN where a model lacks it.
    statistics : DataFrame
        A row for each measure of fit.
    losses, responses : tuple of str
        Those of each model.
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    pvalues: pd.DataFrame
    statistics: pd.DataFrame
    losses: tuple[str, ...]
    responses: tuple[str, ...]

    def _content(self, max_rows: int) -> Content:
        params, bse, statistics = self.params, self.bse, self.statistics
        rows: list[list[Any]] = []
        for name in params.index:
            rows += [[(name,), *params.loc[name].tolist()], [None, *map(Enclosed, bse.loc[name].tolist())]]
        rows.append(["Loss", *(loss.upper() for loss in self.losses)])
        if len(set(self.responses)) > 1:
            rows.append(["Response", *((response,) for response in self.responses)])
        rows.append(["Rows", *map(int, statistics.loc["nobs"])])
        rows += [[heading(name), *statistics.loc[name].tolist()] for name in statistics.index[1:]]
        frame = pd.DataFrame(rows, columns=["", *params.columns], dtype=object)
        table = Table(frame, rule_before=2 * len(params), right=True)
        notes = ["Standard errors are in parentheses."]
        if len(set(self.losses)) > 1:
            notes.append("For LAD, R² is McKean and Sievers' R2, and AIC and BIC come from the Laplace likelihood.")
        if len(set(self.responses)) > 1 or statistics.loc["nobs"].nunique() > 1:
            notes.append("The models differ in their response or rows, so their measures of fit cannot be compared.")
        facts = {"Response": (self.response,)} if len(set(self.responses)) == 1 else {}
        return Content("Comparison of models", facts, [table], notes)


def compare(models: Any) -> ComparisonResults:
    """Set fitted models side by side, with their coefficients, standard errors and criteria.

    Parameters
    ----------
    models : dict or list
        What ``best()`` or ``LAD.fit()`` returned, or other statsmodels OLS or WLS results. A dict's keys
        head the columns; a list's models are numbered.
    """
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise InputError('compare() takes a list or a dict of fitted models, such as {"BIC": results.best("bic")}.')
    given = models.items() if isinstance(models, Mapping) else ((f"({i})", model) for i, model in enumerate(models, 1))
    named = {str(name): model for name, model in given}
    if len(named) < len(models) or "" in named:
        raise InputError("Give each model a name of its own, and none an empty one.")
    losses, responses, selected = {}, [], False
    for name, fit in named.items():
        lad = isinstance(fit, LADResults)
        if not lad and not (hasattr(fit, "ssr") and hasattr(fit, "bse")):
            raise InputError(
                f"The model {name!r} is a {type(fit).__name__}, not a fitted linear model. "
                "Call .best() on results first."
            )
        losses[name] = "lad" if lad else "ols"
        responses.append(fit.response if lad else str(fit.model.endog_names))
        selected |= SELECTION_NOTE in getattr(fit if lad else fit.model, "notes", ())

    def table(attribute: str) -> pd.DataFrame:
        columns = {}
        for name, fit in named.items():
            labels = fit.params.index if losses[name] == "lad" else fit.model.exog_names
            columns[name] = pd.Series(
                np.asarray(getattr(fit, attribute)),
                [INTERCEPT if label == "const" and INTERCEPT not in labels else str(label) for label in labels],
            )
        order = sorted(
            dict.fromkeys(label for column in columns.values() for label in column.index),
            key=lambda label: label != INTERCEPT,
        )
        return pd.DataFrame(columns).reindex(order)

    measures = {
        name: {"nobs": float(fit.nobs)}
        | {key: float(getattr(fit, attribute)) for key, attribute in _STATISTICS[losses[name]].items()}
        for name, fit in named.items()
    }
    statistics = pd.DataFrame(measures)
    note = "Models that were selected on the same rows have standard errors that ignore the selection."
    kinds = {name: getattr(fit, "cov_type", "nonrobust") for name, fit in named.items()}
    robust = ", ".join(f"{kind} for {name}" for name, kind in kinds.items() if kind != "nonrobust")
    return ComparisonResults(
        response=responses[0],
        loss=next(iter(losses.values())),
        nobs=int(statistics.loc["nobs"].iloc[0]),
        notes=(f"Type of standard errors: {robust}.",) * bool(robust) + (note,) * selected,
        params=table("params"),
        bse=table("bse"),
        pvalues=table("pvalues"),
        statistics=statistics.reindex([key for key in _ORDER if key in statistics.index]),
        losses=tuple(losses.values()),
        responses=tuple(responses),
    )
