"""From evaluated factors to a Design: the candidates' columns, and the constraints on them."""

import itertools
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_flag
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design import rows
from regsubsets.design.coding import INTERCEPT, Column, fill, plan_columns, shares_margins
from regsubsets.design.design import Design, Formulas, find_terms
from regsubsets.design.expression import Expression
from regsubsets.design.factors import Factor
from regsubsets.design.formula import Term, term_name
from regsubsets.design.limits import check_range
from regsubsets.engine.space import Space


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that formulas and arrays share."""

    loss: str = "ols"  #: checked by the caller, which knows the losses
    weights: Any = None
    force_in: Any = ()
    force_out: Any = ()
    by: str = "term"
    hierarchy: bool = True
    missing: str = "drop"

    def check(self) -> None:
        """Refuse a misspelt value."""
        check_choice("by", self.by, ("term", "column"))
        check_choice("missing", self.missing, ("drop", "raise"))
        check_flag("hierarchy", self.hierarchy)


class Table(NamedTuple):
    """A formula, evaluated on the rows that take part."""

    response: Factor
    y: FloatArray
    weights: FloatArray | None
    terms: list[tuple[Factor, ...]]
    intercept: bool
    values: dict[Factor, Any]  #: a matrix of numbers, or level codes
    source_index: pd.Index
    rows: IntArray
    positions: tuple[Hashable, ...] | None
    notes: tuple[str, ...]


def lay_out(table: Table, options: Options) -> Design:
    """Code the terms as columns, and apply the options."""
    terms = [tuple(factor.expression for factor in term) for term in table.terms]
    recoded = options.by == "term" and shares_margins(table.terms, table.intercept)
    planned = plan_columns(table.terms, table.intercept, len(table.y))
    _check_unique([INTERCEPT, *(column.name for column in planned)])
    if recoded:
        planned = plan_columns(table.terms, table.intercept, len(table.y), _parents(terms))
    layout = _Layout(terms, planned, options)
    X = fill(layout.columns, table.values, len(table.y))
    check_range(X, *(column.name for column in layout.columns))
    rows.check_totals(table.y, X)
    design = Design(
        y=table.y,
        X=X,
        weights=table.weights,
        intercept=table.intercept,
        space=layout.space,
        terms=layout.names,
        columns=tuple(layout.columns),
        response=table.response.expression.label,
        response_factor=table.response,
        loss=options.loss,
        source_index=table.source_index,
        rows=table.rows,
        listed=layout.listed,
        families=layout.families,
        positions=table.positions,
        notes=(*table.notes, *layout.notes),
        formulas=_formulas(table, terms, layout.names) if options.by == "term" else None,
        recoded=recoded,
    )
    return _final(design)


def _check_unique(names: list[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two terms would have the duplicate name {repeated[0]!r}. Rename one of the columns.")


def _formulas(table: Table, terms: list[Term], names: tuple[str, ...]) -> Formulas | None:
    """Keep what it takes to code a model afresh. A term that is one column of numbers needs nothing."""
    wide = [term for term in table.terms if any(factor.levels or factor.width > 1 for factor in term)]
    if not wide:
        return None
    place = {term_name(term): i for i, term in enumerate(terms)}
    kept, parents = {place[name]: i for i, name in enumerate(names)}, _parents(terms)
    return Formulas(
        tuple(table.terms[term] for term in kept),
        tuple(tuple(kept.get(parent, -1) for parent in parents[term]) for term in kept),
        {factor: np.array(table.values[factor]) for term in wide for factor in term},
    )


def constrain(design: Design, force_in: list[str], force_out: list[str], intercept: bool) -> Design:
    """Force columns in and out of a design by column, or remove its intercept, with the coding unchanged."""
    layout = _Layout([], list(design.columns), Options(force_in=force_in, force_out=force_out, by="column"))
    X = design.X[:, list(design.model(layout.names))]
    columns = tuple(layout.columns)
    design = _final(replace(design, X=X, intercept=intercept, space=layout.space, terms=layout.names, columns=columns))
    if lost := sorted(set(design.space.forced) - set(design.space.basis(design.space.forced))):
        raise InputError(
            f"The forced column {design.terms[lost[0]]!r} is constant, or a combination of the other forced ones, in "
            f"these {design.nobs:,} rows. Remove it from force_in."
        )
    return design


class _Layout:
    """The candidates and their constraints, once ``by``, ``hierarchy`` and the forcing are applied."""

    def __init__(self, terms: list[Term], planned: list[Column], options: Options) -> None:
        groups = [list(group) for _, group in itertools.groupby(planned, key=lambda column: column.term)]
        names = [term_name(term) for term in terms]
        self.families: dict[str, tuple[str, ...]] = {}
        if options.by == "column":
            self.families = {name: tuple(c.name for c in group) for name, group in zip(names, groups, strict=False)}
            groups, names = [[column] for column in planned], [column.name for column in planned]
        _check_unique(names)
        parents = _parents(terms) if options.by == "term" and options.hierarchy else [()] * len(names)
        place = {name: i for i, name in enumerate(names)}
        asked = {place[name] for name in find_terms("force_in", options.force_in, names, self.families)}
        forced = asked.union(*(parents[term] for term in asked))
        barred = {place[name] for name in find_terms("force_out", options.force_out, names, self.families)}
        if both := sorted(forced & barred):
            why = (
                "" if both[0] in asked else " (through hierarchy, by a forced interaction; hierarchy=False lifts that)"
            )
            raise InputError(
                f"{names[both[0]]!r} is both forced in{why} and forced out. Remove it from one of the lists."
            )
        barred |= {term for term in range(len(names)) if not barred.isdisjoint(parents[term])}
        kept = {term: i for i, term in enumerate(term for term in range(len(names)) if term not in barred)}
        self.listed, self.names = tuple(names), tuple(names[term] for term in kept)
        self.columns = [column for term in kept for column in groups[term]]
        self.space = Space(
            tuple(len(groups[term]) for term in kept),
            tuple(tuple(kept[parent] for parent in parents[term]) for term in kept),
            tuple(kept[term] for term in sorted(forced)),
        )
        self.notes = [
            f"Forced {side}: {', '.join(names[term] for term in sorted(which))}."
            for side, which in (("in", forced), ("out", barred))
            if which
        ]


def _parents(terms: list[Term]) -> list[Model]:
    """Find for each term those made of some of its factors."""
    sets = [frozenset(term) for term in terms]
    by_first: dict[Expression, list[int]] = {}
    for number, term in enumerate(terms):
        by_first.setdefault(term[0], []).append(number)
    return [tuple(sorted(i for factor in own for i in by_first.get(factor, ()) if sets[i] < own)) for own in sets]


def _final(design: Design) -> Design:
    """Make the checks that need the factorisation."""
    if np.ptp(design.y) == 0 or design.span.total <= design.span.zero:
        raise InputError(
            f"The response {design.response!r} is constant, so nothing can explain it. Check the left of ~."
        )
    return design.pruned()
