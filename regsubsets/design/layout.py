"""From a model frame to a `Design`: the columns of the candidates, and the constraints on them."""

import itertools
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import Model
from regsubsets.design.data import rows
from regsubsets.design.data.limits import check_range
from regsubsets.design.design import ABSENT_MARGIN, Design, Recoding
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.coding import INTERCEPT, Column, fill, lacks_a_margin, name_of_term, plan_columns
from regsubsets.design.matrix.constraints import Candidates, Constraints, Correlations, resolve
from regsubsets.design.model_frame import ModelFrame
from regsubsets.design.options import Options
from regsubsets.engine.algebra.span import Span
from regsubsets.engine.models.space import Space


class _Layout(NamedTuple):
    """What the constraints leave of the candidates. The fields mean what they do in a `Design`."""

    terms: tuple[str, ...]
    columns: tuple[Column, ...]
    groups: tuple[Model, ...] | None
    space: Space
    notes: list[Note]


def lay_out(frame: ModelFrame, options: Options, positions: tuple[Hashable, ...] | None = None) -> Design:
    """Code the terms as columns, and apply the options. ``positions`` names the columns of any ``exog``."""
    n_rows = len(frame.rows)
    absorbs_constant = frame.response.absorbs_constant
    spans_constant = frame.intercept or absorbs_constant
    planned = plan_columns(frame.terms, spans_constant, n_rows)
    _refuse_duplicate_names([INTERCEPT, *(column.name for column in planned)])

    # Where a margin is absent, patsy codes a term according to which others come before it. A search needs columns
    # that serve in every model, so each term is then coded as if only its own margins came before it.
    recoded = options.by == "term" and lacks_a_margin(frame.terms, spans_constant)
    if recoded:
        planned = plan_columns(frame.terms, spans_constant, n_rows, margins=_margins_of(frame.terms))

    candidates = _candidates_of(frame.terms, planned, options)
    needs_correlations = options.constraints.max_correlation is not None
    correlations = _correlations_of(candidates, frame) if needs_correlations else None
    layout = _apply_constraints(candidates, options.constraints, correlations)

    X = fill(layout.columns, frame.values, n_rows)
    check_range(X, *(column.name for column in layout.columns))
    for y in frame.response.additive_columns():
        rows.check_totals(y, X, gave_frame=frame.gave_frame)
    design = Design(
        X=X,
        intercept=frame.intercept and not absorbs_constant,
        space=layout.space,
        terms=layout.terms,
        groups=layout.groups,
        columns=layout.columns,
        variables=frame.variables,
        loss=options.loss,
        given_loss=options.given_loss,
        response=frame.response,
        options=options.loss_options,
        source_index=frame.source_index,
        rows=frame.rows,
        all_terms=tuple(candidates.names),
        families=candidates.families,
        positions=positions,
        notes=(*frame.notes, *frame.response.notes, *layout.notes),
        recoding=_recoding_of(frame, candidates, layout.terms) if options.by == "term" else None,
        recoded=recoded,
    )
    _refuse_constant_response(design)
    return design.without_redundant_columns()


def constrain(design: Design, force_in: list[str], force_out: list[str], intercept: bool) -> Design:
    """Force columns in and out of a design by column, or remove its intercept. As in leaps, no column is coded anew."""
    candidates = _each_column_a_candidate(design.columns, families={})
    layout = _apply_constraints(candidates, Constraints(force_in=force_in, force_out=force_out), correlations=None)
    X = design.X[:, list(design.model(layout.terms))]
    design = replace(design, X=X, intercept=intercept, space=layout.space, terms=layout.terms, columns=layout.columns)
    _refuse_constant_response(design)
    design = design.without_redundant_columns()

    forced = design.space.forced
    aliased = set(forced) - set(design.space.basis(forced))
    if aliased:
        raise InputError(
            f"The forced column {design.terms[min(aliased)]!r} is constant, or a combination of the other forced ones, "
            f"in these {design.nobs:,} rows. Remove it from force_in."
        )
    return design


def _refuse_duplicate_names(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"Two terms would have the duplicate name {name!r}. Rename one of the columns.")


def _refuse_constant_response(design: Design) -> None:
    if design.response.is_constant(design.span):
        raise InputError(
            f"The response {design.response.name!r} is constant, so nothing can explain it. Check the left of ~."
        )


def _margins_of(terms: Sequence[tuple[Factor, ...]]) -> list[Model]:
    """Give for each term the positions of its margins: the terms that are made of some of its factors, but not all."""
    factor_sets = [frozenset(term) for term in terms]
    # A margin starts with one of the term's factors. Looking only at those saves comparing every pair of terms.
    terms_starting_with: dict[Factor, list[int]] = {}
    for position, term in enumerate(terms):
        terms_starting_with.setdefault(term[0], []).append(position)

    all_margins = []
    for factors in factor_sets:
        margins = []
        for factor in factors:
            for other in terms_starting_with.get(factor, ()):
                if factor_sets[other] < factors:
                    margins.append(other)
        all_margins.append(tuple(sorted(margins)))
    return all_margins


def _candidates_of(terms: list[tuple[Factor, ...]], planned: list[Column], options: Options) -> Candidates:
    """Say what may enter a model as a unit: each term of the formula, or with ``by="column"`` each column."""
    names = [name_of_term(term) for term in terms]
    columns_of_terms = [list(columns) for _, columns in itertools.groupby(planned, key=lambda column: column.term)]
    if options.by == "column":
        families = {}
        for name, columns in zip(names, columns_of_terms, strict=True):
            families[name] = tuple(column.name for column in columns)
        return _each_column_a_candidate(planned, families)

    _refuse_duplicate_names(names)
    margins: list[Model] = _margins_of(terms) if options.hierarchy else [() for _ in terms]
    return Candidates(names, columns_of_terms, margins, families={})


def _each_column_a_candidate(columns: Sequence[Column], families: dict[str, tuple[str, ...]]) -> Candidates:
    return Candidates(
        names=[column.name for column in columns],
        columns=[[column] for column in columns],
        margins=[() for _ in columns],
        families=families,
    )


def _correlations_of(candidates: Candidates, frame: ModelFrame) -> Correlations:
    """Compute the weighted correlations of the candidates that are one column of numbers."""
    numeric = [term for term, columns in enumerate(candidates.columns) if _is_one_numeric_column(columns)]
    columns = [candidates.columns[term][0] for term in numeric]
    X = fill(columns, frame.values, len(frame.rows))
    check_range(X, *(column.name for column in columns))
    # This is the R of a QR factorisation of the centred columns at unit length, so R'R has their correlations.
    R = Span.of(X, frame.response.weights, True).factor
    return Correlations(numeric, R.T @ R)


def _is_one_numeric_column(columns: list[Column]) -> bool:
    return len(columns) == 1 and not any(part.factor.levels for part in columns[0].parts)


def _apply_constraints(candidates: Candidates, constraints: Constraints, correlations: Correlations | None) -> _Layout:
    """Leave out the candidates that are forced out, and put side by side the columns of those that enter together."""
    resolved = resolve(candidates, constraints, correlations)
    in_order_of_space = list(itertools.chain.from_iterable(resolved.groups))
    columns = tuple(itertools.chain.from_iterable(candidates.columns[term] for term in in_order_of_space))
    remaining = sorted(in_order_of_space)
    names = tuple(candidates.names[term] for term in remaining)

    groups = None
    if len(resolved.groups) < len(remaining):
        new_position = {term: position for position, term in enumerate(remaining)}
        groups = tuple(tuple(map(new_position.__getitem__, group)) for group in resolved.groups)
    return _Layout(names, columns, groups, resolved.space, resolved.notes)


def _recoding_of(frame: ModelFrame, candidates: Candidates, names: tuple[str, ...]) -> Recoding | None:
    """Keep what it takes to code a model of the named terms afresh, or None if each term is one column of numbers."""
    coded_terms = [term for term in frame.terms if _has_levels_or_several_columns(term)]
    if not coded_terms:
        return None
    # These are copies, since the values may be views of the user's frame, which may change later.
    coded_factors = dict.fromkeys(itertools.chain.from_iterable(coded_terms))
    values = {factor: np.array(frame.values[factor]) for factor in coded_factors}

    position_in_formula = {name_of_term(term): position for position, term in enumerate(frame.terms)}
    remaining = [position_in_formula[name] for name in names]
    new_position = {term: position for position, term in enumerate(remaining)}
    margins_in_formula = _margins_of(frame.terms)
    margins = []
    for term in remaining:
        margins.append(tuple(new_position.get(margin, ABSENT_MARGIN) for margin in margins_in_formula[term]))
    return Recoding(
        terms=tuple(frame.terms[term] for term in remaining),
        columns=tuple(tuple(candidates.columns[term]) for term in remaining),
        margins=tuple(margins),
        values=values,
    )


def _has_levels_or_several_columns(term: tuple[Factor, ...]) -> bool:
    return any(factor.levels or factor.width > 1 for factor in term)
