"""What the plots share: a figure of a journal's size, its legend, and axes that are marked with the user's names."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from regsubsets._errors import InputError
from regsubsets.report.words.labels import Labels
from regsubsets.report.words.symbols import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The options that keep matplotlib from reading a name as mathematics or as TeX.
AS_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
#: These are in points.
FONT_SIZE = 8.0
_SMALLEST_FONT_SIZE = 6.0
_POINTS_IN_AN_INCH = 72
#: These are in inches.
_JOURNAL_COLUMN = 3.4
_USUAL_HEIGHT = 2.6
_CHARACTER_WIDTH = 0.065
#: As multiples of the font's size: the least distance between two names, and a generous width of a character.
_LEAST_LINE_SPACING = 1.02
_WIDE_CHARACTER = 0.7
#: A longer name keeps its start and its end, where names are most likely to differ.
_LONGEST_NAME = 28
_KEPT_START = 17
_KEPT_END = 10

Direction = Literal["x", "y"]


def prepare_axes(ax: Axes | None, width: float = _JOURNAL_COLUMN, height: float = _USUAL_HEIGHT) -> Axes:
    """Give the user's axes, or else those of a new figure of so many inches, which is at least a column wide."""
    from matplotlib.axes import Axes

    if ax is None:
        from regsubsets.report.figures.figure import new_figure  # imports matplotlib

        ax = new_figure(max(width, _JOURNAL_COLUMN), height).subplots()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, or None for a new figure, not {type(ax).__name__}.")
    ax.tick_params(labelsize=FONT_SIZE)
    return ax


def label_axes(ax: Axes, x_label: str, y_label: str) -> None:
    """Say what the two axes measure."""
    ax.set_xlabel(x_label, fontsize=FONT_SIZE + 1)
    ax.set_ylabel(y_label, fontsize=FONT_SIZE + 1)
    ax.yaxis.get_offset_text().set_fontsize(FONT_SIZE)


def whole_figure(ax: Axes) -> Figure:
    """Give the outermost figure, since the axes may stand in a subfigure."""
    return cast("Figure", ax.figure).figure


def add_legend(ax: Axes) -> None:
    """Put the legend above the data, where it hides none."""
    handles, _ = ax.get_legend_handles_labels()
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2 if len(handles) == 4 else 3,  # Two rows of two look better than three and one.
        fontsize=FONT_SIZE - 1,
        frameon=False,
        borderaxespad=0.1,
        handletextpad=0.4,
        columnspacing=1.0,
        markerscale=0.8,
    )


def use_whole_numbers_on_x(ax: Axes) -> None:
    """Put ticks only at whole numbers, as suits sizes."""
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def use_log_scale_on_y(ax: Axes) -> None:
    """Make the vertical axis logarithmic, with ordinary numbers on it."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_yscale("log")
    bottom, top = ax.get_ylim()
    ticks_in_a_decade = (1, 2, 5) if top < 1000 * bottom else (1,)
    ax.yaxis.set_major_locator(LogLocator(subs=ticks_in_a_decade))
    ax.yaxis.set_major_formatter("{x:,g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def short_labels(names: Iterable[object], labels: Any) -> list[str]:
    """Give the user's label for each name, on one line, with the middle of a long one left out."""
    label_of = Labels(labels)
    texts = []
    for name in names:
        text = one_line(label_of(str(name)))
        if len(text) > _LONGEST_NAME:
            text = f"{text[:_KEPT_START]}…{text[-_KEPT_END:]}"
        texts.append(text)
    return texts


def inches_for_upright(names: Sequence[str]) -> float:
    """Give the height that names take when they stand upright under an axis."""
    return _CHARACTER_WIDTH * max(map(len, names), default=0)


def _axis_length(ax: Axes, direction: Direction) -> float:
    """Lay the figure out, and give the length of an axis in points."""
    whole_figure(ax).draw_without_rendering()
    pixels = ax.bbox.width if direction == "x" else ax.bbox.height
    return _POINTS_IN_AN_INCH * pixels / ax.figure.dpi


def count_names_that_fit(ax: Axes, direction: Direction) -> int:
    """Count the names that the user's axes have room for, side by side in the usual font."""
    return int(_axis_length(prepare_axes(ax), direction) / FONT_SIZE)


def name_ticks(ax: Axes, direction: Direction, names: Sequence[str]) -> None:
    """Put names at 0, 1, 2, ..., upright if need be, and only at every few places if they would be too small.

    Call this last, since it measures the room that everything else has left.
    """
    is_horizontal = direction == "x"
    axis = ax.xaxis if is_horizontal else ax.yaxis
    # The names themselves take room from the axes, so they are put in place before the axis is measured.
    axis.set_ticks(range(len(names)), names, fontsize=FONT_SIZE, rotation=90 if is_horizontal else 0, **AS_PLAIN_TEXT)
    spacing = _axis_length(ax, direction) / max(len(names), 1)

    step = math.ceil(_LEAST_LINE_SPACING * _SMALLEST_FONT_SIZE / spacing)
    font_size = float(np.clip(0.9 * spacing * step, _SMALLEST_FONT_SIZE, FONT_SIZE))
    widest_name = max(map(len, names), default=0) * FONT_SIZE * _WIDE_CHARACTER
    rotation = 90 if is_horizontal and widest_name > spacing else 0
    axis.set_ticks(range(0, len(names), step), names[::step], fontsize=font_size, rotation=rotation, **AS_PLAIN_TEXT)
