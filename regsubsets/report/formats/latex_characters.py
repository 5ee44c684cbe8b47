"""How to make pdflatex print each character, from a source file of pure ASCII and with no further package."""

import unicodedata

from regsubsets.report.words import symbols

#: The ASCII characters that LaTeX would obey, print as something else, or join into a ligature.
_ASCII = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "-": "-{}",
}
_SIGNS = {
    "²": "$^2$",
    "³": "$^3$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "°": r"$^\circ$",
    "µ": r"$\mu$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "£": r"\pounds{}",
    "€": r"\texteuro{}",
    "†": r"\dag{}",
    "\N{NO-BREAK SPACE}": "~",
}
_LATIN_LETTERS = {
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "œ": r"\oe{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "ı": r"\i{}",
}
#: The command that puts each accent on a letter.
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": r"\`",
    "\N{COMBINING ACUTE ACCENT}": r"\'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\^",
    "\N{COMBINING TILDE}": r"\~",
    "\N{COMBINING MACRON}": r"\=",
    "\N{COMBINING BREVE}": r"\u",
    "\N{COMBINING DOT ABOVE}": r"\.",
    "\N{COMBINING DIAERESIS}": r"\"",
    "\N{COMBINING RING ABOVE}": r"\r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": r"\H",
    "\N{COMBINING CARON}": r"\v",
    "\N{COMBINING CEDILLA}": r"\c",
}


def _greek(letter: str) -> str:
    """Give the command for a Greek letter, from its name in Unicode, such as "GREEK SMALL LETTER LAMDA"."""
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    if letter.isupper():
        name = name.capitalize()
    return f"$\\{name}$"


_GREEK_LETTERS = {letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
_OUR_SYMBOLS = {code: symbol.tex for code, symbol in symbols.BY_CODE.items()}
_SPELLINGS = _ASCII | _SIGNS | _LATIN_LETTERS | _GREEK_LETTERS | _OUR_SYMBOLS


def glyph(character: str) -> str | None:
    """Give the LaTeX that prints a character, or None if pdflatex has no glyph for it."""
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if character.isascii():
        return character
    letter, *accents = list(unicodedata.normalize("NFD", character))
    has_one_known_accent = len(accents) == 1 and accents[0] in _ACCENTS
    if letter.isascii() and letter.isalpha() and has_one_known_accent:
        return _ACCENTS[accents[0]] + "{" + letter + "}"
    return None


def spell(character: str) -> str:
    """Give the LaTeX for a character. One without a glyph prints as its number, as in "[U+4F53]"."""
    spelling = glyph(character)
    if spelling is None:
        return f"{{[}}U+{ord(character):04X}{{]}}"
    return spelling
