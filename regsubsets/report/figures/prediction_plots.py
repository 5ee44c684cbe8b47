"""The plots of how well a model predicts. They are square, and otherwise in the style of ``plots.py``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets.report.figures.plot_axes import FONT_SIZE, add_legend, label_axes, prepare_axes, whole_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: In inches. A column-wide figure of this height has room for a square and its legend.
_HEIGHT = 3.4
_DIAGONAL: dict[str, Any] = {"linestyle": ":", "color": "0.4", "linewidth": 0.8}
#: The free space beyond the data, as a share of their range.
_PADDING = 0.04


def calibration(points: pd.DataFrame, x_label: str, y_label: str, ax: Axes | None) -> Figure:
    """Draw ``observed`` against ``predicted``, from ``lower`` to ``upper``, with the line on which they are equal."""
    values = points.to_numpy()
    finite = values[np.isfinite(values)]
    if not finite.size:
        raise InputError("No held-out row has a prediction, so there is nothing to draw.")

    ax = prepare_axes(ax, height=_HEIGHT)
    has_intervals = points["lower"].notna().any()
    label = "held out, 95% interval" if has_intervals else "held out"
    ax.plot(points["predicted"], points["observed"], "o", color="black", markersize=3.5, label=label)
    ax.vlines(points["predicted"], points["lower"], points["upper"], colors="black", linewidth=0.6)

    padding = _PADDING * (np.ptp(finite) or 1.0)
    ends = (finite.min() - padding, finite.max() + padding)
    ax.plot(ends, ends, label="perfect", zorder=0, **_DIAGONAL)
    ax.set(xlim=ends, ylim=ends)
    return _finish(ax, x_label, y_label)


def roc(curves: pd.DataFrame, areas: pd.Series, ax: Axes | None) -> Figure:
    """Draw the ``held_out`` and the ``apparent`` sensitivity against the index, and give the area under each."""
    ax = prepare_axes(ax, height=_HEIGHT)
    rates = curves.index
    ax.plot(rates, curves["held_out"], color="black", linewidth=1.2, label=f"held out, AUC {areas['held_out']:.3f}")
    label = f"apparent, AUC {areas['apparent']:.3f}"
    ax.plot(rates, curves["apparent"], "--", color="0.5", linewidth=1, label=label, zorder=1)
    ax.plot([0, 1], [0, 1], zorder=0, **_DIAGONAL)
    ends = (-_PADDING / 2, 1 + _PADDING / 2)
    ax.set(xlim=ends, ylim=ends)
    return _finish(ax, "1 − specificity", "Sensitivity")


def _finish(ax: Axes, x_label: str, y_label: str) -> Figure:
    ax.set_box_aspect(1)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_major_locator().set_params(nbins=6, steps=[1, 2, 5, 10])  # type: ignore[call-arg]
    ax.xaxis.get_offset_text().set_fontsize(FONT_SIZE)
    add_legend(ax)
    label_axes(ax, x_label, y_label)
    return whole_figure(ax)
