"""What a fitted model of any loss carries with it, so that ``plot_effects`` can draw it."""

from collections.abc import Collection, Hashable
from typing import NamedTuple

from regsubsets._notes import Note
from regsubsets.design.design import Design
from regsubsets.design.formula.factors import Factor
from regsubsets.design.variable_summaries import VariableSummary, summarise_numbers
from regsubsets.fitted.specification import Specification


class Strata(NamedTuple):
    """What parts the rows into sets with baselines of their own. There is no ratio between two such sets."""

    variables: frozenset[Hashable] = frozenset()  #: those that have one value in each set
    factors: tuple[Factor, ...] = ()  #: those that define the sets. They may cut a variable, as ``age > 60`` does.

    def depend_on(self, key: Hashable) -> bool:
        """Tell whether a change in a variable can take a row into another set."""
        return key in self.variables or any(key in factor.expression.variables for factor in self.factors)

    def given(self, keys: Collection[Hashable]) -> "Strata":
        """Keep the factors that these variables are enough to compute. Any value that another reads may part rows."""
        computable = tuple(
            factor
            for factor in self.factors
            if factor.follows_variables and all(key in keys for key in factor.expression.variables)
        )
        others = [factor.expression.variables for factor in self.factors if factor not in computable]
        return Strata(self.variables.union(*others), computable)


class EffectScale(NamedTuple):
    """What the vertical axis of an effect plot shows."""

    label: Note
    #: Whether only differences of the linear predictor have a meaning. The plot then shows their exponentials, with
    #: each row set against the typical one.
    is_ratio: bool = False
    strata: Strata = Strata()


class EffectBasis(NamedTuple):
    """What an effect plot needs to know of the fitted rows. Its size does not grow with their number."""

    scale: EffectScale
    variables: dict[Hashable, VariableSummary]  #: those of the model's terms, and then those of its offset
    #: The median offset, if there is one that cannot be computed from a row's variables. Otherwise None.
    fixed_offset: float | None

    @classmethod
    def of(cls, design: Design, specification: Specification, scale: EffectScale) -> "EffectBasis":
        """Summarise the variables of a model in the rows of a design."""
        factors = specification.coder.factors
        offset_factors = specification.offset_source.factors
        offset = design.response.offset
        fixed_offset = None
        if offset_factors and all(factor.follows_variables for factor in offset_factors):
            factors += offset_factors
        elif offset is not None:
            fixed_offset = float(summarise_numbers(offset, design.sampling.counts).typical)
        variables = design.summarise_variables(factors)
        return cls(scale._replace(strata=scale.strata.given(variables)), variables, fixed_offset)
