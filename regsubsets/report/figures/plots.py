"""The plots. They are made for a journal's column: small, in black and grey, and with no name read as TeX.

A colour such as ``"0.55"`` is matplotlib's way to write a grey, from 0 for black to 1 for white.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regsubsets.report.figures.plot_axes import (
    AS_PLAIN_TEXT,
    FONT_SIZE,
    add_legend,
    count_names_that_fit,
    inches_for_upright,
    label_axes,
    name_ticks,
    prepare_axes,
    short_labels,
    use_log_scale_on_y,
    use_whole_numbers_on_x,
    whole_figure,
)
from regsubsets.report.words import numbers, symbols

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: In inches: the room for one named row or column, for the labels beside a plot, and the least height of a figure.
_ROOM_FOR_A_NAME = 0.115
_ROOM_ON_THE_LEFT = 0.9
_LEAST_HEIGHT = 1.5
#: The most that a plot names.
_MOST_MODELS = 25
_MOST_TERMS = 50
_MOST_FLAGGED_ROWS = 8
#: The last model of a grid is drawn in this share of black.
_LIGHTEST_SHADE = 0.35
#: Errors that span more than this factor are drawn on a logarithmic scale.
_WIDEST_LINEAR_RANGE = 10
_THIN_LINE: dict[str, Any] = {"markersize": 3, "linewidth": 1}


def _caption_if_cut(template: str, n_shown: int, count: int) -> str:
    """Complete a caption such as "The best {} models" with "of 300". Give none if all are shown."""
    if n_shown >= count:
        return ""
    return f"{template.format(n_shown)} of {count:,}"


def _ring_choice(ax: Axes, x: float, y: float) -> None:
    ax.plot([x], [y], "o", markersize=10, markerfacecolor="none", markeredgecolor="black", label="chosen")


def _finish_plot_by_size(ax: Axes, x_label: str, y_label: str) -> Figure:
    add_legend(ax)
    use_whole_numbers_on_x(ax)
    label_axes(ax, x_label, y_label)
    return whole_figure(ax)


def model_grid(which: pd.DataFrame, values: Sequence[float], label: str, ax: Axes | None, labels: Any) -> Figure:
    """Draw terms against models, as R's leaps does. The first model is on top and darkest, and ``values`` name them."""
    most_terms = _MOST_TERMS if ax is None else count_names_that_fit(ax, "x")
    shown = _most_frequent_terms(which.head(_MOST_MODELS), most_terms)
    n_models, n_terms = shown.shape
    names = short_labels(shown.columns, labels)
    width = _ROOM_ON_THE_LEFT + _ROOM_FOR_A_NAME * n_terms
    height = max(_LEAST_HEIGHT, 0.6 + _ROOM_FOR_A_NAME * n_models) + inches_for_upright(names)
    ax = prepare_axes(ax, width, height)

    shade_of_model = np.linspace(1.0, _LIGHTEST_SHADE, n_models)
    shades = shown.to_numpy(dtype=float) * shade_of_model[:, None]
    x_edges = np.arange(n_terms + 1) - 0.5
    y_edges = np.arange(n_models + 1) - 0.5
    ax.pcolormesh(x_edges, y_edges, shades, cmap="Greys", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    ax.set_ylim(n_models - 0.5, -0.5)
    ax.set_title(_caption_if_cut("The best {} models", n_models, len(which)), fontsize=FONT_SIZE)
    label_axes(ax, _caption_if_cut("The {} most frequent terms", n_terms, len(which.columns)), label)

    shown_values = list(values)[:_MOST_MODELS]
    style = numbers.for_column(shown_values, marked=[0])
    written_values = [symbols.as_text(style.write(value)) for value in shown_values]
    ax.set_yticks(range(n_models), written_values)  # Their width decides how much is left for the terms.
    name_ticks(ax, "x", names)
    name_ticks(ax, "y", written_values)
    return whole_figure(ax)


def _most_frequent_terms(which: pd.DataFrame, count: int) -> pd.DataFrame:
    """Keep the columns of the terms that are in the most models, in their order."""
    if len(which.columns) <= count:
        return which
    most_frequent = which.sum().nlargest(count).index
    return which.loc[:, which.columns.isin(most_frequent)]


def by_size(
    sizes: pd.Series, values: pd.Series, leading: pd.Series, chosen: int | None, label: str, ax: Axes | None
) -> Figure:
    """Draw values against size. A line joins the ``leading`` models, each the best of its size.

    The three series share an index, with a row for each model, and ``leading`` is a mask. ``chosen`` is the row to
    ring, if any, and ``label`` names the y axis.
    """
    ax = prepare_axes(ax)
    if not leading.all():
        ax.plot(sizes[~leading], values[~leading], "x", color="0.55", markersize=3, label="other models")
    leaders = sizes[leading].sort_values().index
    ax.plot(sizes[leaders], values[leaders], "o-", color="black", label="best of its size", **_THIN_LINE)
    if chosen is not None:
        _ring_choice(ax, sizes[chosen], values[chosen])
    return _finish_plot_by_size(ax, "Size", label)


def against_line(
    k: pd.Series, values: pd.Series, solid: pd.Series, chosen: int, names: tuple[str, str, str, str], ax: Axes | None
) -> Figure:
    """Draw a statistic such as Cp, which for a good model is near its number of coefficients ``k``, with that line.

    ``names`` are those of the x axis, the y axis, the ``solid`` points and the other points. ``solid`` is a mask,
    and ``chosen`` is the row to ring.
    """
    x_label, y_label, solid_label, other_label = names
    ax = prepare_axes(ax)
    if solid.any():
        ax.plot(k[solid], values[solid], "o", color="black", markersize=3, label=solid_label)
    if not solid.all():
        ax.plot(k[~solid], values[~solid], "x", color="0.5", markersize=3, label=other_label)
    ends = [k.min(), k.max()]
    letter = x_label.split()[0]  # The label starts with the letter for k, which its other words explain.
    ax.plot(ends, ends, "--", color="0.3", label=f"{y_label} = {letter}", linewidth=1)

    # Poor models would press the interesting ones flat, so they stand as arrows at the top edge.
    top = 3 * max(k.max(), values[chosen])
    is_above = values > top
    if is_above.any():
        bottom = min(0, values.min())
        ax.set_ylim(bottom - 0.04 * top, top)
        places = k[is_above].unique()
        ax.scatter(places, np.full(len(places), 0.98 * top), s=14, c="0.4", marker="^", label=f"above {top:,.0f}")
    _ring_choice(ax, k[chosen], values[chosen])
    return _finish_plot_by_size(ax, x_label, y_label)


def stepwise_path(
    moves: Sequence[tuple[str, str]], values: Sequence[float], label: str, ax: Axes | None, labels: Any
) -> Figure:
    """Draw a statistic at the start and after each move, which is the term that enters and the one that leaves."""
    names = ["start", *(_name_of_move(move, labels) for move in moves)]
    has_room_for_names = len(names) <= _MOST_TERMS
    if has_room_for_names:
        width = _ROOM_ON_THE_LEFT + _ROOM_FOR_A_NAME * len(names)
        ax = prepare_axes(ax, width, height=2.2 + inches_for_upright(names))
    else:
        ax = prepare_axes(ax, height=2.2)
    ax.plot(values, "o-", color="black", **_THIN_LINE)
    ax.set_xlim(-0.5, len(names) - 0.5)
    label_axes(ax, "Step", label)
    if has_room_for_names:
        name_ticks(ax, "x", names)
    return whole_figure(ax)


def _name_of_move(move: tuple[str, str], labels: Any) -> str:
    entering, leaving = short_labels(move, labels)
    changes = []
    if entering:
        changes.append(f"+ {entering}")
    if leaving:
        changes.append(f"− {leaving}")
    return " ".join(changes)


def error_curve(
    sizes: pd.Series, error: pd.Series, spread: pd.Series, apparent: pd.Series, chosen: int, label: str, ax: Axes | None
) -> Figure:
    """Draw held-out error against size with its standard error, beside the apparent error."""
    ax = prepare_axes(ax)
    ax.errorbar(sizes, error, spread, fmt="o-", color="black", elinewidth=0.6, label="held out, ± 1 s.e.", **_THIN_LINE)
    ax.plot(sizes, apparent, "s--", color="0.5", label="apparent", **_THIN_LINE)
    smallest = apparent.min()
    if smallest > 0 and error.max() > _WIDEST_LINEAR_RANGE * smallest:
        use_log_scale_on_y(ax)
        label += " (log scale)"
    _ring_choice(ax, sizes[chosen], error[chosen])
    return _finish_plot_by_size(ax, "Size", label)


def bars(values: pd.Series, label: str, ax: Axes | None, labels: Any = None) -> Figure:
    """Draw a bar from 0 to at most 1 for each name, the largest on top."""
    most_bars = _MOST_TERMS if ax is None else count_names_that_fit(ax, "y")
    shown = values.sort_values(ascending=False, kind="stable").head(most_bars)
    ax = prepare_axes(ax, height=max(_LEAST_HEIGHT, 0.7 + 1.1 * _ROOM_FOR_A_NAME * len(shown)))
    ax.barh(range(len(shown)), shown, color="0.35", height=0.7)
    _run_rows_downwards(ax, max(len(shown), 1))
    ax.set(xlim=(0, 1), xticks=[0, 0.5, 1], axisbelow=True)
    ax.set_title(_caption_if_cut("The first {} terms", len(shown), len(values)), fontsize=FONT_SIZE)
    ax.grid(axis="x", color="0.85")
    label_axes(ax, label, "")
    name_ticks(ax, "y", short_labels(shown.index, labels))
    return whole_figure(ax)


def _run_rows_downwards(ax: Axes, n_rows: int) -> None:
    """Put row 0 on top, and leave a little more than half a row free at each end."""
    ax.set_ylim(n_rows - 0.4, -0.6)


def intervals(frame: pd.DataFrame, names: tuple[str, str], label: str, ax: Axes | None, labels: Any) -> Figure:
    """Draw two intervals for each row, a black one above a grey one, with these ``names``.

    The frame's five columns are the estimate, the ends of the first interval, and the ends of the second.
    """
    shown = frame.head(_MOST_TERMS)
    estimates, first_lower, first_upper, second_lower, second_upper = shown.to_numpy().T
    rows = np.arange(len(shown))
    ax = prepare_axes(ax, height=max(1.7, 0.9 + 1.8 * _ROOM_FOR_A_NAME * len(shown)))
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)

    def draw(heights: Any, lower: Any, upper: Any, colour: str, name: str) -> None:
        ax.hlines(heights, lower, upper, colors=colour, linewidth=1.4, label=name)
        ax.plot(estimates, heights, "o", color=colour, markersize=2.8)

    draw(rows - 0.15, first_lower, first_upper, "0", names[0])
    draw(rows + 0.15, second_lower, second_upper, "0.6", names[1])
    _run_rows_downwards(ax, len(shown))
    add_legend(ax)
    label_axes(ax, label, _caption_if_cut("The first {} coefficients", len(shown), len(frame)))
    name_ticks(ax, "y", short_labels(shown.index, labels))
    return whole_figure(ax)


def flagged_rows(
    x: pd.Series, y: pd.Series, flags: pd.Series, names: tuple[str, str, str], ax: Axes | None, noun: str = "row"
) -> Figure:
    """Draw a point for each row of the data, or each group, and name the highest of the flagged ones.

    ``names`` are those of the x axis, the y axis and the flagged points.
    """
    x_label, y_label, flag_label = names
    x_values = x.to_numpy()
    y_values = y.to_numpy()
    is_flagged = flags.to_numpy()
    ax = prepare_axes(ax)
    ax.plot(x_values[~is_flagged], y_values[~is_flagged], ".", color="0.55", markersize=4, label=f"other {noun}s")
    ax.plot(x_values[is_flagged], y_values[is_flagged], "^", color="black", markersize=4, label=flag_label)
    ax.margins(0.1)
    add_legend(ax)
    label_axes(ax, x_label, y_label)

    visible_rows = np.flatnonzero(is_flagged & np.isfinite(y_values))
    highest_rows = sorted(visible_rows, key=lambda row: -y_values[row])[:_MOST_FLAGGED_ROWS]
    row_names = short_labels([x.index[row] for row in highest_rows], labels=None)
    _name_points(ax, row_names, [(x_values[row], y_values[row]) for row in highest_rows])
    return whole_figure(ax)


def _name_points(ax: Axes, names: list[str], points: list[tuple[float, float]]) -> None:
    """Write each name beside its point, towards the middle of the plot, unless it would cover an earlier name."""
    whole_figure(ax).draw_without_rendering()
    middle = np.mean(ax.get_xlim())
    taken_boxes: list[Any] = []
    for name, (x, y) in zip(names, points, strict=True):
        goes_left = x > middle
        annotation = ax.annotate(
            name,
            (x, y),
            xytext=(-3 if goes_left else 3, 2),
            textcoords="offset points",
            ha="right" if goes_left else "left",
            fontsize=FONT_SIZE - 1,
            **AS_PLAIN_TEXT,
        )
        annotation.set_in_layout(False)
        box = annotation.get_window_extent().padded(2)
        if box.count_overlaps(taken_boxes):
            annotation.remove()
        else:
            taken_boxes.append(box)
