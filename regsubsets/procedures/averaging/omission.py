"""Which rows ``omit=`` keeps out of the summary of an average."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets.design.matrix.term_names import find_terms
from regsubsets.procedures.comparison.omission import covered_by, first_few, omissible


class Omitted(NamedTuple):
    """Some terms and coefficients, and a note that names them."""

    names: frozenset[str] = frozenset()
    note: Note = Note()


def read_omit(omit: Any, names: Sequence[str]) -> Omitted:
    """Find those of the ``names`` of terms and coefficients that the user means. A term stands for all its columns."""
    if omit is None:
        return Omitted()
    if isinstance(omit, Mapping):
        raise InputError('omit takes a list of terms here, such as ["C(state)"]. To rename one, pass labels=.')
    given = list(dict.fromkeys(find_terms("omit", omit, omissible(names), families={})))
    if not given:
        return Omitted()
    hidden = frozenset(name for omitted in given for name in covered_by(omitted, names))
    return Omitted(hidden, Note("Left out of the table, but not of the average: {terms}.", terms=first_few(given)))
