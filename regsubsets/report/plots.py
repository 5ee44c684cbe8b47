"""The plots. They use black, grey and shape, so that they survive printing, and never read a name as TeX."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets.report.table import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
#: The most rows or columns that a plot names; it leaves out the least important beyond that.
MOST = 80


def _axes(ax: Axes | None, width: float = 6.4, height: float = 4.0) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, or None for a new figure, not {type(ax).__name__}.")
    return ax


def _figure(ax: Axes, xlabel: str, ylabel: str) -> Figure:
    ax.set_xlabel(xlabel)
    ax.set_ylabel(ylabel)
    figure = cast("Figure", ax.figure)
    return figure.figure


def _name_ticks(ax: Axes, along_x: bool, names: Sequence[str]) -> None:
    """Put a name at 0, 1, 2, ..., in a font small enough for the room."""
    names = [text if len(text) <= 32 else f"{text[:20]}…{text[-11:]}" for text in map(one_line, names)]
    points = 72 * (ax.bbox.width if along_x else ax.bbox.height) / ax.figure.dpi / max(len(names), 1)
    size = float(np.clip(0.8 * points, 4, 10))
    upright = along_x and max(map(len, names), default=0) * size * 0.65 > points
    axis = ax.xaxis if along_x else ax.yaxis
    axis.set_ticks(range(len(names)), names, fontsize=size, rotation=90 * upright, **_TEXT)


def _room_for(names: Sequence[str]) -> float:
    """Give the inches that upright names take."""
    return 0.075 * min(max(map(len, names), default=0), 32)


def _whole_numbers(ax: Axes) -> None:
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def grid(which: pd.DataFrame, values: Sequence[float], label: str, ax: Axes | None) -> Figure:
    """Draw terms against models, the first model on top and darkest."""
    which, values = which.head(MOST), list(values)[:MOST]
    if which.shape[1] > MOST:
        which = which.loc[:, which.columns.isin(which.sum().nlargest(MOST).index)]
    rows, columns = which.shape
    ax = _axes(ax, max(4.5, 1.5 + 0.16 * columns), max(2.4, 1.0 + 0.16 * rows) + _room_for(which.columns))
    shades = which.to_numpy(dtype=float) * np.linspace(1.0, 0.35, rows)[:, None]
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    ax.pcolormesh(*edges, shades, cmap="Greys", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    ax.set_ylim(rows - 0.5, -0.5)
    _name_ticks(ax, True, list(which.columns))
    _name_ticks(ax, False, ["" if np.isnan(value) else f"{value:.5g}" for value in values])
    return _figure(ax, "", label)


def _mark_choice(ax: Axes, x: float, y: float, label: str) -> None:
    ax.plot([x], [y], "o", markersize=14, markerfacecolor="none", markeredgecolor="black", label=label)
    ax.legend()


def by_size(
    sizes: pd.Series, values: pd.Series, leading: pd.Series, chosen: int, label: str, ax: Axes | None
) -> Figure:
    """Draw a criterion against size, join the leaders, and ring the chosen row."""
    ax = _axes(ax)
    if not leading.all():
        ax.plot(sizes[~leading], values[~leading], "x", color="0.55", markersize=4, label="other models")
    order = sizes[leading].sort_values().index
    ax.plot(sizes[order], values[order], "o-", color="black", markersize=4, label="best of its size")
    _mark_choice(ax, sizes[chosen], values[chosen], "chosen")
    _whole_numbers(ax)
    return _figure(ax, "Size", label)


def against_line(
    k: pd.Series, values: pd.Series, solid: pd.Series, chosen: int, names: tuple[str, str, str, str], ax: Axes | None
) -> Figure:
    """Draw values that should lie near the diagonal. ``names``: x, y, the solid points, the others."""
    ax = _axes(ax)
    for rows, marker, colour, label in ((solid, "o", "black", names[2]), (~solid, "x", "0.5", names[3])):
        if rows.any():
            ax.plot(k[rows], values[rows], marker, color=colour, markersize=4, label=label)
    ends = [k.min(), k.max()]
    ax.plot(ends, ends, "--", color="0.3", label=f"{names[1]} = {names[0].split()[0]}", linewidth=1)
    if values.max() > 5 * k.max():
        # Poor models would press the interesting ones flat.
        from matplotlib.ticker import FuncFormatter

        knee = float(10 ** np.ceil(np.log10(max(k.max(), 2))))
        ax.set_yscale("symlog", linthresh=knee, linscale=2)
        ax.set_yticks([*np.linspace(0, knee, 6), *(knee * 10 ** np.arange(1, np.log10(values.max() / knee) + 1))])
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.set_ylim(min(0, values.min() - 0.05 * knee), 1.5 * max(values.max(), knee))
    _mark_choice(ax, k[chosen], values[chosen], "chosen")
    _whole_numbers(ax)
    return _figure(ax, names[0], names[1])


def path(moves: Sequence[str], values: Sequence[float], label: str, ax: Axes | None) -> Figure:
    """Draw a statistic after each step."""
    ax = _axes(ax, max(6.4, 1.5 + 0.16 * min(len(moves), MOST)), 3.5 + _room_for(moves))
    ax.plot(values, "o-", color="black", markersize=4)
    if len(moves) <= MOST:
        _name_ticks(ax, True, moves)
    return _figure(ax, "Step", label)


def curve(
    sizes: pd.Series, error: pd.Series, spread: pd.Series, apparent: pd.Series, chosen: int, label: str, ax: Axes | None
) -> Figure:
    """Draw held-out error against size with its standard error, beside the apparent error."""
    ax = _axes(ax)
    ax.errorbar(sizes, error, spread, fmt="o-", color="black", markersize=4, elinewidth=0.8, label="held out, ± 1 s.e.")
    ax.plot(sizes, apparent, "s--", color="0.5", markersize=3, label="apparent")
    if error.max() > 10 * apparent.min() > 0:
        ax.set_yscale("log")
    _mark_choice(ax, sizes[chosen], error[chosen], "chosen")
    _whole_numbers(ax)
    return _figure(ax, "Size", label)


def bars(values: pd.Series, label: str, ax: Axes | None, limit: float | None = None) -> Figure:
    """Draw a bar for each name, the largest on top."""
    values = values.sort_values(ascending=False, kind="stable").head(MOST)
    ax = _axes(ax, 5.5, max(2.2, 0.9 + 0.16 * len(values)))
    ax.barh(range(len(values)), values, color="0.35", height=0.7)
    ax.set_ylim(max(len(values), 1) - 0.4, -0.6)
    ax.set_xlim(min(0, values.min()), limit)
    ax.set_axisbelow(True)
    ax.grid(axis="x", color="0.85")
    _name_ticks(ax, False, [str(name) for name in values.index])
    return _figure(ax, label, "")


def flagged(x: pd.Series, y: pd.Series, flags: pd.Series, names: tuple[str, str, str], ax: Axes | None) -> Figure:
    """Draw a point for each row, and name the flagged ones. ``names``: x, y, what a flag means."""
    ax = _axes(ax)
    xs, ys, marked = x.to_numpy(), y.to_numpy(), flags.to_numpy()
    ax.plot(xs[~marked], ys[~marked], ".", color="0.55", label="other rows")
    ax.plot(xs[marked], ys[marked], "^", color="black", label=names[2])
    for row in sorted(np.flatnonzero(marked & np.isfinite(ys)), key=lambda row: -ys[row])[:8]:
        ax.annotate(one_line(x.index[row]), (xs[row], ys[row]), (4, 3), textcoords="offset points", fontsize=8, **_TEXT)
    ax.margins(0.1)
    ax.legend()
    return _figure(ax, names[0], names[1])
