"""The checked input of a search."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, listing, suggest
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.coding import Coder, Column
from regsubsets.design.factors import Factor
from regsubsets.design.formula import spelling
from regsubsets.engine.reduction import Reduction
from regsubsets.engine.space import Space


@dataclass(frozen=True, eq=False)
class Design:
    """Arrays, names and constraints. ``X`` holds the candidates: no intercept, nothing forced out."""

    y: FloatArray
    X: FloatArray
    weights: FloatArray | None
    intercept: bool
    space: Space
    terms: tuple[str, ...]  #: the names of the space's terms
    columns: tuple[Column, ...]
    response: str
    response_factor: Factor  #: the left of the formula
    loss: str
    source_index: pd.Index  #: the index of the data as given
    rows: IntArray  #: the place in it of each row here
    listed: tuple[str, ...]  #: the terms, and those forced out, in the order of the formula
    #: The names that stand for several terms: those of the formula, when searching by column.
    families: dict[str, tuple[str, ...]] = field(default_factory=dict)
    positions: tuple[Hashable, ...] | None = None  #: see `Coder`
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.y, self.X, self.weights):
            if array is not None:
                array.flags.writeable = False

    @cached_property
    def reduction(self) -> Reduction:
        """The least-squares factor of the data."""
        return Reduction.of(self.X, self.y, self.weights, self.intercept)

    @cached_property
    def remarks(self) -> tuple[str, ...]:
        """What a summary should say about the rank and the fit of the full model."""
        data, remarks = self.reduction, []
        if data.df_resid > 0:
            aliased = sorted(set(range(data.width)) - set(data.basis))
        else:  # every further column is aliased, so name only the constant and the repeated ones
            probe = np.abs(np.random.default_rng(0).standard_normal((2, len(data.factor))) @ data.factor[:, :-1])
            first = np.unique(np.round(probe.T, 9), axis=0, return_index=True)[1]
            aliased = sorted(set(range(data.width)) - set(first[probe[0, first] > 0].tolist()))
            remarks.append(
                f"With {data.width:,} columns and {self.nobs:,} rows, the full model has no residual "
                "degrees of freedom."
            )
        if aliased:
            names = listing([self.columns[column].name for column in aliased], 20)
            remarks.append(
                f"Aliased (constant, or a combination of earlier columns): {names}. No singular model is used."
            )
        if data.df_resid > 0 and data.full_rss == 0:
            remarks.append("The full model is a perfect fit, so there is no error variance to estimate.")
        return tuple(remarks)

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.y)

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self.source_index[self.rows]

    @property
    def row_weights(self) -> FloatArray:
        """The weights, or ones."""
        return np.ones(self.nobs) if self.weights is None else self.weights

    def names(self, model: Iterable[int]) -> tuple[str, ...]:
        """Name the terms of a model."""
        return tuple(self.terms[term] for term in model)

    def model(self, names: Iterable[str]) -> Model:
        """Find the model whose terms have exactly these names."""
        return tuple(sorted(map(self._places.__getitem__, names)))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.terms)}

    def find(self, option: str, given: Any) -> list[str]:
        """Resolve the terms that a user named in an option."""
        return find_terms(option, given, self.listed, self.families)

    def exog(self, columns: list[int]) -> FloatArray:
        """Give the design matrix of some columns, with the intercept."""
        return np.column_stack([np.ones((self.nobs, int(self.intercept))), self.X[:, columns]])

    def coder(self, columns: list[int]) -> Coder:
        """Give what builds that matrix for new rows."""
        return Coder(tuple(self.columns[column] for column in columns), self.intercept, self.positions)

    def take(self, rows: IntArray) -> "Design":
        """Keep some rows, with repeats if asked for, and the columns that they can still tell apart."""
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, y=self.y[rows], X=self.X[rows], weights=weights, rows=self.rows[rows]).pruned()

    def pruned(self) -> "Design":
        """Remove the columns that would bar their own term, or the forced model, for good.

        Such a column is aliased with the forced terms, or with its term's parents and other
        columns: an empty cell of an interaction, or a level that a resample lacks.
        """
        space, data = self.space, self.reduction
        if data.regular:
            return self
        base = space.columns(sorted(space.forced, key=lambda term: len(space.parents[term])))
        gone = set(base) - set(data.independent(base))
        for term in space.free:
            own = space.columns([term])
            if len(own) > 1:
                before = [c for c in space.columns(space.with_parents(space.parents[term])) if c not in gone]
                kept = set(data.independent(before + own))
                if not kept.isdisjoint(own) and len(kept) < data.nobs - data.intercept:
                    gone |= set(own) - kept
        names = listing([self.columns[column].name for column in sorted(gone)])
        return (
            self.without(gone, f"Left out, as aliased within their terms or with forced terms: {names}.")
            if gone
            else self
        )

    def without(self, gone: set[int], *notes: str) -> "Design":
        """Remove columns, and the terms that have no other."""
        space = self.space
        kept = [column for column in range(len(self.columns)) if column not in gone]
        widths = np.bincount(space.term_of[kept], minlength=len(self.terms))
        place = {term: i for i, term in enumerate(np.flatnonzero(widths).tolist())}

        def renumber(terms: Model) -> Model:
            return tuple(place[term] for term in terms if term in place)

        parents = tuple(renumber(space.parents[term]) for term in place)
        design = replace(
            self,
            X=self.X[:, kept],
            space=Space(tuple(widths[widths > 0].tolist()), parents, renumber(space.forced)),
            terms=self.names(place),
            columns=tuple(self.columns[column] for column in kept),
            notes=(*self.notes, *notes),
        )
        vars(design)["reduction"] = self.reduction.keep(kept)
        return design


def find_terms(option: str, given: Any, names: Iterable[str], families: dict[str, tuple[str, ...]]) -> list[str]:
    """Resolve one name or several, in any spelling that means the same term."""
    if given is None:
        return []
    wanted = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    known = families | {name: (name,) for name in names}
    spelt = {spelling(name): name for name in known} if any(str(name) not in known for name in wanted) else {}
    found: list[str] = []
    for name in map(str, wanted):
        match = name if name in known else spelt.get(spelling(name))
        if match is None:
            raise InputError(f"{option} names {name!r}, which is not a term of the formula. {suggest(name, known)}")
        found += known[match]
    return found
