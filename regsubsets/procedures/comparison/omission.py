"""What ``omit=`` does: it hides the coefficients of some terms, and says instead which models have those terms."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from regsubsets._errors import InputError
from regsubsets._notes import Note, joined, named
from regsubsets.design.matrix.coding import INTERCEPT
from regsubsets.design.matrix.term_names import find_terms
from regsubsets.procedures.comparison.columns import Column
from regsubsets.procedures.comparison.terms import term_of
from regsubsets.report.words.labels import factors_in_name

#: A row of the table: its heading, and for each model "Yes", "No" or "Some".
Indicator = tuple[Note, tuple[str, ...]]
_MOST_TERMS_NAMED = 8
_USAGE = 'omit takes a list of terms, such as ["C(state)"], or a dict that heads them: {"C(state)": "State effects"}.'


class Omission(NamedTuple):
    """What a table leaves out, and what it has in that place."""

    hidden: tuple[str, ...]  #: the names of the coefficients that get no rows
    indicators: tuple[Indicator, ...]
    notes: list[Note]


def omit_terms(omit: Any, models: Sequence[Column]) -> Omission:
    """Check ``omit``, and apply it to some models."""
    if omit is None:
        return Omission(hidden=(), indicators=(), notes=[])
    headings = _headings_by_name(omit, models)

    names_by_heading: dict[Note, list[str]] = {}
    for name, heading in headings.items():
        if heading is not None:
            names_by_heading.setdefault(heading, []).append(name)
    indicators = []
    for heading, names in names_by_heading.items():
        indicators.append((heading, tuple(_inclusion(names, model) for model in models)))

    hidden: dict[str, None] = {}
    without_row = []
    for name, heading in headings.items():
        for model in models:
            coefficients = covered_by(name, model.names)
            hidden |= dict.fromkeys(coefficients)
            if coefficients and heading is None and name not in without_row:
                without_row.append(name)
    return Omission(tuple(hidden), tuple(indicators), _notes(indicators, without_row))


def _headings_by_name(omit: Any, models: Sequence[Column]) -> dict[str, Note | None]:
    """Give each omitted term or coefficient under our name for it, with the heading of its row, or None for no row."""
    if not isinstance(omit, Iterable):
        raise InputError(_USAGE)
    known = _known_names(models)
    if not isinstance(omit, Mapping):
        return {name: _usual_heading(name, models) for name in find_terms("omit", omit, known, families={})}

    headings: dict[str, Note | None] = {}
    for given, text in omit.items():
        if text is not None and not (isinstance(text, str) and text.strip()):
            raise InputError(f"omit heads {given!r} with {text!r}, which is neither some text nor None. {_USAGE}")
        for name in find_terms("omit", given, known, families={}):
            headings[name] = None if text is None else Note("{text}", text=text)
    return headings


def _known_names(models: Sequence[Column]) -> list[str]:
    names = [INTERCEPT]
    for model in models:
        names += [*model.candidates, *model.names]
    return omissible(names)


def omissible(names: Sequence[str]) -> list[str]:
    """List what may be omitted: the terms of some candidates and coefficients, and then those themselves."""
    terms = [":".join(factors_in_name(name)) for name in names]
    return list(dict.fromkeys([*terms, *names]))


def _usual_heading(name: str, models: Sequence[Column]) -> Note | None:
    """Head a row by the name of its term. The intercept needs a row only if the models differ in it."""
    if name == INTERCEPT and len({INTERCEPT in model.names for model in models}) == 1:
        return None
    return named(name)


def covered_by(omitted: str, names: Iterable[str]) -> list[str]:
    """Pick the coefficients or the candidates that an omitted name stands for. A term stands for all its columns."""
    is_term = omitted == ":".join(factors_in_name(omitted))
    if not is_term:
        return [name for name in names if name == omitted]
    term = term_of(omitted)
    return [name for name in names if term_of(name) == term]


def _inclusion(omitted: list[str], model: Column) -> str:
    """Say whether a model has all of some terms. A search by column may have chosen only a part of one."""
    in_fit = [name for name in omitted if covered_by(name, model.names)]
    if not in_fit:
        return "No"
    # A candidate that was included has no coefficient if it is aliased, as one of a full set of dummies is.
    lacks_a_term = any(name not in in_fit and not model.candidates.get(name) for name in omitted)
    not_chosen = [name for name, is_included in model.candidates.items() if not is_included]
    lacks_a_column = any(covered_by(name, not_chosen) for name in omitted)
    return "Some" if lacks_a_term or lacks_a_column else "Yes"


def _notes(indicators: list[Indicator], without_row: list[str]) -> list[Note]:
    notes = []
    if any("Some" in answers for _, answers in indicators):
        notes.append(Note("Some: the model has only a part of the coefficients that the row stands for."))
    if without_row:
        notes.append(Note("Estimated but not shown: {terms}.", terms=first_few(without_row)))
    return notes


def first_few(terms: Sequence[str]) -> Note:
    """Name some omitted terms, or the first of many."""
    shown = joined(", ", map(named, terms[:_MOST_TERMS_NAMED]))
    n_more = len(terms) - _MOST_TERMS_NAMED
    return Note("{terms} and {n_more:,} more", terms=shown, n_more=n_more) if n_more > 0 else shown
