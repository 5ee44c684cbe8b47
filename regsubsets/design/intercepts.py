"""The checks on a formula's random intercepts that need the data."""

import itertools
import re
import string
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from regsubsets._errors import InputError, counted, warn
from regsubsets._notes import Note, named
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.coding import name_of_term
from regsubsets.design.response import Response
from regsubsets.sampling.groups import Groups, combined_codes, is_nested

#: Names of units, from the large to the small. One of a later line usually lies within one of an earlier line.
_NAMES_OF_UNITS = (
    r"site|location|region|area|station|island|lake|stream|forest|farm|field|school|hospital|village|batch",
    r"block|transect|room|ward",
    r"plot|tank|cage|\bpen\b|cask|household|\bclass\b",
    r"subplot|quadrat|trap|nest|brood|litter|tree|plant|replicate|\brep\b",
)
#: Names of what all units go through alike.
_NAME_OF_OCCASION = re.compile(r"time|year|month|week|day|date|wave|visit|period|season|session|round|trial|item")


def check_intercepts(response: Response, *, has_error_variance: bool) -> None:
    """Refuse the random intercepts whose variances no data of this kind can determine, and ask about a likely slip."""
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
    _warn_of_restarted_labels(intercepts)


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


def _warn_of_restarted_labels(intercepts: Sequence[Groups]) -> None:
    """Ask whether ``(1 | site) + (1 | plot)`` was meant as ``(1 | site/plot)``, if it looks so."""
    for outer, inner in itertools.permutations(intercepts, 2):
        if _looks_nested(inner, outer, intercepts):
            warn(
                f"The labels of {inner.name!r} start again in each group of {outer.name!r}, and (1 | {inner.name}) "
                f"takes every {inner.name} {inner.labels[0]} as one and the same. If they are different ones, write "
                f"(1 | {outer.name}/{inner.name}). If they are the same, write (1 | C({inner.name}))."
            )
            return


def _looks_nested(inner: Groups, outer: Groups, intercepts: Sequence[Groups]) -> bool:
    """Tell whether a bare column counts 1, 2, ... or a, b, ... afresh in each outer group, and probably names units.

    Waves of a survey and items of a test are counted so too. So there must be a further sign: either the names, or that
    the outer groups count up to different numbers and have several rows for each label.
    """
    is_bare_column = len(inner.factors) == 1 and inner.factors[0].expression.is_column
    if not is_bare_column or not _are_counted(inner.labels.tolist()):
        return False
    if inner.lie_within(outer) or outer.lie_within(inner):
        return False
    cells = combined_codes([outer.codes, inner.codes])
    if any(is_nested(cells, groups.codes) and is_nested(groups.codes, cells) for groups in intercepts):
        return False  # the combinations have their own intercept, so the user has thought of them

    if _NAME_OF_OCCASION.search(_words_of(inner)) or _NAME_OF_OCCASION.search(_words_of(outer)):
        return False
    inner_depth, outer_depth = _depth_by_name(inner), _depth_by_name(outer)
    if inner_depth is not None and outer_depth is not None:
        return inner_depth > outer_depth
    _, first_rows = np.unique(cells, return_index=True)
    n_labels = np.bincount(outer.codes[first_rows])
    has_no_gaps = np.all(inner.codes < n_labels[outer.codes])
    has_several_rows_each = len(cells) >= 2 * len(first_rows)
    return bool(has_no_gaps and np.ptp(n_labels) > 0 and has_several_rows_each)


def _words_of(groups: Groups) -> str:
    return groups.name.lower().replace("_", " ")


def _depth_by_name(groups: Groups) -> int | None:
    """Give the last line of ``_NAMES_OF_UNITS`` that fits the name of some groups, if any does."""
    depths = [depth for depth, names in enumerate(_NAMES_OF_UNITS) if re.search(names, _words_of(groups))]
    return max(depths, default=None)


def _are_counted(labels: list[Any]) -> bool:
    """Tell whether some labels are the first numbers or the first letters, perhaps after a word, as in "P1"."""
    texts = [str(label).lower().removesuffix(".0") for label in labels]
    if set(texts) == set(string.ascii_lowercase[: len(texts)]):
        return True
    numbers = {re.sub(r"^\D*0*(?=\d)", "", text) for text in texts}
    return any(numbers == set(map(str, range(first, first + len(texts)))) for first in (0, 1))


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
