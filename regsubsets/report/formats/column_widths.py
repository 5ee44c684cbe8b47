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


def split_into_panels(widths: Sequence[float], room: float, upper_ends: Sequence[int] = ()) -> list[list[int]]:
    """Share the columns out among as few panels as fit in the room. Each panel repeats the first column.

    Filling each panel to the brim could leave the last one nearly empty. So the panels are filled to the least
    number of tenths of the room that needs no further panel. The ``upper_ends`` of intervals stay with their lower.
    """
    fewest_panels = _fill_panels(widths, room, upper_ends)
    for tenths in range(5, 10):
        panels = _fill_panels(widths, room * tenths / 10, upper_ends)
        if len(panels) == len(fewest_panels):
            return panels
    return fewest_panels


def _fill_panels(widths: Sequence[float], room: float, upper_ends: Sequence[int]) -> list[list[int]]:
    """Put each column or interval in the last panel if it fits. A panel takes one besides the first, however wide."""
    panels = [[0]]
    for column in range(1, len(widths)):
        if column in panels[-1]:
            continue
        together = [column, column + 1] if column + 1 in upper_ends else [column]
        needed = sum(widths[member] for member in [*panels[-1], *together])
        if len(panels[-1]) > 1 and needed > room:
            panels.append([0, *together])
        else:
            panels[-1] += together
    return panels
