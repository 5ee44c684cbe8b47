"""A table of models with a tick for each of their terms, laid across the page or down it."""

from regsubsets.report.page import CENTRE, RIGHT, TEXT, Grid
from regsubsets.report.words import symbols

#: The characters that fit across a page, and those between two columns.
_ROOM = 84
_COLUMN_SPACING = 2


def with_ticks(grid: Grid, column: int, terms: list[str], ticks: list[list[str]]) -> list[Grid]:
    """Replace the ``column`` that lists each model's terms by ``ticks``, which has a row for each model.

    Each term gets a column if there is room. Otherwise the table is turned on its side, provided that this makes it
    narrower. If its statistics make it too wide even then, they follow in a second table.
    """
    across = _replace_column(grid, column, terms, ticks)
    if _width(across) <= _ROOM or not terms:
        return [across]

    statistics = _replace_column(grid, column, header=[], cells=[[] for _ in ticks])
    # The first column, which is usually the size, heads the turned table if it tells the models apart.
    if column == 0 or not _has_distinct_first_cells(statistics):
        statistics = _with_model_numbers(statistics)
    turned = _turn_ticks(statistics, terms, ticks)
    turned_with_statistics = _with_statistics_below(turned, statistics)

    has_statistics = len(statistics.header) > 1
    if has_statistics and _width(turned_with_statistics) > _ROOM:
        grids = [turned, statistics]
    else:
        grids = [turned_with_statistics]
    return grids if _width(grids[0]) < _width(across) else [across]


def _replace_column(grid: Grid, column: int, header: list[str], cells: list[list[str]]) -> Grid:
    """Put any number of centred columns in the place of one."""

    def splice(row: list[str], inserted: list[str]) -> list[str]:
        return [*row[:column], *inserted, *row[column + 1 :]]

    return grid._replace(
        header=splice(grid.header, header),
        rows=[splice(row, inserted) for row, inserted in zip(grid.rows, cells, strict=True)],
        marks=[splice(marks, [""] * len(header)) for marks in grid.marks],
        align=splice(grid.align, [CENTRE] * len(header)),
    )


def _has_distinct_first_cells(grid: Grid) -> bool:
    return len({row[0] for row in grid.rows}) == len(grid.rows)


def _with_model_numbers(grid: Grid) -> Grid:
    return Grid(
        title=grid.title,
        header=["Model", *grid.header],
        rows=[[str(number), *row] for number, row in enumerate(grid.rows, start=1)],
        marks=[["", *marks] for marks in grid.marks],
        align=[RIGHT, *grid.align],
    )


def _turn_ticks(statistics: Grid, terms: list[str], ticks: list[list[str]]) -> Grid:
    """Make a table with a row for each term and a column for each model, headed by the first of its statistics."""
    model_names = [row[0] for row in statistics.rows]
    header = [statistics.header[0], *model_names]
    return Grid(
        title=statistics.title,
        header=header,
        rows=_transpose([terms, *ticks]),
        marks=[[""] * len(header) for _ in terms],
        align=[TEXT] + [CENTRE] * len(model_names),
    )


def _with_statistics_below(turned: Grid, statistics: Grid) -> Grid:
    """Add a row to the turned table for each statistic but the first, which is already its header."""
    no_marks = [""] * len(statistics.header)
    rows = _transpose([statistics.header, *statistics.rows])[1:]
    marks = _transpose([no_marks, *statistics.marks])[1:]
    return turned._replace(
        rows=turned.rows + rows, marks=turned.marks + marks, divider_before=len(turned.rows) if rows else None
    )


def _transpose(rows: list[list[str]]) -> list[list[str]]:
    return [list(column) for column in zip(*rows, strict=True)]


def _width(grid: Grid) -> int:
    """Count the characters across a grid in plain text."""
    width = 0
    for column in _transpose([grid.header, *grid.rows]):
        width += max(len(symbols.as_text(cell)) for cell in column) + _COLUMN_SPACING
    return width
