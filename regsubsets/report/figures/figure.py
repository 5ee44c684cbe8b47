"""The figure of a plot for which the user gave no axes."""

from typing import Any

import matplotlib
import matplotlib.figure
import matplotlib.pyplot as plt


class Figure(matplotlib.figure.Figure):
    """A figure that a notebook shows only once."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        """Jupyter shows a cell's value, and then every open figure. So close this one as it is being shown."""
        if "inline" in matplotlib.get_backend():
            plt.close(self)


def new_figure(width: float, height: float) -> matplotlib.figure.Figure:
    """Open a figure of so many inches."""
    return plt.figure(figsize=(width, height), dpi=150, layout="constrained", FigureClass=Figure)
