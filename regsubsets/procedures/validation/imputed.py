"""What the checks do and say where the rows are those of several completed tables."""

from dataclasses import replace

import numpy as np

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note
from regsubsets.design.design import Design
from regsubsets.sampling.observations import RowSelection


def without_imputed_responses(design: Design) -> Design:
    """Leave out the rows whose response the user's tables have imputed. No prediction is scored against a guess."""
    if design.imputations is None:
        return design
    is_imputed = np.zeros(len(design.source_index) // design.sampling.n_tables, dtype=bool)
    for factor in design.response.factors:
        for key in design.imputations.imputed.keys() & factor.expression.variables:
            is_imputed |= design.imputations.imputed[key].is_imputed
    if design.imputations.imputer is not None or not is_imputed.any():
        return design

    is_kept = ~is_imputed[design.rows % len(is_imputed)]
    if not is_kept.any():
        raise InputError("The response is imputed in every row, so no prediction can be scored. Use split().")
    note = Note("This check leaves out {rows} whose response was imputed.", rows=counted(int(is_imputed.sum()), "row"))
    return replace(design.take(RowSelection(np.flatnonzero(is_kept))), notes=(*design.notes, note))


def with_fixed_tables(design: Design) -> Design:
    """Keep the tables from being made again for each part of the rows."""
    if design.imputations is None:
        return design
    return replace(design, imputations=design.imputations._replace(imputer=None, completion=None))


def notes(design: Design, noun: str, *, is_scored: bool = True) -> list[Note]:
    """Say whether the imputation was repeated in each fold, part or resample."""
    if design.imputations is None:
        return []
    if design.imputations.imputer is None:
        note = Note(
            "A row's copies in all the tables stay together. But the tables were not made again in each {noun}, so "
            "every imputed value may have been drawn with the help of every response, and the check leaves that out.",
            noun=noun,
        )
        return [note.with_advice('With missing="impute" it does not.')]
    repeated = Note("The imputation was repeated in each {noun}, from its own rows alone.", noun=noun)
    on_scores = Note("For every score, a row's gaps were filled from the rows of the fit, without its response.")
    return [repeated.followed_by(on_scores) if is_scored else repeated]


def notes_on_influence(design: Design) -> list[Note]:
    """Say why ``influence`` keeps the tables."""
    if design.imputations is None:
        return []
    note = Note(
        "A row leaves all the tables at once. They are not made again, since new draws would pass for its influence. "
        "The leverage and Cook's distance are means over the tables."
    )
    return [note]
