"""Selecting on one part of the rows, and testing on the other."""

from typing import Any, NamedTuple

import pandas as pd

from regsubsets._errors import InputError, check_number, check_seed, counted
from regsubsets._notes import Note, listing
from regsubsets._typing import Model, Seed
from regsubsets.design.design import Design
from regsubsets.design.imputation.parts import take_afresh
from regsubsets.engine.criteria import Key
from regsubsets.losses import chosen, loss_of
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.base import ChoiceResults
from regsubsets.procedures.independence import note_on_criteria
from regsubsets.procedures.validation import imputed
from regsubsets.procedures.validation.resample import check_varies, is_deficient
from regsubsets.procedures.validation.selector import Selector
from regsubsets.report.table import Content, by_error, coefficient_table
from regsubsets.results.base import stored, unsaved

_HEADINGS: dict[Key, str] = {
    "naive_coefficient": "Naive coef.",
    "naive_pvalue": Note("Naive {p_value}"),
    "coefficient": "Held-out coef.",
}
_ON_VALIDITY = Note(
    "The held-out rows had no say in the choice, so their tests and intervals are as valid as those of a model fixed "
    "in advance. The naive fit, to the rows that chose, is not. Trying several seeds forfeits this."
)


class _HeldOut(NamedTuple):
    """The held-out rows, and the model to fit to them."""

    design: Design
    model: Model


@stored
class SplitResults(ChoiceResults):
    """A model chosen on some rows, and fitted to the others.

    Attributes
    ----------
    terms : tuple of str
        The choice on the selection rows.
    selection, inference : DataFrame
        The fit on each part, by design column: ``coefficient``, ``std_error``, ``statistic``, ``pvalue``,
        and the ``lower`` and ``upper`` end of a 95% interval. Only the tests in ``inference`` are valid. They are those
        of ``best()``: clustered with ``groups``, and a sandwich's for sampling weights, counts and trials.
    selection_rows, inference_rows : Index
        The labels of each part's rows.
    select : str
        The name of the selector.
    n_deficient : int
        How many of the two parts lost a factor level or rank.
    """

    selection: pd.DataFrame
    inference: pd.DataFrame
    selection_rows: pd.Index
    inference_rows: pd.Index
    select: str
    n_deficient: int
    _held_out: _HeldOut = unsaved()

    def _fit_choice(self, cov_type: str | None, cov_kwds: Any) -> Any:
        """Fit the chosen model to the held-out rows. They did not choose it, so the fit carries no caveat."""
        self._data("best()")  # refuses results from a file, which have no rows
        design, model = self._held_out
        return chosen.best(loss_of(design), model, cov_type, cov_kwds, held_out=True)

    def _heading(self, name: Key) -> str:
        return _HEADINGS[name] if name in _HEADINGS else super()._heading(name)

    def _content(self, max_rows: int) -> Content:
        # A part that lost a factor level lacks that coefficient, and gets blanks for it.
        names = self.selection.index.union(self.inference.index, sort=False)
        naive = self.selection.reindex(names)
        valid = self.inference.reindex(names)

        naive_columns = {"term": names, "naive_coefficient": naive["coefficient"], "naive_pvalue": naive["pvalue"]}
        frame = pd.concat([pd.DataFrame(naive_columns), valid.drop(columns="statistic")], axis=1)
        on_scale_of_coefficient = ["coefficient", "naive_coefficient", "std_error", "lower", "upper"]
        frame = by_error(frame, on_scale_of_coefficient, valid["std_error"].fillna(naive["std_error"]))

        rows = f"{len(self.selection_rows):,} to select, {len(self.inference_rows):,} held out"
        facts = self._basic_facts | {"Rows": rows, "Selection": self.select, "Choice": self.terms}
        return Content("Selection and inference on separate rows", facts, [self._table(frame)], [_ON_VALIDITY])


def split(design: Design, selector: Selector, fraction: float, seed: Seed) -> SplitResults:
    """Select on a random share of the observations, and fit on the rest."""
    n_selecting = _count_selecting(design, fraction)
    selecting_part, held_out_part = design.response.observations.split(n_selecting, check_seed(seed))
    selecting = check_varies(take_afresh(design, selecting_part))
    held_out = check_varies(take_afresh(design, held_out_part))
    loss = loss_of(design)
    selecting_loss = loss_of(selecting)
    held_out_loss = loss_of(held_out)

    model = selector.choose(selecting_loss)
    size = selecting.space.size(model)
    if size > held_out_loss.largest_size():
        raise InputError(
            f"The {len(held_out.index_of_one_table):,} held-out rows are too few to test the {size} chosen columns. "
            "Lower fraction=."
        )

    if selecting.has_parameters(model):
        selection = coefficient_table(chosen.best(selecting_loss, model))
        inference = coefficient_table(chosen.best(held_out_loss, model, held_out=True))
        on_errors = _notes_on_errors(held_out_loss, model)
    else:
        selection = _table_of_no_coefficients()
        inference = _table_of_no_coefficients()
        on_errors = []

    n_deficient = sum(is_deficient(design, part) for part in (selecting, held_out))
    notes = _notes_on_parts(design, n_deficient, n_selecting, shares_rows=selecting.nobs + held_out.nobs > design.nobs)
    notes += _notes_on_groups(selecting, held_out)
    notes += imputed.notes(design, "part", is_scored=False)
    notes += design.sampling.notes_on_shared_groups
    if selector.is_criterion:
        notes += note_on_criteria(selecting_loss)
    notes += on_errors
    notes += _notes_on_fits(selection, inference)
    return SplitResults(
        **result_fields(loss, *notes, *held_out_loss.cautions([model])),
        terms=selecting.names(model),
        selection=selection,
        inference=inference,
        selection_rows=selecting.index_of_one_table,
        inference_rows=held_out.index_of_one_table,
        select=selector.name,
        n_deficient=n_deficient,
        _held_out=_HeldOut(held_out, model),
    )


def _count_selecting(design: Design, fraction: float) -> int:
    """Give the number of observations that make the choice. Each part must get at least two."""
    observations = design.response.observations
    n_selecting = round(check_number("fraction", fraction, 1) * observations.count)
    n_held_out = observations.count - n_selecting
    if min(n_selecting, n_held_out) < 2:
        has_too_few_groups = design.response.groups is not None and observations.count < 4
        cure = "A split needs at least four groups." if has_too_few_groups else "Bring it nearer to 0.5."
        raise InputError(
            f"fraction={fraction:g} of {counted(observations.count, observations.noun)} leaves a part with fewer than "
            f"two. {cure}"
        )
    return n_selecting


def _table_of_no_coefficients() -> pd.DataFrame:
    return pd.DataFrame(columns=["coefficient", "std_error", "statistic", "pvalue", "lower", "upper"], dtype=float)


def _notes_on_parts(design: Design, n_deficient: int, n_selecting: int, *, shares_rows: bool) -> list[Note]:
    """Say if a part lost rank, and if some rows gave observations to both parts, as rows of several trials can."""
    notes = []
    if n_deficient == 1:
        notes.append(Note("One of the two parts lost a factor level or rank."))
    elif n_deficient == 2:
        notes.append(Note("Both parts lost a factor level or rank."))
    if shares_rows:
        dealt_out = Note(
            "The observations of each row were dealt out between the parts: {selecting:,} to select, and "
            "{held_out:,} held out.",
            selecting=n_selecting,
            held_out=design.response.observations.count - n_selecting,
        )
        notes.append(dealt_out)
    return notes


def _notes_on_groups(selecting: Design, held_out: Design) -> list[Note]:
    """Say how the groups were dealt out."""
    if selecting.response.groups is None or held_out.response.groups is None:
        return []
    dealt_out = Note(
        "Whole groups were dealt out: {selecting:,} to select, and {held_out:,} held out.",
        selecting=len(selecting.response.groups.labels),
        held_out=len(held_out.response.groups.labels),
    )
    return [dealt_out]


def _notes_on_fits(selection: pd.DataFrame, inference: pd.DataFrame) -> list[Note]:
    """Say if the two fits have different coefficients."""
    in_one_part_only = list(selection.index.symmetric_difference(inference.index))
    if not in_one_part_only:
        return []
    template = "Only one part can estimate {names}, so related coefficients may refer to different baselines."
    return [Note(template, names=listing(in_one_part_only))]


def _notes_on_errors(held_out: Loss, model: Model) -> list[Note]:
    """Say what the held-out standard errors are, unless they are the classical ones."""
    loss, recoded = chosen.by_own_formula(held_out, model)
    if loss.design.imputations is not None:
        return [Note("The fits to each part's completed tables are pooled by Rubin's rules.")]
    covariance = loss.default_covariance(recoded, held_out=True)
    return [] if covariance is None else chosen.notes_on_errors(loss.design, recoded, covariance)
