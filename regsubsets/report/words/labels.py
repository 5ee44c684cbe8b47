"""The user's labels, applied to the names of variables wherever they appear.

Names are in Patsy's notation. In ``C(g)[T.b]:np.log(x)``, the colon joins the two components of an interaction. The
first is the factor ``C(g)`` with the level ``b`` under treatment coding, and the second is the factor ``np.log(x)``.
A label may be given for a whole name, a component, a factor, a variable or a level, and the largest of those wins.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

from regsubsets._errors import InputError
from regsubsets._notes import Note, Part
from regsubsets.report.words import symbols
from regsubsets.report.words.spline_labels import SPLINE_CALL, Spline
from regsubsets.report.words.symbols import one_line

#: The letter of a coding is T for treatment, S for sum, H for Helmert or D for differences.
_FACTOR_AND_LEVEL = re.compile(r"(?P<factor>.+?)\[(?:(?P<coding>[TSHD])\.)?(?P<level>.*)\]", re.DOTALL)
_POLYNOMIAL_SUFFIX = re.compile(r"(?<=\))\.(?:Linear|Quadratic|Cubic)$")
#: The ".0" that ends a level such as [T.2.0].
_ZERO_OF_CODE = re.compile(r"(?<=\S)(\[(?:[TSHD]\.)?-?\d+)\.0(?=\]| vs )")
_CALL_OR_BACKTICK = re.compile(r"\w\(|`")
#: These calls tell the formula how to read their argument, and mean nothing to the reader of a table.
_WRAPPING_CALL = re.compile(r"(?P<function>C|factor|I)\((?P<arguments>.*)\)", re.DOTALL)
_SQUARE_OR_CUBE = re.compile(r" ?(?:\*\*|\^) ?(?P<power>[23])(?![\d.])")
_LOOSE_OPERATORS = (" + ", " - ", " < ", " > ", " <= ", " >= ", " == ", " != ", " & ", " | ")
_SUPERSCRIPTS = {"2": "²", "3": "³"}

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_DOTTED_NAME = r"[^\W\d][^\W²³]*(?:\.[^\W²³]+)*"
#: What may name a variable in an expression. A string is matched too, so that the words inside it are passed over.
_TOKEN = re.compile(rf"`[^`]*`|Q\((?:{_STRING})\)|{_STRING}|{_DOTTED_NAME}\(?")
_ONLY_SIMPLE_ESCAPES = re.compile(r"""(?:[^\\]|\\['"\\nrt])*""")


class Labels:
    """Rewrites names. With any labels at all, names also lose Patsy's notation, as a reader would want.

    The columns of a spline are put into words even if there are no labels.
    """

    def __init__(self, labels: Any) -> None:
        if labels is None:
            labels = {}
        if not isinstance(labels, Mapping):
            raise InputError("labels must be a dict from names to labels, such as {'x1': 'Aluminate'}.")
        self._labels = {str(name): str(label) for name, label in labels.items()}
        # What the user wrote as I(x**2) is named I(x ** 2), so calls are also matched without their spaces.
        self._labels_of_calls = {name.replace(" ", ""): label for name, label in self._labels.items() if "(" in name}

    def __call__(self, name: str, *, notation: bool = False) -> str:
        """Label a term or a coefficient. ``notation`` keeps the ``a[T.level]:b`` of a name, for a program to read."""
        if not self._labels:
            return name if notation else _ZERO_OF_CODE.sub(r"\1", self._with_spline_columns_in_words(name))
        label = self._given_label(name)
        if label is not None:
            return label

        equation, *within = _split_outside_brackets(name, ": ")
        if within and not notation:  # as in "Labour: age", which is no product
            return f"{self._label_level(equation, notation)}: {self(': '.join(within))}"
        terms = _split_outside_brackets(name, " + ")
        if len(terms) > 1:  # Terms that enter together are named by their sum.
            return " + ".join(self(term, notation=notation) for term in terms)
        components = _split_outside_brackets(name, ":")
        labels = [self._label_component(component, notation) for component in components]
        if notation or len(components) == 1:
            return ":".join(labels)
        return " × ".join(map(self._as_multiplicand, components, labels))

    def _with_spline_columns_in_words(self, name: str) -> str:
        """Write a spline's column as "age (spline 1 of 3)". All else stays as typed, and so does a whole spline."""
        has_column_of_call = ")[" in name
        if not has_column_of_call:
            return name
        components = []
        for component in _split_outside_brackets(name, ":"):
            in_words = self._label_spline(component) if component.endswith("]") else None
            components.append(in_words or component)
        return ":".join(components)

    def _label_spline(self, component: str) -> str | None:
        """Label a spline or one of its columns. Give None for anything else."""
        call = SPLINE_CALL.fullmatch(component)
        if call is None or not _is_one_call(call["arguments"]):
            return None
        column = None if call["column"] is None else int(call["column"])
        whole_label = self._given_label(component if column is None else component.rpartition("[")[0])
        if whole_label is not None:
            return whole_label if column is None else f"{whole_label}: {column + 1}"
        spline = _read_spline(call)
        variables = [self._label_factor(_input_of(expression), notation=False) for expression in spline.inputs]
        return spline.label(", ".join(variables), column)

    def _as_multiplicand(self, component: str, label: str) -> str:
        """Put brackets around what was inside ``I()``, if it binds more loosely than a product: (a + b) × c."""
        match = _FACTOR_AND_LEVEL.fullmatch(component)
        factor = component if match is None else match["factor"]
        if self._given_label(component) is not None or self._given_label(factor) is not None:
            return label
        expression = _without_wrapping_call(factor)
        is_loose = any(len(_split_outside_brackets(expression, sign)) > 1 for sign in _LOOSE_OPERATORS)
        return f"({label})" if is_loose else label

    def write_note(self, note: str) -> str:
        """Write a note or a heading for a page, with labels for its names and codes for its symbols.

        Only a ``Note`` has those. Plain text stays as it is, even if a word of it is spelt like a symbol.
        """
        if not isinstance(note, Note):
            return one_line(note)
        return "".join(map(self._write_part, note.parts))

    def _write_part(self, part: Part) -> str:
        if part.role == "symbol":
            return symbols.CODES[part.text]
        if part.role == "words" or not self._labels:
            return one_line(part)
        label = one_line(self(part.text))
        if part.role == "name":
            return label
        quote = repr(part.text)[0]
        return quote + label + quote

    def _given_label(self, name: str) -> str | None:
        if name in self._labels:
            return self._labels[name]
        return self._labels_of_calls.get(name.replace(" ", ""))

    def _label_or_name(self, name: str) -> str:
        return self._labels.get(name, name)

    def _label_component(self, component: str, notation: bool) -> str:
        """Label a factor and its level, if it has one: ``g[T.b]`` becomes "Group: Treated"."""
        label = self._given_label(component)
        if label is not None:
            return label
        in_words = None if notation else self._label_spline(component)
        if in_words is not None:
            return in_words
        match = _FACTOR_AND_LEVEL.fullmatch(component)
        if match is None:
            return self._label_factor(component, notation)

        factor = self._label_factor(match["factor"], notation)
        level = self._label_level(match["level"], notation)
        coding = match["coding"]
        # Under any other coding the column does not indicate its level, and "Group: Treated" would mislead.
        indicates_level = coding in (None, "T")
        if indicates_level and not notation:
            return f"{factor}: {level}"
        if coding is None:
            return f"{factor}[{level}]"
        return f"{factor}[{coding}.{level}]"

    def _label_level(self, level: str, notation: bool) -> str:
        """Label a level, or the two of "b vs a". A label may be given for the code 2 or for 2.0."""
        if level in self._labels or notation:
            return self._label_or_name(level)
        codes = map(whole_code, level.split(" vs "))
        return " vs ".join(self._labels.get(code, self._labels.get(f"{code}.0", code)) for code in codes)

    def _label_factor(self, factor: str, notation: bool) -> str:
        """Label the variables inside an expression: ``I(x1 ** 2)`` becomes "Dose²"."""
        label = self._given_label(factor)
        if label is not None:
            return label
        is_expression = _CALL_OR_BACKTICK.search(factor) is not None
        if notation or not is_expression:
            return factor
        expression = _without_wrapping_call(factor)
        expression = _SQUARE_OR_CUBE.sub(lambda match: _SUPERSCRIPTS[match["power"]], expression)
        return _TOKEN.sub(lambda match: self._label_token(match[0]), expression)

    def _label_token(self, token: str) -> str:
        """Label a variable, however it is quoted, or the variable whose method is called."""
        if token.endswith("("):
            owner, dot, call = token.rpartition(".")
            if owner == "np":
                return call
            return self._label_or_name(owner) + dot + call
        if token.startswith("`"):
            return self._label_or_name(token[1:-1])
        if token.startswith("Q("):
            return self._label_or_name(_value_of_string(token[2:-1]))
        return self._label_or_name(token)


def factors_in_name(name: str) -> list[str]:
    """List the factors of a term or a coefficient, without their levels: ``C(g)[T.b]:x`` has ``C(g)`` and ``x``."""
    return [factor for factor, _ in components_of(name)]


def components_of(name: str) -> list[tuple[str, str]]:
    """List those factors, each with what follows it, such as ``[T.b]``."""
    components = []
    for component in _split_outside_brackets(name, ":"):
        factor, *_ = _split_outside_brackets(component, "[")
        # Patsy puts no space before a level, as a user does before a unit in "size [cm]".
        has_level = component.endswith("]") and factor != "" and not factor.endswith(" ")
        if not has_level:
            factor = _POLYNOMIAL_SUFFIX.sub("", component)
        components.append((factor, component.removeprefix(factor)))
    return components


def whole_code(level: str) -> str:
    """Write the level 2.0 as 2. A column of codes holds floats as soon as one is missing."""
    return level.removesuffix(".0") if re.fullmatch(r"-?\d+\.0", level) else level


def _read_spline(call: re.Match[str]) -> Spline:
    return Spline.read(call["function"], _split_outside_brackets(call["arguments"], ","))


def _input_of(expression: str) -> str:
    """Give ``x`` for the ``cr(x, df=3)`` within a tensor product, and any other expression as it is."""
    call = SPLINE_CALL.fullmatch(expression)
    return expression if call is None else ", ".join(_read_spline(call).inputs)


def _is_one_call(arguments: str) -> bool:
    """Tell whether the first and the last bracket around some text belong together.

    Those of ``f(x) + g(z)`` do not, which shows in that the text between them, ``x) + g(z``, closes a bracket first.
    """
    depth = 0
    for character in _outside_backticks(arguments):
        if character == "(":
            depth += 1
        elif character == ")":
            depth -= 1
        if depth < 0:
            return False
    return True


def _outside_backticks(text: str) -> str:
    """Leave out the names that stand between backticks."""
    return "".join(text.split("`")[::2])


def _split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split text at those separators that are outside all brackets and backticks."""
    first, *later = text.split(separator)
    pieces = [first]
    for piece in later:
        if _ends_inside_brackets(separator.join(pieces)):
            pieces[-1] += separator + piece
        else:
            pieces.append(piece)
    return pieces


def _ends_inside_brackets(text: str) -> bool:
    """Tell whether text leaves a bracket or a backtick open. A bracket between backticks is part of a name."""
    if text.count("`") % 2 == 1:
        return True
    outside_backticks = _outside_backticks(text)
    n_opened = sum(outside_backticks.count(bracket) for bracket in "([{")
    n_closed = sum(outside_backticks.count(bracket) for bracket in ")]}")
    return n_opened > n_closed


def _without_wrapping_call(factor: str) -> str:
    """Give ``x / z`` for ``I(x / z)``, and ``g`` for ``C(g, Sum)``."""
    call = _WRAPPING_CALL.fullmatch(factor)
    if call is None:
        return factor
    first_call, *_ = _split_outside_brackets(factor, " ")
    if first_call != factor:  # as in I(x) * I(z), where the last bracket does not close the first
        return factor
    if call["function"] == "I":
        return call["arguments"]
    return _split_outside_brackets(call["arguments"], ",")[0]


def _value_of_string(literal: str) -> str:
    """Read a Python string literal. One with a rare escape, which might be invalid, only loses its quotes."""
    if _ONLY_SIMPLE_ESCAPES.fullmatch(literal):
        return str(ast.literal_eval(literal))
    return literal[1:-1]
