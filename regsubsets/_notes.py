"""Notes for a summary, kept as data until they are printed.

A note is a ``str``, so a program can read it as plain text. It also knows its parts: which words are the user's names
and take labels, which are symbols for LaTeX to set, and which speak of this library and so stay out of a paper.

>>> shown = Note("{terms} has the least {Cp};", terms=braced(["x1", "x2"]))
>>> note = shown.with_advice("summary(max_rows={count}) shows the others.", count=15)
>>> note
'{x1, x2} has the least Cp; summary(max_rows=15) shows the others.'
>>> note.for_paper()
'{x1, x2} has the least Cp.'
"""

import string
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

#: The fields that any template may use, and the plain spelling of each. ``report/words/symbols.py`` sets them in type.
SYMBOLS = {
    "Cp_le_k": "Cp <= k",
    "Cp": "Cp",
    "R_squared": "R²",
    "R_2": "R2",
    "P_star": "P*",
    "p_value": "p-value",
    "p_below": "p <",
    "chi_squared": "chi-squared",
    "tau": "tau",
    "theta": "theta",
    "lambda": "lambda",
    "Gamma": "Gamma",
    "Delta": "Delta",
    "alpha": "alpha",
    "beta": "beta",
}
WARNING_PREFIX = "Warning: "
_LONGEST_QUOTED_NAME = 60

#: A warning follows a fit into any table. A note on the selection says that the errors of a fit ignore it.
#: A note on gaps counts the rows that were dropped for missing values, and follows a fit too.
#: So does a note on levels, which gives the order or the reference of those of the response.
Topic = Literal["", "warning", "selection", "gaps", "levels", "prior"]


class Part(NamedTuple):
    """A stretch of a note that is printed in one way."""

    text: str
    role: Literal["words", "symbol", "name", "quoted name"] = "words"
    is_advice: bool = False  #: whether it is for the analyst alone, and not for the reader of a paper

    def __str__(self) -> str:
        if self.role == "quoted name":
            return repr(self.text)[:_LONGEST_QUOTED_NAME]
        return self.text


class Note(str):
    """A sentence or a phrase, made from a template as ``str.format`` would make it.

    The template is always our own text, and whatever varies goes into a field. A field that holds a note keeps its
    parts, and any other value is taken as plain words.
    """

    parts: tuple[Part, ...]
    topic: Topic

    def __new__(cls, template: str = "", /, **fields: Any) -> "Note":
        return cls.of_parts(_fill(template, fields))

    @classmethod
    def of_parts(cls, parts: Iterable[Part], topic: Topic = "") -> "Note":
        """Make a note from its parts."""
        parts = tuple(part for part in parts if str(part))
        note = str.__new__(cls, "".join(map(str, parts)))
        note.parts = parts
        note.topic = topic
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note.of_parts, (self.parts, self.topic)

    def about(self, topic: Topic) -> "Note":
        """Give the same note with a topic."""
        return Note.of_parts(self.parts, topic)

    def followed_by(self, other: "Note") -> "Note":
        """Add a further sentence or clause, after a space. An empty one adds nothing."""
        if not other:
            return self
        is_advice = all(part.is_advice for part in other.parts)
        space = Part(" ", is_advice=is_advice)
        return Note.of_parts([*self.parts, space, *other.parts], self.topic)

    def with_advice(self, template: str, /, **fields: Any) -> "Note":
        """Add a sentence or a clause that is for the analyst alone."""
        return self.followed_by(advice(template, **fields))

    def for_paper(self) -> "Note":
        """Leave out the advice. A clause that led up to it becomes a sentence."""
        kept = [part for part in self.parts if not part.is_advice]
        if kept and kept[0].role == "words":
            kept[0] = Part(kept[0].text.lstrip())
        if kept and kept[-1].role == "words" and kept[-1].text.endswith(";"):
            kept[-1] = Part(kept[-1].text.removesuffix(";") + ".")
        return Note.of_parts(kept, self.topic)

    def as_sentence(self) -> str:
        """Give a warning without its first word, for ``warnings.warn``."""
        return capitalised("".join(map(str, self.parts[1:])))


def capitalised(text: str) -> str:
    """Give a text with a capital first. Unlike ``str.capitalize``, this keeps the case of the rest."""
    return text[:1].upper() + text[1:]


def _fill(template: str, fields: dict[str, Any]) -> list[Part]:
    """Turn a template into parts. A field that is given no value is the name of a symbol."""
    parts = []
    for words, field, specification, _ in string.Formatter().parse(template):
        parts.append(Part(words))
        if field is None:
            continue
        if field not in fields:
            parts.append(Part(SYMBOLS[field], "symbol"))
        elif isinstance(fields[field], Note):
            parts += fields[field].parts
        else:
            parts.append(Part(format(fields[field], specification or "")))
    return parts


def advice(template: str, /, **fields: Any) -> Note:
    """Make a note that speaks of this library's methods or options, and so has no place in a paper."""
    parts = _fill(template, fields)
    return Note.of_parts(part._replace(is_advice=True) for part in parts)


def warning(template: str, /, **fields: Any) -> Note:
    """Make a note that starts with "Warning: ", and follows a fit into any table."""
    return Note.of_parts([Part(WARNING_PREFIX), *_fill(template, fields)], "warning")


def named(name: str) -> Note:
    """Write the name of a term, a column or a level, so that it takes the user's label."""
    return Note.of_parts([Part(name, "name")])


def quoted(name: object) -> Note:
    """Write a name as ``repr`` does, so that it takes the user's label. Only text has a label."""
    if isinstance(name, str):
        return Note.of_parts([Part(str(name), "quoted name")])
    return Note.of_parts([Part(repr(name)[:_LONGEST_QUOTED_NAME])])


def joined(separator: str, notes: Iterable[Note]) -> Note:
    """Join notes as ``str.join`` joins text."""
    parts: list[Part] = []
    for place, note in enumerate(notes):
        if place > 0:
            parts.append(Part(separator))
        parts += note.parts
    return Note.of_parts(parts)


def braced(terms: Iterable[str]) -> Note:
    """Write a model or a set of terms, as in ``{x1, x2}``."""
    return Note("{{{terms}}}", terms=joined(", ", map(named, terms)))


def listing(values: Iterable[object], most: int = 8) -> Note:
    """Quote the first few values, for a note or for an error message."""
    items = list(values)
    shown = joined(", ", map(quoted, items[:most]))
    if len(items) <= most:
        return shown
    return Note("{shown} and {rest:,} more", shown=shown, rest=len(items) - most)
