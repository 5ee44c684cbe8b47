"""The checks on a formula's random intercepts that need the data."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, named
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.coding import name_of_term
from regsubsets.design.response import Response
from regsubsets.sampling.groups import Groups, combined_codes, is_nested


def check_intercepts(response: Response, *, has_error_variance: bool) -> None:
    """Refuse the random intercepts whose variances no data of this kind can determine."""
    intercepts = response.sampling.intercepts
    for first, second in itertools.combinations(intercepts, 2):
        if len(first.labels) == len(second.labels) and first.lie_within(second):
            raise InputError(
                f"(1 | {first.name}) and (1 | {second.name}) put the rows into the same {len(first.labels):,} groups, "
                f"so their variances cannot be told apart. Keep only (1 | {first.name}) of the two."
            )
    for groups in intercepts:
        if len(groups.labels) == response.sampling.nobs:
            _check_intercept_for_each_row(groups, response, has_error_variance)


def _check_intercept_for_each_row(groups: Groups, response: Response, has_error_variance: bool) -> None:
    """Allow it for counts and for trials, whose variance would otherwise follow from their mean."""
    has_single_trials = np.array_equal(response.prior_weights, response.row_weights)
    if has_error_variance:
        cause = "the variance of the groups cannot be told apart from that of the errors"
    elif has_single_trials and np.isin(response.y, (0, 1)).all():
        cause = "nothing shows how the groups vary: one yes or no cannot vary more than its chance implies"
    else:
        return
    raise InputError(
        f"Each of the {counted(len(groups.codes), 'row')} is its own group of {groups.name!r}, so {cause}. Leave that "
        "random intercept out, or name the column of the groups."
    )


def notes_on_fixed_groups(
    intercepts: Sequence[Groups], terms: Sequence[tuple[Factor, ...]], values: Mapping[Factor, Any]
) -> list[Note]:
    """Name each term that gives every group of a random intercept a coefficient of its own."""
    template = (
        "{term} gives each group of (1 | {groups}) a coefficient of its own. In a model with that term, nothing is "
        "left for the random intercept, whose variance is then 0."
    )
    notes = []
    for groups, term in itertools.product(intercepts, terms):
        if not all(factor.levels for factor in term):
            continue
        cells = combined_codes([values[factor] for factor in term])
        if is_nested(cells, groups.codes):
            note = Note(template, term=named(name_of_term(term)), groups=named(groups.name))
            notes.append(note.with_advice("Write the groups once: as a term, or as a random intercept."))
    return notes
