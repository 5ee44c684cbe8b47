"""Finding the parts of a note that a file of version 1 or 2 holds as plain text.

Those releases wrote a closed set of sentences, so patterns can recognise them. No other code reads a note's text.
"""

import ast
import re

from regsubsets._notes import SYMBOLS, WARNING_PREFIX, Note, Part, Topic, joined, named

_SPELLINGS = "|".join(map(re.escape, SYMBOLS.values()))
#: A symbol stands alone or takes a plural s. Before "=" or "(" the same letters name an option or a function.
_SYMBOL = rf"(?<![\w.\"'])(?P<symbol>{_SPELLINGS})(?=s\b|[^\w=(]|$)"
#: A quote opens only after a space or a bracket, which tells it from an apostrophe.
_QUOTED_NAME = r"""(?<![^\s(\[])(?P<quoted>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")(?!\w)"""
#: These three find the lists of names in "{x1, x2}", "Forced in: x1, x2." and "missing values, in x1 (2), x2 (5)."
_TERMS_IN_BRACES = r"(?<=\{)(?P<braced>[^{}]*)(?=\})"
_FORCED_TERMS = r"(?:(?<=^Forced in: )|(?<=^Forced out: ))(?P<forced>.*)(?=\.$)"
_COUNTS_OF_GAPS = r"(?<=missing values, in )(?P<gaps>.*)(?=\.$)"
_SPECIAL = re.compile("|".join([_QUOTED_NAME, _TERMS_IN_BRACES, _FORCED_TERMS, _COUNTS_OF_GAPS, _SYMBOL]), re.DOTALL)
_NAME_AND_COUNT = re.compile(r"(?P<name>.*?)(?P<count> \([\d,]+\))?", re.DOTALL)
_END_OF_CLAUSE = re.compile(r"(?<=[.;])(?= )")
#: A clause that shows a call or an option is advice.
_CODE = re.compile(r"[a-z]\(\)|\b(max_rows|max_size|sigma2|method|criterion)=|\.models\b")
_SELECTION_STARTS = ("This model was selected on the same rows", "Models that were selected on the same rows")


def read_old_note(text: str) -> Note:
    """Give a note with the same text, that knows its names, its symbols, its advice and its topic."""
    topic = _topic_of(text)
    parts = _parts_of(text.removeprefix(WARNING_PREFIX))
    if topic == "warning":
        parts.insert(0, Part(WARNING_PREFIX))

    marked_parts: list[Part] = []
    for clause in _clauses(parts):
        words = "".join(part.text for part in clause if part.role == "words")
        is_advice = _CODE.search(words) is not None
        marked_parts += [part._replace(is_advice=is_advice) for part in clause]
    return Note.of_parts(marked_parts, topic)


def _topic_of(text: str) -> Topic:
    if text.startswith(WARNING_PREFIX):
        return "warning"
    if text.startswith(_SELECTION_STARTS):
        return "selection"
    if text.startswith("Dropped ") and " with missing values, in " in text:
        return "gaps"
    return ""


def _clauses(parts: list[Part]) -> list[list[Part]]:
    """Group parts into clauses, which end at our own full stops and semicolons but not at one inside a name."""
    clauses: list[list[Part]] = [[]]
    for part in parts:
        if part.role != "words":
            clauses[-1].append(part)
            continue
        first, *later = _END_OF_CLAUSE.split(part.text)
        clauses[-1].append(Part(first))
        clauses += [[Part(start)] for start in later]
    return clauses


def _parts_of(text: str) -> list[Part]:
    """Cut text into its names, its symbols, and the words between them."""
    parts = []
    position = 0
    for match in _SPECIAL.finditer(text):
        parts.append(Part(text[position : match.start()]))
        parts += _special_parts(match)
        position = match.end()
    parts.append(Part(text[position:]))
    return parts


def _special_parts(match: re.Match[str]) -> tuple[Part, ...]:
    if match.lastgroup == "symbol":
        return (Part(match[0], "symbol"),)
    if match.lastgroup == "quoted":
        return (_quoted_name(match[0]),)
    items = _split_at_commas(match[0])
    notes = map(_name_with_count if match.lastgroup == "gaps" else named, items)
    return joined(", ", notes).parts


def _quoted_name(text: str) -> Part:
    """Read what ``repr`` wrote. Other text in quotes, such as the value of an option, stays as it is."""
    has_known_escapes = re.fullmatch(r"""(?:[^\\\n\r\x00]|\\['"\\nrt])*""", text)
    if has_known_escapes:
        name = Part(ast.literal_eval(text), "quoted name")
        if str(name) == text:
            return name
    return Part(text)


def _name_with_count(item: str) -> Note:
    match = _NAME_AND_COUNT.fullmatch(item)
    assert match is not None  # the pattern takes any text
    return Note("{name}{count}", name=named(match["name"]), count=match["count"] or "")


def _split_at_commas(text: str) -> list[str]:
    """Split a list of terms, but not at a comma between brackets, as in ``poly(x, 2)``."""
    items: list[str] = []
    depth = 0
    for piece in text.split(", "):
        if depth > 0:
            items[-1] += ", " + piece
        else:
            items.append(piece)
        depth += piece.count("(") + piece.count("[") - piece.count(")") - piece.count("]")
    return items
