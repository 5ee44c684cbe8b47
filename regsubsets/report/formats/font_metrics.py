"""Estimates of how much room text takes in print, so that a table can be fitted without running LaTeX or Word.

One width for all characters would not do: names in capitals then run off the page, or tables are split needlessly.
"""

import re

from regsubsets.report.formats import latex_characters
from regsubsets.report.words import symbols
from regsubsets.report.words.numbers import split_at_exponents
from regsubsets.report.words.symbols import EXPONENT, MINUS, TICK

#: Upper bounds, in points, on the widths of characters in Computer Modern at 8 points.
_POINTS = {
    " ": 2.9,
    **dict.fromkeys("il.,:;!|'[]", 2.4),
    **dict.fromkeys("()fjtrsI-_", 3.4),
    **dict.fromkeys("0123456789$*acegoz", 4.3),
    **dict.fromkeys("bdhknpquvxyJS", 4.8),
    **dict.fromkeys("mM%", 7.8),
    "W": 8.8,
    **{code: 5.5 * len(symbol.word) + 2 for code, symbol in symbols.BY_CODE.items()},
    MINUS: 6.7,
    TICK: 7.5,
    EXPONENT: 17.0,  # It prints as "×10".
}
_POINTS_OF_ANOTHER_GLYPH = 6.7
_POINTS_OF_A_MISSING_GLYPH = 46.0  # It prints as its number, such as "[U+4F53]".
#: A word that is wider than this many points may be broken, into short runs of letters and single signs.
_WIDEST_UNBROKEN_WORD = 56
_PIECE_OF_A_WORD = re.compile(r"[A-Za-z0-9]{1,7}[_.:,]?|.")
#: Text that was measured to fit must not overflow by the rounding of a sum.
_ROUNDING = 1e-6

#: The widths of the characters of a number in ems, which are multiples of the font's size.
_EMS = {".": 0.278, ",": 0.278, "(": 0.389, ")": 0.389, MINUS: 0.778, "<": 0.778, "+": 0.778}
_EMS_OF_A_DIGIT = 0.5
#: A superscript is set smaller, and a little space follows it.
_SUPERSCRIPT_SCALE = 0.86
_EMS_AFTER_SUPERSCRIPT = 0.06


def points(text: str) -> float:
    """Estimate from above the width of text in an 8-point font."""
    return sum(map(_points_of_character, text))


def _points_of_character(character: str) -> float:
    if character in _POINTS:
        return _POINTS[character]
    if latex_characters.glyph(character) is None:
        return _POINTS_OF_A_MISSING_GLYPH
    return _POINTS_OF_ANOTHER_GLYPH


def pieces_of_word(word: str) -> list[str]:
    """Cut a word where a line may break inside it. Only a very long word has more than one piece."""
    if points(word) <= _WIDEST_UNBROKEN_WORD:
        return [word]
    return _PIECE_OF_A_WORD.findall(word)


def count_lines(text: str, width: float) -> int:
    """Estimate from above how many lines of ``width`` points a text takes in an 8-point font."""
    n_lines = 1
    used = 0.0
    for word in text.split():
        for piece in pieces_of_word(word):
            piece_width = points(piece)
            if used > 0 and used + piece_width > width + _ROUNDING:
                n_lines += 1
                used = 0.0
            used += piece_width
        used += _POINTS[" "]
    return n_lines


def ems(number: str, mark: str) -> float:
    """Give the width in ems of a written number, or of a half of one, with a raised mark after it."""
    on_the_line = ""
    raised = mark
    for stretch in split_at_exponents(number):
        if stretch.is_exponent:
            on_the_line += "+10"  # The sign in "×10" is as wide as a plus.
            raised += stretch.text
        else:
            on_the_line += stretch.text
    if not raised:
        return _ems_at_full_size(on_the_line)
    return _ems_at_full_size(on_the_line) + _SUPERSCRIPT_SCALE * _ems_at_full_size(raised) + _EMS_AFTER_SUPERSCRIPT


def _ems_at_full_size(text: str) -> float:
    return sum(_EMS.get(character, _EMS_OF_A_DIGIT) for character in text)
