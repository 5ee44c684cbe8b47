"""PRESS: the leave-one-out prediction error of a fixed least-squares model."""

import pandas as pd

from regsubsets.design.design import Design
from regsubsets.losses import least_squares
from regsubsets.procedures.base import ListedResults
from regsubsets.procedures.model_table import best_row
from regsubsets.report.table import Content
from regsubsets.results.base import stored


@stored
class PressResults(ListedResults):
    r"""PRESS for each listed model.

    Attributes
    ----------
    models : DataFrame
        ``size``, ``rank``, ``terms``, ``press`` and ``rsquared_pred``.

    Notes
    -----
    :math:`PRESS = \sum w_i (e_i / (1 - h_i))^2`, and the predicted R² is 1 - PRESS / TSS. It is NaN for a
    model that has a row of leverage 1, which the other rows cannot predict.
    """

    def _content(self, max_rows: int) -> Content:
        models = self.models
        row = best_row(models["press"], models["size"])
        notes = [
            "* marks the smallest PRESS. It ranks only the listed models, which were selected on all the rows; "
            "cross_validate() gives the error of the selection itself."
        ]
        if models["press"].isna().any():
            notes.append("PRESS is blank where a row has leverage 1, so that the other rows cannot predict it.")
        table = self._table(models, marks={} if row is None else {(row, "press"): "*"})
        return Content("PRESS and predicted R²", self._about, [table], notes)


def press(design: Design, models: pd.DataFrame) -> PressResults:
    """Tabulate PRESS for a list of models."""
    loss = least_squares(design, "PRESS")
    values = loss.press(models["terms"])
    table = models[["size", "rank", "terms"]].assign(press=values, rsquared_pred=1 - values / loss.total)
    return PressResults(**loss.result_fields(), models=table, candidates=design.listed)
