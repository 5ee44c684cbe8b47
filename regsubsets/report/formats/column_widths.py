"""The two ways to fit a wide table into its room, in any unit: narrowing its text, and splitting it into panels."""

from collections.abc import Sequence


def narrow_to_fit(widths: Sequence[float], may_wrap: Sequence[bool], room: float, narrowest: float) -> list[float]:
    """Lower one limit on the widths of all the columns that may wrap, until the table fits in the room.

    So the widest columns give way first. The limit stops at ``narrowest``, even if the table is still too wide.
    """
    limit = max(widths)
    while True:
        narrowed = [min(width, limit) if wraps else width for width, wraps in zip(widths, may_wrap, strict=True)]
        if sum(narrowed) <= room or limit <= narrowest:
            return narrowed
        next_limit = min(limit - 1, room)  # No limit above the room can be enough.
        limit = max(next_limit, narrowest)


def split_into_panels(widths: Sequence[float], room: float) -> list[list[int]]:
    """Share the columns out among as few panels as fit in the room. Each panel repeats the first column.

    Filling each panel to the brim could leave the last one nearly empty. So the panels are filled to the least
    number of tenths of the room that needs no further panel.
    """
    fewest_panels = _fill_panels(widths, room)
    for tenths in range(5, 10):
        panels = _fill_panels(widths, room * tenths / 10)
        if len(panels) == len(fewest_panels):
            return panels
    return fewest_panels


def _fill_panels(widths: Sequence[float], room: float) -> list[list[int]]:
    """Put each column in the last panel if it fits. A panel takes one column besides the first, however wide."""
    panels = [[0]]
    for column in range(1, len(widths)):
        last_panel = panels[-1]
        used = sum(widths[member] for member in last_panel)
        if len(last_panel) > 1 and used + widths[column] > room:
            panels.append([0, column])
        else:
            last_panel.append(column)
    return panels
