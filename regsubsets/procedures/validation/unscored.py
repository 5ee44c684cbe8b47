"""Rows that a check leaves unscored, because the rows that it fitted to lack their level or their cell.

A few such rows are left out, and counted. If they are most of the rows that the fit did not see, the rest say little
about new rows, and the check gives no score.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, listing
from regsubsets._typing import BoolArray, Model
from regsubsets.design.design import Design
from regsubsets.procedures.validation.coefficients import predictable_rows, terms_with_lost_columns
from regsubsets.sampling.observations import RowSelection

#: The largest share of the rows that a fit did not see which may go unscored.
_LARGEST_SHARE = 0.5


class Unscored(NamedTuple):
    """What one fold or resample cannot predict, among the rows that it is to be scored on."""

    n_unscored: float  #: a row counts as often as its frequency weight says
    n_rows: float  #: scored or not, counted in the same way
    terms: tuple[str, ...]  #: those that are to blame


def scorable(
    whole: Design, fitted: Design, models: Sequence[Model], target: RowSelection
) -> tuple[RowSelection, Unscored]:
    """Keep the ``target`` rows that each of some models of the ``fitted`` rows can predict, so that those compare."""
    is_scored = np.ones(len(target.rows), dtype=bool)
    blamed: list[str] = []
    for model in models:
        is_predictable = predictable_rows(whole, fitted, model)[target.rows]
        if not is_predictable.all():
            is_scored &= is_predictable
            blamed += terms_with_lost_columns(whole, fitted, model)
    counts = whole.sampling.counts[target.rows] if target.counts is None else target.counts
    n_tables = whole.sampling.n_tables
    is_scored = np.tile(is_scored.reshape(n_tables, -1).all(axis=0), n_tables)  # a row's copies stay together
    counts = counts / n_tables
    unscored = Unscored(float(counts[~is_scored].sum()), float(counts.sum()), tuple(dict.fromkeys(blamed)))
    return _kept(target, is_scored), unscored


def _kept(part: RowSelection, is_kept: BoolArray) -> RowSelection:
    return RowSelection(part.rows[is_kept], None if part.counts is None else part.counts[is_kept])


def _total(parts: Iterable[Unscored]) -> Unscored:
    n_unscored, n_rows, terms = zip(*parts, strict=True)
    every_term = [term for of_part in terms for term in of_part]
    return Unscored(sum(n_unscored), sum(n_rows), tuple(dict.fromkeys(every_term)))


def check_folds(folds: Sequence[Unscored]) -> list[Note]:
    """Refuse folds that cannot predict most of their held-out rows. If they miss only a few, give a note."""
    total = _total(folds)
    if total.n_unscored == 0:
        return []
    finding = Note(
        "{count:,.0f} of the {total:,.0f} held-out rows cannot be predicted, because their training rows lack their "
        "level or cell of {terms}.",
        count=total.n_unscored,
        total=total.n_rows,
        terms=listing(total.terms),
    )
    if total.n_unscored > _LARGEST_SHARE * total.n_rows:
        raise InputError(
            f"{finding} For the error in new levels, leave that out of the formula, and pass its column as groups=. "
            "For the error in new rows of these levels, pass as cv a fold's label for each row, with every level in "
            "several folds."
        )
    return [finding.followed_by(Note("The errors and the scores leave them out."))]


def are_too_many(resamples: Sequence[Unscored], n_observations: int) -> bool:
    """Tell whether resamples cannot predict most of the rows that they did not draw. Only those show the optimism."""
    total = _total(resamples)
    share_not_drawn = (1 - 1 / n_observations) ** n_observations
    return total.n_unscored > _LARGEST_SHARE * share_not_drawn * total.n_rows


def note_on_no_optimism(resamples: Sequence[Unscored]) -> Note:
    """Say why the bootstrap corrects no score."""
    finding = Note(
        "The optimism is unknown: a resample cannot predict most of the rows that it did not draw, because it lacks "
        "their level or cell of {terms}.",
        terms=listing(_total(resamples).terms),
    )
    return finding.with_advice("For the scores in new levels, leave that out of the formula, and pass it as groups=.")


def notes_on_resamples(resamples: Sequence[Unscored]) -> list[Note]:
    """Say how many of the original rows the resamples were not scored on, if any."""
    affected = [resample for resample in resamples if resample.n_unscored > 0]
    if not affected:
        return []
    total = _total(affected)
    note = Note(
        "In {resamples}, the model cannot predict some of the original rows, for want of their level or cell of "
        "{terms}. Its scores leave those out: {count:,.1f} on average.",
        resamples=counted(len(affected), "resample"),
        terms=listing(total.terms),
        count=total.n_unscored / len(affected),
    )
    return [note]
