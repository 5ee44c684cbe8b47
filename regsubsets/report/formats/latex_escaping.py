"""Text as pdflatex must be given it."""

import re
import unicodedata

from regsubsets.report.formats import latex_characters
from regsubsets.report.formats.font_metrics import pieces_of_word
from regsubsets.report.words import symbols
from regsubsets.report.words.numbers import split_at_exponents

_WORD_OR_SPACES = re.compile(r"\S+|\s+")


def escape(text: str, *, breakable: bool = False) -> str:
    """Make text print as itself, with our symbols in type. ``breakable`` lets a line break inside a very long word."""
    on_one_line = "".join(_without_control(character) for character in text)
    composed = unicodedata.normalize("NFC", on_one_line)  # A letter and its accent become one character.
    escaped = []
    for stretch in split_at_exponents(composed):
        if stretch.is_exponent:
            exponent = symbols.as_text(stretch.text)
            escaped.append(rf"$\mathord\times10^{{{exponent}}}$")
        elif breakable:
            escaped.append(_spell_with_breaks(stretch.text))
        else:
            escaped.append(_spell(stretch.text))
    return "".join(escaped)


def _without_control(character: str) -> str:
    """Give a space for a line break or another control character, but keep the code of a symbol."""
    return character if character in symbols.BY_CODE else symbols.one_line(character)


def _spell(text: str) -> str:
    return "".join(map(latex_characters.spell, text))


def _spell_with_breaks(text: str) -> str:
    spelt = []
    for run in _WORD_OR_SPACES.findall(text):
        pieces = [run] if run.isspace() else pieces_of_word(run)
        spelt.append(r"\allowbreak{}".join(map(_spell, pieces)))
    return "".join(spelt)
