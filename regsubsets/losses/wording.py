"""How a loss is described in tables and notes. What it computes is in ``base.py``."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from regsubsets._notes import Note, advice
from regsubsets._typing import FloatArray
from regsubsets.fitted.record import ReportedFit

AFTER_SELECTION = advice("inference() gives valid ones after an exact least-squares search, and split() after any.")
AFTER_SELECTION_BY_SPLIT = advice("split() gives valid ones.")
_IGNORES_SELECTION = Note(
    "This model was selected on the same rows. Its standard errors, {p_value}s and intervals ignore the selection, and "
    "are too optimistic;"
)
SELECTION_NOTE = _IGNORES_SELECTION.followed_by(AFTER_SELECTION).about("selection")
#: For groups and sampling weights, which ``inference()`` refuses.
SELECTION_NOTE_UNDER_DESIGN_EFFECT = _IGNORES_SELECTION.followed_by(AFTER_SELECTION_BY_SPLIT).about("selection")


class Untestable(NamedTuple):
    """What a stepwise run says of a move whose statistic is NaN."""

    stop_reason: str  #: the ``stop_reason`` of a run that ends at such a move
    cause: Note  #: a clause that says why the move has no test


@dataclass(frozen=True, kw_only=True)
class Wording:
    """The words for one loss. Only ``label`` has no default."""

    label: str  #: its name, as it stands within a sentence
    kind: str = ""  #: what heads a column of one of its fits in a table; by default, the label with a capital
    measures: tuple[str, ...] = ()  #: the columns of ``Loss.describe`` that the record of a fit keeps; by default, all
    #: The headings of its columns, where capitalising a column's name will not do.
    headings: Mapping[str, str] = field(default_factory=dict)
    error_label: str = "Mean loss"  #: the name of its mean over held-out rows
    test_label: Note = Note("the likelihood ratio, compared with {chi_squared}")  #: the statistic of ``Loss.drop_test``
    ratios: str = ""  #: the name for the exponentials of its coefficients, if they have one, as odds ratios do
    diagnosed_fit: str = "fit"  #: the fit whose leverages ``Loss.diagnostics`` gives
    #: The columns of ``Loss.describe`` that a stepwise table shows beside the loss and any R².
    step_columns: tuple[str, ...] = ()
    untestable: Untestable = Untestable("undefined_test", Note("its statistic is undefined"))
    #: Why ``adequacy()`` has no lack-of-fit test; None if it has one.
    no_lack_of_fit: Note | None = Note("There is no lack-of-fit test for this loss.")
    table_notes: tuple[Note, ...] = ()  #: for a table of its models
    comparison_notes: tuple[Note, ...] = ()  #: for a table that sets its fits beside others
    classical_errors: str = "nonrobust"  #: what a comparison calls its classical standard errors

    def rewording(self, options: Mapping[str, Any]) -> dict[str, str]:
        """Give the words that some options change: the headings of criteria, by their keys, and ``test_label``."""
        return {}

    def notes_for_comparison(self, cov_types: Collection[str], measures: Collection[str]) -> list[Note]:
        """Give the notes for a table in which its fits have some kinds of standard errors and some measures of fit."""
        return list(self.comparison_notes)

    def completed(self, record: ReportedFit, fitted: Any) -> ReportedFit:
        """Add the measures of fit of this loss to the record of a user's own statsmodels fit."""
        return record

    def measures_of_predictor(self, response: Any, fitted: FloatArray) -> dict[str, float]:
        """Give the measures of fit that ``compare`` shows for an average of models, from its fitted values."""
        return {}
