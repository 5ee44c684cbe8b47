"""What a Results class has to say, before any choice of digits, labels or format."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from regsubsets._notes import Note
from regsubsets.report.words.numbers import Style, for_estimate

#: How the columns of the results' frames are headed in tables and on axes. Losses and criteria bring their own.
HEADINGS: dict[str, str] = {
    "rsquared": Note("{R_squared}"),
    "rsquared_change": Note("{R_squared} change"),
    "prsquared": Note("Pseudo {R_squared}"),
    "rsquared_pred": Note("Pred. {R_squared}"),
    "pvalue": Note("{p_value}"),
    "std_error": Note("Std. error"),
    "df": Note("df"),
    "effective_df": Note("Eff. df"),
    "llf": Note("Log-lik."),
    "gic": Note("GIC"),
    "rsquared_original": Note("Back {R_squared}"),
    "lack_of_fit_pvalue": Note("Its {p_value}"),
    "lambda_hat": Note("{lambda}"),
    "delta": Note("{Delta}"),
    "cooks_distance": Note("Cook's D"),
    "lower": Note("2.5%"),
    "upper": Note("97.5%"),
}
#: The column whose cells are models, each a tuple of the names of its terms.
MODELS_COLUMN = "terms"
#: The columns whose cells are the names of single terms.
_TERM_COLUMNS = ("term", "replaces")


def heading(name: str) -> str:
    """Give the heading for a column of a results frame. By default, ``held_out`` is headed "Held out"."""
    if name in HEADINGS:
        return HEADINGS[name]
    return name[:1].upper() + name[1:].replace("_", " ")


class Number(NamedTuple):
    """A cell that brings its own style, because its row decides the digits."""

    value: float
    style: Style
    key: str = ""  #: a name under which the user can set its digits, besides its column's
    enclosed: bool = False  #: whether it stands in parentheses, as a standard error does
    upper: float | None = None  #: if given, the cell is the interval from ``value`` to this


@dataclass(frozen=True, eq=False)
class Table:
    """A frame to show. A tuple in a cell holds the names of terms, which take the user's labels."""

    frame: pd.DataFrame
    title: str = ""
    marks: Mapping[tuple[int, str], str] = field(default_factory=dict)  #: what follows a cell, by its row and column
    heading: Callable[[str], str] = heading
    shown: Sequence[str] | None = None  #: the columns to show unless the user chooses; by default all
    candidates: Sequence[str] = ()  #: the order of the terms in a grid of ticks
    summary_from: int | None = None  #: in a comparison, the first of the rows that follow the coefficients
    whole: bool = False  #: whether it keeps all its rows, whatever the user's ``max_rows``

    @property
    def is_comparison(self) -> bool:
        """Whether the first column names the rows, and each other column is a model that the user named."""
        return self.summary_from is not None

    @property
    def lists_models(self) -> bool:
        """Whether each row is a model."""
        return MODELS_COLUMN in self.frame and not self.is_comparison

    def is_term_column(self, key: str) -> bool:
        """Tell whether each cell of a column is the name of one term."""
        return key in _TERM_COLUMNS and not self.is_comparison

    def terms_in_models(self) -> list[str]:
        """List the terms that some model of the table has, in the order of the formula if that is known."""
        included: dict[str, None] = {}
        for model in self.frame[MODELS_COLUMN]:
            included |= dict.fromkeys(model)
        in_order = [term for term in self.candidates if term in included]
        return in_order if in_order else list(included)


class Legend(NamedTuple):
    """The note on the marks in a table. It explains only the marks that the chosen columns show."""

    meanings: Mapping[str, Note]  #: by mark, a clause that starts with it, such as "* marks the least error"
    remark: Note = Note()  #: a sentence that follows


class NoteOnTable(NamedTuple):
    """A note that explains one of the further tables, and so is left out if that is."""

    table: Table
    note: Note


class Content(NamedTuple):
    """A whole summary. Its first table is the main one."""

    title: str
    facts: Mapping[str, Any]  #: what stands under the title, such as the response and the number of rows
    tables: Sequence[Table]
    notes: Sequence[Note | Legend | NoteOnTable] = ()
    lead: Sequence[Note] = ()  #: what the reader should know before anything else


def note_on_rows_left_out(n_shown: int, count: int, noun: str) -> Note:
    """Say that a table shows only its first rows, and how to see them all."""
    note = Note("The first {n_shown:,} of {count:,} {noun} are shown;", n_shown=n_shown, count=count, noun=noun)
    return note.with_advice("summary(max_rows={count}) shows all.", count=count)


def coefficient_table(fit: Any) -> pd.DataFrame:
    """Tabulate the coefficients of a fitted model, with their tests and 95% intervals."""
    limits = fit.conf_int()
    columns = {
        "coefficient": fit.params,
        "std_error": fit.bse,
        "statistic": fit.tvalues,
        "pvalue": fit.pvalues,
        "lower": limits[0],
        "upper": limits[1],
    }
    coefficients = getattr(fit, "fe_params", fit.params)  # a mixed model's params end with its variances
    return pd.DataFrame(columns).iloc[: len(coefficients)].rename_axis("term")


def by_error(frame: pd.DataFrame, columns: Sequence[str], errors: pd.Series) -> pd.DataFrame:
    """Let each row's standard error decide the digits of the ``columns`` on its scale. The first is the estimate."""
    estimates = frame[columns[0]].fillna(0.0)
    styles = [for_estimate(estimate, error) for estimate, error in zip(estimates, errors, strict=True)]
    styled_columns = {}
    for name in columns:
        cells = [Number(value, style) for value, style in zip(frame[name], styles, strict=True)]
        styled_columns[name] = pd.Series(cells, frame.index, dtype=object)
    return frame.assign(**styled_columns)
