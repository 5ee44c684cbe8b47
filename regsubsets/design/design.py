"""The checked input of a search."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._notes import Note, listing
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.completed import Imputations
from regsubsets.design.data.limits import COPIES_IN_A_FIT, check_memory
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix import aliasing
from regsubsets.design.matrix.coding import Coder, Column, fill, plan_columns
from regsubsets.design.matrix.row_space import RowSpace
from regsubsets.design.matrix.term_names import find_terms
from regsubsets.design.parameters import Parameters
from regsubsets.design.response import Response
from regsubsets.design.variable_summaries import VariableSummary, summarise, summarise_numbers
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.span import FixedEffects, Span
from regsubsets.engine.models.dependent_space import space_on
from regsubsets.engine.models.space import Space
from regsubsets.sampling.observations import RowSelection
from regsubsets.sampling.scheme import Sampling

#: Stands for a margin that is forced out, and so is in no model.
ABSENT_MARGIN = -1
#: A forced factor is worth eliminating if it has so many columns.
FEWEST_FIXED_EFFECTS = 50


class Recoding(NamedTuple):
    """What it takes to code a model as patsy codes a formula of just its terms."""

    terms: tuple[tuple[Factor, ...], ...]  #: the factors of each candidate
    columns: tuple[tuple[Column, ...], ...]  #: those of each candidate in the search, with any redundant ones
    margins: tuple[Model, ...]  #: the positions of each candidate's margins, whether or not hierarchy is kept
    values: dict[Factor, Any]  #: of the factors of each term that is more than one column of numbers

    def has_every_margin(self, terms: list[int]) -> bool:
        """Tell whether some candidates include all their margins."""
        included = set(terms)
        return all(included.issuperset(self.margins[term]) for term in terms)

    def take(self, rows: IntArray) -> "Recoding":
        """Keep some rows."""
        return self._replace(values={factor: values[rows] for factor, values in self.values.items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The candidates, with their names and constraints. ``X`` has no intercept, and nothing that is forced out.

    A `Model` is a sorted tuple of terms of the ``space``. Those are the candidates, except that candidates which enter
    together are one term there. `names` and `model` translate between the two.

    The design also carries ``response`` and ``options`` for the loss, which alone looks inside them.
    """

    X: FloatArray
    intercept: bool
    space: Space
    terms: tuple[str, ...]  #: the names of the candidates, in the order of the formula
    #: For each term of the space, the candidates that enter as that one. None if each stands alone.
    groups: tuple[Model, ...] | None = None
    columns: tuple[Column, ...]  #: how each column of X is computed
    #: The columns of the data that the terms and the offset read, by their keys, in every row of ``source_index``.
    #: Numbers that are used only as a term by themselves are not here, since X has them.
    variables: Mapping[Hashable, pd.Series] = field(default_factory=dict)
    loss: str
    given_loss: str = ""  #: as in ``Options``
    response: Response
    options: Mapping[str, Any]
    source_index: pd.Index  #: the index of the data as they were given
    rows: IntArray  #: the position in that index of each row of X
    all_terms: tuple[str, ...]  #: the names of the candidates and of the terms forced out, in the order of the formula
    #: In a search by column, the names of the columns of each term of the formula.
    families: dict[str, tuple[str, ...]] = field(default_factory=dict)
    positions: tuple[Hashable, ...] | None = None  #: the names of the columns of ``exog``, or None for a formula
    notes: tuple[Note, ...] = ()
    recoding: Recoding | None = None  #: None if each term is one column, or each column a term
    recoded: bool = False  #: whether a model's columns in X may differ from those that its own formula gives
    imputations: Imputations | None = None  #: None unless the rows are those of several completed tables
    #: Levels that each have a constant in every model, but no column. X has the deviations from their means.
    eliminated: Levels | None = None

    def __post_init__(self) -> None:
        self.X.flags.writeable = False

    # The rows and the columns

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.rows)

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self.source_index[self.rows]

    @property
    def centred(self) -> bool:
        """Whether every model can take up a constant: by its intercept, or because its loss ignores one."""
        return self.intercept or self.response.absorbs_constant

    @property
    def sampling(self) -> Sampling:
        """How the rows came about."""
        return self.response.sampling

    @cached_property
    def fixed_effects(self) -> FixedEffects | None:
        """The widest forced term, if it is a factor of many levels."""
        space = self.space
        term = max(space.forced, key=space.widths.__getitem__, default=None)
        if term is None or space.widths[term] < FEWEST_FIXED_EFFECTS or self.eliminated is not None:
            return None
        columns = slice(space.starts[term], space.starts[term + 1])
        levels = Levels.of(self.X[:, columns])
        return FixedEffects(term, columns, levels) if len(levels) <= space.widths[term] + 1 else None

    @cached_property
    def span(self) -> Span:
        """The QR factorisation of the columns, which gives the rank of any model."""
        return self.response.span(self.X, self.centred, self.fixed_effects)

    @property
    def has_residual_df(self) -> bool:
        """Whether there are more observations than the full model has coefficients."""
        return self.sampling.nobs > self.span.intercept + self.span.rank

    def exog(self, columns: list[int]) -> FloatArray:
        """Give the design matrix of some columns, after the intercept if there is one."""
        check_memory(self.nobs, len(columns), COPIES_IN_A_FIT)
        intercept_column = np.ones((self.nobs, int(self.intercept)))
        return np.column_stack([intercept_column, self.X[:, columns]])

    # Models and their names

    def members(self, model: Iterable[int]) -> Iterable[int]:
        """Give the positions in ``terms`` of the candidates that a model includes."""
        if self.groups is None:
            return model
        members: list[int] = []
        for term in model:
            members += self.groups[term]
        return sorted(members)

    def names(self, model: Iterable[int]) -> tuple[str, ...]:
        """Name the candidates that a model includes."""
        return tuple(self.terms[term] for term in self.members(model))

    def model(self, names: Iterable[str]) -> Model:
        """Give the model that includes the candidates with these names."""
        terms = {self._term_by_name[name] for name in names}
        return tuple(sorted(terms))

    @cached_property
    def _term_by_name(self) -> dict[str, int]:
        """The term of the space that each candidate belongs to."""
        term_by_name = {}
        for term in self.space.full:
            for name in self.names([term]):
                term_by_name[name] = term
        return term_by_name

    def find(self, option: str, given: Any) -> list[str]:
        """Give our names for the terms that a user named in an option."""
        return find_terms(option, given, self.all_terms, self.families)

    # Notes on aliased columns

    @cached_property
    def absorbed(self) -> tuple[str, ...]:
        """The candidates that vary, and yet add no rank to the forced terms or to the strata.

        A term that is constant within sites is one, if the sites' effects are forced in. The data cannot tell whether
        it matters.
        """
        if self.span.full_rank:
            return ()
        space = self.space
        forced_rank = space.size(space.forced)
        absorbed = []
        for term in filter(space.overlaps, space.free):
            columns = space.columns([term])
            # With nothing forced, a term of rank 0 has only columns of zeros in the span, which is far quicker to see.
            if space.forced:
                adds_rank = space.size(sorted([*space.forced, term])) > forced_rank
            else:
                adds_rank = bool(self.span.factor[:, columns].any())
            if not adds_rank and np.ptp(self.X[:, columns], axis=0).any():
                absorbed.append(term)
        return self.names(absorbed)

    @property
    def notes_on_absorbed(self) -> list[Note]:
        """A note that names the `absorbed` terms, if there are any."""
        if not self.absorbed:
            return []
        template = (
            "Absorbed by the {absorber}: {names}. The data cannot tell such a term's effect from theirs, so its "
            "absence from a model is no evidence against it."
        )
        absorber = "forced terms" if self.space.forced else "strata"
        return [Note(template, absorber=absorber, names=listing(self.absorbed, 20))]

    @cached_property
    def remarks(self) -> tuple[Note, ...]:
        """What a summary should say about the rank and the fit of the full model."""
        remarks = []
        if self.has_residual_df:
            aliased = self._aliased_in_full_model()
        else:
            template = "With {columns:,} columns and {rows:,} rows, the full model has no residual degrees of freedom."
            remarks.append(Note(template, columns=self.span.width, rows=self.sampling.nobs))
            # Every column beyond the rank is then aliased, which is no news. Only the plainest cases are worth naming.
            aliased = [self.columns[column].name for column in aliasing.constant_or_repeated(self.span)]
        if aliased:
            template = (
                "Aliased (constant, or a combination of earlier columns): {names}. "
                "A model's size counts only its independent columns."
            )
            remarks.append(Note(template, names=listing(aliased)))
        return (*remarks, *self.notes_on_absorbed, *self.response.remarks(self.span))

    def _aliased_in_full_model(self) -> list[str]:
        """Name the columns that a fit of the whole formula would leave out."""
        design = self
        if self.recoded:
            design, _ = self.for_fit(self.space.full)
        basis = set(design.span.basis)
        return [column.name for position, column in enumerate(design.columns) if position not in basis]

    def left_out(self, model: Model) -> list[Note]:
        """Give a note on the columns of a model that its fit lacks, if there are any."""
        basis = self.space.basis(model)
        aliased = [self.columns[column].name for column in self.space.columns(model) if column not in basis]
        if not aliased:
            return []
        return [Note("Left out, as constant or a combination of earlier columns: {names}.", names=listing(aliased, 20))]

    # Fitting one model, and predicting from it

    def for_fit(self, model: Model) -> tuple["Design", Model]:
        """Give a design that codes a model as its own formula does, and that model as the new design numbers it.

        The columns of the search span the same space, but they may give other coefficients, or give them in another
        order. Where the two codings are sure to agree, the design is this one. Otherwise it has just the model's terms,
        all of them forced.
        """
        # Which of some aliased columns a fit leaves out depends on their order, so only a model of full rank is safe.
        if not self.recoded and self.groups is None and self.space.size(model) == self.space.width(model):
            return self, model
        design = self.of_only(model)
        return design, design.space.full

    def of_only(self, model: Model) -> "Design":
        """Give the design of just a model's terms, all of them forced, as their own formula codes them."""
        names = self.names(model)
        columns, X = self._columns_by_formula(model)
        if self.recoding is None:
            widths = tuple(1 for _ in names)
        else:
            widths = tuple(Counter(column.term for column in columns).values())
        every_term = tuple(range(len(names)))
        design = replace(
            self,
            X=X,
            space=Space(widths, parents=tuple(() for _ in names), forced=every_term),
            groups=None,
            terms=names,
            columns=tuple(columns),
            recoding=None,
            recoded=False,
        )
        return design.with_span(design.span)

    def _columns_by_formula(self, model: Model) -> tuple[list[Column], FloatArray]:
        """Give the columns that a formula of just a model's terms has, in its order, and their values."""
        recoding = self.recoding
        included = list(self.members(model))
        positions = sorted(self.space.columns(model), key=lambda position: self.columns[position].term)
        if recoding is None:
            return [self.columns[position] for position in positions], self.X[:, positions]

        if recoding.has_every_margin(included):
            columns = plan_columns([recoding.terms[term] for term in included], self.centred, self.nobs)
        else:  # without hierarchy, an interaction keeps the columns of the search when its margins are absent
            columns = [column for term in included for column in recoding.columns[term]]
        position_in_search = {self.columns[position].name: position for position in positions}
        X = np.empty((self.nobs, len(columns)), order="F")
        for position, column in enumerate(columns):
            if all(part.factor in recoding.values for part in column.parts):
                X[:, [position]] = fill([column], recoding.values, self.nobs)
            else:  # a term that is one column of numbers is the same in every coding
                X[:, position] = self.X[:, position_in_search[column.name]]
        return columns, X

    def coder(self, columns: list[int]) -> Coder:
        """Give what builds ``exog(columns)`` for new rows. The model's other columns must be aliased with these."""
        model = self.space.with_parents(self.space.term_of[columns].tolist())
        aliased = sorted(set(self.space.columns(model)) - set(columns))
        included = {*self.names(model), *self.names(self.space.forced)}  # a forced term may be wholly aliased
        return Coder(
            columns=tuple(self.columns[column] for column in columns),
            intercept=self.intercept,
            positions=self.positions,
            terms=self.names(model),
            aliased=tuple(self.columns[column] for column in aliased),
            row_space=self.row_space(columns + aliased) if aliased else None,
            candidates={name: name in included for name in self.all_terms},
        )

    def row_space(self, columns: list[int]) -> RowSpace:
        """Find the relations that some columns have in these rows. A fit estimates only rows that keep those."""
        return RowSpace.of(self.X[:, columns], self.response.weights, self.centred)

    @property
    def narrowed_terms(self) -> Model:
        """The terms that have lost a column which adds nothing to any model, such as that of an empty cell."""
        if self.recoding is None:
            return ()
        planned_widths = [len(columns) for columns in self.recoding.columns]
        narrowed = []
        for term, width in enumerate(self.space.widths):
            if width < sum(planned_widths[member] for member in self.members([term])):
                narrowed.append(term)
        return tuple(narrowed)

    def variables_of(self, factors: Sequence[Factor]) -> dict[Hashable, pd.Series]:
        """Give the values, in these rows, of each variable that some factors of a model read."""
        place_in_X = {column.parts[0].factor: place for place, column in enumerate(self.columns)}
        values = {}
        for factor in factors:
            for key in factor.expression.variables:
                if key in self.variables:
                    values[key] = self.variables[key].iloc[self.rows].reset_index(drop=True)
                else:
                    values[key] = pd.Series(self.X[:, place_in_X[factor]])
        return values

    def summarise_variables(self, factors: Sequence[Factor]) -> dict[Hashable, VariableSummary]:
        """Summarise, in these rows, each variable that some factors of a model or of the offset read."""
        counts = self.sampling.counts
        return {
            key: summarise(key, values, counts, factors)
            if key in self.variables
            else summarise_numbers(values.to_numpy(), counts)
            for key, values in self.variables_of(factors).items()
        }

    # The parameters

    @cached_property
    def parameters(self) -> Parameters:
        """Those of a model that has every column."""
        return Parameters(self.response.equations, self.intercept, self.columns)

    def places_of(self, model: Model) -> IntArray:
        """Give the places of a model's parameters among those."""
        return self.parameters.places(self.space.basis(model))

    def relation_to(self, model: Model) -> FloatArray:
        """Write each parameter of a model's columns, aliased or not, in terms of those that its fit estimates."""
        basis = self.space.basis(model)
        aliased = sorted(set(self.space.columns(model)) - set(basis))
        return self.parameters.relation(
            basis, aliased, aliasing.regress_aliased(self.span, basis, aliased, self.intercept)
        )

    def has_parameters(self, model: Model) -> bool:
        """Tell whether a model has anything to estimate. With no intercept, the one with no terms may not."""
        return bool(self.parameters.count(self.space.size(model)) > 0)

    @property
    def absorbed_places(self) -> IntArray:
        """The places of the coefficients of the `absorbed` terms."""
        return self.parameters.places_of_columns(self.space.columns(self.model(self.absorbed)))

    def linear(self, columns: list[int], params: FloatArray, rows: IntArray | slice = slice(None)) -> FloatArray:
        """Give the linear predictor, in some rows, of a model that has some of the columns."""
        X = self.X[:, columns][rows]
        exog = np.column_stack([np.ones((len(X), int(self.intercept))), X])
        offset = None if self.response.offset is None else self.response.offset[rows]
        return self.parameters.keep(columns).linear(params, exog, offset)

    def basis_in(self, whole: "Design", model: Model) -> list[int]:
        """Find a model's independent columns among those of ``whole``, the design that this one was taken from."""
        basis = self.space.basis(model)
        if len(self.columns) == len(whole.columns):
            return basis
        # This design lacks some columns of the whole. Those that it has are described by the very same objects.
        place_in_whole = {id(column): place for place, column in enumerate(whole.columns)}
        return [place_in_whole[id(self.columns[column])] for column in basis]

    # Designs that are made from this one

    def take(self, part: RowSelection) -> "Design":
        """Keep some observations, and the columns that they can still tell apart."""
        return self.with_rows(part).without_redundant_columns()

    def with_rows(self, part: RowSelection) -> "Design":
        """Keep some observations, and every column. Of a stack, the part must have the same rows of each table."""
        imputations = self.imputations
        if imputations is None:
            response = self.response.take(part)
        else:
            imputations = imputations._replace(response=imputations.response.take(part))
            response = imputations.response.by_table()
        return replace(
            self,
            X=self.X[part.rows],
            response=response,
            rows=self.rows[part.rows],
            recoding=None if self.recoding is None else self.recoding.take(part.rows),
            imputations=imputations,
        )

    def table(self, number: int) -> "Design":
        """Give one completed table of a stack, with every column. A design that is no stack is its own table 0."""
        if self.imputations is None:
            return self
        n_tables = self.sampling.n_tables
        as_read = replace(self, X=self.X[:, :0], response=self.imputations.response, imputations=None)
        table = as_read.with_rows(RowSelection(np.split(np.arange(self.nobs), n_tables)[number]))
        n_source_rows = len(self.source_index) // n_tables
        source_rows = slice(number * n_source_rows, (number + 1) * n_source_rows)
        table = replace(
            table,
            X=np.split(self.X, n_tables)[number],  # which is no copy
            response=replace(table.response, sampling=replace(table.sampling, n_tables=1)),
            source_index=self.source_index[source_rows],
            rows=table.rows - source_rows.start,
            variables={key: column.iloc[source_rows] for key, column in self.variables.items()},
        )
        return table.with_span(table.span)

    def mean_over_tables(self, by_row: FloatArray) -> FloatArray:
        """Average some values of the rows of a stack over its tables."""
        return by_row if self.imputations is None else np.mean(np.split(by_row, self.sampling.n_tables), axis=0)

    @property
    def index_of_one_table(self) -> pd.Index:
        """The labels of the rows, without their copies in a stack."""
        return self.source_index[self.rows[: self.nobs // self.sampling.n_tables]]

    def in_every_table(self, X: FloatArray | None) -> "Design":
        """Put other values of one table's X in the place of each table's, to predict them. None changes nothing."""
        return self if X is None else replace(self, X=np.tile(X, (self.sampling.n_tables, 1)))

    def with_predictor(self, predictor: FloatArray, response: Response, rows: IntArray | slice) -> "Design":
        """Give the design of some rows, with their response, whose only term is a predictor beside a constant."""
        design = replace(
            self,
            X=predictor[:, None],
            intercept=not response.absorbs_constant,
            space=Space((1,), parents=((),), forced=(0,)),
            terms=("predictor",),
            groups=None,
            columns=(Column(0, ()),),
            response=response,
            rows=self.rows[rows],
            imputations=None,
            recoding=None,
            recoded=False,
        )
        return design.with_span(design.span)

    def without_redundant_columns(self) -> "Design":
        """Remove the columns that add nothing to any model, and size each model by its rank."""
        space = space_on(self.space, self.span)
        redundant = aliasing.redundant_columns(space, self.span, self.groups)
        if not redundant:
            return self if space is self.space else self.with_span(self.span)

        kept = [column for column in range(len(self.columns)) if column not in redundant]
        widths = np.bincount(space.term_of[kept]).tolist()
        design = replace(
            self,
            X=self.X[:, kept],
            space=space.resized(widths),
            columns=tuple(self.columns[column] for column in kept),
            recoded=True,
        )
        return design.with_span(self.span.keep(kept))

    def with_span(self, span: Span) -> "Design":
        """Give the design with a span that is already known, and a space that sizes each model by its rank there."""
        design = replace(self, space=space_on(self.space, span))
        vars(design)["span"] = span  # this is where the cached property looks before it factorises
        return design
