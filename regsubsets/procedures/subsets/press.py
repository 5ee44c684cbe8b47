"""PRESS: the leave-one-out prediction error of a fixed least-squares model."""

import pandas as pd

from regsubsets._notes import Note
from regsubsets.design.design import Design
from regsubsets.losses import require_least_squares
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.base import ListedResults
from regsubsets.procedures.model_table import best_row
from regsubsets.report.table import Content, Legend
from regsubsets.results.base import stored

_LEGEND = Legend(
    {"*": Note("* marks the smallest PRESS")},
    Note("It ranks only the listed models, which were selected on all the rows;").with_advice(
        "cross_validate() gives the error of the selection itself."
    ),
)
_BLANK_PRESS = Note("PRESS is blank where a row has leverage 1, so that the other rows cannot predict it.")
_WHOLE_GROUPS = Note("Each group is left out whole, and predicted from the other groups.")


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
    model that has a row of leverage 1, which the other rows cannot predict. With groups, each group is left out whole.
    """

    def _content(self, max_rows: int) -> Content:
        models = self.models
        best = best_row(models["press"], models["size"])
        marks = {} if best is None else {(best, "press"): "*"}

        notes: list[Note | Legend] = [_LEGEND]
        if models["press"].isna().any():
            notes.append(_BLANK_PRESS)
        return Content(
            Note("PRESS and predicted {R_squared}"), self._basic_facts, [self._table(models, marks=marks)], notes
        )


def press(design: Design, models: pd.DataFrame) -> PressResults:
    """Tabulate PRESS and the predicted R² for each model of a ``models`` frame."""
    loss = require_least_squares(design, "PRESS")
    values = loss.press(models["terms"])
    table = models[["size", "rank", "terms"]].assign(press=values, rsquared_pred=1 - values / loss.total)
    notes = [] if design.response.groups is None else [_WHOLE_GROUPS]
    return PressResults(
        **result_fields(loss, *notes),
        models=table,
        candidates=design.all_terms,
    )
