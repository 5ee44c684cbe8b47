"""The plot of the best models against the terms, with the signs of their coefficients."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regsubsets.report.figures.plot_axes import (
    FONT_SIZE,
    add_legend,
    count_names_that_fit,
    label_axes,
    name_ticks,
    prepare_axes,
    short_labels,
    whole_figure,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TERMS = 50
#: In inches.
_ROOM_FOR_A_TERM = 0.14
#: By sign, the name, the marker and the grey of a cell.
_STYLES = {1: ("positive", "P", "0"), -1: ("negative", "_", "0"), 0: ("included", "o", "0.55")}


def models_by_sign(signs: pd.DataFrame, label: str, ax: Axes | None, labels: Any) -> Figure:
    """Draw a column for each model, and a row for each term in their order.

    ``signs`` has a row for each model. It is 1 or -1, 0 where a term has no one sign, and NaN where a model lacks it.
    """
    most_terms = _MOST_TERMS if ax is None else count_names_that_fit(ax, "y")
    shown = signs.iloc[:, :most_terms]
    n_models, n_terms = shown.shape
    ax = prepare_axes(ax, height=max(1.6, 0.9 + _ROOM_FOR_A_TERM * n_terms))
    for sign, (name, marker, grey) in _STYLES.items():
        models, terms = np.nonzero(shown.to_numpy() == sign)
        if len(models):
            thickness = 1.3 if sign < 0 else 0.0
            ax.plot(models + 1, terms, marker, color=grey, markersize=5, markeredgewidth=thickness, label=name)
    for row in range(0, n_terms, 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.93", linewidth=0, zorder=0)
    ax.set(xlim=(0.4, n_models + 0.6), ylim=(max(n_terms, 1) - 0.5, -0.5))
    ax.set_xticks(range(1, n_models + 1) if n_models <= 10 else [1, *range(5, n_models + 1, 5)])
    if n_terms:
        add_legend(ax)
    label_axes(ax, label, f"The first {n_terms} terms of {signs.shape[1]}" if n_terms < signs.shape[1] else "")
    ax.xaxis.label.set_fontsize(FONT_SIZE)
    name_ticks(ax, "y", short_labels(shown.columns, labels))
    return whole_figure(ax)
