"""The plot of the terms' shares of the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from regsubsets.report.figures import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def shares(frame: pd.DataFrame, label: str, ax: Axes | None, labels: Any) -> Figure:
    """Draw a bar for each ``share``, and a line from any ``lower`` to ``upper``. The largest share must come first."""
    figure = plots.bars(frame["share"], label, ax, labels)
    if ax is None:
        [ax] = figure.axes
    bars = ax.containers[-1]
    shown = frame.head(len(bars))
    if "upper" in shown:
        for bar in bars:
            bar.set_facecolor("0.7")
        ax.hlines(range(len(shown)), shown["lower"], shown["upper"], colors="black", linewidth=1)

    from matplotlib.ticker import MaxNLocator  # matplotlib is imported only when first needed

    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.set_xlim(0, 1.05 * shown.to_numpy().max() or 1)
    return figure
