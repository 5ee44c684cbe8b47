"""The notes on a Cox search: too few events to select on, and coefficients that are infinite."""

from collections.abc import Iterable

import numpy as np

from regsubsets._notes import Note, joined, listing, named, quoted, warning
from regsubsets._typing import BoolArray
from regsubsets.design.design import Design
from regsubsets.design.formula.factors import Factor

#: The usual least number of events for each coefficient, after Peduzzi and others (1995).
_ENOUGH_EVENTS = 10
_LEVELS_NAMED = 3


def note_on_events(n_events: int, n_candidates: int) -> list[Note]:
    """Give the events for each coefficient that the search may fit, and warn if they are few."""
    if n_candidates == 0:
        return []
    finding = Note(
        "{events:,} events for {candidates:,} candidate {noun}, or {ratio:.3g} for each",
        events=n_events,
        candidates=n_candidates,
        noun="coefficient" if n_candidates == 1 else "coefficients",
        ratio=n_events / n_candidates,
    )
    if n_events >= _ENOUGH_EVENTS * n_candidates:
        return [Note("There are {finding}.", finding=finding)]
    note = warning(
        "there are only {finding}. With fewer than {enough}, the choice is unstable, and the hazard ratios of the "
        "chosen terms are exaggerated. Offer fewer candidates, for reasons that do not rest on the events.",
        finding=finding,
        enough=_ENOUGH_EVENTS,
    )
    return [note.with_advice("bootstrap() shows how unstable the choice is.")]


def warning_on_monotone(design: Design, events: BoolArray, columns: Iterable[int], *, one_model: bool) -> Note:
    """Name the terms of some columns whose coefficients are infinite, and any of their levels that has no events."""
    columns = sorted(columns)
    terms = design.names(sorted(set(design.space.term_of[columns].tolist())))
    return warning(
        "the likelihood is monotone. {where}, there are no finite coefficients for {terms}{causes}. {about_fit}, but "
        "such a coefficient is shown only as far as it had grown, and has no standard error or Wald test. Merge rare "
        "levels, or leave such terms out.",
        where="In this model" if one_model else "In some of these models",
        terms=listing(terms, 12),
        causes=_causes(_groups_without_events(design, events, columns)),
        about_fit="The fit has the likelihood that it approaches" if one_model else "Such a model still has its rank",
    )


def _causes(groups: list[Note]) -> Note:
    if not groups:
        return Note()
    return Note(", since no event occurs where {groups}", groups=joined(", or where ", groups[:_LEVELS_NAMED]))


def _groups_without_events(design: Design, events: BoolArray, columns: list[int]) -> list[Note]:
    """Describe each level, or each value of a column that has only two, whose rows have no event."""
    level_codes = {} if design.recoding is None else design.recoding.values
    groups: dict[Note, None] = {}
    for column in columns:
        parts = design.columns[column].parts
        factor = parts[0].factor
        if len(parts) == 1 and factor.levels and factor in level_codes:
            codes = level_codes[factor]
            groups |= dict.fromkeys(_level_of(factor, code) for code in np.setdiff1d(codes, codes[events]))
            continue
        values = design.X[:, column]
        without_events = np.setdiff1d(values, values[events])
        if len(np.unique(values)) == 2 and len(without_events) == 1:
            groups[Note("{name} is {value:g}", name=named(design.columns[column].name), value=without_events[0])] = None
    return list(groups)


def _level_of(factor: Factor, code: int) -> Note:
    levels = factor.levels or ()
    return Note("{name} is {level}", name=named(factor.expression.label), level=quoted(levels[code]))
