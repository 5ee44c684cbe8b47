"""Effect plots: a panel for each variable, with a model's predictions and their intervals."""

from __future__ import annotations

import datetime
import math
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note
from regsubsets.report.figures.plot_axes import (
    AS_PLAIN_TEXT,
    FONT_SIZE,
    inches_for_upright,
    name_ticks,
    prepare_axes,
    short_labels,
    use_log_scale_on_y,
    whole_figure,
)
from regsubsets.report.words.labels import Labels
from regsubsets.report.words.symbols import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: What tells the curves of a panel apart in black and white: a line along a measurement, and a marker at a level.
_LINES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (7, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = (("o", "black"), ("o", "white"), ("s", "0.6"), ("^", "black"), ("v", "white"))
MOST_CURVES = len(_LINES)

#: In inches: the width of a figure by its number of columns, and the heights of what it holds.
_WIDTH_BY_COLUMNS = {1: 3.4, 2: 5.2, 3: 7.0}
_PANEL_HEIGHT = 2.0
_LEGEND_HEIGHT = 0.35
_CAPTION_LINE_HEIGHT = 0.13
_CAPTION_CHARACTERS_PER_INCH = 17
#: About so many characters of names fit side by side under a panel, and in one row of its legend.
_CHARACTERS_UNDER_PANEL = 30
_CHARACTERS_IN_LEGEND = 32
#: The room that one key of a legend takes, in characters.
_KEY_CHARACTERS = 6
#: matplotlib leaves room between its ticks for numbers of so many characters.
_LONGEST_SHORT_NUMBER = 4
#: The most characters in a line of the label under a panel, and of that beside it.
_LONGEST_X_LINE = 28
_LONGEST_Y_LINE = 20
#: Up to so many names that are too long for that are slanted, by so many degrees. More stand upright.
_MOST_SLANTED_NAMES = 8
_SLANT = 35
#: The markers at one level spread over at most this share of the distance to the next.
_SPREAD_OF_MARKERS = 0.6
_DISTANCE_OF_MARKERS = 0.2
_MOST_HELD_VALUES = 15
#: Between these sizes, a number is written whole, and not as a power of ten.
_LEAST_WHOLE = 1e3
_MOST_WHOLE = 1e12
#: An interval runs off the plot beyond this multiple of the predictions' range, or of the usual interval's width.
_MOST_REACH = 5
#: A ratio whose interval is wider than this in logarithms says nothing, as under separation, and may be off the plot.
_USELESS_LOG_WIDTH = 50
#: So may a ratio that has no interval, and whose logarithm exceeds this.
_USELESS_LOG_RATIO = 10
#: Ratios within this factor of each other would get too few ticks at 1, 2 and 5 times a power of ten.
_NARROW_RATIOS = 6


class Curve(NamedTuple):
    """The predictions along one variable."""

    value: Any  #: of the panel's moderator, if it has one
    predictions: pd.DataFrame  #: ``estimate``, ``lower`` and ``upper``, with a row for each of the panel's points


class Panel(NamedTuple):
    """The effect of one variable."""

    variable: str
    points: list[Any]  #: the values of the variable at which the curves are known
    rug: list[Any] | None  #: observed values to mark on the axis; None if the points are levels
    curves: list[Curve]
    moderator: str | None  #: the variable whose values have a curve each
    has_more_levels: bool  #: whether only its commonest levels have
    has_own_references: bool  #: whether the curves are of different strata, so that each has ratios within its own
    #: If the curves are outcomes, the name and the value of a variable that has a panel for each of its values.
    condition: tuple[str, Any] | None = None


class Effects(NamedTuple):
    """A whole figure."""

    panels: list[Panel]
    n_left_out: int  #: the number of further panels, for which there is no room
    label: Note  #: of the vertical axis
    is_ratio: bool  #: whether that axis has ratios to the row of the ``held`` values
    held: list[tuple[str, Any]]  #: the names of variables, and their values wherever they do not vary
    level: float  #: of the intervals


def draw(effects: Effects, ax: Any, labels: Any) -> Figure:
    """Draw the panels on one vertical scale, in the user's axes or else in a new figure with a caption."""
    y_label = _in_even_lines(Labels(labels).write_note(effects.label), _LONGEST_Y_LINE)
    axes = _new_axes(effects, labels) if ax is None else _checked_axes(ax, effects.panels)
    limits = _vertical_limits(effects)
    for axis, panel in zip(axes, effects.panels, strict=True):
        _draw_panel(prepare_axes(axis), panel, labels)
        if limits is not None:
            axis.set_ylim(limits)
        if effects.is_ratio:
            _use_ratio_scale(axis)
        axis.yaxis.get_offset_text().set_fontsize(FONT_SIZE)
        if ax is not None or axis.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axis.set_ylabel(y_label, fontsize=FONT_SIZE + 1, **AS_PLAIN_TEXT)

    for axis, panel in zip(axes, effects.panels, strict=True):
        if panel.rug is None:
            _name_levels(axis, _write_values(panel.points, labels))
    return whole_figure(axes[0])


# The figure


def _new_axes(effects: Effects, labels: Any) -> list[Axes]:
    from regsubsets.report.figures.figure import new_figure  # imports matplotlib

    n_panels = len(effects.panels)
    n_rows = math.ceil(n_panels / max(_WIDTH_BY_COLUMNS))
    n_columns = math.ceil(n_panels / n_rows)
    width = _WIDTH_BY_COLUMNS[n_columns]
    caption = textwrap.wrap(_caption(effects, labels), int(width * _CAPTION_CHARACTERS_PER_INCH))
    # A no-break space has kept each name with its value, but TeX and some fonts lack it.
    caption_text = "\n".join(caption).replace("\N{NO-BREAK SPACE}", " ")

    height = _CAPTION_LINE_HEIGHT * len(caption)
    for first in range(0, n_panels, n_columns):
        height += max(_height_of(panel, labels) for panel in effects.panels[first : first + n_columns])
    figure = new_figure(width, height)
    figure.supxlabel(caption_text, fontsize=FONT_SIZE - 1, color="0.25", **AS_PLAIN_TEXT)

    axes = [figure.add_subplot(n_rows, n_columns, 1)]
    for place in range(1, n_panels):
        axes.append(figure.add_subplot(n_rows, n_columns, place + 1, sharey=axes[0]))
        axes[-1].tick_params(labelleft=place % n_columns == 0)
    return axes


def _height_of(panel: Panel, labels: Any) -> float:
    height = _PANEL_HEIGHT if panel.moderator is None else _PANEL_HEIGHT + _LEGEND_HEIGHT
    if panel.rug is not None:
        return height
    names = _write_values(panel.points, labels)
    if _side_by_side(names) is not None:
        return height
    angle = _SLANT if len(names) <= _MOST_SLANTED_NAMES else 90
    return height + inches_for_upright(names) * math.sin(math.radians(angle))


def _checked_axes(ax: Any, panels: list[Panel]) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) != len(panels):
        names = [
            panel.variable if panel.moderator is None else f"{panel.variable}:{panel.moderator}" for panel in panels
        ]
        raise InputError(
            f"The plot has {counted(len(panels), 'panel')}, but ax has {len(axes)}. Give one Axes for each, or choose "
            f"fewer or more with terms=, which now stands for {names}."
        )
    return [prepare_axes(axis) for axis in axes]


def _caption(effects: Effects, labels: Any) -> str:
    sentences = [f"With {100 * effects.level:g}% confidence intervals."]
    if effects.held:
        lead = "The reference, at which the other variables are held:" if effects.is_ratio else "Held fixed:"
        sentences.append(f"{lead} {_write_held_values(effects.held, labels)}.")
    if any(panel.has_own_references for panel in effects.panels):
        sentences.append("Curves of different strata each have their own reference; compare only their shapes.")
    if any(panel.has_more_levels and panel.condition for panel in effects.panels):
        sentences.append(f"Of a factor with more than {MOST_CURVES} levels, only the commonest have panels.")
    predictions = _all_predictions(effects)
    if predictions["estimate"].hasnans:
        sentences.append("What the data cannot estimate is left out.")
    if predictions.dropna(subset="estimate")["lower"].hasnans:
        sentences.append("Where the data give no standard error, there is no interval.")
    if effects.n_left_out:
        n_shown = len(effects.panels)
        sentences.append(f"The first {n_shown} panels of {n_shown + effects.n_left_out:,}; terms= chooses others.")
    return " ".join(sentences)


def _write_held_values(held: list[tuple[str, Any]], labels: Any) -> str:
    shown = held[:_MOST_HELD_VALUES]
    label_of = Labels(labels)
    names = [one_line(label_of(name)) for name, _ in shown]
    values = _write_values([value for _, value in shown], labels)
    equations = [
        f"{name}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{value}" for name, value in zip(names, values, strict=True)
    ]
    if len(shown) < len(held):
        equations.append(f"and {len(held) - len(shown):,} more")
    return ", ".join(equations)


def _all_predictions(effects: Effects) -> pd.DataFrame:
    frames = []
    for panel in effects.panels:
        frames += [curve.predictions for curve in panel.curves]
    return pd.concat(frames, ignore_index=True)


def _vertical_limits(effects: Effects) -> tuple[float, float] | None:
    """Cover the predictions and their intervals, but not one so wide that all else would be flat."""
    predictions = _all_predictions(effects)
    if effects.is_ratio:
        predictions = np.log(predictions.clip(lower=np.finfo(float).tiny))
        predictions = predictions[predictions["lower"].notna() | (predictions["estimate"].abs() < _USELESS_LOG_RATIO)]
    widths = predictions["upper"] - predictions["lower"]
    usual_width = widths[widths > 0].median()
    is_useless = widths > (_USELESS_LOG_WIDTH if effects.is_ratio else math.inf)
    estimates = predictions["estimate"][~is_useless]
    reach = _MOST_REACH * np.fmax(estimates.max() - estimates.min(), usual_width)
    bottom = max(predictions.min().min(), estimates.min() - reach)
    top = min(predictions.max().max(), estimates.max() + reach)
    if not bottom < top:
        return None
    padding = (top - bottom) / 20
    bottom -= 1.5 * padding  # the rug needs room too
    top += padding
    return (float(np.exp(bottom)), float(np.exp(top))) if effects.is_ratio else (bottom, top)


# One panel


def _use_ratio_scale(ax: Axes) -> None:
    """Make the vertical axis logarithmic, with a line at no effect."""
    from matplotlib.ticker import MaxNLocator, NullLocator

    ax.axhline(1, color="0.55", linewidth=0.6, zorder=0)
    use_log_scale_on_y(ax)
    bottom, top = ax.get_ylim()
    if top < _NARROW_RATIOS * bottom:
        ax.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        ax.yaxis.set_minor_locator(NullLocator())


def _draw_panel(ax: Axes, panel: Panel, labels: Any) -> None:
    keys = _draw_at_levels(ax, panel) if panel.rug is None else _draw_along_measurement(ax, panel)
    x_label = _in_even_lines(Labels(labels)(panel.variable), _LONGEST_X_LINE)
    if panel.condition is not None:
        x_label += f"\n({_write_held_values([panel.condition], labels)})".replace("\N{NO-BREAK SPACE}", " ")
    ax.set_xlabel(x_label, fontsize=FONT_SIZE + 1, **AS_PLAIN_TEXT)
    if panel.moderator is not None:
        _add_legend(ax, panel, keys, labels)


def _draw_along_measurement(ax: Axes, panel: Panel) -> list[Any]:
    """Draw each curve in its band, over a rug. Give the lines, for a legend."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    lines = []
    shade = 0.18 if len(panel.curves) == 1 else 0.11
    for (_, predictions), style in zip(panel.curves, _LINES, strict=False):
        ax.fill_between(panel.points, predictions["lower"], predictions["upper"], color="black", alpha=shade, lw=0)
        lines += ax.plot(
            panel.points, predictions["estimate"].to_numpy(), color="black", linestyle=style, linewidth=1.1
        )
    ax.vlines(panel.rug or [], 0, 0.025, transform=ax.get_xaxis_transform(), color="0.3", linewidth=0.4)
    ax.xaxis.get_offset_text().set_fontsize(FONT_SIZE)
    if isinstance(panel.points[0], datetime.date):
        locator = AutoDateLocator(minticks=2, maxticks=5)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        _thin_out_long_numbers(ax)
    return lines


def _thin_out_long_numbers(ax: Axes) -> None:
    """Put no more ticks under a panel than their numbers have room for. matplotlib takes every number to be short."""
    from matplotlib.ticker import MaxNLocator

    numbers = ax.xaxis.get_major_formatter().format_ticks(list(ax.get_xticks()))
    longest = max(map(len, numbers), default=0)
    if longest > _LONGEST_SHORT_NUMBER:
        n_that_fit = _CHARACTERS_UNDER_PANEL // (longest + 2)
        ax.xaxis.set_major_locator(MaxNLocator(n_that_fit, steps=[1, 2, 2.5, 5, 10]))


def _draw_at_levels(ax: Axes, panel: Panel) -> list[Any]:
    """Draw a marker and its interval at each level, side by side for the curves. Give the markers, for a legend."""
    n_curves = len(panel.curves)
    distance = min(_DISTANCE_OF_MARKERS, _SPREAD_OF_MARKERS / n_curves)
    markers = []
    for number, (_, predictions) in enumerate(panel.curves):
        places = np.arange(len(panel.points)) + distance * (number - (n_curves - 1) / 2)
        shape, fill = _MARKERS[number]
        ax.vlines(places, predictions["lower"], predictions["upper"], color="black", linewidth=0.8)
        estimates = predictions["estimate"].to_numpy()
        markers += ax.plot(places, estimates, shape, color="black", markerfacecolor=fill, markersize=4, mew=0.8)
    ax.set_xlim(-0.6, len(panel.points) - 0.4)
    return markers


def _name_levels(ax: Axes, names: list[str]) -> None:
    """Write the levels under a panel. This comes last, since many names must know how much room is left."""
    level_names = _side_by_side(names)
    if level_names is not None:
        ax.set_xticks(range(len(names)), level_names, **AS_PLAIN_TEXT)
    elif len(names) <= _MOST_SLANTED_NAMES:
        ax.set_xticks(range(len(names)), names, rotation=_SLANT, rotation_mode="anchor", ha="right", **AS_PLAIN_TEXT)
    else:
        name_ticks(ax, "x", names)


def _side_by_side(names: list[str]) -> list[str] | None:
    """Give each name on one or two lines, if all of them then fit under a panel."""
    width = max(_CHARACTERS_UNDER_PANEL // len(names) - 1, 1)
    broken_names = []
    for name in names:
        lines = textwrap.wrap(name, width, break_long_words=False)
        if len(lines) > 2 or any(len(line) > width for line in lines):
            return None
        broken_names.append("\n".join(lines))
    return broken_names


def _in_even_lines(label: str, longest: int) -> str:
    """Break the label of an axis into the fewest lines that fit, and make those as even as they can be."""
    n_lines = len(textwrap.wrap(label, longest))
    for width in range(1, longest + 1):
        lines = textwrap.wrap(label, width, break_long_words=False)
        if len(lines) <= n_lines and all(len(line) <= width for line in lines):
            return "\n".join(lines)
    return textwrap.fill(label, longest)


def _add_legend(ax: Axes, panel: Panel, keys: list[Any], labels: Any) -> None:
    """Name the moderator's values above the panel, where they hide nothing."""
    (title,) = short_labels([panel.moderator], labels)
    if panel.has_more_levels and panel.condition is None:
        title += f" (the {len(panel.curves)} commonest)"
    names = _write_values([curve.value for curve in panel.curves], labels)
    n_that_fit = _CHARACTERS_IN_LEGEND // (_KEY_CHARACTERS + max(map(len, names)))
    legend = ax.legend(
        keys,
        ["name"] * len(keys),  # matplotlib would leave out a name that starts with an underscore
        title=title,
        title_fontsize=FONT_SIZE,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=max(n_that_fit, 1),
        fontsize=FONT_SIZE - 1,
        frameon=False,
        borderaxespad=0.0,
        handletextpad=0.4,
        columnspacing=0.9,
        labelspacing=0.25,
    )
    legend.get_title().set(**AS_PLAIN_TEXT)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **AS_PLAIN_TEXT)


def _write_values(values: list[Any], labels: Any) -> list[str]:
    return short_labels(map(_write_value, values), labels)


def _write_value(value: Any) -> str:
    """Write a level as it is, a measurement to four digits or to a whole number, and a date without its midnight."""
    if isinstance(value, float):
        return f"{value:.0f}" if _LEAST_WHOLE <= abs(value) < _MOST_WHOLE else f"{value:.4g}"
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)
