"""The plot of imputed values beside the observed ones."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets.report.figures.plot_axes import AS_PLAIN_TEXT, FONT_SIZE, prepare_axes, short_labels, whole_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 4
#: These are in inches.
_PANEL_WIDTH = 1.75
_PANEL_HEIGHT = 1.6
_MOST_LEVELS = 12
_QUANTILES = np.linspace(0, 1, 201)
_OBSERVED = {"color": "black", "label": "observed"}
_IMPUTED = {"color": "#D55E00", "alpha": 0.4, "linewidth": 0.6}


class Filled(NamedTuple):
    """One variable."""

    name: str
    observed: pd.Series
    imputed: list[pd.Series]  #: by table
    is_categorical: bool


def imputations(variables: list[Filled], ax: Any, labels: Any) -> Figure:
    """Draw a panel for each variable, with the distribution of its observed values and of each table's imputed ones."""
    axes = _new_axes(len(variables)) if ax is None else list(np.ravel(ax))
    if len(axes) != len(variables):
        raise InputError(f"The plot has {len(variables)} panels. Pass as many axes, or pick some with variables=.")
    for axis, variable in zip(axes, variables, strict=True):
        prepare_axes(axis)
        if variable.is_categorical:
            _draw_shares(axis, variable, labels)
        else:
            _draw_distributions(axis, variable)
        (name,) = short_labels([variable.name], labels)
        axis.set_title(f"{name}\n{len(variable.imputed[0]):,} imputed", fontsize=FONT_SIZE, **AS_PLAIN_TEXT)
    figure = whole_figure(axes[0])
    if ax is None:
        caption = "Black: the observed values.\nOrange: the imputed ones, for each table."
        figure.supxlabel(caption, fontsize=FONT_SIZE - 1, color="0.25")
    return figure


def _new_axes(n_panels: int) -> list[Axes]:
    from regsubsets.report.figures.figure import new_figure  # imports matplotlib

    n_rows = math.ceil(n_panels / _MOST_COLUMNS)
    n_columns = math.ceil(n_panels / n_rows)
    figure = new_figure(_PANEL_WIDTH * max(n_columns, 2), _PANEL_HEIGHT * n_rows + 0.4)
    return [figure.add_subplot(n_rows, n_columns, place + 1) for place in range(n_panels)]


def _draw_distributions(ax: Axes, variable: Filled) -> None:
    """Draw cumulative distributions, which need no bandwidth, and are true of a few values too."""

    def quantiles_of(values: pd.Series) -> Any:
        return np.quantile(values.to_numpy(dtype=float), _QUANTILES, method="inverted_cdf")

    for values in variable.imputed:
        ax.step(quantiles_of(values), _QUANTILES, **_IMPUTED)  # type: ignore[arg-type]
    if len(variable.observed):
        ax.step(quantiles_of(variable.observed), _QUANTILES, **_OBSERVED)  # type: ignore[arg-type]
    ax.set_ylabel("Share below", fontsize=FONT_SIZE)


def _draw_shares(ax: Axes, variable: Filled, labels: Any) -> None:
    """Draw the share of each of the most common levels."""
    counts = pd.concat([variable.observed, *variable.imputed]).value_counts()
    levels = counts[counts > 0].head(_MOST_LEVELS).sort_index().index
    places = np.arange(len(levels))

    def shares_of(values: pd.Series) -> Any:
        return values.value_counts(normalize=True).reindex(levels, fill_value=0.0).to_numpy(dtype=float)

    for values in variable.imputed:
        ax.plot(places + 0.12, shares_of(values), "_", markersize=7, **_IMPUTED)  # type: ignore[arg-type]
    ax.plot(places - 0.12, shares_of(variable.observed), "o", markersize=3.5, **_OBSERVED)  # type: ignore[arg-type]
    names = short_labels([f"{level:g}" if isinstance(level, float) else level for level in levels], labels)
    rotation = 90 if sum(map(len, names)) > 16 else 0
    ax.set_xticks(places, names, rotation=rotation, **AS_PLAIN_TEXT)
    ax.set_xlim(-0.6, len(levels) - 0.4)
    ax.set_ylim(-0.03, 1.03)
    ax.set_ylabel("Share", fontsize=FONT_SIZE)
