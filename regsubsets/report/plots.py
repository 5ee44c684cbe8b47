"""The plots. They are made for a journal's column: small, in black and grey, and with no name read as TeX."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets.report import numbers, symbols
from regsubsets.report.labels import Labels
from regsubsets.report.symbols import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
#: The width of a column in inches, and the usual and the smallest font in points.
_COLUMN, _FONT, _SMALLEST = 3.4, 8.0, 6.0
#: The inches that a named row or column takes, and the most that a plot names.
_PITCH, _MOST_MODELS, _MOST_TERMS = 0.115, 25, 50


def _axes(ax: Axes | None, width: float = _COLUMN, height: float = 2.6) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(max(width, _COLUMN), height), dpi=150, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, or None for a new figure, not {type(ax).__name__}.")
    ax.tick_params(labelsize=_FONT)
    return ax


def _figure(ax: Axes, xlabel: str, ylabel: str) -> Figure:
    import matplotlib

    ax.set_xlabel(xlabel, fontsize=_FONT + 1)
    ax.set_ylabel(ylabel, fontsize=_FONT + 1)
    ax.yaxis.get_offset_text().set_fontsize(_FONT)
    figure = cast("Figure", ax.figure).figure
    if "inline" in matplotlib.get_backend():
        vars(figure)["_repr_mimebundle_"] = functools.partial(_show_once, figure)
    return figure


def _show_once(figure: Figure, **_: Any) -> None:
    """Jupyter shows a cell's value, and then every open figure. So close a figure as it is being shown."""
    import matplotlib.pyplot as plt

    plt.close(figure)


def _legend(ax: Axes) -> None:
    """Put the legend above the data, where it hides none."""
    style = {"frameon": False, "borderaxespad": 0.1, "handletextpad": 0.4, "columnspacing": 1.0, "markerscale": 0.8}
    count = len(ax.get_legend_handles_labels()[0])
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2 if count == 4 else 3, fontsize=_FONT - 1, **style)


def _shown(names: Sequence[Any], labels: Any) -> list[str]:
    texts = map(one_line, map(Labels(labels), map(str, names)))
    return [text if len(text) <= 28 else f"{text[:17]}…{text[-10:]}" for text in texts]


def _room_for(names: Sequence[str]) -> float:
    """Give the inches that upright names take."""
    return 0.065 * max(map(len, names), default=0)


def _points(ax: Axes, along_x: bool) -> float:
    """Give the length of an axis, once the figure is laid out."""
    cast("Figure", ax.figure).figure.draw_without_rendering()
    return 72 * (ax.bbox.width if along_x else ax.bbox.height) / ax.figure.dpi


def _name_ticks(ax: Axes, along_x: bool, names: Sequence[str]) -> None:
    """Put names at 0, 1, 2, ..., upright if need be, and only at every few places if they would be too small."""
    axis = ax.xaxis if along_x else ax.yaxis
    axis.set_ticks(range(len(names)), names, fontsize=_FONT, rotation=90 * along_x, **_TEXT)
    pitch = _points(ax, along_x) / max(len(names), 1)
    step = int(np.ceil(1.02 * _SMALLEST / pitch))
    upright = along_x and max(map(len, names), default=0) * _FONT * 0.7 > pitch
    size = float(np.clip(0.9 * pitch * step, _SMALLEST, _FONT))
    axis.set_ticks(range(0, len(names), step), names[::step], fontsize=size, rotation=90 * upright, **_TEXT)


def _whole_numbers(ax: Axes) -> None:
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def _part(shown: int, count: int, what: str) -> str:
    return f"{what.format(shown)} of {count:,}" if shown < count else ""


def grid(which: pd.DataFrame, values: Sequence[float], label: str, ax: Axes | None, labels: Any) -> Figure:
    """Draw terms against models, the first model on top and darkest. It says what it has no room for."""
    count, width = which.shape
    which, values = which.head(_MOST_MODELS), list(values)[:_MOST_MODELS]
    if width > (room := _MOST_TERMS if ax is None else int(_points(_axes(ax), True) / 8)):
        which = which.loc[:, which.columns.isin(which.sum().nlargest(room).index)]
    (rows, columns), names = which.shape, _shown(list(which.columns), labels)
    ax = _axes(ax, 0.9 + _PITCH * columns, max(1.5, 0.6 + _PITCH * rows) + _room_for(names))
    shades = which.to_numpy(dtype=float) * np.linspace(1.0, 0.35, rows)[:, None]
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    ax.pcolormesh(*edges, shades, cmap="Greys", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    ax.set_ylim(rows - 0.5, -0.5)
    ax.set_title(_part(rows, count, "The best {} models"), fontsize=_FONT)
    figure = _figure(ax, _part(columns, width, "The {} most frequent terms"), label)
    texts = [symbols.as_text(text) for text in map(numbers.for_column(values, [0]).write, values)]
    ax.set_yticks(range(rows), texts)
    _name_ticks(ax, True, names)
    _name_ticks(ax, False, texts)
    return figure


def _mark_choice(ax: Axes, x: float, y: float) -> None:
    ax.plot([x], [y], "o", markersize=10, markerfacecolor="none", markeredgecolor="black", label="chosen")


def by_size(
    sizes: pd.Series, values: pd.Series, leading: pd.Series, chosen: int | None, label: str, ax: Axes | None
) -> Figure:
    """Draw a column against size, join the leaders, and ring the chosen row."""
    ax = _axes(ax)
    if not leading.all():
        ax.plot(sizes[~leading], values[~leading], "x", color="0.55", markersize=3, label="other models")
    order = sizes[leading].sort_values().index
    ax.plot(sizes[order], values[order], "o-", color="black", markersize=3, linewidth=1, label="best of its size")
    if chosen is not None:
        _mark_choice(ax, sizes[chosen], values[chosen])
    _legend(ax)
    _whole_numbers(ax)
    return _figure(ax, "Size", label)


def against_line(
    k: pd.Series, values: pd.Series, solid: pd.Series, chosen: int, names: tuple[str, str, str, str], ax: Axes | None
) -> Figure:
    """Draw values that should lie near the diagonal. ``names``: x, y, the solid points, the others."""
    ax = _axes(ax)
    for rows, marker, colour, label in ((solid, "o", "black", names[2]), (~solid, "x", "0.5", names[3])):
        if rows.any():
            ax.plot(k[rows], values[rows], marker, color=colour, markersize=3, label=label)
    ends = [k.min(), k.max()]
    ax.plot(ends, ends, "--", color="0.3", label=f"{names[1]} = {names[0].split()[0]}", linewidth=1)
    # Poor models would press the interesting ones flat, so they stand as arrows at the top edge.
    top, bottom = 3 * max(k.max(), values[chosen]), min(0, values.min())
    if (off := values > top).any():
        ax.set_ylim(bottom - 0.04 * top, top)
        places = k[off].unique()
        ax.scatter(places, [0.98 * top] * len(places), s=14, c="0.4", marker="^", label=f"above {top:,.0f}")
    _mark_choice(ax, k[chosen], values[chosen])
    _legend(ax)
    _whole_numbers(ax)
    return _figure(ax, names[0], names[1])


def path(moves: Sequence[tuple[str, str]], values: Sequence[float], label: str, ax: Axes | None, labels: Any) -> Figure:
    """Draw a statistic at the start and after each move, which is the term that enters and the one that leaves."""
    names = ["start"]
    for move in moves:
        names.append(" ".join(f"{sign} {name}" for sign, name in zip("+−", _shown(move, labels), strict=True) if name))
    named = len(names) <= _MOST_TERMS
    ax = _axes(ax, 0.9 + _PITCH * len(names) * named, 2.2 + _room_for(names) * named)
    ax.plot(values, "o-", color="black", markersize=3, linewidth=1)
    ax.set_xlim(-0.5, len(names) - 0.5)
    figure = _figure(ax, "Step", label)
    if named:
        _name_ticks(ax, True, names)
    return figure


def curve(
    sizes: pd.Series, error: pd.Series, spread: pd.Series, apparent: pd.Series, chosen: int, label: str, ax: Axes | None
) -> Figure:
    """Draw held-out error against size with its standard error, beside the apparent error."""
    ax, line = _axes(ax), dict[str, Any](markersize=3, linewidth=1)
    ax.errorbar(sizes, error, spread, fmt="o-", color="black", elinewidth=0.6, label="held out, ± 1 s.e.", **line)
    ax.plot(sizes, apparent, "s--", color="0.5", label="apparent", **line)
    if error.max() > 10 * apparent.min() > 0:
        _logarithmic(ax)
        label += " (log scale)"
    _mark_choice(ax, sizes[chosen], error[chosen])
    _legend(ax)
    _whole_numbers(ax)
    return _figure(ax, "Size", label)


def _logarithmic(ax: Axes) -> None:
    """Make the vertical axis logarithmic, with ordinary numbers on it."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_yscale("log")
    bottom, top = ax.get_ylim()
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if top < 1000 * bottom else (1,)))
    ax.yaxis.set_major_formatter("{x:,g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def bars(values: pd.Series, label: str, ax: Axes | None, labels: Any = None) -> Figure:
    """Draw a bar from 0 to at most 1 for each name, the largest on top."""
    count, room = len(values), _MOST_TERMS if ax is None else int(_points(_axes(ax), False) / 8)
    values = values.sort_values(ascending=False, kind="stable").head(room)
    ax = _axes(ax, height=max(1.5, 0.7 + 1.1 * _PITCH * len(values)))
    ax.barh(range(len(values)), values, color="0.35", height=0.7)
    ax.set(ylim=(max(len(values), 1) - 0.4, -0.6), xlim=(0, 1), xticks=[0, 0.5, 1], axisbelow=True)
    ax.set_title(_part(len(values), count, "The first {} terms"), fontsize=_FONT)
    ax.grid(axis="x", color="0.85")
    figure = _figure(ax, label, "")
    _name_ticks(ax, False, _shown(list(values.index), labels))
    return figure


def intervals(frame: pd.DataFrame, names: tuple[str, str], label: str, ax: Axes | None, labels: Any) -> Figure:
    """Draw two intervals for each row, from the columns: the estimate, the first one's ends, the second one's."""
    count, frame = len(frame), frame.head(_MOST_TERMS)
    ax, rows = _axes(ax, height=max(1.7, 0.9 + 1.8 * _PITCH * len(frame))), np.arange(len(frame))
    estimates, *ends = frame.to_numpy().T
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    for shift, (low, high), colour, name in zip((-0.15, 0.15), (ends[:2], ends[2:]), ("0", "0.6"), names, strict=True):
        ax.hlines(rows + shift, low, high, colors=colour, linewidth=1.4, label=name)
        ax.plot(estimates, rows + shift, "o", color=colour, markersize=2.8)
    ax.set_ylim(len(frame) - 0.4, -0.6)
    _legend(ax)
    figure = _figure(ax, label, _part(len(frame), count, "The first {} coefficients"))
    _name_ticks(ax, False, _shown(list(frame.index), labels))
    return figure


def flagged(x: pd.Series, y: pd.Series, flags: pd.Series, names: tuple[str, str, str], ax: Axes | None) -> Figure:
    """Draw a point for each row, and name the flagged ones that have room. ``names``: x, y, what a flag means."""
    ax = _axes(ax)
    xs, ys, marked = x.to_numpy(), y.to_numpy(), flags.to_numpy()
    ax.plot(xs[~marked], ys[~marked], ".", color="0.55", markersize=4, label="other rows")
    ax.plot(xs[marked], ys[marked], "^", color="black", markersize=4, label=names[2])
    ax.margins(0.1)
    _legend(ax)
    figure, taken = _figure(ax, names[0], names[1]), list[Any]()
    figure.draw_without_rendering()
    for row in sorted(np.flatnonzero(marked & np.isfinite(ys)), key=lambda row: -ys[row])[:8]:
        side = -1 if xs[row] > np.mean(ax.get_xlim()) else 1
        place: dict[str, Any] = {
            "xytext": (3 * side, 2),
            "textcoords": "offset points",
            "ha": "left" if side > 0 else "right",
        }
        note = ax.annotate(_shown([x.index[row]], None)[0], (xs[row], ys[row]), fontsize=_FONT - 1, **place, **_TEXT)
        note.set_in_layout(False)
        if (box := note.get_window_extent().padded(2)).count_overlaps(taken):
            note.remove()
        else:
            taken.append(box)
    return figure
