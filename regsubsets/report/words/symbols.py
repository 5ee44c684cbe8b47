"""Our own mathematical symbols, which each format sets in its own way.

In the text of a page, each symbol stands as a code: one character from Unicode's area for private use. The user's text
is cleared of those characters by ``one_line``, so a column named ``tau`` or ``Cp`` is never taken for a symbol.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from regsubsets._notes import SYMBOLS


class Symbol(NamedTuple):
    """One symbol in each format."""

    text: str  #: in plain text, Markdown and HTML
    word: str  #: in a Word document
    tex: str


#: How LaTeX sets each symbol that a note may hold.
_IN_TEX = {
    "Cp_le_k": r"$C_p \le k$",
    "Cp": "$C_p$",
    "R_squared": "$R^2$",
    "R_2": "$R_2$",
    "P_star": "$P^*$",
    "p_value": "$p$-value",
    "p_below": "$p <$",
    "chi_squared": r"$\chi^2$",
    "tau": r"$\hat\tau$",
    "theta": r"$\theta$",
    "lambda": r"$\hat\lambda$",
    "Gamma": r"$\Gamma$",
    "Delta": r"$\Delta$",
    "alpha": r"$\alpha$",
    "beta": r"$\beta$",
}
#: How Word shows those for which it can do better than plain text.
_IN_WORD = {
    "Cp_le_k": "Cp ≤ k",
    "R_2": "R₂",
    "chi_squared": "χ²",
    "tau": "τ",
    "theta": "θ",
    "lambda": "λ",
    "Gamma": "Γ",
    "Delta": "Δ",
    "alpha": "α",
    "beta": "β",
}
_MINUS_SIGN = Symbol("-", "−", "$-$")
_TICK_SIGN = Symbol("✓", "✓", r"\checkmark{}")
_EXPONENT_SIGN = Symbol("e", "e", "")  # LaTeX and Word write a power of ten instead.
_INFINITY_SIGN = Symbol("inf", "∞", r"$\infty$")
_SYMBOLS_OF_NOTES = [Symbol(text, _IN_WORD.get(field, text), _IN_TEX[field]) for field, text in SYMBOLS.items()]
_ALL_SYMBOLS = [_MINUS_SIGN, _TICK_SIGN, _EXPONENT_SIGN, _INFINITY_SIGN, *_SYMBOLS_OF_NOTES]

_FIRST_PRIVATE_CHARACTER = 0xF0000
BY_CODE = {chr(_FIRST_PRIVATE_CHARACTER + place): symbol for place, symbol in enumerate(_ALL_SYMBOLS)}
#: The code of each symbol, by its spelling in plain text.
CODES = {symbol.text: code for code, symbol in BY_CODE.items()}
MINUS = CODES[_MINUS_SIGN.text]
TICK = CODES[_TICK_SIGN.text]
EXPONENT = CODES[_EXPONENT_SIGN.text]
INFINITY = CODES[_INFINITY_SIGN.text]

#: The control characters, Unicode's own line breaks, the two characters that XML forbids, and our codes.
_NOT_FOR_A_LINE = re.compile(rf"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff{''.join(BY_CODE)}]")


def as_text(text: str, respell: Callable[[str], str] = str) -> str:
    """Replace each code by its symbol's plain spelling, which ``respell`` may change."""
    return "".join(respell(BY_CODE[character].text) if character in BY_CODE else character for character in text)


def as_word(text: str) -> str:
    """Replace each code by what a Word document shows for its symbol."""
    return "".join(BY_CODE[character].word if character in BY_CODE else character for character in text)


def one_line(text: object) -> str:
    """Make the user's text safe for a page, with a space for each line break, control character or code."""
    return _NOT_FOR_A_LINE.sub(" ", str(text))
