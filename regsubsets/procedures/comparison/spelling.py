"""One row for one coefficient, however the formulas spell it, and separate rows where they code a factor differently.

The first model to have a factor or a coefficient gives it its name.
"""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from regsubsets._notes import Note, joined, named
from regsubsets.fitted.contrasts import Contrast
from regsubsets.procedures.comparison.columns import Column
from regsubsets.report.words.labels import components_of, whole_code

_QUOTED_NAME = r"""Q\((?:'(?P<single>[^']*)'|"(?P<double>[^"]*)")\)|`(?P<backticks>[^`]*)`"""
#: What two spellings of an expression may differ in: quotes, NumPy's prefix and spaces.
_NOTATION = re.compile(rf"""{_QUOTED_NAME}|(?P<text>'[^']*'|"[^"]*")|(?<![\w.])(?:np|numpy)\.(?=\w+\()|\s+""")
#: A variable, or a call that has no other call inside it, as a factor; then any options, such as a contrast.
_AS_FACTOR = re.compile(r"(?:C|factor|as\.factor)\((?P<variable>(?:[^,()]|\([^()]*\))+)(?:,(?P<options>.*))?\)")
#: How the suffix of a column begins if it holds a contrast, and not the indicator of one among all the levels.
_CONTRASTS = ("[T.", "[S.", "[H.", "[D.")
_ON_CODING = Note(
    "Its coefficients have rows of their own. The intercept and any term that interacts with it differ in meaning too."
)


class Aligned(NamedTuple):
    """Columns whose rows have common names."""

    columns: list[Column]
    names: dict[str, str]  #: the common name for each name of a term or a coefficient that some model has
    notes: list[Note]

    def respelt(self, omit: Any) -> Any:
        """Put the common names into an ``omit``. Whatever is no name is left for its checks."""
        if isinstance(omit, Mapping):
            return {self.respelt(name): heading for name, heading in omit.items()}
        if isinstance(omit, list | tuple):
            return [self.respelt(name) for name in omit]
        return self.names.get(omit, omit) if isinstance(omit, str) else omit


class _Factor(NamedTuple):
    """A factor as one model has it."""

    variable: str  #: its expression, without what is mere notation
    is_categorical: bool
    coding: Hashable = None  #: a ``Contrast``, or else the options of ``C()``; None if it has none, or none is known


def align(columns: list[Column]) -> Aligned:
    """Give the rows and the candidates of all the columns their common names."""
    factors = [_factors_of(column) for column in columns]
    codings: dict[str, dict[Hashable, list[str]]] = {}  # by variable, the columns that have each coding
    for column, of_column in zip(columns, factors, strict=True):
        for spelling in _contrasted(column):
            factor = of_column[spelling]
            codings.setdefault(factor.variable, {}).setdefault(factor.coding, []).append(column.name)
    disputed = {variable for variable in codings if _is_disputed(variable, codings[variable], columns, factors)}

    namer = _Namer(disputed)
    aligned = []
    for column, of_column in zip(columns, factors, strict=True):
        names = [namer.name_of(name, of_column, column.name) for name in column.names]
        if len(set(names)) < len(names):  # A model that has two spellings itself means two things by them.
            names = column.names
        candidates = {namer.name_of(name, of_column, column.name): has for name, has in column.candidates.items()}
        aligned.append(column._replace(names=names, candidates=candidates))

    notes = []
    for variable, by_coding in codings.items():
        if variable in disputed:
            notes.append(_note_on_codings(variable, by_coding))
        elif None in by_coding and sum(map(len, by_coding.values())) > 1:
            template = "The reference level of {factor} is not recorded in {names}. Its rows take it to be the same."
            notes.append(Note(template, factor=named(variable), names=", ".join(by_coding[None])))
    return Aligned(aligned, namer.common_names, notes)


def codings_together(rows: list[str]) -> list[str]:
    """Move the rows of each further coding of a term up to those of its first."""
    rows_by_term: dict[Hashable, list[str]] = {}
    for row in rows:
        term = frozenset((_read_factor(spelling)[0], bool(suffix)) for spelling, suffix in components_of(row))
        rows_by_term.setdefault(term, []).append(row)
    return [row for of_term in rows_by_term.values() for row in of_term]


class _Namer:
    """Remembers the first name of each factor and of each row."""

    def __init__(self, disputed: set[str]) -> None:
        self._disputed = disputed
        self._spellings: dict[_Factor, str] = {}
        self._rows: dict[Hashable, str] = {}
        self._taken: set[str] = set()
        self.common_names: dict[str, str] = {}

    def name_of(self, name: str, factors: Mapping[str, _Factor], column_name: str) -> str:
        """Give the common name of a coefficient or a candidate of one column."""
        parts = []
        written = []
        for spelling, suffix in components_of(name):
            factor = factors[spelling]
            if factor.variable not in self._disputed:
                factor = factor._replace(coding=None)
            common_spelling = self._spellings.setdefault(factor, spelling)
            if not _is_contrast(suffix):
                factor = factor._replace(coding=None)
            parts.append((factor if suffix else common_spelling, _plain_suffix(suffix)))
            if isinstance(factor.coding, Contrast) and factor.coding.reference is not None:
                suffix = f"{_plain_suffix(suffix)[:-1]} vs {factor.coding.reference}]"
            written.append(common_spelling + suffix)

        key = frozenset(parts)
        if key not in self._rows:
            row = ":".join(written)
            if row in self._taken:
                row = f"{row[:-1]} in {column_name}]" if row.endswith("]") else f"{row} in {column_name}"
            self._rows[key] = row
            self._taken.add(row)
        self.common_names.setdefault(name, self._rows[key])
        return self._rows[key]


def _factors_of(column: Column) -> dict[str, _Factor]:
    """Read the factors of a column's coefficients and candidates, by their spellings."""
    components = [component for name in [*column.names, *column.candidates] for component in components_of(name)]
    with_levels = {spelling for spelling, suffix in components if suffix}
    factors = {}
    for spelling in dict(components):
        variable, options, is_call = _read_factor(spelling)
        coding = column.record.contrasts.get(spelling, options)
        factors[spelling] = _Factor(variable, is_call or spelling in with_levels, coding)
    return factors


def _read_factor(spelling: str) -> tuple[str, str | None, bool]:
    """Give a factor's variable, any options of ``C()``, and whether it has such a call."""
    expression = _without_notation(spelling)
    call = _AS_FACTOR.fullmatch(expression)
    return (expression, None, False) if call is None else (call["variable"], call["options"], True)


def _without_notation(spelling: str) -> str:
    if "(" not in spelling and "`" not in spelling:  # a plain name, in which a space counts
        return spelling

    def plain(match: re.Match[str]) -> str:
        if match["text"]:
            return f"'{match['text'][1:-1]}'"
        return match["single"] or match["double"] or match["backticks"] or ""

    return _NOTATION.sub(plain, spelling)


def _plain_suffix(suffix: str) -> str:
    """Write ``[T.2.0]`` as ``[T.2]``."""
    if not suffix.startswith("["):
        return suffix
    start = suffix[:3] if _is_contrast(suffix) else "["
    return f"{start}{whole_code(suffix[len(start) : -1])}]"


def _is_contrast(suffix: str) -> bool:
    return suffix.startswith((*_CONTRASTS, "."))


def _contrasted(column: Column) -> dict[str, set[str]]:
    """Give the factors that have contrasts among a column's coefficients, each with the suffixes of those."""
    suffixes: dict[str, set[str]] = {}
    for name in column.names:
        for spelling, suffix in components_of(name):
            if _is_contrast(suffix):
                suffixes.setdefault(spelling, set()).add(_plain_suffix(suffix))
    return suffixes


def _is_disputed(
    variable: str, codings: Mapping[Hashable, list[str]], columns: list[Column], factors: list[dict[str, _Factor]]
) -> bool:
    """Tell whether two models are known to code a variable differently."""
    known = [coding for coding in codings if coding is not None]
    if len(known) != 1 or None not in codings:
        return len(known) > 1
    (coding,) = known
    if not isinstance(coding, Contrast) or coding.reference is None:
        return True
    # A model whose coding is not recorded may still have a coefficient for the others' reference level.
    for column, of_column in zip(columns, factors, strict=True):
        for spelling, suffixes in _contrasted(column).items():
            if of_column[spelling].variable == variable and f"[T.{coding.reference}]" in suffixes:
                return True
    return False


def _note_on_codings(variable: str, codings: Mapping[Hashable, list[str]]) -> Note:
    clauses = []
    for coding, names in codings.items():
        reference = coding.reference if isinstance(coding, Contrast) else None
        how = Note("by other contrasts") if reference is None else Note("against {level}", level=named(reference))
        clauses.append(Note("{how} in {names}", how=how, names=", ".join(names)))
    note = Note("{factor} is coded {clauses}.", factor=named(variable), clauses=joined("; ", clauses))
    return note.followed_by(_ON_CODING)
