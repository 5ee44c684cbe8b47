"""Fitted models side by side, as journals print them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets.design.coding import INTERCEPT
from regsubsets.engine.criteria import CRITERIA
from regsubsets.losses import LOSSES, loss_named
from regsubsets.losses.base import SELECTION_NOTE, Description
from regsubsets.procedures.base import heading_of
from regsubsets.report.summary import Content
from regsubsets.report.table import Enclosed, Table, heading
from regsubsets.results.base import Results, stored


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
        kinds = [loss_named(loss) for loss in dict.fromkeys(self.losses)]
        headings = {name: heading_of(kind, name) for kind in kinds for name in (*kind.criteria(), *kind.headings)}
        rows += [[headings.get(name) or heading(name), *statistics.loc[name].tolist()] for name in statistics.index[1:]]
        frame = pd.DataFrame(rows, columns=["", *params.columns], dtype=object)
        table = Table(frame, rule_before=2 * len(params), right=True)
        notes = ["Standard errors are in parentheses."]
        notes += [kind.comparison_note for kind in kinds if kind.comparison_note and len(kinds) > 1]
        if len(set(self.responses)) > 1 or statistics.loc["nobs"].nunique() > 1:
            notes.append("The models differ in their response or rows, so their measures of fit cannot be compared.")
        facts = {"Response": (self.response,)} if len(set(self.responses)) == 1 else {}
        return Content("Comparison of models", facts, [table], notes)


def _recognise(name: str, fit: Any) -> tuple[str, Description]:
    for loss, kind in LOSSES.items():
        if (description := kind.recognise(fit)) is not None:
            return loss, description
    raise InputError(
        f"The model {name!r} is a {type(fit).__name__}, not a fitted linear model. Call .best() on results first."
    )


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
    losses, described = {}, {}
    for name, fit in named.items():
        losses[name], described[name] = _recognise(name, fit)
    responses = [description.response for description in described.values()]
    selected = any(SELECTION_NOTE in description.notes for description in described.values())

    def table(attribute: str) -> pd.DataFrame:
        columns = {}
        for name, fit in named.items():
            labels = described[name].names
            columns[name] = pd.Series(
                np.asarray(getattr(fit, attribute)),
                [INTERCEPT if label == "const" and INTERCEPT not in labels else str(label) for label in labels],
            )
        order = sorted(
            dict.fromkeys(label for column in columns.values() for label in column.index),
            key=lambda label: label != INTERCEPT,
        )
        return pd.DataFrame(columns).reindex(order)

    statistics = pd.DataFrame(
        {name: {"nobs": float(fit.nobs)} | described[name].statistics for name, fit in named.items()}
    )
    # Each loss's own measures come in the order of the losses, and the criteria that they share last.
    measures = (key for loss in LOSSES for name in named if losses[name] == loss for key in described[name].statistics)
    order = sorted(dict.fromkeys(measures), key=lambda key: key in CRITERIA)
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
        statistics=statistics.reindex(["nobs", *order]),
        losses=tuple(losses.values()),
        responses=tuple(responses),
    )
