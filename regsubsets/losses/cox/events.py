"""The last column of ``Surv()``: which rows had the event. No doubt about that may pass in silence."""

import ast
import itertools
import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted, warn
from regsubsets._notes import Note, joined, listing, named, quoted, warning
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.data.frames import in_formula, label_of
from regsubsets.design.data.look_alikes import warn_of_look_alikes
from regsubsets.design.formula.expression import Expression
from regsubsets.design.response import Observed, Origin

#: A column with such a name may well mark the rows that had no event. CNSR is the name in CDISC's trial data.
_SOUNDS_LIKE_CENSORING = re.compile(
    r"cens|cnsr|zens|alive|living|surviv(ed|or|ing)|(^|[\W_])lost|event.?free$|no.?event", re.IGNORECASE
)
#: A column with more values than this is a measurement, and not a set of codes.
_MOST_CODES = 10
_MOST_CURES = 4
#: Gaps that take every censored row are no accident if gaps at random would do so with a smaller chance than this.
_LEAST_CHANCE = 1e-3


class Column(NamedTuple):
    """A column of the response."""

    expression: Expression
    values: Any  #: numbers, or the codes of the levels
    levels: tuple[Any, ...] | None
    origin: Origin | None

    @property
    def label(self) -> str:
        """Its name in results."""
        return self.expression.label

    @property
    def is_boolean(self) -> bool:
        """Whether its values are false and true."""
        return self.levels is not None and all(isinstance(level, bool | np.bool_) for level in self.levels)

    @property
    def written(self) -> str:
        """Its name as a formula needs it."""
        return in_formula(self.label) if self.expression.is_column else self.label

    def as_numbers(self) -> FloatArray | None:
        """Give the values, in which True counts as 1, or None if they are text or dates."""
        if self.levels is None:
            return self.values
        if all(isinstance(level, numbers.Real | np.bool_) for level in self.levels):
            return np.array(self.levels, dtype=float)[self.values]
        return None


def columns_of(observed: Observed) -> list[Column]:
    """Give each column of the response by itself."""
    columns = []
    for factor, values, origin in zip(observed.factors, observed.values, observed.origins, strict=True):
        if factor.levels is not None:
            columns.append(Column(factor.expression, values, factor.levels, origin))
        else:
            columns += [Column(factor.expression, column, None, origin) for column in values.T]
    return columns


class Events(NamedTuple):
    """The events, as they were read."""

    occurred: BoolArray
    name: str  #: such as "status = 2"
    notes: tuple[Note, ...]


def read_events(column: Column, times: Sequence[Column]) -> Events:
    """Take 0 and 1, false and true, or R's 1 and 2. Any other coding leaves a doubt, and so is refused."""
    cures = _Cures(column, times)
    codes = column.as_numbers()
    if codes is None:
        raise _labels_error(column, cures)
    distinct = _distinct_codes(column, codes)
    if not (distinct <= {0, 1} or distinct <= {1, 2}):
        raise _codes_error(column, sorted(distinct), cures)

    event_code = 2 if 2 in distinct else 1
    occurred = codes == event_code
    name = _name_of_event(column, event_code)
    if not occurred.any():
        raise _no_event_error(column, name)

    notes = _note_on_censored_codes(column, occurred)
    if event_code == 2:
        note = Note("As in R, of the codes 1 and 2, the event is 2.")
        notes.append(note.with_advice("If that marks censoring, {cure}.", cure=cures.naming([1])))
    _warn_of_parted_look_alikes(column, occurred)
    doubts = [
        *_warning_on_name(column, name, event_code, cures),
        *_check_absent_labels(column, occurred),
        *_check_lost_censoring(column, occurred),
        *_warning_on_blanks(column, occurred),
    ]
    for doubt in doubts:
        warn(doubt.as_sentence())
    return Events(occurred, name, (*doubts, *notes))


class _Cures(NamedTuple):
    """Words the way in which the user names the event."""

    event: Column
    times: Sequence[Column]

    def naming(self, codes: Sequence[Any]) -> str:
        """Offer each code alike, since a reader would take a single example for our choice."""
        conditions = [f"{self.event.written} == {_plain(code)!r}" for code in codes[:_MOST_CURES]]
        if self.event.expression.was_given_alone:
            return f"give {' or '.join(conditions)} as the last column of endog"
        times = ", ".join(time.written for time in self.times)
        return "write " + " or ".join(f"Surv({times}, {condition})" for condition in conditions)


def _plain(code: Any) -> Any:
    """Show a whole number without its decimal point."""
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _distinct_codes(column: Column, codes: FloatArray) -> set[float]:
    """Give the codes in use. As in R the dropped rows count, or a 1 would become the event once every 2 had gone."""
    distinct = set(np.unique(codes).tolist())
    if column.expression.is_column and column.origin is not None and not column.is_boolean:
        distinct |= {0.0, 1.0, 2.0}.intersection(column.origin.dropped.dropna())
    return distinct


def _name_of_event(column: Column, event_code: int) -> str:
    if not column.is_boolean:
        return f"{column.label} = {event_code}"
    return f"{column.label} = True" if column.expression.is_column else column.label


def _labels_error(column: Column, cures: _Cures) -> InputError:
    labels = column.levels or ()
    if len(labels) == 1 and _count_blanks(column) > 0:
        return InputError(
            f"The event {column.label!r} is either {labels[0]!r} or blank, and a blank is a missing value. "
            f"If it means that there was no event, give {column.written}.notna() as the event."
        )
    return InputError(
        f"The event {column.label!r} has the labels {listing(labels, _MOST_CURES)}, whose order does not say which is "
        f"the event. Name the one that is: {cures.naming(labels)}. Every other label then counts as censored."
    )


def _codes_error(column: Column, codes: list[float], cures: _Cures) -> InputError:
    if len(codes) > _MOST_CODES:
        return InputError(
            f"The event {column.label!r} has {len(codes):,} different values, so it looks like a time. The event comes "
            "last, after the times, and is 0 and 1, false and true, or 1 and 2."
        )
    return InputError(
        f"The event {column.label!r} has the codes {listing([_plain(code) for code in codes], _MOST_CODES)}, but must "
        f"be 0 and 1, false and true, or 1 and 2. Name the one that is the event: {cures.naming(codes)}. Every other "
        "code then counts as censored, so set any that means 'unknown' to NaN. For several kinds of event, use "
        f"{column.written}.isin([...])."
    )


def _no_event_error(column: Column, name: str) -> InputError:
    found = ""
    if column.origin is not None:
        values = [_plain(value) for value in column.origin.kept.drop_duplicates().tolist()]
        found = f" The rows that take part have {listing(values, _MOST_CODES)}."
    return InputError(
        f"No row has the event, {name}.{found} Check how the event is coded, and that the rows which have it were not "
        "dropped for missing values."
    )


def _note_on_censored_codes(column: Column, occurred: BoolArray) -> list[Note]:
    """List the codes that a condition counts as censored, if there are several. One may be a misspelt event."""
    if column.origin is None or column.expression.is_column or column.origin.kept.nunique() > _MOST_CODES:
        return []
    counts = column.origin.kept[~occurred].astype(object).value_counts()
    if len(counts) < 2:
        return []
    parts = [
        Note("{code} ({rows})", code=quoted(_plain(code)), rows=counted(count, "row")) for code, count in counts.items()
    ]
    return [Note("These codes count as censored: {codes}.", codes=joined(", ", parts))]


def _warn_of_parted_look_alikes(column: Column, occurred: BoolArray) -> None:
    """Warn if one label is the event and another is not, and yet they differ only slightly, as "dead" and "Dead" do."""
    if column.origin is None or column.origin.kept.nunique() > _MOST_CODES:
        return
    (key,) = column.expression.variables
    labels = column.origin.kept
    for pair in itertools.product(labels[occurred].unique(), labels[~occurred].unique()):
        warn_of_look_alikes(key, list(dict.fromkeys(pair)), "give one of them another name")


def _check_absent_labels(column: Column, occurred: BoolArray) -> list[Note]:
    """Refuse a condition on a label that no row has, if it looks misspelt or leaves no row censored. Otherwise warn."""
    if column.origin is None or column.expression.code is None:
        return []
    present = [_plain(label) for label in pd.concat(column.origin).dropna().drop_duplicates().tolist()]
    absent = [label for label in _labels_compared(column.expression.code) if label not in present]
    if not absent or len(present) > _MOST_CODES:
        return []
    finding = warning(
        "the event {event} names {absent}, which no row has. The rows have {present}.",
        event=named(column.label),
        absent=listing(absent),
        present=listing(present, _MOST_CODES),
    )
    spellings = {str(label).strip().casefold() for label in present}
    is_misspelt = any(str(label).strip().casefold() in spellings for label in absent)
    if is_misspelt or (occurred.all() and len(present) > 1):
        raise InputError(f"{finding.as_sentence()} Write the labels as the data have them.")
    if not any(isinstance(label, str) for label in absent):  # a list of numbers may well cover more than occur
        return []
    return [finding.with_advice("Correct that label, or leave it out.")]


def _labels_compared(code: str) -> list[Any]:
    """List the constants that some code compares with a column as it stands, by ``==``, ``!=`` or ``isin``."""
    operands: list[ast.expr] = []
    for node in ast.walk(ast.parse(code)):
        match node:
            case ast.Compare(ast.Name(), [ast.Eq() | ast.NotEq()], [operand]):
                operands.append(operand)
            case ast.Compare(operand, [ast.Eq() | ast.NotEq()], [ast.Name()]):
                operands.append(operand)
            case ast.Call(ast.Attribute(ast.Name(), "eq" | "ne" | "isin"), [operand]):
                operands += getattr(operand, "elts", [operand])
    return [operand.value for operand in operands if isinstance(operand, ast.Constant)]


def _check_lost_censoring(column: Column, occurred: BoolArray) -> list[Note]:
    """Refuse gaps that have taken all the censored rows, as blank times do. Warn if that could be an accident."""
    if column.origin is None or not occurred.all() or pd.concat(column.origin).nunique() > _MOST_CODES:
        return []
    kept, dropped = column.origin
    n_lost = int((~dropped.dropna().isin(kept.unique())).sum())
    if n_lost == 0:
        return []
    finding = warning(
        "no row is censored, because the {rows} with another value of {event} had to be dropped.",
        rows=counted(n_lost, "row"),
        event=named(label_of(column.expression.variables[0])),
    )
    cure = "Fill in what those rows lack; the time of a censored row is that of its last follow-up."
    share_dropped = len(dropped) / (len(dropped) + len(kept))
    if share_dropped**n_lost < _LEAST_CHANCE:
        raise InputError(f"{finding.as_sentence()} A fit to the events alone would be biased. {cure}")
    return [finding.with_advice(cure)]


def _warning_on_name(column: Column, name: str, event_code: int, cures: _Cures) -> list[Note]:
    """Warn if a column's name speaks of censoring. Tables differ in what its 1 then means, so it is not refused."""
    is_numbers_as_factor = column.levels is not None and not column.is_boolean
    is_taken_as_it_stands = column.expression.is_column or is_numbers_as_factor
    if not is_taken_as_it_stands or not _SOUNDS_LIKE_CENSORING.search(column.label):
        return []
    note = warning("the event is taken to be {name}, although that name suggests censoring.", name=name)
    return [note.with_advice("To say which is meant, {cure}.", cure=cures.naming([event_code - 1, event_code]))]


def _warning_on_blanks(column: Column, occurred: BoolArray) -> list[Note]:
    """Warn if the only rows without an event were dropped for a blank, as when a spreadsheet marks just the events."""
    n_blanks = _count_blanks(column)
    if n_blanks == 0 or not occurred.all():
        return []
    note = warning(
        "no row is censored, but {event} is missing in {rows}.",
        event=named(column.label),
        rows=counted(n_blanks, "dropped row"),
    )
    return [note.with_advice("If a blank means that there was no event, fill it in, as with fillna(0).")]


def _count_blanks(column: Column) -> int:
    return 0 if column.origin is None else int(pd.isna(column.origin.dropped).sum())
