"""Setting the imputed values of a search beside the observed ones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from regsubsets._errors import InputError, check_choice
from regsubsets.design.data.frames import label_of
from regsubsets.design.design import Design
from regsubsets.report.figures import imputation_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: By default, so many variables are drawn: those with the most gaps.
_MOST_PANELS = 16


def plot_imputations(design: Design, variables: Any, ax: Any, labels: Any) -> Figure:
    """Draw some of the imputed variables."""
    if design.imputations is None:
        raise InputError('Nothing was imputed. Give the search missing="impute", or a list of completed tables.')
    by_gaps = sorted(design.imputations.imputed.items(), key=lambda item: -item[1].is_imputed.sum())
    by_name = {label_of(key): imputed for key, imputed in by_gaps}
    if variables is None:
        variables = list(by_name)[:_MOST_PANELS]
    names = [variables] if isinstance(variables, str) else list(variables)
    if not names:
        raise InputError("variables= is empty. Name some, or leave it out.")

    rows_by_table = np.split(design.rows, design.sampling.n_tables)
    panels = []
    for name in names:
        imputed = by_name[check_choice("variables", name, by_name)]
        is_imputed = imputed.is_imputed[rows_by_table[0]]
        observed = imputed.values.iloc[rows_by_table[0][~is_imputed]].dropna()
        by_table = [imputed.values.iloc[rows[is_imputed]] for rows in rows_by_table]
        panels.append(imputation_plots.Filled(name, observed, by_table, imputed.is_categorical))
    return imputation_plots.imputations(panels, ax, labels)
